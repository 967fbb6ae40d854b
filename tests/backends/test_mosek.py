"""Without a licence, the Fusion model is read back as a task and Clarabel solves that."""

import os
import subprocess
import sys

import mosek
import numpy as np
import pytest
from mosek import fusion
from mosek.fusion import ProblemStatus, SolutionStatus

import cranopt
from cranopt.backends.conic import scales
from cranopt.backends.conic.lowering import Lowering
from cranopt.backends.conic.mosek import FusionModel, require_licence
from cranopt.backends.conic.powers import Powers
from cranopt.testing import check_backend

STRATEGIES = pytest.mark.parametrize("strategy", ["data-sharing", "compression"])


@pytest.fixture
def licensed():
    try:
        require_licence()
    except cranopt.UnavailableError as error:
        pytest.skip(str(error))


@pytest.fixture
def program(network):
    subproblem = cranopt.formulate(network, 20, strategy="compression").first_subproblem()
    powers = Powers(subproblem.constraints)
    used = scales.around(powers, subproblem, scales.guess(powers, subproblem))
    return Lowering(powers, used.interference, bent=False)(subproblem, used)


@pytest.mark.slow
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
    for value in (1.0, "many", -5, None, 2**40):
        with pytest.raises(cranopt.InputError, match="MOSEK refuses the option numThreads="):
            FusionModel(program, {"numThreads": value})


@pytest.mark.parametrize("backend", ["mosek", "cvxpy:mosek", "pyomo:mosek"])
def test_one_line_without_a_licence(steps, backend, monkeypatch, capfd):
    def refuse(self):
        raise mosek.Error(mosek.rescode.err_missing_license_file, "several\nlines")

    monkeypatch.setattr(mosek.Task, "optimize", refuse)
    with pytest.raises(cranopt.UnavailableError, match=r"^MOSEK has no valid licence .*'duality'$"):
        steps(backend, "data-sharing")
    assert capfd.readouterr() == ("", "")


def test_the_licence_is_sought_where_fusion_was_told(tmp_path):
    """In a process of its own, since the global environment cannot be reset."""
    script = """
from mosek.fusion import Model
from cranopt import UnavailableError
from cranopt.backends.conic.mosek import require_licence
Model.putlicensepath("elsewhere.lic")
try:
    require_licence()
except UnavailableError as error:
    print(error.__cause__)
"""
    bare = os.environ | {"MOSEKLM_LICENSE_FILE": "", "HOME": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", script], env=bare, text=True)
    assert "elsewhere.lic" in said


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
