import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pyomo.environ as pyo
import pytest

import cranopt
from cranopt.backends import PyomoBackend
from cranopt.testing import check_backend


@pytest.mark.slow
def test_conformance_in_silence(capfd):
    outcomes = set(check_backend("pyomo", examples=1).values())
    assert outcomes == {"passed", "not declared: multivariate-compression"}
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("backend", ["pyomo", "pyomo:scip_direct"])
def test_same_steps_as_duality(steps, network, backend, strategy, capfd):
    case = {"on": network.with_strongest(2), "count": 2}
    expected = steps("duality", strategy, **case)
    assert steps(backend, strategy, **case) == pytest.approx(expected, rel=1e-3)
    assert capfd.readouterr().out == ""


def test_caps_match_an_independent_model(follow_caps):
    follow_caps(PyomoBackend())


def test_a_run_builds_one_model(steps, monkeypatch):
    built, objective = [], pyo.Objective
    monkeypatch.setattr(pyo, "Objective", lambda **k: built.append(k) or objective(**k))
    steps("pyomo", "compression")
    assert len(built) == 1


def test_a_limit_is_a_failure(network, capfd):
    problem = cranopt.formulate(network, 20)
    solver = PyomoBackend(options={"max_iter": 1}).prepare(problem.constraints)
    assert solver(problem.first_subproblem())[:2] == ("failed", None)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("backend", "strategy", "words"),
    [
        ("pyomo:ipotp", "data-sharing", "did you mean 'ipopt'"),
        ("pyomo:highs", "data-sharing", "highs takes no second-order cones"),
        ("pyomo:cplex", "compression", "'pyomo:cplex' cannot do compression"),
        ("pyomo:cplex", "hybrid", "cannot do compression or hybrid"),
        ("pyomo", "multivariate-compression", "'pyomo' cannot do multivariate-compression"),
    ],
)
def test_unsuitable_solvers_are_named(steps, backend, strategy, words):
    with pytest.raises(cranopt.InputError, match=words):
        steps(backend, strategy)


def test_a_solver_that_is_not_installed(steps, monkeypatch, tmp_path, capfd):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(cranopt.UnavailableError, match="couenne is not installed"):
        steps("pyomo:couenne", "data-sharing")
    assert capfd.readouterr().out == ""


def test_a_plugin_that_does_not_match_its_solver(steps, monkeypatch, tmp_path):
    (tmp_path / "pyomo_pounce.py").write_text("from math import NlBridge")
    monkeypatch.delitem(sys.modules, "pyomo_pounce", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(cranopt.UnavailableError, match=r"does not load .*NlBridge.*'pyomo' extra"):
        steps("pyomo", "data-sharing")


@pytest.mark.parametrize("module", ["pyomo.environ", "pyomo_pounce"])
def test_missing_packages(steps, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cranopt.UnavailableError, match="'pyomo' extra"):
        steps("pyomo", "data-sharing")


def test_bad_options_are_named(network):
    assert PyomoBackend("pounce", None).options == {}
    with pytest.raises(cranopt.InputError, match="must be a dict"):
        PyomoBackend("pounce", "tol=1e-8")
    with pytest.raises(cranopt.InputError, match="refuses its options"):
        cranopt.solve(network, 5, method="mm", backend=PyomoBackend("scip_direct", {"foo": 1}))
    plan = cranopt.solve(network, 5, method="mm", backend=PyomoBackend("pounce", {"foo": 1}))
    assert plan.status == "failed" and "foo" in plan.message


def test_threads_take_turns(steps, network, monkeypatch):
    """Two solves at once would each redirect the process's output, and hang."""
    kind = type(pyo.SolverFactory("scip_direct"))
    solve, inside, crowded = kind.solve, threading.Lock(), threading.Event()

    def watched(*arguments, **options):
        if not inside.acquire(blocking=False):
            crowded.set()
            raise RuntimeError("two solves at once")
        try:
            crowded.wait(0.05)
            return solve(*arguments, **options)
        finally:
            inside.release()

    monkeypatch.setattr(kind, "solve", watched)
    run = partial(steps, strategy="data-sharing", on=network.with_strongest(1), count=1)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(run, ["pyomo:scip_direct"] * 3))
    assert not crowded.is_set()
    assert found == [pytest.approx(run("duality"), rel=1e-3)] * 3
