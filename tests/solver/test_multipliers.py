"""Shadow prices against closed forms, and against solving again with a limit moved."""

import numpy as np
import pytest

from cranopt import Network, formulate, solve
from cranopt.ir import cost
from tests.reference import heard_w, rayleigh

backends = pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel"])
strategies = pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
# Three users at these rates need all three antennas.
NETWORK = Network(np.eye(3) + 0.3 * rayleigh(1, 3, 3), noise_w=1)
RATE_MBPS, TOWARD = 18, rayleigh(2, 1, 3)


def solved(problem, backend="duality"):
    """On the support of all links, which the caps hold fixed."""
    return solve(problem.subject_to(fixed=problem.clusters >= 1), method="mm", backend=backend)


def saving(problem_at, limit):
    low, high = (solved(problem_at(limit * share)).total_power_w for share in (0.998, 1.002))
    return (low - high) / (0.004 * limit)


@backends
def test_two_antennas_and_one_user(backend):
    """With √p + √q = 2 and p at its limit, q falls by 2/√p − 1 for each watt more of p."""
    problem = formulate(Network([[1, 1]], 2, noise_w=4), 10)
    problem = problem.subject_to(
        each=problem.antenna_w <= [0.25, 9], all=problem.transmit_w[0] <= 9
    )
    prices = solve(problem, method="mm", backend=backend).shadow_prices
    assert prices["each"] == pytest.approx([2.8 * (3 - 1), 0], rel=1e-3)
    assert prices["all"] == 0 and isinstance(prices["all"], float)
    assert prices["max_power_w"].tolist() == [0]


@backends
@strategies
def test_a_stations_own_limit(strategy, backend):
    sent_w = solved(formulate(NETWORK, RATE_MBPS, strategy=strategy)).transmit_w

    def problem_at(limit):
        return formulate(NETWORK.replace(max_power_w=[20, limit, 20]), RATE_MBPS, strategy=strategy)

    prices = solved(problem_at(0.9 * sent_w[1]), backend).shadow_prices
    expected = [0, saving(problem_at, 0.9 * sent_w[1]), 0]
    assert prices["max_power_w"] == pytest.approx(expected, rel=0.02)
    assert prices["fixed"].shape == (3, 3) and not prices["fixed"].any()


@backends
@strategies
@pytest.mark.parametrize("curved", [False, True])
def test_two_caps_that_bind_at_once(curved, strategy, backend):
    problem = formulate(NETWORK, RATE_MBPS, strategy=strategy)
    if curved:
        problem = problem.plus(heat=cost(lambda watts: 0.1 * watts**2, problem.transmit_w.sum()))
    free = solved(problem)
    radar_w, grid_w = 0.85 * heard_w(free, TOWARD)[0], 0.93 * free.transmit_w[:2].sum()

    def problem_at(radar_w, grid_w):  # in milliwatts, which must scale the price
        return problem.subject_to(
            radar=1e3 * problem.received_w(TOWARD[0]) <= 1e3 * radar_w,
            grid=problem.transmit_w[:2].sum() + 1 <= grid_w + 1,
        )

    prices = solved(problem_at(radar_w, grid_w), backend).shadow_prices
    radar = saving(lambda limit: problem_at(limit, grid_w), radar_w)
    grid = saving(lambda limit: problem_at(radar_w, limit), grid_w)
    assert min(radar, grid) > 0.05
    assert (1e3 * prices["radar"], prices["grid"]) == pytest.approx((radar, grid), rel=0.02)


@backends
def test_a_backhaul_limit_under_compression(backend):
    mbps = 0.9 * solved(formulate(NETWORK, RATE_MBPS, strategy="compression")).backhaul_mbps[0]

    def problem_at(limit):
        network = NETWORK.replace(backhaul_limit_mbps=[limit, np.inf, 500])
        return formulate(network, RATE_MBPS, strategy="compression")

    prices = solved(problem_at(mbps), backend).shadow_prices["backhaul_limit_mbps"]
    assert prices == pytest.approx([saving(problem_at, mbps), 0, 0], rel=0.02)


@backends
def test_a_total_of_backhaul_under_compression(backend):
    problem = formulate(NETWORK, RATE_MBPS, strategy="compression")
    mbps = 0.9 * solved(problem).backhaul_mbps.sum()

    def problem_at(limit):
        return problem.subject_to(fibre=problem.backhaul_mbps.sum() <= limit)

    price = solved(problem_at(mbps), backend).shadow_prices["fibre"]
    assert price == pytest.approx(saving(problem_at, mbps), rel=0.05)


@strategies
@pytest.mark.parametrize("room", [1.0005, 1.01, 2])
def test_a_limit_that_is_near_but_does_not_bind_is_worth_nothing(room, strategy):
    problem = formulate(NETWORK, RATE_MBPS, strategy=strategy)
    limit = room * solved(problem).transmit_w[0]
    prices = solved(problem.subject_to(near=problem.transmit_w[0] <= limit)).shadow_prices
    assert prices["near"] == pytest.approx(0, abs=0.01)


def test_a_cap_stated_twice_is_not_paid_for_twice():
    problem = formulate(NETWORK, RATE_MBPS)
    cap = problem.transmit_w[1] <= 0.9 * solved(problem).transmit_w[1]
    once = solved(problem.subject_to(first=cap)).shadow_prices
    twice = solved(problem.subject_to(first=cap, second=cap)).shadow_prices
    assert twice["first"] + twice["second"] == pytest.approx(once["first"], rel=1e-3)


def test_an_unserved_user_and_a_sleeping_station_change_no_price():
    def price(channel, rates_mbps):
        problem = formulate(Network(channel, 2, noise_w=4), rates_mbps)
        plan = solve(problem.subject_to(one=problem.antenna_w[-1] <= 0.25), effort=0.05)
        return plan.shadow_prices["one"]

    assert price([[1, 2, 3, 4], [0, 0.01, 1, 1]], [0, 10]) == pytest.approx(5.6, rel=1e-3)
