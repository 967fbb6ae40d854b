"""`solve_many`, against `solve` on each drop."""

import tracemalloc

import numpy as np
import pytest

import cranopt
from cranopt.power import Backhaul, Linear, Station


def drops(count, users=3, antennas=6):
    rng = np.random.default_rng(0)
    return rng.normal(size=(count, users, antennas, 2)).view(complex)[..., 0]


def network_for(channels, **options):
    given = {"antennas": 2, "noise_w": [1, 2, 0.5], "max_power_w": 100, "bandwidth_hz": 1e6}
    return cranopt.Network(channels[0], **(given | options))


UNEVEN = cranopt.PowerModel(
    [Station(1, 1, Linear(gain)) for gain in (1, 2, 5)], Backhaul(Linear(0))
)
SOME = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)


@pytest.mark.parametrize(
    ("antennas", "stated", "rates", "options"),
    [
        (6, {}, 2, {"power": "transmit"}),
        (6, {"candidates": SOME}, [2, 0, 1], {"power": UNEVEN}),
        (6, {"max_power_w": 0.7}, 2, {"power": "transmit"}),
        (6, {"max_power_w": 0.5}, 2, {"power": "transmit", "admit": True}),
        (60, {"antennas": 20}, 3, {"power": UNEVEN}),
        (6, {}, 1, {"effort": 0.1, "seed": 3}),
        (6, {}, 1, {"strategy": "compression", "method": "mm"}),
    ],
)
def test_each_drop_gets_the_plan_of_solve(antennas, stated, rates, options):
    channels = drops(6, antennas=antennas)
    network = network_for(channels, **stated)
    plans = cranopt.solve_many(network, channels, rates, **options)
    assert len(plans) == 6
    for drop, own in enumerate(plans):
        plan = cranopt.solve(network.replace(channel=channels[drop]), rates, **options)
        assert own.status == plan.status
        assert plans.found[drop] == plan.found
        if not plan.found:
            assert np.isnan(plans.total_power_w[drop])
            assert np.isnan(plans.beamformers[drop]).all()
            continue
        for name in ("total_power_w", "beamformers", "transmit_w", "rates_mbps", "active"):
            expected = pytest.approx(getattr(plan, name), rel=1e-6, abs=1e-8)
            assert getattr(plans, name)[drop] == expected
            assert getattr(own, name) == expected
        assert np.array_equal(own.network.channel, channels[drop])


def test_bad_drops_do_not_lose_the_others():
    channels = drops(5)
    network = network_for(channels)
    channels[1, 0, 0] = np.nan
    channels[3, 2] = 0
    plans = cranopt.solve_many(network, channels, 1, power="transmit")
    assert plans.found.tolist() == [True, False, True, False, True]
    assert "drop 1: channel[0, 0]" in plans[1].message
    assert plans[-2].status == "infeasible"
    assert plans[-2].blamed_users == (2,)


def test_no_answer_depends_on_the_drop_before_it():
    channels = drops(9)
    network = network_for(channels, max_power_w=0.8)
    forward = cranopt.solve_many(network, channels, 2, power="transmit")
    backward = cranopt.solve_many(network, np.asfortranarray(channels[::-1]), 2, power="transmit")
    assert np.array_equal(forward.beamformers, backward.beamformers[::-1], equal_nan=True)


def test_a_problem_keeps_its_constraints():
    channels = drops(3)
    problem = cranopt.formulate(network_for(channels), 1, power="transmit")
    plans = cranopt.solve_many(problem.subject_to(quiet=problem.antenna_w[0] <= 1e-3), channels)
    assert plans.found.all()
    assert ((abs(plans.beamformers[:, 0]) ** 2).sum(1) <= 1.00001e-3).all()


def test_ending_early_keeps_what_is_done():
    channels = drops(4)
    plans = cranopt.solve_many(
        network_for(channels), channels, 1, method="mm", progress=lambda told: told.fraction >= 0.5
    )
    assert plans.found.tolist() == [True, True, False, False]
    assert plans[3].stop_reason == "callback"


def test_memory_is_flat_beyond_the_results():
    beyond = []
    for count in (4000, 16000):
        channels = drops(count)
        cranopt.solve_many(network_for(channels), channels[:1], 1, power="transmit")
        tracemalloc.start()
        plans = cranopt.solve_many(network_for(channels), channels, 1, power="transmit")
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert plans.found.all()
        beyond.append(peak - kept)
    assert beyond[1] < 1.5 * beyond[0]


@pytest.mark.parametrize(
    ("channels", "options", "cause"),
    [
        (drops(2).swapaxes(1, 2), {}, r"must be \(drops, 3, 6\)"),
        (drops(2), {"metod": "mm"}, "metod"),
        (drops(2), {"method": "exact", "strategy": "compression"}, "exact"),
        (drops(2), {"warm_start": [None]}, "1 plans for 2 drops"),
    ],
)
def test_what_is_wrong_for_all_drops_is_an_error(channels, options, cause):
    with pytest.raises(cranopt.InputError, match=cause):
        cranopt.solve_many(network_for(drops(1)), channels, 1, **options)
