"""Caps on power, against brute force, a model of our own, and the transmit covariance."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, formulate, solve
from cranopt.backends import registry
from tests.brute_force import every_support
from tests.reference import audit, heard_w, least_transmit_w, rayleigh

STRATEGIES = ["data-sharing", "compression"]
BACKENDS = ["duality", "cvxpy", "cvxpy:clarabel", "pyomo"]
RATE_MBPS, EYE, TOWARD = 8, np.eye(4), rayleigh(7, 2, 4)
NETWORK = Network(rayleigh(3, 2, 4), (2, 1, 1), noise_w=0.5)
# Each kind is a quantity, and for each of its elements the channel rows whose watts it adds up.
KINDS = {
    "sum": (lambda p: p.transmit_w.sum(), [EYE]),
    "group": (lambda p: [2, 1] @ p.transmit_w[:2], [EYE[:3] * np.sqrt([[2], [2], [1]])]),
    "antennas": (lambda p: p.antenna_w, list(EYE[:, None])),
    "receivers": (lambda p: p.received_w(TOWARD), list(TOWARD[:, None])),
    "mixed": (lambda p: p.received_w(TOWARD[0]) + p.antenna_w[0], [np.r_[TOWARD[:1], EYE[:1]]]),
}


def used_w(plan, kind):
    return np.array([heard_w(plan, rows).sum() for rows in KINDS[kind][1]])


@functools.cache
def capped(kind, strategy):
    """A problem whose cap rules out the best plan without it, and that cap's limit."""
    problem = formulate(NETWORK, RATE_MBPS, strategy=strategy)
    limit = 0.8 * used_w(solve(problem, effort=0.1), kind).max()
    return problem.subject_to(mine=KINDS[kind][0](problem) <= limit), limit


def check(plan, kind, limit):
    assert audit(plan)[0] == pytest.approx(plan.total_power_w)
    assert used_w(plan, kind).max() <= limit * (1 + 1e-6)


