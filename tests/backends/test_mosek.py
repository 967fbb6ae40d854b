"""Without a licence, the Fusion model is read back as a task and Clarabel solves that."""

import sys
from types import SimpleNamespace

import clarabel
import mosek
import numpy as np
import pytest
from mosek import fusion
from mosek.fusion import ProblemStatus, SolutionStatus

import cranopt
from cranopt.backends import MosekBackend
from cranopt.backends.conic import scales
from cranopt.backends.conic.lowering import Lowering
from cranopt.backends.conic.mosek import FusionModel, require_licence
from cranopt.backends.conic.powers import Powers
from cranopt.backends.conic.solver import Answer, ConicSolver
from cranopt.testing import check_backend

STRATEGIES = pytest.mark.parametrize("strategy", ["data-sharing", "compression"])


@pytest.fixture
def licensed():
    try:
        require_licence()
    except cranopt.UnavailableError as error:
        pytest.skip(str(error))


def read_task(task):
    """The linear cost, and rows @ x + constant in Clarabel's cones."""
    assert task.getobjsense() == mosek.objsense.minimize
    size = task.getnumvar()
    rows, constant, cones = [], [], []
    for index in range(size):
        kind, low, _ = task.getvarbound(index)
        assert kind in (mosek.boundkey.fr, mosek.boundkey.fx)
        if kind == mosek.boundkey.fx:
            rows.append(np.eye(size)[[index]])
            constant.append([-low])
            cones.append(clarabel.ZeroConeT(1))
    for index in range(task.getnumcon()):
        kind, low, _ = task.getconbound(index)
        assert kind == mosek.boundkey.fx
        _, column, value = task.getarow(index)
        rows.append(np.bincount(column, value, size)[None])
        constant.append([-low])
        cones.append(clarabel.ZeroConeT(1))
    affine = np.zeros((task.getnumafe(), size))
    row, column, value = task.getafeftrip()
    np.add.at(affine, (row, column), value)
    shifts = np.array(task.getafegslice(0, len(affine)))
    for index in range(task.getnumacc()):
        used, kind = task.getaccafeidxlist(index), task.getdomaintype(task.getaccdomain(index))
        turn, cone = np.eye(len(used)), clarabel.SecondOrderConeT(len(used))
        if kind == mosek.domaintype.rquadratic_cone:
            turn[:2, :2] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        elif kind == mosek.domaintype.primal_exp_cone:
            turn, cone = turn[::-1], clarabel.ExponentialConeT()
        else:
            assert kind == mosek.domaintype.quadratic_cone
        rows.append(turn @ affine[used])
        constant.append(turn @ (shifts[used] - task.getaccb(index)))
        cones.append(cone)
    return np.array(task.getc()), np.vstack(rows), np.concatenate(constant), cones


@pytest.fixture
def read_back(run_clarabel):
    """A backend that is MOSEK's up to the call of its optimizer."""
    built = []

    def build(first):
        built.append(fused := FusionModel(first, {}))

        def solve(program):
            fused.load(program)
            fused.model.flushParameters()
            linear, *rest = read_task(fused.model.getTask())
            found = run_clarabel(0 * linear, linear, *rest)
            if found.status == clarabel.SolverStatus.PrimalInfeasible:
                return Answer("infeasible", None, "")
            assert "Solved" in str(found.status)
            # Fusion's own first variable comes before x.
            return Answer("solved", np.array(found.x[1 : 1 + len(program.squares)]), "")

        return solve

    return SimpleNamespace(
        name="mosek task",
        capabilities=MosekBackend.capabilities,
        prepare=lambda constraints: ConicSolver(constraints, build),
        built=built,
    )


@pytest.fixture
def program(network):
    subproblem = cranopt.formulate(network, 20, strategy="compression").first_subproblem()
    powers = Powers(subproblem.constraints)
    used = scales.around(powers, subproblem, scales.guess(powers, subproblem))
    return Lowering(powers, used.interference, bent=False)(subproblem, used)


