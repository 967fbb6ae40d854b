"""A day's schedule, against brute force over all schedules."""

import functools
import itertools

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Traffic
from cranopt.operation.days import networks as planning
from tests.brute_force import every_support
from tests.reference import audit, scattered

NETWORK, PEAK_MBPS = scattered(3, 3, 2, noise_w=1e-8), 30
TRAFFIC = Traffic([0, 5, 7.5, 17], [[0.1, 0], [1, 1], [0.2, 0.15], [0.3, 1]])
SETS = np.array(list(itertools.product((False, True), repeat=3)))


@functools.cache
def least_watts():
    """(slots, sets), with the stations of the set awake whether or not they send."""
    sending = np.full((4, len(SETS)), np.inf)
    for slot, (index, chosen) in itertools.product(range(4), enumerate(SETS)):
        rates = PEAK_MBPS * TRAFFIC.shares[slot]
        served = cranopt.Network(NETWORK.channel[rates > 0], noise_w=1e-8)
        watts = every_support(
            served, rates[rates > 0], allowed=lambda _, awake, s=chosen: (awake == s).all()
        )
        sending[slot, index] = np.inf if watts is None else watts
    idle = SETS.sum(1)[:, None] - SETS.sum(1)
    idle_w = np.where((SETS[:, None] >= SETS).all(2), 28 * idle, np.inf)
    return (sending[:, None] + idle_w).min(2)


def shortest_stay_h(awake, hours):
    """Over all stations, in a day that repeats."""
    stays = [np.inf]
    for states in awake.T:
        changes = np.flatnonzero(states != np.roll(states, 1))
        starts = (np.cumsum(hours) - hours)[changes]
        stays += list(np.diff(starts, append=starts[:1] + 24))
    return min(stays)


def best_wh(hours, sets, watts, switch_wh, dwell_h):
    best = np.inf
    for cycle in map(list, itertools.product(range(len(sets)), repeat=len(hours))):
        awake = sets[cycle]
        total = watts[range(len(hours)), cycle] @ hours
        total += switch_wh * (awake != np.roll(awake, 1, axis=0)).sum()
        if total < best and shortest_stay_h(awake, hours) >= dwell_h:
            best = total
    return best


@pytest.mark.parametrize(("switch_wh", "dwell_h"), [(0, 0), (90, 0), (0, 6), (20, 9.5), (1e4, 0)])
def test_a_tiny_day_is_the_best_of_all_schedules(switch_wh, dwell_h):
    day = cranopt.day(NETWORK, PEAK_MBPS, TRAFFIC, switch_wh=switch_wh, min_dwell_h=dwell_h)
    expected = best_wh(TRAFFIC.duration_h, SETS, least_watts(), switch_wh, dwell_h)
    assert 1e3 * day.energy_kwh == pytest.approx(expected, abs=0.05)
    assert shortest_stay_h(day.active, TRAFFIC.duration_h) >= dwell_h
    for plan, shares in zip(day.plans, TRAFFIC.shares, strict=True):
        assert (plan.rates_mbps >= PEAK_MBPS * shares * (1 - 1e-6)).all()


@pytest.mark.slow
def test_each_rule_changes_that_day():
    rules = (0, 0), (90, 0), (0, 6), (1e4, 0)
    days = [cranopt.day(NETWORK, 30, TRAFFIC, switch_wh=a, min_dwell_h=b) for a, b in rules]
    assert days[0].switches > days[1].switches
    assert days[0].energy_kwh < days[2].energy_kwh
    assert days[3].switches == 0


def test_the_figures_by_hand():
    day = cranopt.day(NETWORK, PEAK_MBPS, TRAFFIC, switch_wh=1)
    watts = np.array([plan.total_power_w for plan in day.plans])
    for plan in day.plans:
        audit(plan)
    hours, asleep = np.array([5, 2.5, 9.5, 7]), 3 - day.active.sum(1)
    assert day.switches == sum(
        (day.active[slot] != day.active[slot - 1]).sum() for slot in range(4)
    )
    assert day.energy_kwh == pytest.approx((watts @ hours + day.switches) / 1e3)
    assert day.always_on_kwh == pytest.approx((watts + 28 * asleep) @ hours / 1e3)
    assert day.saving_kwh == pytest.approx(24 * watts[1] / 1e3 - day.energy_kwh)


@pytest.mark.slow
def test_without_trying_every_set_the_rules_still_hold(monkeypatch):
    monkeypatch.setattr(planning, "_FEW", 0)
    network = cranopt.scenarios.hexagonal(1, antennas=4, mean_gains=True)
    traffic = Traffic([0, 3, 8, 10, 20], [0, 0.3, 1, 0.6, 0.9])
    free = cranopt.day(network, 20, traffic, effort=0.05)
    held = cranopt.day(network, 20, traffic, switch_wh=5, min_dwell_h=6, effort=0.05)
    assert not free.active[0].any()
    assert (
        shortest_stay_h(free.active, traffic.duration_h)
        < 6
        <= shortest_stay_h(held.active, traffic.duration_h)
    )
    assert free.energy_kwh < held.energy_kwh < held.peak_plan_kwh
    assert all(plan.found and plan.shadow_prices.keys() == {"max_power_w"} for plan in held.plans)