@pytest.mark.parametrize(
    ("kind", "strategy"),
    [(kind, "data-sharing") for kind in ("sum", "group", "antennas", "receivers")]
    + [(kind, "compression") for kind in ("group", "antennas", "receivers")],
)
def test_search_and_proof_match_brute_force(kind, strategy):
    problem, limit = capped(kind, strategy)
    if kind == "receivers":
        hooks = {"receivers": [(row, limit) for row in TOWARD]}
    else:
        hooks = {"caps": [((rows**2).sum(0), limit) for rows in KINDS[kind][1]]}
    best_w = every_support(NETWORK, RATE_MBPS, strategy, **hooks)
    for method in ("search", "exact") if strategy == "data-sharing" else ("search",):
        plan = solve(problem, method=method, effort=0.2)
        check(plan, kind, limit)
        assert plan.total_power_w == pytest.approx(best_w, abs=0.02)
        assert plan.status == ("optimal" if method == "exact" else "feasible")


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("kind", "backend"),
    [(kind, backend) for kind in KINDS for backend in ("duality", "cvxpy:clarabel")]
    + [("antennas", "cvxpy"), ("mixed", "cvxpy"), ("mixed", "pyomo")],
)
def test_every_backend_keeps_the_cap_at_the_least_cost_on_its_support(kind, backend, strategy):
    problem, limit = capped(kind, strategy)
    plan = solve(problem, method="mm", backend=backend, max_iterations=4)
    check(plan, kind, limit)
    assert plan.message == ""
    if strategy == "data-sharing":
        budgets = [(rows, limit) for rows in KINDS[kind][1]]
        least_w = least_transmit_w(NETWORK, RATE_MBPS, plan.clusters, budgets)
        assert plan.transmit_w.sum() == pytest.approx(least_w, rel=5e-3)
    else:
        native = solve(problem, method="mm", max_iterations=4)
        assert plan.total_power_w == pytest.approx(native.total_power_w, rel=2e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_warm_start_that_breaks_the_cap_is_no_plan_and_one_that_keeps_it_is_no_harm(strategy):
    problem, limit = capped("receivers", strategy)
    free = solve(NETWORK, RATE_MBPS, strategy=strategy, effort=0.1)
    check(solve(problem, method="mm", warm_start=free), "receivers", limit)
    best = solve(problem, effort=0.1)
    assert solve(problem, method="mm", warm_start=best).total_power_w <= best.total_power_w + 1e-3


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_caps_outlast_the_choice_of_combiners(strategy):
    problem = formulate(Network(rayleigh(5, 2, 2, 4), 2, noise_w=0.5), 8, strategy=strategy)
    limit = 0.3 * used_w(solve(problem, method="mm"), "receivers").max()
    plan = solve(problem.subject_to(mine=problem.received_w(TOWARD) <= limit), effort=0.05)
    check(plan, "receivers", limit)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel"])
def test_a_limit_of_zero_is_a_network_without_those_antennas(strategy, backend):
    problem = formulate(NETWORK, RATE_MBPS, strategy=strategy)
    problem = problem.subject_to(
        broken=problem.antenna_w[1] <= 0, dark=problem.transmit_w <= [np.inf, 0, 15]
    )
    plan = solve(problem, backend=backend, effort=0.2)
    assert not heard_w(plan, EYE[1:3]).any()
    best_w = every_support(Network(NETWORK.channel[:, [0, 3]], noise_w=0.5), RATE_MBPS, strategy)
    assert audit(plan)[0] == pytest.approx(best_w + 56, abs=0.02)


def with_bystanders(problem, **guilty):
    return problem.subject_to(
        roomy=problem.antenna_w <= 15,
        **guilty,
        distant=problem.received_w(1e-3 * TOWARD) <= 1,
        few=problem.active.sum() <= 3,
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_edge_of_feasibility_is_where_another_model_puts_it(backend):
    least_w = least_transmit_w(NETWORK, RATE_MBPS, NETWORK.candidates)
    problem = formulate(NETWORK, RATE_MBPS)
    plans = [
        solve(
            with_bystanders(problem, grid=problem.transmit_w.sum() <= share * least_w),
            method="mm",
            backend=backend,
            max_iterations=3,
        )
        for share in (1.02, 0.98)
    ]
    check(plans[0], "sum", 1.02 * least_w)
    assert (plans[1].status, plans[1].blamed_constraints) == ("infeasible", ("grid",))
    assert 0.96 < plans[1].feasible_scale < 1


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    "guilty",
    [
        lambda p: {"grid": p.transmit_w.sum() <= 0.01},
        lambda p: {"radar": p.received_w(NETWORK.channel[0]) <= 0.3},  # the user needs 0.37 W
        lambda p: {"dark": p.transmit_w <= 0},
        lambda p: {"east": p.transmit_w[0] <= 1e-3, "west": p.transmit_w[1:] <= 1e-3},
        lambda p: {"east": p.transmit_w[0] <= 0, "west": p.transmit_w[1:] <= 1e-3},
        lambda p: {"asleep": p.active[0] <= 0, "west": p.transmit_w[1:] <= 1e-3},
    ],
)
def test_exactly_the_guilty_constraints_are_named(guilty, strategy):
    problem = formulate(NETWORK, RATE_MBPS, strategy=strategy)
    plan = solve(with_bystanders(problem, **guilty(problem)))
    assert plan.status == "infeasible"
    assert sorted(plan.blamed_constraints) == sorted(guilty(problem))
    for name in (*guilty(problem), "roomy", "distant", "few"):
        assert (repr(name) in plan.message) == (name in guilty(problem))


def test_the_networks_own_limits_are_not_laid_on_an_added_cap():
    plan = solve(with_bystanders(formulate(NETWORK.replace(max_power_w=1e-3), RATE_MBPS)))
    assert (plan.status, plan.blamed_constraints) == ("infeasible", ("max_power_w",))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_admission_serves_as_many_as_a_supply_can(strategy):
    """Users do not hear each other, and need 1, 4, 1/4 and 1/9 W."""
    network = Network(np.diag([1, 0.5, 2, 3]), noise_w=1)
    problem = formulate(network, 10, strategy=strategy)
    problem = problem.subject_to(grid=problem.transmit_w.sum() <= 2).plus(rent=3)
    plan = solve(problem, admit=True, effort=0.05)
    assert audit(plan)[0] + 3 == pytest.approx(plan.total_power_w)
    assert plan.rejected_users == (1,) and plan.transmit_w.sum() <= 2 * (1 + 1e-6)


@pytest.mark.parametrize("strategy", ["single-bs", "per-cell-comp"])
def test_baselines_keep_caps_too(strategy):
    network = Network(np.eye(2), noise_w=1, user_cells=[0, 1], station_cells=[0, 1])
    problem = formulate(network, 10, strategy=strategy)
    assert solve(problem.subject_to(grid=problem.transmit_w.sum() <= 2.01)).found
    plan = solve(problem.subject_to(grid=problem.transmit_w.sum() <= 1.99))
    assert (plan.status, plan.blamed_constraints) == ("infeasible", ("grid",))


@pytest.mark.parametrize("method", ["mm", "search", "exact"])
def test_a_backend_without_the_capability_is_refused_by_name(method):
    older = SimpleNamespace(
        name="older", capabilities=set(), prepare=registry.resolve("cvxpy:clarabel").prepare
    )
    problem = formulate(NETWORK, RATE_MBPS)
    for larger in (capped("sum", "data-sharing")[0], problem.plus(a=problem.received_w(TOWARD))):
        with pytest.raises(InputError, match="'older' cannot do power-caps"):
            solve(larger, method=method, backend=older)
    few = problem.subject_to(few=problem.active.sum() <= 2)
    assert solve(few, method=method, backend=older, max_iterations=3, effort=0.05).found


def test_a_problem_brings_its_own_rates_strategy_and_power():
    for given in ({"rate_mbps": 5}, {"strategy": "compression"}, {"power": cranopt.PowerModel()}):
        with pytest.raises(InputError, match=f"has its {next(iter(given))} already"):
            solve(formulate(NETWORK, RATE_MBPS), **given)
