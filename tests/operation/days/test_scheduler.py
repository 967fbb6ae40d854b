"""The choice of a set of stations for each slot, against every schedule there is."""

import itertools

import numpy as np
import pytest

from cranopt.operation.days import scheduler
from cranopt.operation.days.scheduler import cheapest_cycle


def energy_wh(cycles, watts, sets, hours, switch_wh, dwell_h):
    """For each of (cycles, slots), and inf where two switches of a station are too close."""
    awake = sets[cycles]
    switched = awake != np.roll(awake, 1, axis=1)
    total = watts[np.arange(len(hours)), cycles] @ hours + (switched * switch_wh).sum((1, 2))
    start_h = np.cumsum(hours) - hours
    for gap in range(1, len(hours)):
        close = ((np.roll(start_h, -gap) - start_h) % hours.sum())[:, None] < dwell_h
        total[(switched & np.roll(switched, -gap, axis=1) & close).any((1, 2))] = np.inf
    return total


def small(seed):
    rng = np.random.default_rng(seed)
    slots, count = [(1, 3), (2, 5), (5, 5), (6, 4), (8, 3)][seed % 5]
    watts = rng.uniform(0, 30, (slots, count))
    watts[rng.random(watts.shape) < 0.2] = np.inf
    hours = rng.integers(1, 5, slots) / 2
    each = 4 if seed % 2 else None  # for each station, or one for all
    rules = rng.uniform(0, 4, each), rng.integers(0, 8, each) / 2
    return watts, rng.random((count, 4)) < 0.5, hours, *rules


def week(slots, count, stations):
    """Sets of all sizes, roughly nested, under a noisy load that the small ones cannot carry."""
    rng = np.random.default_rng(0)
    load = 0.5 + 0.35 * np.sin(np.arange(slots) * np.pi / 12) + 0.1 * rng.random(slots)
    rank = rng.random(stations) + rng.normal(0, 0.03, (count, stations))
    sets = rank < np.linspace(0.1, 1.2, count)[:, None]
    watts = np.where(sets.mean(1) >= load[:, None], 28.0 * sets.sum(1), np.inf)
    return watts, sets, np.ones(slots)


@pytest.mark.parametrize("seed", range(60))
def test_a_small_cycle_is_the_cheapest_of_all(seed):
    case = small(seed)
    slots, count = case[0].shape
    every = np.array(list(itertools.product(range(count), repeat=slots)))
    cycle = cheapest_cycle(*case)
    found_wh = np.inf if cycle is None else energy_wh(cycle[None], *case)[0]
    assert found_wh == pytest.approx(energy_wh(every, *case).min(), abs=0.01)


def test_dwell_times_hold_for_each_station_and_not_for_the_set():
    sets = np.tri(4, 3, -1, bool)  # none, one, two and three stations
    wanted = np.array([0, 0, 0, 1, 2, 3, 3, 3, 2, 1])
    watts = 1.0 * (np.arange(4) != wanted[:, None])
    assert cheapest_cycle(watts, sets, np.ones(10), 0, 3).tolist() == wanted.tolist()


@pytest.mark.slow
def test_a_week_of_a_town_keeps_the_rules_and_is_near_the_bound():
    case = week(168, 40, 375)
    free = cheapest_cycle(*case, 5, 0)
    held = cheapest_cycle(*case, 5, 3)
    assert energy_wh(free[None], *case, 5, 3) == np.inf
    bound_wh = energy_wh(free[None], *case, 5, 0)[0]
    assert bound_wh <= energy_wh(held[None], *case, 5, 3)[0] <= 1.05 * bound_wh


def test_with_few_states_kept_it_still_finds_a_schedule_that_follows_the_load(monkeypatch):
    monkeypatch.setattr(scheduler, "_MOST_KEPT", 2)
    case = week(48, 30, 20)
    always_wh = case[0].sum(0).min()
    assert energy_wh(cheapest_cycle(*case, 0, 6)[None], *case, 0, 6)[0] < 0.85 * always_wh


def test_it_can_be_stopped_at_every_slot():
    calls = itertools.count()
    cheapest_cycle(*week(48, 5, 6), 1, 3, lambda: next(calls))
    assert next(calls) >= 48

    def stop():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cheapest_cycle(*week(48, 5, 6), 1, 3, stop)
