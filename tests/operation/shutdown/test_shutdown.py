import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import cranopt
from cranopt import InputError, power
from cranopt.operation.shutdown import dwell

RADIO = power.Station(120, 200, power.Linear(4))
SAMPLES = Path(__file__).parents[2] / "samples"


def street(seed, sites=3, places=40):
    """Sites along a street, each with three carriers."""
    rng = np.random.default_rng(seed)
    metres = abs(rng.uniform(-200, 400 * sites - 200, (places, 1)) - 400 * np.arange(sites)) + 30
    loss_db = 140 + 37 * np.log10(metres / 1000) + rng.normal(0, 4, metres.shape)
    return cranopt.Cells(
        10 ** (-np.hstack([loss_db, loss_db + 6, loss_db + 10]) / 10),
        carrier_hz=np.repeat([0.8e9, 1.8e9, 2.6e9], sites),
        bandwidth_hz=np.repeat([10e6, 20e6, 20e6], sites),
        max_power_w=40,
        sector=np.tile(np.arange(sites), 3),
    )


def counters(seed, slots, cells=9):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 1, (slots, cells)) * rng.uniform(0.1, 0.5, (slots, 1))


def loads_by_hand(cells, counted, awake):
    """The model of the manual, place by place."""
    density = cells.gain * cells.max_power_w / cells.bandwidth_hz
    layers = [np.flatnonzero(cells.carrier_hz == hertz) for hertz in set(cells.carrier_hz)]

    def servers(place, awake):
        best = (max(own, key=lambda at: density[place, at] * awake[at]) for own in layers)
        return [at for at in best if awake[at] and density[place, at] * 15e3 >= 10**-14.5]

    def rate(place, cell, load):
        others = (cells.carrier_hz == cells.carrier_hz[cell]) & (np.arange(len(load)) != cell)
        noise = 10**-19.5 + density[place, others] @ np.minimum(load[others], 1)
        return cells.bandwidth_hz[cell] * min(math.log2(1 + density[place, cell] / noise), 7.4)

    homes = [servers(place, np.ones(len(awake))) for place in range(len(density))]
    needed = np.zeros(len(awake))
    for place, own in enumerate(homes):
        needed[own] += [1 / rate(place, cell, counted) for cell in own]
    demand = counted / needed
    load = counted * awake
    for _ in range(40):
        following = np.zeros(len(awake))
        for place, own in enumerate(homes):
            takers = servers(place, awake)
            moved = sum(demand[cell] for cell in own if not awake[cell])
            for cell in takers:
                share = cells.bandwidth_hz[cell] / cells.bandwidth_hz[takers].sum()
                following[cell] += (demand[cell] * (cell in own) + share * moved) / rate(
                    place, cell, load
                )
        load = following
    return load


