import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cranopt

NAMES = ["=A800", "A1800", "007", "Süd 1800"]
COMMAND = "shutdown cells.csv --load load.csv --slot-min 360 --places-per-sector 20"


def write_log(path, table, title):
    table.rename_axis(index="time", columns="cell").stack().rename(title).to_csv(path)


@pytest.fixture
def load(run):
    """Eight days from a Monday, of which the last is the busiest."""
    cells = {"cell": NAMES, "x_m": [0, 0, 400, 400], "y_m": 0, "azimuth": [90, 90, 270, 270]}
    cells |= {"frequency_mhz": [800, 1800] * 2, "bandwidth_mhz": 20}
    pd.DataFrame(cells).to_csv("cells.csv", index=False)
    time = pd.date_range("2026-03-02", periods=8 * 24, freq="h")
    level = np.tile(np.repeat([0.02, 0.1, 0.6, 0.1], 6), 8)
    level[-6:] = 0.6
    table = pd.DataFrame(level[:, None].repeat(4, 1), time, NAMES)
    write_log("load.csv", 100 * table, "prb_pct")
    return table


def record(run, flags=""):
    status, out, err = run(f"{COMMAND} --json {flags}")
    assert status == 0, err
    return json.loads(out)


def asleep(result):
    return (~np.array(result["active"])).sum(1).tolist()


def test_from_counters_to_orders_and_a_replay(run, load):
    plan = record(run, "-o plan --price-per-kwh 1,0,0,0 --co2-kg-per-kwh 0.5")
    assert asleep(plan) == [2, 2, 0, 0] and all(plan["holds"]) and plan["overloaded_share"] == 0
    assert plan["always_on_cost"] == pytest.approx(4 * 6 * 0.32 * 1.02)
    assert plan["co2_kg"] == pytest.approx(plan["energy_kwh"] / 2)
    assert plan["held_out"]["holds"] == [True, True, True, False]
    orders = pd.read_csv("plan/orders.csv")
    assert orders[["cell", "off", "on"]].to_numpy().tolist() == [
        [name, "00:00", "12:00"] for name in NAMES[1::2]
    ]
    assert orders["receiver_1"].tolist() == ["'=A800", "007"]
    assert orders["kwh"].sum() == pytest.approx(plan["always_on_kwh"] - plan["energy_kwh"], 1e-3)
    assert "no live network" in Path("plan/summary.txt").read_text("utf-8")
    assert Path("plan/map.png").exists() and Path("plan/shutdown.png").exists()

    pd.read_csv("cells.csv", dtype=str)[::-1].to_csv("cells.csv", index=False)
    again = record(run, "--replay plan")
    assert asleep(again) == [2, 2, 0, 0] * 8 and all(again["holds"])
    assert again["slot_names"][-1] == "2026-03-09 18:00"
    table = record(run, "--replay plan/schedule.csv")
    assert table["energy_kwh"] == pytest.approx(again["energy_kwh"])
    assert "would replace an input" in run(f"{COMMAND} --replay plan -o plan")[2]


def test_a_week_a_percentile_and_a_pin(run, load):
    week = record(run, "--week --effort 0.1")
    assert asleep(week) == [2, 2, 0, 0] + [2, 2, 0, 2] * 6
    assert week["slot_names"][5] == "Tue 06:00"
    assert asleep(record(run, "--percentile 50 --pin A1800")) == [1, 1, 0, 1]


def test_another_tools_week_is_replayed_by_weekday(run, load):
    table = (load[:168] * 0 + 1).astype(int)
    table.loc["2026-03-03", "A1800"] = 0
    write_log("other.csv", table.shift(-14, "D"), "awake")
    tried = record(run, "--replay other.csv")
    assert asleep(tried) == [0] * 4 + [1] * 4 + [0] * 24
    assert np.flatnonzero(~np.array(tried["holds"])).tolist() == [6]
    assert tried["overloaded_share"] > 0
    write_log("other.csv", table.drop(columns="007"), "awake")
    assert "for other cells" in run(f"{COMMAND} --replay other.csv")[2]
    write_log("other.csv", table / 2, "awake")
    assert "1 awake or 0 asleep" in run(f"{COMMAND} --replay other.csv")[2]