def test_the_task_passes_conformance(read_back):
    assert set(check_backend(read_back, examples=1).values()) == {"passed"}


def test_one_task_follows_changing_caps(read_back, follow_caps):
    follow_caps(read_back)
    assert len(read_back.built) == 2  # the second for convex costs


@STRATEGIES
def test_one_task_takes_the_steps_of_the_other_backends(read_back, steps, strategy):
    found = steps(read_back, strategy, count=4)
    assert len(read_back.built) == 1
    for other in ("duality", "cvxpy"):
        assert found == pytest.approx(steps(other, strategy, count=4), rel=1e-3)


@pytest.mark.parametrize(
    ("problem", "primal", "expected"),
    [
        (ProblemStatus.PrimalAndDualFeasible, SolutionStatus.Optimal, "solved"),
        (ProblemStatus.PrimalInfeasible, SolutionStatus.Undefined, "infeasible"),
        (ProblemStatus.PrimalInfeasible, SolutionStatus.Unknown, "infeasible"),
        (ProblemStatus.PrimalFeasible, SolutionStatus.Feasible, "inaccurate"),
        (ProblemStatus.Unknown, SolutionStatus.Unknown, "inaccurate"),
        (ProblemStatus.Unknown, SolutionStatus.Undefined, "failed"),
        (ProblemStatus.DualInfeasible, SolutionStatus.Certificate, "failed"),
        (ProblemStatus.IllPosed, SolutionStatus.IllposedCert, "failed"),
    ],
)
def test_status_and_solution_mapping(program, monkeypatch, problem, primal, expected):
    fused, levels = FusionModel(program, {}), np.linspace(1, 2, len(program.squares))
    monkeypatch.setattr(fusion.Model, "solve", lambda self: None)
    monkeypatch.setattr(fusion.Model, "getProblemStatus", lambda self: problem)
    monkeypatch.setattr(fusion.Model, "getPrimalSolutionStatus", lambda self: primal)
    monkeypatch.setattr(type(fused.x), "level", lambda self: levels if self is fused.x else None)
    status, x, message = fused(program)
    assert status == expected and str(problem) in message
    assert np.array_equal(x, levels) if expected in ("solved", "inaccurate") else x is None


def test_errors_from_the_optimizer(program, monkeypatch):
    causes = ["(1051) Out of constraints.", "(1001) The license has expired.\nContact support."]

    def solve(self):
        raise fusion.OptimizeError(causes.pop(0))

    monkeypatch.setattr(fusion.Model, "solve", solve)
    fused = FusionModel(program, {})
    assert fused(program).status == "failed"
    with pytest.raises(cranopt.UnavailableError, match=r"^MOSEK has no valid licence .*'duality'$"):
        fused(program)


def test_options_reach_the_task_or_are_refused(program):
    fused = FusionModel(program, {"intpntMaxIterations": 17})
    assert fused.model.getTask().getintparam(mosek.iparam.intpnt_max_iterations) == 17
    with pytest.raises(cranopt.InputError, match="noSuchOption"):
        FusionModel(program, {"noSuchOption": 1})


@pytest.mark.parametrize("backend", ["mosek", "cvxpy:mosek", "pyomo:mosek"])
def test_one_line_without_a_licence(steps, backend, monkeypatch, capfd):
    def refuse(self, feature):
        raise mosek.Error(mosek.rescode.err_missing_license_file, "several\nlines")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", refuse)
    with pytest.raises(cranopt.UnavailableError, match=r"^MOSEK has no valid licence .*'duality'$"):
        steps(backend, "data-sharing")
    assert capfd.readouterr() == ("", "")


def test_missing_package(steps, monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(cranopt.UnavailableError, match="'mosek' extra"):
        steps("mosek", "data-sharing")


def test_live_conformance(licensed, capfd):
    assert set(check_backend("mosek").values()) == {"passed"}
    assert capfd.readouterr().out == ""


@STRATEGIES
def test_live_steps(licensed, steps, strategy):
    assert steps("mosek", strategy) == pytest.approx(steps("duality", strategy), rel=1e-3)