def every_choice(cells, counted):
    """A replay with a slot for each set of the upper carriers."""
    free = np.array(list(itertools.product([True, False], repeat=2 * len(cells) // 3)))
    active = np.c_[np.ones((len(free), len(cells) // 3), bool), free]
    return cranopt.replay(cells, np.tile(counted, (len(active), 1)), active, power=RADIO)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_replay_has_the_loads_and_energy_of_the_model(is_sparse):
    cells = street(0)
    load = counters(0, 2)
    active = np.array([[1, 1, 1, 0, 1, 0, 1, 0, 0], [0, 1, 1, 1, 1, 0, 0, 1, 1]], bool)
    expected = np.array([loads_by_hand(cells, *each) for each in zip(load, active, strict=True)])
    given = cells.replace(gain=sparse.csr_array(cells.gain)) if is_sparse else cells
    tried = cranopt.replay(given, load, active, power=RADIO, slot_h=0.5, switch_wh=7)
    np.testing.assert_allclose(tried.load, expected, atol=1e-4)
    watts = np.where(active, 200 + 160 * expected, 120).sum()
    assert tried.energy_kwh == pytest.approx((0.5 * watts + 7 * 10) / 1000, 1e-4)
    assert tried.always_on_kwh == pytest.approx(0.5 * (200 + 160 * load).sum() / 1000)
    assert not tried.holds[1]  # a lowest carrier sleeps


def test_without_interference_a_carrier_takes_the_traffic_by_its_bandwidth():
    cells = cranopt.Cells(
        [[1e-6, 1e-6]], carrier_hz=[1e9, 2e9], bandwidth_hz=[1e7, 2e7], max_power_w=40
    )
    plan = cranopt.shutdown(cells, [[0.1, 0.2], [0.1, 0.31]], power=RADIO)
    np.testing.assert_allclose(plan.load, [[0.5, 0], [0.1, 0.31]], atol=1e-6)
    assert plan.rule_kwh == pytest.approx(plan.energy_kwh)
    (order,) = plan.orders()
    assert order[:4] == ("1", "00:00", "01:00", 1)
    assert order.kwh == pytest.approx((80 + 160 * (0.2 - 0.4)) / 1000)
    assert order.receivers == (("0", "00:00", 0.1, pytest.approx(0.5)),)


def test_a_cell_stays_awake_for_the_places_that_only_it_covers():
    gain = [[1e-6, 1e-6]] * 9 + [[0, 1e-6]]
    cells = cranopt.Cells(gain, carrier_hz=[1e9, 2e9], bandwidth_hz=1e7, max_power_w=40)
    assert cranopt.shutdown(cells, [[0.01, 0.01]]).active.all()
    plan = cranopt.shutdown(cells, [[0.01, 0.01]], max_coverage_loss=0.1)
    np.testing.assert_allclose(plan.coverage_lost, [[0, 0.1]])


@pytest.mark.parametrize("seed", range(6))
def test_it_matches_brute_force(seed):
    cells = street(seed)
    load = counters(seed, 1)
    choices = every_choice(cells, load)
    plan = cranopt.shutdown(cells, load, power=RADIO)
    assert plan.holds.all()
    assert plan.energy_kwh == pytest.approx(choices.slot_kwh[choices.holds].min(), 1e-5)


@pytest.mark.parametrize(("min_dwell_h", "switch_wh"), [(2, 0), (0, 20)])
def test_tied_slots_come_near_brute_force(min_dwell_h, switch_wh):
    cells = street(1, sites=2)
    load = counters(1, 4, 6)
    options = [every_choice(cells, row) for row in load]
    least_kwh = math.inf
    for picks in itertools.product(*(np.flatnonzero(each.holds) for each in options)):
        active = options[0].active[list(picks)]
        changes = active != active[[3, 0, 1, 2]]
        if not (min_dwell_h and (changes & changes[[3, 0, 1, 2]]).any()):
            kwh = sum(each.slot_kwh[pick] for each, pick in zip(options, picks, strict=True))
            least_kwh = min(least_kwh, kwh + changes.sum() * switch_wh / 1000)
    plan = cranopt.shutdown(cells, load, power=RADIO, min_dwell_h=min_dwell_h, switch_wh=switch_wh)
    best_saving_kwh = plan.always_on_kwh - least_kwh
    assert 0.9 <= (plan.always_on_kwh - plan.energy_kwh) / best_saving_kwh <= 1.001


def test_dwell_times_hold_around_the_period_and_the_orders_add_up():
    plan = cranopt.shutdown(street(2), counters(2, 12), min_dwell_h=3, switch_wh=2, effort=0.3)
    assert plan.holds.all() and plan.switches
    for column in plan.active.T:
        runs = [len(list(run)) for _, run in itertools.groupby(np.tile(column, 3))]
        assert min(runs[1:-1], default=3) >= 3
    saved_kwh = plan.always_on_kwh - plan.energy_kwh
    assert sum(order.kwh for order in plan.orders()) == pytest.approx(saved_kwh)


def test_waking_for_the_dwell_time_only_wakes():
    active = np.random.default_rng(0).random((12, 50)) < 0.3
    steady = dwell.woken_for_dwell(active, 3)
    assert (steady >= active).all() and not steady.all() and not dwell.short_runs(steady, 3).any()


def test_a_slot_is_repaired_where_the_search_hears_too_few_cells():
    """Each place is covered by 50 cells of a carrier, and the search lists 32."""
    rng = np.random.default_rng(0)
    gain = np.c_[np.full(300, 1e-9), 10 ** rng.uniform(-9.3, -9, (300, 50))]
    carriers_hz = [1e9] + [2e9] * 50
    cells = cranopt.Cells(gain, carrier_hz=carriers_hz, bandwidth_hz=1e7, max_power_w=40)
    plan = cranopt.shutdown(cells, np.full((1, 51), 0.02), power=RADIO, effort=0.3)
    assert plan.holds.all() and plan.active.sum() < 15


def test_pinned_cells_and_those_without_counters_stay_awake():
    load = np.full((2, 9), 0.01)
    load[1, 4] = np.nan
    plan = cranopt.shutdown(street(0), load, pinned=["0", "1", "2", "8"])
    assert plan.active[:, 8].all() and plan.active[:, 4].tolist() == [False, True]
    assert "awake where a counter is missing: 1 cell ('4')" in plan.assumptions


def test_a_missing_counter_makes_the_plan_cautious_but_not_the_rule():
    gain = np.kron(np.eye(2), [1e-6] * 3)  # two sectors that do not hear each other
    cells = cranopt.Cells(gain, carrier_hz=[1e9, 2e9, 3e9] * 2, bandwidth_hz=2e7, max_power_w=40)
    load = [[0.1, np.nan, 0.1, 0.1, 0.1, 0.1]]
    plan = cranopt.shutdown(cells, load, power=RADIO)
    assert plan.always_on_kwh - plan.rule_kwh == pytest.approx(3 * 0.08)
    assert plan.active.tolist() == [[True, True, True, True, False, False]]
    tried = cranopt.replay(cells, load, [[1, 0, 0, 1, 0, 0]], power=RADIO)
    assert tried.active[0, 1] and tried.holds.all()
    assert "1" not in [each.cell for each in tried.busiest_receivers()]


def test_a_replays_orders_do_not_wrap_and_still_add_up():
    active = np.ones((4, 9), bool)
    active[[0, 3], 6] = active[3, 7] = active[0, 8] = False
    tried = cranopt.replay(street(0), counters(0, 4), active, switch_wh=7)
    assert [order[:4] for order in tried.orders()] == [
        ("6", "00:00", "01:00", 1),
        ("6", "03:00", None, 1),
        ("7", "03:00", None, 1),
        ("8", "00:00", "01:00", 1),
    ]
    saved_kwh = tried.always_on_kwh - tried.energy_kwh
    assert sum(order.kwh for order in tried.orders()) == pytest.approx(saved_kwh)


def test_a_sector_allows_for_a_surveys_errors_and_is_no_chain():
    cells = cranopt.Cells(
        np.full((1, 6), 1e-9),
        carrier_hz=[1e9, 2e9, 3e9, 2e9, 1e9, 2e9],
        bandwidth_hz=2e7,
        max_power_w=40,
        positions_m=np.c_[[0, 15, 30, 0, 0, 2], np.zeros(6)],
        azimuth_deg=[358, 3, 358, 60, np.nan, np.nan],
    )
    assert [cells.sector.tolist().index(each) for each in cells.sector] == [0, 0, 2, 3, 4, 4]


def test_threads_change_no_result():
    one, two = (cranopt.shutdown(street(3), counters(3, 3), workers=each) for each in (1, 2))
    np.testing.assert_array_equal(one.active, two.active)


@pytest.mark.parametrize("min_dwell_h", [0, 2])
def test_a_stopped_run_still_keeps_the_limits(min_dwell_h):
    given = street(0), counters(0, 6)
    for options, reason in (
        ({"time_limit_s": 0}, "time-limit"),
        ({"progress": lambda news: news.stage == "search"}, "interrupted"),
    ):
        plan = cranopt.shutdown(*given, min_dwell_h=min_dwell_h, **options)
        assert plan.stop_reason == reason
        assert cranopt.replay(*given, plan.active).holds.all()
    with pytest.raises(cranopt.CranoptError, match="stopped after 0 of 6"):
        cranopt.replay(*given, plan.active, progress=lambda news: True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"load": np.full((1, 9), 35)}, "not a percentage"),
        ({"load": np.zeros((9, 2))}, r"\(slots, 9 cells\)"),
        ({"load": np.full((1, 9), np.nan)}, "no cell has a counter"),
        ({"max_load": 70}, "not a percentage"),
        ({"pinned": ["x"]}, "none of the cells"),
        ({"power": [RADIO] * 2}, "2 stations for 9 cells"),
        ({"power": "pico"}, "larger type"),
        ({"power": power.Station(max_power_w=20)}, "can send 20 W"),
        ({"power": power.Station(chain_w=1)}, "whole cells"),
        ({"cells": street(0).replace(max_power_w=1e-12)}, "no cell covers"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        cranopt.shutdown(**{"cells": street(0), "load": counters(0, 1)} | options)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gain": np.full((4, 9), -90)}, "not in decibels"),
        ({"bandwidth_hz": 20}, "in hertz"),
        ({"names": ["a"] * 9}, "several cells are named 'a'"),
    ],
)
def test_bad_cells_name_their_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        street(0).replace(**changes)


def test_a_schedule_for_other_cells_is_refused():
    with pytest.raises(InputError, match="for other cells"):
        cranopt.replay(street(0), counters(0, 1), np.ones((1, 8)))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_plan_comes_back_from_its_file(tmp_path, suffix):
    plan = cranopt.shutdown(street(0), counters(0, 1), price_per_kwh=0.2, effort=0)
    cranopt.save_shutdown(plan, tmp_path / f"plan{suffix}")
    loaded = cranopt.load_shutdown(tmp_path / f"plan{suffix}")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(plan))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_1_opens(suffix):
    plan = cranopt.load_shutdown(SAMPLES / f"shutdown-v1{suffix}")
    assert plan.names == ("Süd 800", "Süd 1800")
    assert plan.active.tolist() == [[True, False], [True, True]]
    assert plan.energy_kwh == pytest.approx((280 + 120 + 216 + 249.6) / 1000)
    assert plan.orders()[0].receivers[0].cell == "Süd 800"
