"""`cranopt day`, and the folder that it writes."""

import csv
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt.cli import options

DAY = "day two.npz --rate 10 --method mm --traffic t.csv -o out"


@pytest.fixture(autouse=True)
def files(run):
    """Each station reaches one user, and the second user is idle until 06:00."""
    names = {"station_names": ["=1+1", r"$\oops$"], "user_names": ["a", "b"]}
    cranopt.save_network(cranopt.Network(np.eye(2), noise_w=1, **names), "two.npz")
    Path("t.csv").write_text("start,b,a\n0:00,0,1\n6:00,1,1\n")


@pytest.fixture
def earlier(run, monkeypatch):
    """The files of a longer day, which a blank figure makes quick to save."""
    monkeypatch.setattr(cranopt.plots, "day", lambda _: cranopt.plots.canvas.new_figure(1, 1))
    Path("long.csv").write_text("0,1\n8,0.5\n16,1\n")
    assert run(DAY.replace("t.csv", "long.csv"))[0] == 0
    for name in ("notes.txt", "plans/mine.npz"):
        Path("out", name).write_text("mine")
    return contents()


def contents():
    """Without the loads that an unfinished run keeps for the next."""
    paths = (path for path in Path("out").rglob("*") if "unfinished" not in path.parts)
    return {path: path.is_file() and path.read_bytes() for path in paths}


def table(name):
    return list(csv.DictReader(Path("out", name).read_text("utf-8-sig").splitlines()))


def test_the_results_are_those_worked_by_hand(run):
    status, out, _ = run(f"{DAY} --switch-wh 5 --json")
    # A serving station sends 1 W, and draws 84 W, 2.8 W for that, and 5 W for its backhaul.
    both_w, one_w = 2 * 91.8, 91.8 + 56
    record, slots = json.loads(out), table("slots.csv")
    assert status == 0 and record == json.loads(Path("out/summary.json").read_text())
    assert record["switches"] == 2
    assert record["energy_kwh"] == pytest.approx((6 * one_w + 18 * both_w + 10) / 1e3)
    assert record["always_on_kwh"] == pytest.approx((6 * (91.8 + 84) + 18 * both_w) / 1e3)
    assert record["saving_kwh"] == pytest.approx((6 * (both_w - one_w) - 10) / 1e3)
    assert [float(row["total_power_w"]) for row in slots] == pytest.approx([one_w, both_w])
    assert sum(float(row["energy_kwh"]) for row in slots) == pytest.approx(record["energy_kwh"])
    assert cranopt.load_plan(Path("out", slots[0]["plan"])).active.tolist() == [True, False]
    assert [list(row.values()) for row in table("schedule.csv")] == [
        ["0", "'=1+1", "24.0", "1", "1"],
        ["1", r"$\oops$", "18.0", "0", "1"],
    ]
    assert Path("out/day.png").read_bytes().startswith(b"\x89PNG")


def test_dwelling_keeps_a_station_awake_and_progress_is_shown(run, monkeypatch):
    monkeypatch.setattr(options, "_QUIET_S", 0)
    _, out, err = run(DAY.removesuffix("-o out") + "--min-dwell-h 7")
    assert "active stations    2 of 2" in out and "slots (Ctrl-C quits)" in err
    assert "only for scale" not in out


def test_a_peak_plan_that_suits_only_its_own_slot_is_pointed_out(run):
    Path("t.csv").write_text("0,1,0\n12,0,0.5\n")
    assert "only for scale" in run(DAY.removesuffix("-o out"))[1]


def test_an_unserved_slot_is_named_and_admission_serves_the_rest(run, earlier):
    status, out, _ = run(f"{DAY} --max-power-w 20,0.5")
    assert status == 3 and "no plan for the slot at 06:00" in out and contents() == earlier
    assert run(f"{DAY} --max-power-w 20,0.5 --admit")[0] == 0
    assert [row["rejected_users"] for row in table("slots.csv")] == ["", "1"]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("-o t.csv/out", "t.csv is not a folder"),
        ("-o . --traffic slots.csv", "would replace an input"),
        ("-o taken", "it is a folder"),
        ("--traffic erath", "neither a file nor 'earth'"),
    ],
)
def test_bad_paths_are_refused_before_solving(run, monkeypatch, flags, complaint):
    monkeypatch.setattr(cranopt, "day", None)
    Path("slots.csv").write_text("0,1\n")
    Path("taken/day.png").mkdir(parents=True)
    status, _, err = run(f"{DAY} {flags}")
    assert status == 2 and complaint in err and not Path("out").exists()


def meddle(monkeypatch, action):
    """Act once, when half of the new files are in place."""
    replace, pending = os.replace, [action]

    def meddling(source, target):
        if Path(source).parts[-2:] == ("new", "schedule.csv") and pending:
            pending.pop()()
        replace(source, target)

    monkeypatch.setattr(os, "replace", meddling)


def interrupt(*_):
    signal.raise_signal(signal.SIGINT)


def test_ctrl_c_before_the_swap_leaves_the_earlier_day(run, earlier, monkeypatch):
    monkeypatch.setattr(cranopt.plots, "day", interrupt)
    assert run(DAY)[0] == 130 and contents() == earlier


def test_a_failed_swap_is_undone(run, earlier, monkeypatch):
    meddle(monkeypatch, lambda: os.stat("missing"))
    assert run(DAY)[0] == 2 and contents() == earlier


def test_ctrl_c_waits_for_the_swap_which_drops_only_stale_plans(run, earlier, monkeypatch):
    meddle(monkeypatch, interrupt)
    assert run(DAY)[0] == 130
    assert set(contents()) == set(earlier) - {Path("out/plans/slot-002.npz")}
    assert len(table("slots.csv")) == 2