def test_a_slot_that_cannot_be_served_is_named_and_admission_serves_the_rest():
    network, traffic = scattered(3, 1, 2), Traffic([0, 6.5], [0.2, 1])  # one antenna, SINR above 1
    day = cranopt.day(network, 20, traffic)
    assert (day.status, day.unserved_slots) == ("infeasible", (1,))
    assert "06:30" in day.message
    with pytest.raises(InputError, match="06:30"):
        _ = day.energy_kwh
    fewer = cranopt.day(network, 20, traffic, admit=True, switch_wh=1)
    assert [len(plan.rejected_users) for plan in fewer.plans] == [0, 1]
    assert "06:30" in fewer.message


def test_a_problem_keeps_its_constraints_all_day():
    problem = cranopt.formulate(NETWORK, PEAK_MBPS)
    idle = int(cranopt.day(problem, traffic=TRAFFIC).active.sum(0).argmin())
    assert (
        cranopt.day(problem.subject_to(on=problem.active[idle] >= 1), traffic=TRAFFIC)
        .active[:, idle]
        .all()
    )


@pytest.mark.parametrize("name", ["schedule_awake", "schedule_asleep", "schedule_0", "schedule_1"])
def test_a_constraint_may_have_any_name(name):
    problem = cranopt.formulate(NETWORK, PEAK_MBPS)
    limit = problem.transmit_w.sum() <= 50
    traffic = Traffic([0, 12], [0.1, 1])
    day = cranopt.day(problem.subject_to(**{name: limit}), traffic=traffic, switch_wh=1e4)
    assert day.switches == 0
    assert all(plan.shadow_prices.keys() == {"max_power_w", name} for plan in day.plans)


def test_progress_is_told_and_may_interrupt():
    stages = set()
    cranopt.day(NETWORK, PEAK_MBPS, TRAFFIC, progress=lambda news: stages.add(news.stage))
    assert stages == {"slots", "schedule"}
    with pytest.raises(KeyboardInterrupt):
        cranopt.day(NETWORK, PEAK_MBPS, TRAFFIC, progress=lambda news: news.stage == "schedule")


@pytest.mark.parametrize(
    ("start_h", "shares", "words"),
    [
        ([1, 2], [1, 1], "must start at 0"),
        ([0, 2, 2], [1, 1, 1], "after the last"),
        ([0, 24], [1, 1], "below 24"),
        ([0, 2], [1, -0.1], "from 0 to 1"),
        ([0, 2], [1, 80], "from 0 to 1"),
        ([0, 2], [1], "shape"),
        (np.arange(300) / 20, np.ones(300), "limit"),
    ],
)
def test_bad_traffic_is_refused(start_h, shares, words):
    with pytest.raises(InputError, match=words):
        Traffic(start_h, shares)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"traffic": "day.csv"}, "load_traffic"),
        ({"traffic": Traffic([0], [[1, 1, 1]])}, "one per user"),
        ({"switch_wh": -1}, "switch_wh"),
        ({"min_dwell_h": 90}, "in hours"),
        ({"efort": 1}, "did you mean 'effort'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        cranopt.day(NETWORK, PEAK_MBPS, **options)


def test_a_day_of_proofs_is_the_best_day():
    day = cranopt.day(NETWORK, PEAK_MBPS, TRAFFIC, switch_wh=90, method="exact")
    best = best_wh(TRAFFIC.duration_h, SETS, least_watts(), 90, 0)
    assert 1e3 * day.energy_kwh == pytest.approx(best, rel=1e-5)


def test_a_proof_takes_a_mask_of_stations_that_must_be_awake():
    problem = cranopt.formulate(NETWORK, PEAK_MBPS)
    for mask in SETS:
        plan = cranopt.solve(problem.subject_to(on=problem.active >= 1.0 * mask), method="exact")
        best_w = least_watts()[1, (mask <= SETS).all(1)].min()
        assert plan.status == "optimal" and plan.total_power_w == pytest.approx(best_w, abs=0.01)


def test_a_quiet_slot_with_more_stations_than_the_peak_says_why():
    network = cranopt.Network(np.eye(2), noise_w=1)
    day = cranopt.day(network, 10, Traffic([0, 6], [[0.1, 0.1], [1, 0]]), method="mm")
    assert "2 stations awake against 1, because some users get more than at" in day.message


def test_a_day_on_one_draw_of_the_fading_says_so():
    lasting = cranopt.Network.from_gains([[1.0]], 8, noise_w=0.01)
    assert cranopt.day(lasting, 1, Traffic([0], [1])).message == ""
    assert "mean gains" in cranopt.day(NETWORK, 1, Traffic([0], [1])).message
