import codecs
import csv
import os

import numpy as np
import pytest

from cranopt import InputError
from cranopt.files.atomic import replacing
from cranopt.files.csv_writer import write_csv


@pytest.mark.parametrize(
    ("error", "seen"), [(OSError(28, "disk full"), InputError), (KeyError(), KeyError)]
)
def test_a_failed_write_leaves_the_old_file(tmp_path, error, seen):
    (tmp_path / "out").write_text("old")
    with pytest.raises(seen), replacing(tmp_path / "out") as draft:
        draft.write_text("half")
        raise error
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_those_of_a_plain_write(tmp_path):
    plain, new, link = tmp_path / "plain", tmp_path / "new", tmp_path / "link"
    plain.touch()
    write_csv(new, ["a"], [])
    assert new.stat().st_mode == plain.stat().st_mode
    new.chmod(0o640)
    link.symlink_to(new)
    write_csv(link, ["b"], [])
    assert (link.is_symlink(), new.read_text(), new.stat().st_mode & 0o777) == (True, "b\n", 0o640)


def test_text_stays_text_and_numbers_stay_exact(tmp_path):
    formulas, names = ["=A1", "+1", "-2", "@x", " =A1", "\tx"], ['a "b", c', "two\nlines", "塔"]
    write_csv(tmp_path / "t", ["=h"], [formulas, names, [-0.1, np.int64(-2), None, np.nan, True]])
    with open(tmp_path / "t", encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.reader(stream))
    assert rows == [["'=h"], ["'" + f for f in formulas], names, ["-0.1", "-2", "", "", "True"]]
    assert (tmp_path / "t").read_bytes().startswith(codecs.BOM_UTF8)
