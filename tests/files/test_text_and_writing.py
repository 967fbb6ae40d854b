import codecs
import csv
import logging
import os

import numpy as np
import pytest

from cranopt import InputError
from cranopt.files.atomic import replacing
from cranopt.files.csv_writer import write_csv
from cranopt.files.foreign.tables import source
from cranopt.files.foreign.tables.source import read_text

TEXT = "name,x\nCafé Müller,1\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end, caplog):
    (tmp_path / "t").write_bytes(TEXT.replace("\n", end).encode(encoding))
    with caplog.at_level(logging.INFO, "cranopt"):
        assert read_text(tmp_path / "t") == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "cp1252"])
def test_a_piece_may_end_anywhere(tmp_path, monkeypatch, codec):
    (tmp_path / "t").write_bytes("name,x\r\nSüd\r\nb\r\r\n€\rd\r".encode(codec))
    for size in range(12, 24, 2) if codec == "utf-16" else range(12, 24):
        monkeypatch.setattr(source, "_CHUNK_BYTES", size)
        assert read_text(tmp_path / "t") == "name,x\nSüd\nb\n€\nd\n"


@pytest.mark.parametrize("codec", ["utf-8", "cp1252"])
@pytest.mark.parametrize("rows", [3000, 2**17])
def test_one_accent_far_down_shows_the_encoding(tmp_path, codec, rows):
    text = "1.5+2i,3\n" * rows + "Zoë,1\n"
    (tmp_path / "t").write_bytes(text.encode(codec))
    assert read_text(tmp_path / "t") == text


def test_named_and_broken_encodings(tmp_path):
    path = tmp_path / "t"
    path.write_bytes("Москва".encode("cp1251"))
    assert read_text(path, "cp1251") == "Москва"
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(path, "klingon")
    path.write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(InputError, match="not valid utf-16"):
        read_text(path)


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
