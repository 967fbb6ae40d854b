import numpy as np
import pytest

import cranopt
from cranopt.backends import DualityBackend
from cranopt.ir.measure import PlainMeter
from cranopt.majorizers import Log
from cranopt.power import Backhaul, Linear, PowerModel, Station, Step
from tests.reference import clarabel, scattered

STRATEGIES = ["data-sharing", "compression"]


def first(problem):
    return DualityBackend().prepare(problem.constraints)(problem.first_subproblem())


def follow_clarabel(problem, steps=2):
    """Compare a few MM subproblems, and return the last one's usage."""
    solver, subproblem = DualityBackend().prepare(problem.constraints), problem.first_subproblem()
    for _ in range(steps):
        point = solver(subproblem).point
        usage = PlainMeter(problem.constraints)(point)
        assert usage.violation < 1e-8
        assert subproblem.cost(point) == pytest.approx(clarabel(subproblem), rel=2e-5)
        subproblem = problem.majorize(point, Log())[1]
    return usage


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(6))
def test_it_matches_clarabel_where_power_limits_bind(seed, strategy):
    users = (2, 4, 9)[seed % 3]
    network = scattered(seed, users + 2, users, np.resize([1, 2], users + 2)).with_strongest(5)
    rates = np.linspace(10, 25, users)
    free = first(cranopt.formulate(network, rates))
    sent = PlainMeter(cranopt.formulate(network, rates).constraints)(free.point).budget_w
    limits = np.where(sent >= np.sort(sent)[-2], 0.8 * sent, 20)
    problem = cranopt.formulate(network.replace(max_power_w=limits), rates, strategy=strategy)
    assert (follow_clarabel(problem, 1).budget_w / limits).max() == pytest.approx(1)
    follow_clarabel(problem)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(2))
def test_it_matches_clarabel_under_convex_loads(seed, strategy):
    model = PowerModel(Station(load=lambda watts: watts + 1e6 * watts**2))
    problem = cranopt.formulate(scattered(seed, 5, 3), 20, strategy=strategy, power=model)
    assert problem.needs >= {"convex-loads"}
    follow_clarabel(problem, 3)


@pytest.mark.parametrize("model", [None, Backhaul(Step(3.1) + Linear(1e-3))])
@pytest.mark.parametrize("seed", range(3))
def test_it_matches_clarabel_where_backhaul_limits_bind(seed, model):
    network = scattered(seed, 6, 3, backhaul_limit_mbps=33)
    problem = cranopt.formulate(network, 20, strategy="compression", power=model)
    usage = follow_clarabel(problem)
    mbps = 10 * np.log2(1 + 10**0.43 * usage.signal_w / usage.noise_w)
    assert mbps.max() == pytest.approx(33)


def test_one_user_gets_maximum_ratio_transmission():
    channel = np.array([[3, 4j, 12]])
    point = first(cranopt.formulate(cranopt.Network(channel, noise_w=1), 20)).point
    assert point.coefficients == pytest.approx(np.sqrt(3) * channel[0].conj() / 169)


def test_a_capped_station_leaves_the_rest_to_the_other():
    network = cranopt.Network([[2, 1]], noise_w=1, max_power_w=[0.25, 20])
    point = first(cranopt.formulate(network, 20)).point
    assert abs(point.coefficients) == pytest.approx([0.5, np.sqrt(3) - 1])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_edge_of_feasibility_is_where_the_closed_forms_put_it(strategy):
    def status(network, sinr):
        return first(cranopt.formulate(network, 10 * np.log2(1 + sinr), strategy=strategy)).status

    # Full power in phase; and one antenna shared by three users, each hearing two others.
    for network, edge in (
        (cranopt.Network([[2, 1j]], noise_w=1, max_power_w=[1, 9]), 25),
        (cranopt.Network(np.ones((3, 1)), noise_w=1e-3, max_power_w=30), 10 / (20 + 1e-3)),
    ):
        assert status(network, edge * (1 - 1e-5)) == "solved"
        assert status(network, edge * (1 + 1e-5)) == "infeasible"


@pytest.mark.parametrize(("stations", "watts"), [(3, 20), (6, 1e-4)])
@pytest.mark.parametrize("seed", range(3))
def test_certificates_hold_in_plain_algebra(seed, stations, watts):
    problem = cranopt.formulate(scattered(seed, stations, 4, max_power_w=watts), 30)
    found, constraints = first(problem), problem.constraints
    assert found.status == "infeasible"
    gram = constraints.channel.conj().T * found.user_prices @ constraints.channel + np.diag(
        2.8 + found.station_prices
    )
    for row, price, target in zip(
        constraints.channel, found.user_prices, constraints.sinr_targets, strict=True
    ):
        assert price * (1 + 1 / target) * (row @ np.linalg.solve(gram, row.conj())).real <= 1 + 1e-8
    assert found.user_prices.sum() - found.station_prices.sum() * watts > 2.8 * watts * stations


def test_a_workspace_past_the_limit_is_refused_before_it_is_allocated():
    network = cranopt.Network(np.ones((1000, 4000)), noise_w=1)
    with pytest.raises(cranopt.InputError, match="fewer candidates"):
        DualityBackend().prepare(cranopt.formulate(network, 0.001).constraints)