@pytest.mark.parametrize("hours", [0, 6])
def test_meters_give_each_radio_or_its_type(run, load, hours, monkeypatch):
    """The energy is that of an hour, of which a slot has six."""
    monkeypatch.setattr("cranopt.plots.canvas.save", lambda *_: None)
    kwh = (0.3 * load + [0.2, 0.25, 0.3, 0.25]).drop(columns="Süd 1800")
    write_log("meters.csv", kwh.shift(hours, "h"), "energy_kwh")
    assumptions = " ".join(record(run, "--meters meters.csv -o plan")["assumptions"])
    assert "3 radios fitted to their own meters and 1 to" in assumptions
    assert ("one slot earlier" in assumptions) == bool(hours)
    idle_w = np.array([200, 250, 300, 250])
    radio_w = cranopt.load_shutdown("plan/shutdown.npz").radio_w
    np.testing.assert_allclose(radio_w, np.c_[0.6 * idle_w, idle_w, idle_w + 300])
    always_on_kwh = (0.3 * load + idle_w / 1000).to_numpy().sum()
    assert record(run, "--replay plan")["always_on_kwh"] == pytest.approx(always_on_kwh)


def test_cells_of_only_one_file_are_named_and_stay_awake(run, load):
    write_log("load.csv", load.rename(columns={"A1800": "B1800"})[:24], "load")
    status, out, err = run(COMMAND)
    assert status == 0
    assert "lacks 1 cell ('A1800') of the list, and has 1 cell ('B1800')" in err
    assert "awake where a counter is missing: 1 cell ('A1800')" in out and "unseen" not in out


def test_a_replay_keeps_a_cell_without_counters_awake_and_shows_no_load(run, load, monkeypatch):
    monkeypatch.setattr("cranopt.plots.canvas.save", lambda *_: None)
    write_log("other.csv", load[:24] * 0 + [1, 0, 1, 0], "awake")
    write_log("load.csv", load.drop(columns="A1800")[:24], "load")
    tried = record(run, "--replay other.csv -o tried")
    assert asleep(tried) == [1] * 4 and tried["has_counter"][0] == [True, False, True, True]
    by_cell = pd.read_csv("tried/by_cell.csv")
    assert by_cell["highest_load_after"].isna().tolist() == [False, True, False, False]


def test_the_summary_names_the_carriers_and_whose_saving_it_is(run, load):
    cells = pd.read_csv("cells.csv", dtype={"cell": str})
    cells["frequency_ghz"] = cells.pop("frequency_mhz") / 1000
    cells.assign(azimuth=[90, 95, 270, 300]).to_csv("cells.csv", index=False)
    out = run(COMMAND)[1]
    assert "at 800 MHz, 20 MHz wide: 2 of 2" in out and "at 1800 MHz, 20 MHz wide: 1 of 2" in out
    assert "check position and azimuth: 1 cell ('Süd 1800')" in out
    assert "the schedule saves" in next(line for line in out.splitlines() if "threshold" in line)


def test_repeated_rows_get_no_advice_that_the_command_lacks(run, load):
    write_log("load.csv", pd.concat([load, load / 2]), "load")
    err = run(COMMAND)[2]
    assert "repeats the start" in err and "--sum-repeats" not in err and "--where" not in err


def test_a_saved_radio_map_gives_the_cells(run, load):
    gain = 1e-9 * np.array([[1, 1, 0, 0], [0, 0, 1, 1]])
    area = cranopt.scenarios.Area.from_map(
        gain, users=1, carrier_hz=[1e9, 2e9] * 2, station_names=NAMES
    )
    cranopt.save_area(area, "map.npz")
    command = COMMAND.replace("cells.csv", "map.npz")
    assert asleep(json.loads(run(f"{command} --json")[1])) == [2, 2, 0, 0]
    assert "not for a saved area" in run(f"{command} --tilt-deg 3")[2]


@pytest.mark.parametrize(
    ("file", "old", "new", "flags", "cause"),
    [
        ("load.csv", "prb_pct", "volume_gb", "", "sounds like a volume"),
        ("load.csv", "2026-03-08", "2026-03-10", "--week", "lacks Sun"),
        ("cells.csv", ",800,", ",80,", "", "carrier"),
        ("cells.csv", "bandwidth_mhz", "other", "", "no column bandwidth_mhz"),
        ("cells.csv", "007", "A1800", "", "lines 3 and 4 are both called 'A1800'"),
        ("cells.csv", "cell,", "other,", "", "--column id=TITLE"),
        ("cells.csv", "", "", "--meters load.csv", "names no unit"),
        ("cells.csv", "", "", "--meter-unit w", "is for --meters"),
        ("cells.csv", "", "", "--replay load.csv --percentile 90", "not for --replay"),
        ("cells.csv", "", "", "--replay net.npz", "not a saved shutdown"),
        ("cells.csv", "", "", "--pin nobody", "none of the cells"),
    ],
)
def test_bad_input_stops_with_its_cause(run, load, file, old, new, flags, cause):
    Path(file).write_text(Path(file).read_text("utf-8").replace(old, new), "utf-8")
    status, out, err = run(f"{COMMAND} {flags}")
    assert (status, out) == (2, "") and cause in err.splitlines()[-1]
