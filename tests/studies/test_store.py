import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, studies
from cranopt.cli import main

SAMPLE = Path(__file__).parents[1] / "samples" / "study-v1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "study")


def execute(folder, statement):
    with closing(sqlite3.connect(folder / "study.sqlite")) as connection, connection:
        connection.execute(statement)


def sample_study(folder, drops=2):
    """The study that the sample holds."""
    return studies.run(
        cranopt.scenarios.hexagonal,
        rings=0,
        users_per_cell=1,
        stations_per_cell=1,
        rate_mbps=[10, 300],
        drops=drops,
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


def test_a_version_1_store_takes_more_drops(folder):
    execute(folder, "UPDATE solves SET cells = json_set(cells, '$.message', 'kept')")
    grown = sample_study(folder, drops=3)
    assert list(grown["drop"]) == [0, 0, 1, 1, 2, 2]
    assert list(grown.message == "kept") == [True] * 4 + [False] * 2


@pytest.mark.parametrize("drops", [3, 7])
def test_more_drops_give_the_study_that_had_them_from_the_start(tmp_path, drops):
    def link(seed, gain):
        return cranopt.Network([[gain + seed]], noise_w=1)

    settings = {"gain": [1, 20, 300], "rate_mbps": [1, 2], "method": "mm", "workers": 1}
    studies.run(link, drops=2, folder=tmp_path, **settings)
    execute(tmp_path, "DELETE FROM solves WHERE number = 5")
    execute(tmp_path, "UPDATE solves SET cranopt_version = 'first'")
    whole = studies.run(link, drops=drops, **settings)
    for _ in range(2):
        grown = studies.run(link, drops=drops, folder=tmp_path, **settings)
        pd.testing.assert_frame_equal(grown, whole, check_exact=True)
    assert len(pd.read_csv(tmp_path / "results.csv")) == 6 * drops
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as connection:
        query = "SELECT count(*) FROM solves WHERE cranopt_version = 'first'"
        assert connection.execute(query).fetchone() == (11,)


@pytest.mark.slow
def test_the_command_takes_more_drops(tmp_path, capsys):
    (tmp_path / "s.toml").write_text('rings = 0\nrate_mbps = 5\nmethod = "mm"')
    command = ["study", str(tmp_path / "s.toml"), "--workers", "1", "-o", str(tmp_path), "--drops"]
    assert [main([*command, drops]) for drops in "12"] == [0, 0]
    assert "Resuming: 1 of 2 solves" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("PRAGMA user_version = 3", "format version 3"),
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
