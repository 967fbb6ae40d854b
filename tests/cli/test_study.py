import subprocess
import sys

import pandas as pd
import pytest

import cranopt
from cranopt.cli import main

SWEEPS = {"total_power", "station_and_backhaul_power", "active_fraction"}
STEPS = {"topology", "active_stations_per_iteration", "objective_per_iteration"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(words):
    return main(["study", *words.split(), "--workers", "1", "-o", "out"])


@pytest.mark.slow
def test_paper(tmp_path, capsys):
    assert study("paper --drops 2 --users-per-cell 2 --rate 20 60") == 0
    said = capsys.readouterr()
    assert said.out.startswith("16 solves")
    assert "16/16" in said.err
    for suffix, mark in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        drawn = {f.stem for f in tmp_path.glob(f"out/*.{suffix}") if f.read_bytes()[:4] == mark}
        assert drawn == SWEEPS | STEPS
    results = pd.read_csv("out/results.csv")
    assert results.strategy.nunique() == 4
    assert set(results.status) == {"feasible", "infeasible"}
    for row in results[results["drop"] == 1].itertuples():
        network = cranopt.scenarios.hexagonal(row.users_per_cell, 1)
        plan = cranopt.solve(network, row.rate_mbps, strategy=row.strategy, method="mm")
        assert row.status == plan.status
        if plan.found:
            assert row.total_power_w == pytest.approx(plan.total_power_w)
            assert row.active_stations == plan.active_stations
        else:
            assert pd.isna(row.total_power_w)

    assert study("paper --drops 2 --users-per-cell 2 --rate 20 60 --method search") == 2
    assert "method was ['mm'], now ['search']" in capsys.readouterr().err


@pytest.mark.slow
def test_a_file_with_flags_over_it(tmp_path, capsys):
    (tmp_path / "s.toml").write_text('drops = 50\nrings = 0\nrate_mbps = [5, 9]\nmethod = "mm"')
    assert study("s.toml --drops 2 --seed 1") == 0
    assert list(pd.read_csv("out/results.csv").seed) == [10**6] * 2 + [10**6 + 1] * 2
    assert {file.stem for file in tmp_path.glob("out/*.png")} == SWEEPS
    assert study("s.toml --method search") == 2
    assert "set method in the file" in capsys.readouterr().err


@pytest.mark.slow
def test_only_errors_exit_with_4(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("def broken(seed): return 1 / 0")
    (tmp_path / "s.toml").write_text('scenario = "mine.py:broken"\nrate_mbps = 5\ndrops = 2')
    assert study("s.toml") == 4
    assert "ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("papr", "did you mean 'paper'"),
        ("absent.toml", "cannot read"),
        ("paper --drops 0", "drops is 0"),
        ("paper --drops 999999", "past the limit"),
        ("paper --seed -1", "seed is -1"),
        ("paper --rate nan", "rate_mbps is nan"),
        ("paper --method exact", "data sharing only"),
    ],
)
def test_faults_exit_with_2(tmp_path, capsys, words, said):
    assert study(words) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_help_loads_nothing_heavy():
    script = "import sys, cranopt.cli.study, cranopt.cli.plot; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
