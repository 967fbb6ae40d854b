"""The MOSEK backend: one Fusion model, with parameters for all that changes between steps."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from cranopt._base.errors import InputError, UnavailableError, import_extra
from cranopt.backends.base import CAPABILITIES, Solver
from cranopt.backends.conic.program import ConicProgram
from cranopt.backends.conic.solver import Answer, checked_options, failure, solver_for
from cranopt.ir import Constraints

_NO_LICENCE = "MOSEK has no valid licence ({}); install one, or use backend 'duality'"


@dataclass(frozen=True)
class MosekBackend:
    """Solves subproblems with MOSEK, which needs a licence.

    Args:
        options: Fusion solver parameters by name, such as `{"numThreads": 1}`.
    """

    options: Mapping[str, Any] = field(default_factory=dict, hash=False, kw_only=True)

    name = "mosek"
    capabilities = CAPABILITIES

    def __post_init__(self) -> None:
        vars(self)["options"] = checked_options(self.options)

    def prepare(self, constraints: Constraints, /) -> Solver:
        require_licence()
        return solver_for(constraints, partial(FusionModel, options=self.options))


def require_licence(*, own_environment: bool = False) -> None:
    """Refuse in one line unless MOSEK is installed and licensed.

    An empty task is solved where the real one will be. Fusion and cvxpy use the global environment,
    which `Model.putlicensepath` configures and which keeps its one token. Pyomo makes its own.
    """
    mosek = import_extra("mosek", "mosek")
    try:
        with (
            mosek.Env() if own_environment else nullcontext() as environment,
            mosek.Task(environment) as task,
        ):
            task.optimize()
    except mosek.Error as error:
        raise UnavailableError(_NO_LICENCE.format(error.errno)) from error


class FusionModel:
    """A cone program in Fusion. Building and loading it need no licence."""

    def __init__(self, program: ConicProgram, options: Mapping[str, Any]) -> None:
        from mosek.fusion import Domain, Expr, Model, ObjectiveSense

        self.model = model = Model("cranopt")
        for name, value in options.items():
            try:
                model.setSolverParam(name, value)
            except Exception as error:  # Fusion's, the optimizer's or Python's, by what is wrong
                words = " ".join(str(error).split())
                raise InputError(f"MOSEK refuses the option {name}={value!r}: {words}") from error
        self.x = x = model.variable("x", len(program.squares))
        self.roots = model.parameter("roots", len(program.squares))
        self.gains = model.parameter("gains", len(program.gains))
        self.offsets = model.parameter("offsets", len(program.offsets))

        layout = program.layout
        scaled = Expr.mulElm(self.gains, x.pick(layout.picks.tolist()))
        for block in layout.cones_by_size():
            mix, shift = (_matrix(part[block.ravel()]) for part in (layout.mix, layout.shift))
            rows = Expr.add(Expr.mul(mix, scaled), Expr.mul(shift, self.offsets))
            cone = Domain.inQCone() if block.shape[1] > 1 else Domain.greaterThan(0.0)
            model.constraint(Expr.reshape(rows, *block.shape), cone)
        if len(layout.equalities):
            rows = Expr.mul(_matrix(layout.mix[layout.equalities]), scaled)
            model.constraint(rows, Domain.equalsTo(0.0))

        # Fusion's rotated cone is 2ab ≥ ‖c‖², and its exponential cone a ≥ b exp(c/b).
        objective = model.variable("cost", 1)
        bounded = Expr.vstack(objective, 0.5, Expr.mulElm(self.roots, x))
        model.constraint(bounded, Domain.inRotatedQCone())
        if program.costs is not None:
            objective = Expr.add(Expr.sum(objective), Expr.dot(program.costs, x))
        self.logs = None
        if count := len(layout.logged):
            self.logs = model.parameter("logs", count)
            below = model.variable("below", count)
            noise = x.pick(layout.logged.tolist())
            model.constraint(Expr.hstack(noise, Expr.ones(count), below), Domain.inPExpCone())
            objective = Expr.sub(Expr.sum(objective), Expr.dot(self.logs, below))
        model.objective(ObjectiveSense.Minimize, objective)

    def load(self, program: ConicProgram) -> None:
        """Set the parameters to a program of the same layout."""
        self.roots.setValue(np.sqrt(program.squares))
        self.gains.setValue(program.gains)
        self.offsets.setValue(program.offsets)
        if self.logs is not None:
            self.logs.setValue(program.logs)

    def __call__(self, program: ConicProgram) -> Answer:
        from mosek.fusion import OptimizeError

        try:
            self.load(program)
            self.model.solve()
            return self.answer()
        except OptimizeError as error:
            cause = str(error).strip().partition("\n")[0]
            if "licens" in cause.lower():  # it can expire, or its server go away, during a run
                raise UnavailableError(_NO_LICENCE.format(cause)) from error
            return Answer("failed", None, f"MOSEK: {cause}")
        except Exception as error:
            return failure("MOSEK", error)

    def answer(self) -> Answer:
        """What the model's current solution amounts to."""
        from mosek.fusion import AccSolutionStatus, ProblemStatus, SolutionStatus

        self.model.acceptedSolutionStatus(AccSolutionStatus.Anything)
        problem = self.model.getProblemStatus()
        primal = self.model.getPrimalSolutionStatus()
        message = f"MOSEK says {problem}, {primal}"
        if problem == ProblemStatus.PrimalInfeasible:
            return Answer("infeasible", None, message)
        if primal == SolutionStatus.Optimal:
            return Answer("solved", np.array(self.x.level()), message)
        if primal in (SolutionStatus.Feasible, SolutionStatus.Unknown):
            return Answer("inaccurate", np.array(self.x.level()), message)
        return Answer("failed", None, message)

    def __del__(self) -> None:
        if hasattr(self, "model"):
            self.model.dispose()


def _matrix(array: Any) -> Any:
    from mosek.fusion import Matrix

    cells = array.tocoo()
    return Matrix.sparse(*cells.shape, cells.row.tolist(), cells.col.tolist(), cells.data.tolist())
