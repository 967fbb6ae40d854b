"""Added costs steer the plan to where brute force and closed forms put it."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, formulate, solve
from cranopt.ir import cost
from tests.brute_force import every_choice, every_support
from tests.reference import TINY, as_numbers, audit, heard_w, least_transmit_w, rayleigh

RATES_MBPS = [10, 12]
PAIR = Network(TINY.channel[:, [0, 3]], noise_w=3e-8)
ON_SWITCHES = {
    "stepped": (lambda n: 150 * math.ceil(n / 2), lambda p: p.active[1:].sum() + p.active[0] * 2),
    "concave": (lambda n: 90 * math.sqrt(n), lambda p: p.active.sum()),
    "gate": (lambda n: 60 * (n > 0), lambda p: p.active[:2].sum()),
    "rents": (lambda watts: watts, lambda p: p.active * [70, 0, 5.5]),
    "convex": (lambda n: 20 * n * n, lambda p: p.clusters.sum(axis=0)),
    "table": (lambda n: [0, 0, 0, 50, 50, 90, 90][n], lambda p: p.clusters.sum()),
}
ON_BACKHAUL = {
    "line cards": (lambda mbps: 40 * math.ceil(mbps / 15), lambda p: p.backhaul_mbps),
    "congestion": (lambda mbps: 0.2 * mbps**2, lambda p: p.backhaul_mbps),
    "trunk": (lambda mbps: 20 * math.sqrt(mbps), lambda p: p.backhaul_mbps[:2].sum()),
}
COSTS = ON_SWITCHES | ON_BACKHAUL


def added(name):
    curve, quantity = COSTS[name]
    return lambda fields: sum(map(curve, np.ravel(quantity(fields)).tolist()))


def stated(name, strategy):
    problem = formulate(TINY, RATES_MBPS, strategy=strategy)
    return problem.plus(mine=cost(COSTS[name][0], COSTS[name][1](problem)))


def checked_w(plan, added_w):
    assert list(plan.costs_w) == ["sleep", "activation", "load", "backhaul", "mine"]
    assert plan.costs_w["mine"] == pytest.approx(added_w)
    assert sum(plan.costs_w.values()) == pytest.approx(plan.total_power_w)
    assert audit(plan)[0] + added_w == pytest.approx(plan.total_power_w)
    return plan.total_power_w


@pytest.mark.parametrize(
    ("name", "strategy"),
    [(name, "data-sharing") for name in COSTS]
    + [(name, "compression") for name in ("stepped", "concave", "gate", "rents")],
)
def test_costs_on_counts_match_brute_force(name, strategy):
    problem = stated(name, strategy)
    best_w = every_choice(TINY, RATES_MBPS, strategy, cost=added(name))
    rough, plan = solve(problem, method="mm"), solve(problem, effort=0.3)
    assert checked_w(rough, added(name)(as_numbers(rough))) >= best_w - 0.02
    assert checked_w(plan, added(name)(as_numbers(plan))) == pytest.approx(best_w, abs=0.02)
    if strategy == "data-sharing" and name in ON_SWITCHES:
        proven = solve(problem, method="exact", effort=0)
        assert proven.status == "optimal" and proven.lower_bound_w <= best_w + 1e-4
        assert proven.total_power_w == pytest.approx(best_w, abs=0.01)


@pytest.mark.parametrize(
    "curve", [lambda mbps: 6 * math.sqrt(mbps), lambda mbps: 0.02 * mbps**2], ids=["root", "square"]
)
def test_a_cost_on_the_rates_of_quantisers_matches_brute_force(curve):
    problem = formulate(PAIR, RATES_MBPS, strategy="compression")
    plan = solve(problem.plus(mine=cost(curve, problem.backhaul_mbps)), effort=0.2)
    best_w = every_support(PAIR, RATES_MBPS, "compression", link=lambda x: 0.5 * x + curve(x))
    assert checked_w(plan, sum(map(curve, plan.backhaul_mbps))) == pytest.approx(best_w, abs=0.1)


def test_a_proof_refuses_the_curves_that_it_cannot_bound():
    problem = formulate(TINY, RATES_MBPS)
    for quantity in (problem.transmit_w.sum(), problem.backhaul_mbps):
        with pytest.raises(InputError, match=r"'exact'.*cost 'mine'"):
            solve(problem.plus(mine=cost(lambda x: x * x, quantity)), method="exact")


def test_reweighting_alone_goes_down_a_step_that_its_smooth_bound_hides():
    network = cranopt.scenarios.hexagonal(users_per_cell=1, seed=0)
    problem = formulate(network, 10)
    cards = cost(lambda n: 100 * math.ceil(n / 3), problem.active.sum())
    assert solve(problem, method="mm").active_stations == 7
    assert solve(problem.plus(cards=cards), method="mm").active_stations <= 6


LONE = Network(rayleigh(4, 1, 4), (2, 1, 1), noise_w=4)
TOWARD = rayleigh(9, 1, 4)


def best_for_one_user(rows, curve):
    """The least cost lies where 2.8‖w‖² + ν‖rows @ w‖² is least for some ν, on some support."""
    best_w, prices = np.inf, np.r_[0, np.geomspace(1e-2, 1e5, 3000)][:, None, None]
    for awake in list(itertools.product([False, True], repeat=3))[1:]:
        own = np.array(awake)[LONE.antenna_station]
        channel, heard = LONE.channel[0, own] / 2, rows[:, own]
        matrices = 2.8 * np.eye(own.sum()) + prices * (heard.conj().T @ heard)
        beams = np.linalg.inv(matrices) @ channel.conj()
        beams /= (beams @ channel)[:, None]
        sent_w, heard_w = (abs(beams) ** 2).sum(1), (abs(beams @ heard.T) ** 2).sum(1)
        watts = (2.8 * sent_w + curve(heard_w))[sent_w <= 20]
        best_w = min(best_w, 168 + 33 * sum(awake) + watts.min(initial=np.inf))
    return best_w


@pytest.mark.parametrize(
    "curve",
    [lambda w: 9 * w, lambda w: 30 * np.log1p(w), lambda w: 20 * np.sqrt(w), lambda w: 9 * w * w],
    ids=["line", "log", "root", "square"],
)
@pytest.mark.parametrize("kind", ["group", "receiver"])
def test_costs_on_powers_match_a_closed_form(kind, curve):
    problem = formulate(LONE, 10)
    quantity, rows = {
        "group": (problem.transmit_w[1:].sum() + problem.antenna_w[0], np.eye(4)[[0, 2, 3]]),
        "receiver": (problem.received_w(TOWARD), TOWARD),
    }[kind]
    plan = solve(problem.plus(mine=cost(curve, quantity)), effort=0.3)
    total_w = checked_w(plan, curve(heard_w(plan, rows).sum()))
    assert total_w == pytest.approx(best_for_one_user(rows, curve), abs=0.05)


def test_a_proof_covers_a_price_on_what_a_receiver_hears():
    problem = formulate(LONE, 10)
    plan = solve(problem.plus(mine=9 * problem.received_w(TOWARD)), method="exact", effort=0)
    assert plan.status == "optimal"
    assert plan.total_power_w == pytest.approx(best_for_one_user(TOWARD, lambda w: 9 * w), abs=0.01)


@pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel", "pyomo"])
def test_a_convex_cost_on_a_receiver_matches_another_model(backend):
    network = Network(rayleigh(3, 2, 4), 4, noise_w=1)
    problem = formulate(network, 10)
    problem = problem.plus(mine=cost(lambda w: 28 * w * w, problem.received_w(TOWARD)))
    plan = solve(problem, method="mm", backend=backend)
    least = least_transmit_w(
        network, 10, plan.clusters, cost=lambda w: 10 * cp.sum_squares(TOWARD @ w) ** 2
    )
    total_w = checked_w(plan, 28 * heard_w(plan, TOWARD)[0] ** 2)
    assert total_w == pytest.approx(94 + 2.8 * least, abs=0.01)


def test_a_price_on_transmit_power_under_compression_is_a_steeper_load():
    problem = formulate(PAIR, RATES_MBPS, strategy="compression")
    plan = solve(problem.plus(mine=30 * problem.antenna_w[0]), effort=0.2)
    loads = [lambda w: 32.8 * w, lambda w: 2.8 * w]
    best_w = every_support(PAIR, RATES_MBPS, "compression", load=loads)
    assert checked_w(plan, 30 * plan.transmit_w[0]) == pytest.approx(best_w, abs=0.02)
