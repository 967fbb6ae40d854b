"""Stand-ins raise what Gurobi, CPLEX and Xpress raise, in their words."""

from types import SimpleNamespace

import cvxpy
import pyomo.environ as pyo
import pytest
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

import cranopt
from cranopt import InputError, UnavailableError
from cranopt.backends.conic.solver import failure


class OwnError(Exception):
    """None of their exceptions derives from anything narrower."""


def raising(error):
    def call(*_, **__):
        raise error

    return call


@pytest.fixture(params=["pyomo:gurobi_direct", "cvxpy:xpress", "cvxpy:gurobi", "cvxpy:cplex"])
def solve_raising(request, monkeypatch, network):
    route, _, name = request.param.upper().partition(":")

    def run(error):
        if route == "PYOMO":
            solver = SimpleNamespace(available=lambda **_: True, solve=raising(error))
            monkeypatch.setattr(type(pyo.SolverFactory), "__call__", lambda *_: solver)
        else:
            monkeypatch.setattr(type(SOLVER_MAP_CONIC[name]), "is_installed", lambda _: True)
            if name != "XPRESS":  # cvxpy drops the error, but hands back the solver's model
                method = "optimize" if name == "GUROBI" else "solve"
                model = SimpleNamespace(**{method: raising(error)})
                chain = SimpleNamespace(solve_via_data=lambda *_, **__: {"model": model})
                monkeypatch.setattr(
                    cvxpy.Problem, "get_problem_data", lambda *_, **__: (0, chain, 0)
                )
                error = cvxpy.SolverError(f"Solver '{name}' failed. Try another solver")
            monkeypatch.setattr(cvxpy.Problem, "solve", raising(error))
        return cranopt.solve(network, 5, method="mm", backend=request.param)

    return run


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("Model too large for size-limited license", UnavailableError),
        ("CPLEX Error 1016: Community Edition. Problem size limits exceeded.", UnavailableError),
        ("120 Error: Problem has too many rows and columns", UnavailableError),
        ("Unknown parameter 'foo'", InputError),
    ],
)
def test_what_the_user_can_mend_is_our_error(solve_raising, words, kind):
    with pytest.raises(kind, match=words):
        solve_raising(OwnError(words))


def test_anything_else_is_a_failed_plan(solve_raising):
    plan = solve_raising(OwnError("Out of\nmemory"))
    assert plan.status == "failed" and "Out of memory" in plan.message


def test_a_panic_is_a_failure_but_ctrl_c_is_not():
    panic = type("PanicException", (BaseException,), {})("index out of bounds")
    assert failure("CLARABEL", panic) == ("failed", None, "CLARABEL: index out of bounds")
    with pytest.raises(KeyboardInterrupt):
        failure("CLARABEL", KeyboardInterrupt())
