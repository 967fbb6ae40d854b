"""A day on two stations, each beside a place of its own that the other hears weakly."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, Traffic
from cranopt._base import clock
from cranopt.cli import main
from cranopt.operation.days import areas
from cranopt.operation.days.scheduler import cheapest_cycle
from cranopt.operation.patterns import choosing
from cranopt.power import Backhaul, Linear, PowerModel, Station
from cranopt.scenarios import Area

PLACES = [[-37.80, 144.95], [-37.81, 144.97]]
AREA = Area.from_map(
    [[1, 1e-5], [1e-5, 1]],
    users=2,
    antennas=64,
    noise_w=1,
    pilot_power_w=1,
    max_power_w=10,
    station_names=["office", "home"],
    sites=PLACES,
    points=PLACES,
    degrees=True,
)
MODEL = PowerModel(Station(1, 11, Linear(0)), Backhaul(Linear(0)))
QUICK = {"outage": 0.3, "power": MODEL, "workers": 1, "method": "mm", "effort": 0.1}
HOURS = [0, 8, 12, 13, 18]
pytestmark = pytest.mark.usefixtures("each_network_once")
SHARES = np.array([[0, 1], [1, 0], [1, 1], [1, 0], [0, 1]])


def moving(**options):
    return Traffic(HOURS, SHARES, cells=["office", "home"], **options)


def most_rate(network, rates, power):
    problem = cranopt.strategies.data_sharing(network, rates, power)
    return problem.maximize(problem.rates_mbps.sum())


def brute_force(traffic, switch_wh, weights):
    """A station must be awake where its place has users, and then draws 10 W more."""
    best = np.inf
    for flat in itertools.product((0, 1), repeat=10):
        awake = np.reshape(flat, (5, 2))
        if (awake >= SHARES).all():
            switches = (awake != np.roll(awake, 1, 0)).sum(1)
            wh = (2 + 10 * awake.sum(1)) * traffic.duration_h + switch_wh * switches
            best = min(best, wh @ weights / 1e3)
    return best


@pytest.fixture(scope="module")
def day():
    return cranopt.day(AREA, 1, moving(co2_kg_per_kwh=0.4), **QUICK)


@pytest.mark.parametrize("switch_wh", [0, 30, 200])
@pytest.mark.slow
def test_the_schedule_is_the_best_of_all(switch_wh):
    found = cranopt.day(AREA, 1, moving(), switch_wh=switch_wh, **QUICK)
    assert found.energy_kwh == pytest.approx(brute_force(moving(), switch_wh, np.ones(5)))
    assert all(pattern.outage_bound <= 0.3 for pattern in found.patterns)


@pytest.mark.slow
def test_prices_weight_the_slots_and_their_switches():
    prices = np.array([0.1, 0.2, 3, 3, 0.1])
    found = cranopt.day(AREA, 1, moving(price_per_kwh=prices), switch_wh=30, **QUICK)
    assert found.minimized == "price" and found.cost == pytest.approx(
        brute_force(moving(), 30, prices)
    )
    never_asleep = cranopt.day(AREA, 1, moving(price_per_kwh=prices), pinned=[0, 1], **QUICK)
    assert found.always_on_cost == pytest.approx(never_asleep.cost) and found.always_on_cost


@pytest.mark.parametrize("seed", range(5))
def test_the_weighted_scheduler_against_every_cycle(seed):
    rng = np.random.default_rng(seed)
    sets = np.array([[1, 0], [0, 1], [1, 1]], bool)
    watts, weights, hours = rng.uniform(0, 9, (5, 3)), rng.uniform(0.05, 1, 5), rng.uniform(1, 2, 5)

    def cost(cycle):
        switches = (sets[cycle] != np.roll(sets[cycle], 1, 0)).sum(1)
        return weights @ (watts[range(5), cycle] * hours + 2 * switches)

    best = min(cost(list(cycle)) for cycle in itertools.product(range(3), repeat=5))
    assert cost(cheapest_cycle(watts, sets, hours, 2, weights=weights)) == pytest.approx(
        best, abs=1e-3
    )


@pytest.mark.slow
def test_the_saving_is_parted_and_given_for_a_year(day):
    assert (day.active == SHARES).all() and day.co2_kg == pytest.approx(0.4 * day.energy_kwh)
    assert day.never_awake_saving_kwh == 0 and day.following_saving_kwh == pytest.approx(0.23)
    flat = cranopt.day(AREA, 1, Traffic([0], [[1, 0]], cells=["office", "home"]), **QUICK)
    assert flat.never_awake_saving_kwh == pytest.approx(0.24) and flat.periods_a_year == 365
    assert flat.following_saving_kwh == pytest.approx(0, abs=1e-9)


def test_the_folder_keeps_identifiers_coordinates_and_promises(day, tmp_path):
    cranopt.save_day(day, tmp_path)
    slots, stations = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("slots", "schedule"))
    assert (slots["outage"] <= slots["outage_bound"]).all()
    assert stations[["latitude", "longitude"]].values.tolist() == PLACES
    office = json.loads((tmp_path / "stations.geojson").read_text())["features"][0]
    assert office["id"] == "office" and office["properties"]["schedule"] == [0, 1, 1, 1, 0]
    assert cranopt.load_pattern(tmp_path / slots["pattern"][1]).active.tolist() == [True, False]
    power_axes = cranopt.plots.day(day).axes[1]
    assert power_axes.get_ylim()[0] == 0


@pytest.mark.slow
def test_an_interrupted_run_goes_on_from_its_finished_loads(day, tmp_path, monkeypatch):
    def run(**more):
        return cranopt.day(AREA, 1, moving(co2_kg_per_kwh=0.4), resume=tmp_path, **QUICK | more)

    with pytest.raises(KeyboardInterrupt):
        run(progress=lambda news: news.fraction > 0.5)
    assert len(list(tmp_path.iterdir())) == 2
    assert run().energy_kwh == day.energy_kwh
    monkeypatch.delattr("cranopt.operation.patterns.choosing.Chooser")
    assert run().energy_kwh == day.energy_kwh
    with pytest.raises(NameError):  # another request takes nothing of this one's
        run(seed=1)


def test_a_time_limit_keeps_the_finished_loads(tmp_path, monkeypatch, capsys):
    """Each search overruns its share of the limit, and the second one the whole of it."""
    seconds = [0.0]
    monkeypatch.setattr(clock, "now", lambda: seconds[0])

    def overrunning(*given):
        seconds[0] += 60
        assert given[-1].has_passed()
        return [np.ones(2, bool)]

    monkeypatch.setattr(choosing, "ladder", overrunning)
    monkeypatch.chdir(tmp_path)
    cranopt.save_area(AREA, "area.npz")
    (tmp_path / "t.csv").write_text("0,0.5\n12,1\n")
    command = "day area.npz --rate 1 --outage 0.08 --effort 0.1 --method mm --workers 1"
    command += " --traffic t.csv --time-limit-s 100 -o out"
    assert main(command.split()) == 4
    assert len(list(tmp_path.glob("out/unfinished/*"))) == 1
    assert "goes on from the loads" in capsys.readouterr().err
    monkeypatch.setattr(cranopt.plots, "day", lambda _: cranopt.plots.canvas.new_figure(1, 1))
    assert main(command.split()) == 0
    printed = capsys.readouterr().out
    assert "cut the search short" in printed and "assumes            users on the radio" in printed


def test_the_night_takes_the_peaks_stations_if_its_own_search_does_worse(monkeypatch):
    sets = iter([[True, False], [True, True]])
    monkeypatch.setattr(choosing, "ladder", lambda *_: [np.array(next(sets))])
    found = cranopt.day(AREA.replace(weights=[1, 0]), 1, Traffic([0, 6], [0.2, 1]), **QUICK)
    assert found.active.tolist() == [[True, False]] * 2 and not found.message


def test_a_night_that_needs_more_stations_than_the_peak_says_why():
    traffic = Traffic([0, 6], [[0.2, 0.2], [1, 0]], cells=["office", "home"])
    found = cranopt.day(AREA, 1, traffic, **QUICK)
    assert found.active.sum(1).tolist() == [2, 1]
    assert "00:00 has fewer users than the peak, but 2 stations and 22 W" in found.message
    assert "the peak's stations have no promise there" in repr(found)


def test_slots_are_rounded_up_to_the_levels_that_add_least():
    demand = areas.Demand(np.array([[0.1], [0.12], [0.5], [0.55], [1]]), np.ones(1), [])
    loads, load_of = areas.rounded_up(demand, np.ones(5), 3)
    assert loads[load_of, 0].tolist() == [0.12, 0.12, 0.55, 0.55, 1]


def test_a_slot_without_a_promise_gives_no_schedule():
    missed = cranopt.day(AREA, 500, moving(), **QUICK)
    assert not missed.found and "no promise for the slot at 12:00" in missed.message


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (AREA, {"admit": True}, "an outage in place of admit"),
        (AREA, {"traffic": Traffic([0], [[1, 1]])}, "no listed users"),
        (AREA, {"strategy": most_rate}, "not built for maximize"),
        (AREA, {"minimize": "price"}, "--price-column"),
        (AREA(0), {"outage": 0.1}, "outage is for a day on an Area"),
    ],
)
def test_what_does_not_apply_is_refused(given, options, message):
    with pytest.raises(InputError, match=message):
        cranopt.day(given, 1, **options)


@pytest.mark.slow
def test_the_commands_take_an_area(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cranopt.save_area(AREA, "area.npz")
    (tmp_path / "log.csv").write_text("hour,home,office\n0,1,0\n12,0,1\n")
    flags = "area.npz --rate 1 --outage 0.3 --effort 0.1 --method mm --workers 1 --json"
    assert (
        main(f"sleep {flags} -o p.npz --save-stations p.geojson --power-model micro".split()) == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert record["found"] and record["active"] == [True, True] and record["power_model"] == "micro"
    assert cranopt.load_pattern("p.npz").solve(AREA(3), method="mm").sleep_power_w == 78
    assert main(f"day {flags} --traffic log.csv -o out".split()) == 0
    record = json.loads(capsys.readouterr().out)
    assert [slot["active_stations"] for slot in record["slots"]] == [1, 1]
    assert record["year"]["energy_kwh"] == pytest.approx(365 * record["energy_kwh"])
    assert not (tmp_path / "out" / "unfinished").exists()
    assert main(f"day {flags} --antennas 2".split()) == 2
    assert "--antennas is for a network" in capsys.readouterr().err
