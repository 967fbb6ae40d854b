"""Sleep patterns, on stations in a row whose users can be worked out by hand."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt import InputError, sleep_pattern
from cranopt._base import clock
from cranopt.operation.patterns.result import summary
from cranopt.operation.patterns.serving import Service
from cranopt.operation.patterns.trials import Depth, Item, Job
from cranopt.power import Backhaul, Linear, PowerModel, Station

SAMPLES = Path(__file__).parents[2] / "samples"
MODEL = PowerModel(Station(1, 7, Linear(2)), Backhaul(Linear(0)))
BRIEF = {"power": MODEL, "method": "mm", "effort": 0.1}
QUICK = BRIEF | {"workers": 1}
# One user, at one of four places. It needs an SINR of 1, and a station has 10 W.
GAINS = np.array([[4, 0.5, 0.01], [0.3, 3, 0.3], [0.01, 0.4, 2], [0, 0, 0.5]])
ODDS = np.array([0.45, 0.3, 0.24, 0.01])


PLACES = [
    cranopt.Network(np.sqrt([gains]), noise_w=1, max_power_w=10, station_names=[*"abc"])
    for gains in GAINS
]


def row(seed, odds=ODDS):
    return PLACES[np.searchsorted(np.cumsum(odds), np.random.default_rng(seed).random())]


def most_rate(network, rates, power):
    problem = cranopt.strategies.data_sharing(network, rates, power)
    return problem.maximize(problem.rates_mbps.sum())


def by_hand(awake, odds=ODDS):
    """The mean power and the outage. No limit binds where the user is served at all."""
    served = np.sqrt(10 * GAINS) @ awake >= 1
    sent_w = 1 / np.maximum(GAINS @ awake, 1e-9)
    return 3 + 6 * sum(awake) + 2 * (odds * served) @ sent_w, odds @ ~served


@pytest.fixture(scope="module")
def pattern():
    return sleep_pattern(row, 10, outage=0.1, **QUICK)


@pytest.mark.slow
def test_the_promise_holds_in_95_percent_of_seeded_runs(each_network_once):
    """The cheapest set loses 26% of the users, just more than is promised."""
    odds, broken = np.array([0.37, 0.37, 0, 0.26]), 0

    def draw(seed):
        return row(seed, odds)

    for seed in range(20):
        found = sleep_pattern(draw, 10, outage=0.25, seed=seed, pinned=[1], max_users=1, **QUICK)
        broken += found.found and by_hand(found.active, odds)[1] > found.outage_bound
    assert broken <= 1


def test_it_is_the_cheapest_of_every_set_that_keeps_the_promise(pattern):
    sets = [np.array(each) for each in itertools.product((False, True), repeat=3)]
    best = min((each for each in sets if by_hand(each)[1] <= 0.1), key=by_hand)
    assert pattern.found and pattern.outage <= pattern.outage_bound <= 0.1
    assert (pattern.active == best).all()
    assert pattern.mean_power_w == pytest.approx(
        by_hand(best)[0], abs=4 * pattern.mean_power_error_w
    )
    assert pattern.all_awake_power_w == pytest.approx(by_hand(np.ones(3))[0], rel=0.03)
    assert pattern.all_awake_outage == 0


def test_a_plan_has_these_stations_awake_even_if_it_serves_nobody(pattern):
    lost = pattern.solve(row(0, [0, 0, 0, 1]))
    assert lost.found and lost.rejected_users == (0,) and (lost.active == pattern.active).all()
    assert lost.total_power_w == 9 and lost.target_mbps.tolist() == [10]
    served = pattern.solve(row(0, [1, 0, 0, 0]))
    assert served.total_power_w == pytest.approx(9 + 2 / 0.5) and not served.message


def test_pins_a_limit_on_loss_and_a_strategy_function_all_hold(each_network_once):
    def without_b(network, rates, power):
        problem = cranopt.strategies.data_sharing(network, rates, power)
        return problem.subject_to(closed=problem.active[1] <= 0)

    def chosen(**options):
        found = sleep_pattern(row, 10, outage=0.2, **QUICK, **options)
        assert found.found
        return found.active.tolist()

    assert chosen(pinned=["c"])[2]
    assert chosen(max_loss_db=0) == [True, True, True]
    assert chosen(strategy=without_b) == [True, False, True]


@pytest.mark.parametrize("strategy", ["compression", "hybrid", "cellular", "single-bs"])
def test_every_strategy_has_a_pattern(strategy, each_network_once):
    found = sleep_pattern(row, 10, outage=0.4, strategy=strategy, pinned=[0, 1], **QUICK)
    plan = found.solve(row(1))
    assert found.found and plan.strategy == strategy and (plan.active == found.active).all()


def test_a_promise_that_all_stations_miss_is_reported_with_their_outage():
    missed = sleep_pattern(row, 10, outage=0.05, max_loss_db=-4, **QUICK)
    assert not missed.found and missed.active.all() and "even with all stations" in missed.message
    assert missed.outage == missed.all_awake_outage == pytest.approx(0.25, abs=0.2)


@pytest.mark.slow
def test_other_processes_give_the_same_pattern(pattern):
    other = sleep_pattern(row, 10, outage=0.1, **QUICK | {"workers": 2})
    assert (other.mean_power_w, other.outage_bound) == (pattern.mean_power_w, pattern.outage_bound)


@pytest.mark.slow
def test_a_cluster_gives_the_same_pattern(pattern):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(processes=False, set_as_default=False, **settings) as client:
        other = sleep_pattern(row, 10, outage=0.1, scheduler=client, **BRIEF)
    assert (other.mean_power_w, other.outage_bound) == (pattern.mean_power_w, pattern.outage_bound)


def test_a_list_serves_too_and_the_promise_uses_none_of_the_searchs_draws(each_network_once):
    assert sleep_pattern([row(seed) for seed in range(150)], 10, outage=0.1, **QUICK).found
    seeds, stages = [], ["search"]
    sleep_pattern(
        lambda seed: seeds.append((stages[-1], seed)) or row(seed),
        10,
        outage=0.1,
        progress=lambda news: stages.append(news.stage),
        **QUICK,
    )
    assert {"search", "promise", "power"} <= set(stages)
    assert min(seed for stage, seed in seeds if stage != "search") >= 10**6


def test_a_run_that_is_ended_makes_no_promise(each_network_once):
    ended = sleep_pattern(row, 10, outage=0.01, progress=lambda _: True, **QUICK)
    assert (
        not ended.found and ended.stop_reason == "interrupted" and "ended before" in ended.message
    )


@pytest.mark.parametrize("limit_s", [0, 5, 30])
def test_a_time_limit_holds_however_slow_a_draw_is(limit_s, monkeypatch):
    """Each draw takes a second, on a clock that otherwise stands still."""
    seconds = [0.0]
    monkeypatch.setattr(clock, "now", lambda: seconds[0])
    monkeypatch.setattr(clock, "paused_s", lambda: 0.0)

    def slowly(network, rates, power):
        seconds[0] += 1
        return cranopt.strategies.data_sharing(network, rates, power)

    ended = sleep_pattern(row, 10, strategy=slowly, time_limit_s=limit_s, **QUICK)
    assert not ended.found and ended.stop_reason == "time-limit"
    assert seconds[0] <= 1.15 * limit_s + 10
    json.dumps(summary(ended), allow_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [{"time_limit_s": 0.2}, {"progress": lambda _: True}])
def test_a_cluster_without_workers_is_not_waited_for_without_end(ending, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("cranopt._base.deadline._AFTER_INTERRUPT_S", 0)
    settings = {"n_workers": 0, "dashboard_address": None}
    with distributed.Client(processes=False, set_as_default=False, **settings) as client:
        ended = sleep_pattern(row, 10, scheduler=client, **ending, **BRIEF)
    assert not ended.found and ended.draws == 0 and "ended before" in ended.message


@pytest.mark.slow
def test_a_larger_network_gets_a_set_near_its_users():
    """All users are within reach of the first three of twelve stations, and only of those."""

    def draw(seed):
        gain = np.full((3, 12), 1e-4)
        gain[np.arange(3), np.random.default_rng(seed).choice(3, 3)] = 1
        return cranopt.Network.from_gains(gain, 32, noise_w=1, pilot_power_w=9, max_power_w=2)

    found = sleep_pattern(draw, 5, outage=0.1, **QUICK)
    assert found.found and np.flatnonzero(found.active).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (lambda seed: cranopt.Network(np.ones((1, 2 + seed % 2)), noise_w=1), {}, "their numbers"),
        (lambda seed: row(seed).replace(max_power_w=1 + seed), {}, "their max_power_w differ"),
        (lambda seed: None, {}, "must be a cranopt.Network"),
        (row(0), {}, "draw must be an Area"),
        ([row(0)] * 100, {}, "100 networks are too few"),
        (row, {"outage": 5}, "0.01 for 1%"),
        (row, {"pinned": ["z"]}, "names no station"),
        (row, {"pinned": [3]}, "their numbers from 0"),
        (row, {"strategy": most_rate}, "not built for maximize"),
        (row, {"admit": True}, "unknown option"),
        (row, {"strategy": "compression", "method": "exact"}, "covers data sharing"),
    ],
)
def test_bad_input_is_refused_before_the_search(draw, options, message, monkeypatch):
    monkeypatch.delattr("cranopt.operation.patterns.choosing.Chooser")
    with pytest.raises(InputError, match=message):
        sleep_pattern(draw, 10, **options)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_pattern_keeps_its_figures_and_asks_for_the_code_it_lacks(
    pattern, tmp_path, suffix
):
    cranopt.save_pattern(pattern, path := tmp_path / f"pattern{suffix}")
    loaded = cranopt.load_pattern(path)
    assert repr(loaded) == repr(pattern) and loaded.station_names == ("a", "b", "c")
    with pytest.raises(InputError, match="give it again as power="):
        loaded.solve(row(0))
    assert loaded.solve(row(0), power=MODEL).total_power_w == pattern.solve(row(0)).total_power_w
    with pytest.raises(InputError, match="not a saved plan, but a saved pattern"):
        cranopt.load_plan(path)


def test_a_quiet_hour_with_one_user_in_most_draws_gets_its_promise(each_network_once):
    quiet, busy = (
        cranopt.Network.from_gains(np.ones((users, 1)), 64, noise_w=0.01) for users in (1, 31)
    )
    found = sleep_pattern(lambda seed: quiet if seed % 10 else busy, 1, outage=0.1, **QUICK)
    assert found.found and "more than 31 users" in found.message


def test_the_error_of_the_mean_power_allows_for_a_rare_costly_user(each_network_once):
    """It takes 8 W of the station's 10, and most runs never meet it."""
    near, far = (cranopt.Network([[gain**0.5]], noise_w=1, max_power_w=10) for gain in (100, 1 / 8))
    mean_w = 7 + 2 * (0.97 / 100 + 0.03 * 8)
    for seed in range(8):
        draws = np.random.default_rng(seed).choice([near, far], 200, p=[0.97, 0.03]).tolist()
        found = sleep_pattern(draws, 10, outage=0.3, **QUICK)
        assert found.mean_power_w == pytest.approx(mean_w, abs=3 * found.mean_power_error_w)


