import sys

import cvxpy
import numpy as np
import pytest

import cranopt
from cranopt.backends import CvxpyBackend
from cranopt.ir import Constraints, PowerCaps, Subproblem
from cranopt.power import PowerLaw, Station
from cranopt.testing import check_backend

STRATEGIES = pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
CONVEX = cranopt.PowerModel(Station(load=PowerLaw(2.8, 1) + PowerLaw(1e4, 2)))


@pytest.mark.parametrize("backend", ["cvxpy", "cvxpy:clarabel"])
@pytest.mark.slow
def test_conformance_in_silence(backend, capfd):
    assert set(check_backend(backend, examples=1).values()) == {"passed"}
    assert capfd.readouterr().out == ""


@STRATEGIES
@pytest.mark.parametrize(
    ("changes", "power"),
    [
        ({}, None),
        ({"noise_w": 1e-17, "max_power_w": 2e-5}, None),
        ({"noise_w": 1e-17}, None),
        ({"noise_w": 1e-8, "max_power_w": 100}, None),
        ({"backhaul_limit_mbps": 40}, None),
        ({}, CONVEX),
    ],
    ids=["plain", "microwatts", "loose limits", "tens of watts", "backhaul limit", "convex"],
)
def test_same_steps_as_duality(steps, network, strategy, changes, power):
    case = {"on": network.replace(**changes), "power": power, "count": 5}
    expected = steps("duality", strategy, **case)
    assert steps("cvxpy", strategy, **case) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.slow
def test_caps_match_an_independent_model(solver, follow_caps):
    follow_caps(CvxpyBackend(solver))


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_a_cap_on_each_of_hundreds_of_antennas(solver, monkeypatch):
    """One user, and amplitudes in proportion to the gains until they reach the cap."""
    rng, count = np.random.default_rng(0), 300
    channel = 100 * (rng.normal(size=count) + 1j * rng.normal(size=count))
    best_w = 1e-9 * np.minimum(abs(channel), np.median(abs(channel))) ** 2
    # Two loose caps on large groups must not set the size of the small cones.
    rows = np.r_[np.arange(count), np.full(count, count), np.full(count - 1, count + 1)]
    columns = np.r_[np.arange(count), np.arange(count), np.arange(1, count)]
    weights = 10 ** rng.uniform(-3, 3, len(rows))
    limits = np.r_[weights[:count] * best_w.max(), 1e3, 1e3]
    constraints = Constraints(
        channel[None],
        np.array([(abs(channel) @ np.sqrt(best_w)) ** 2]),
        np.arange(count) // 4,
        np.ones((1, count), bool),
        np.ones(count // 4),
        caps=PowerCaps(limits, rows, columns, weights, np.zeros((0, count))),
    )
    seen, solve = [], cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda p, **k: seen.append(p) or solve(p, **k))
    subproblem = Subproblem(constraints, constraints.max_power_w, np.ones(count))
    point = CvxpyBackend(solver).prepare(constraints)(subproblem).point
    assert abs(point.coefficients) ** 2 == pytest.approx(best_w, abs=2e-3 * best_w.max())
    assert (
        constraints.caps.values(point.coefficients[:, None], 0 * best_w) / limits
    ).max() < 1.0001
    assert sum(cone.args[1].size for cone in seen[0].constraints) < 40 * count


@STRATEGIES
def test_a_run_compiles_one_problem(steps, strategy, monkeypatch):
    seen, solve = [], cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda p, **k: seen.append(p) or solve(p, **k))
    steps("cvxpy", strategy, count=6)
    assert len(seen) == 6 and all(problem is seen[0] for problem in seen)
    assert seen[0].is_dpp()


@STRATEGIES
def test_large_models_are_compiled_at_each_step(steps, strategy, monkeypatch):
    monkeypatch.setattr("cranopt.backends.conic.cvxpy._MOST_COMPILED_ONCE", 0)
    assert steps("cvxpy", strategy) == pytest.approx(steps("duality", strategy), rel=1e-3)


@pytest.mark.parametrize(
    "backend", [CvxpyBackend("scs", {"max_iters": 3}), CvxpyBackend("clarabel", {"max_iter": 1})]
)
def test_a_limit_is_a_failure(backend, network):
    problem = cranopt.formulate(network, 20)
    assert backend.prepare(problem.constraints)(problem.first_subproblem())[:2] == ("failed", None)


@pytest.mark.parametrize(
    ("backend", "words"),
    [
        ("cvxpy:clarable", "did you mean 'clarabel'"),
        ("cvxpy:osqp", "OSQP takes no second-order cones"),
        (CvxpyBackend(options={"epsilon": 1}), "SCS refuses its options"),
        (CvxpyBackend("clarabel", {"epsilon": 1}), "CLARABEL refuses its options"),
    ],
)
def test_bad_solvers_and_options_are_named(steps, backend, words):
    with pytest.raises(cranopt.InputError, match=words):
        steps(backend, "data-sharing")


def test_compression_needs_exponential_cones(steps):
    with pytest.raises(cranopt.InputError, match="'cvxpy:cplex' cannot do compression"):
        steps("cvxpy:cplex", "compression")
    for strategy in ("hybrid", "multivariate-compression"):
        with pytest.raises(cranopt.InputError, match=f"cannot do compression or {strategy}"):
            steps("cvxpy:cplex", strategy)


@pytest.mark.parametrize(
    ("module", "backend", "words"),
    [("cvxpy", "cvxpy", "'cvxpy' extra"), ("gurobipy", "cvxpy:gurobi", "GUROBI is not installed")],
)
def test_missing_packages(steps, monkeypatch, module, backend, words):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cranopt.UnavailableError, match=words):
        steps(backend, "data-sharing")
