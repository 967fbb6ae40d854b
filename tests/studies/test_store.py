import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, studies

SAMPLE = Path(__file__).parents[1] / "samples" / "study-v1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "study")


def execute(folder, statement):
    with closing(sqlite3.connect(folder / "study.sqlite")) as connection, connection:
        connection.execute(statement)


def sample_study(folder):
    """The study that the sample holds."""
    return studies.run(
        cranopt.scenarios.hexagonal,
        rings=0,
        users_per_cell=1,
        stations_per_cell=1,
        rate_mbps=[10, 300],
        drops=2,
        method="mm",
        folder=folder,
        workers=1,
        progress=False,
    )


def test_a_version_1_store_loads(folder):
    results = studies.load(folder)
    assert list(results.status) == ["feasible", "infeasible"] * 2
    assert list(results["drop"]) == [0, 0, 1, 1]
    np.testing.assert_allclose(results.total_power_w, 84 + 5 + results.load_power_w)


def test_a_version_1_store_resumes(folder):
    whole = studies.load(folder)
    execute(folder, "DELETE FROM solves WHERE number = 2")
    resumed = sample_study(folder)
    assert list(resumed["lower_bound_w"].notna()) == [False, False, True, False]
    pd.testing.assert_frame_equal(resumed.assign(lower_bound_w=whole["lower_bound_w"]), whole)


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("PRAGMA user_version = 2", "format version 2"),
        ("PRAGMA application_id = 0", "not a cranopt study"),
        ("DROP TABLE solves", "cannot use"),
        ("UPDATE solves SET cells = '{'", "cannot use"),
    ],
)
def test_other_databases_are_refused(folder, statement, said):
    execute(folder, statement)
    for use in (studies.load, sample_study):
        with pytest.raises(InputError, match=said):
            use(folder)


def test_a_damaged_store_is_left_alone(folder):
    (folder / "study.sqlite").write_bytes(b"not a database" * 50)
    with pytest.raises(InputError, match="cannot use"):
        sample_study(folder)
    assert (folder / "study.sqlite").read_bytes() == b"not a database" * 50


def test_missing_stores_and_blocked_folders(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        studies.load(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot make the folder"):
        sample_study(tmp_path / "file")