@pytest.mark.parametrize(
    ("options", "max_loss_db", "words"),
    [
        ({}, None, "all users outdoors; no limit on path loss; rates are means over the fading"),
        ({"indoor_share": 0.8}, 140, "80% of users indoors; a path loss of at most 140 dB"),
        ({"path_loss": "indoor-factory-dh"}, None, "users and stations in one building"),
    ],
)
def test_a_pattern_on_an_area_says_what_it_assumes(options, max_loss_db, words):
    area = cranopt.scenarios.Area([[0, 0]], users=1, margin_m=20, antennas=32, **options)
    found = sleep_pattern(area, 1, outage=0.5, max_loss_db=max_loss_db, **QUICK)
    assert f"all stations awake: {found.all_awake_outage:.2%}\n  assumes: {words}" in repr(found)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_samples_of_both_versions_open(suffix):
    old, new = (cranopt.load_pattern(SAMPLES / f"pattern-v{each}{suffix}") for each in (1, 2))
    assert old.assumptions == () and "assumes" not in repr(old)
    assert new.found and new.assumptions[:2] == ("80% of users indoors", "no limit on path loss")


@pytest.mark.parametrize("depth", [Depth.OUTAGE, Depth.SCREENING, Depth.PLAN])
def test_a_set_without_stations_loses_every_user(depth):
    network = cranopt.Network.from_gains([[1.0, 0.5]], 4, noise_w=1e-3)
    job = Job([lambda _: network], Service.checked(1, None, None, None, None), {})
    _, (users, lost, *_) = job(Item(0, bytes(2), depth, 0))
    assert (users, lost) == (1, 1)
