"""The Pyomo backend: one model with mutable parameters, for any solver that Pyomo can drive."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from cranopt._base.errors import InputError, UnavailableError, import_extra, unknown_name
from cranopt.backends.base import CAPABILITIES, QUANTIZING, Solver
from cranopt.backends.conic.mosek import require_licence
from cranopt.backends.conic.program import ConicProgram
from cranopt.backends.conic.solver import (
    SCIP_OPTIONS,
    Answer,
    checked_options,
    failure,
    solver_for,
)
from cranopt.ir import Constraints

_LINEAR_ONLY = ("cbc", "glpk", "highs")
_NO_LOGARITHM = ("cplex", "gurobi", "mosek", "xpress")  # Pyomo passes them polynomials only
_AMPL = ("bonmin", "conopt", "couenne", "knitro", "minos", "snopt")  # Pyomo looks on the path
_INTERIOR = ("pounce", "ipopt", "knitro", "bonmin")
_IN_PROCESS_SCIP = ("scip_direct", "scip_persistent")
_TURN = threading.RLock()
_DEFAULTS: dict[str, dict[str, Any]] = {
    "pounce": {"tol": 1e-8, "max_iter": 500},
    "scip_direct": SCIP_OPTIONS,
}


@dataclass(frozen=True)
class PyomoBackend:
    """Solves subproblems through Pyomo.

    Args:
        solver: a name that Pyomo's `SolverFactory` knows, or a common AMPL solver. It must take
            quadratic constraints, and logarithms for compression.
        options: the solver's own options.
    """

    solver: str = "pounce"
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        vars(self)["options"] = checked_options(self.options)

    @property
    def name(self) -> str:
        return "pyomo" if self._solver == "pounce" else f"pyomo:{self._solver}"

    @property
    def capabilities(self) -> frozenset[str]:
        if self._among(_NO_LOGARITHM) and not self._solver.endswith("minlp"):
            return CAPABILITIES - QUANTIZING
        return CAPABILITIES - {"multivariate-compression"}

    def prepare(self, constraints: Constraints, /) -> Solver:
        factory = import_extra("pyomo.environ", "pyomo").SolverFactory
        name = self._solver
        if name.startswith("pounce"):
            import_extra("pyomo_pounce", "pyomo")  # registers the name
        if self._among(_LINEAR_ONLY):
            raise InputError(f"Pyomo's {name} takes no second-order cones; use pounce")
        if name not in factory and name not in _AMPL:
            able = (n for n in factory if n[0] != "_" and not any(w in n for w in _LINEAR_ONLY))
            raise unknown_name("Pyomo solver", self.solver, sorted({*able, *_AMPL, "pounce"}))
        if name.startswith("mosek"):
            require_licence(own_environment=True)
        with _quiet():
            try:
                solver = factory(name)
                available = solver.available(exception_flag=False)
            except Exception as error:
                words = " ".join(str(error).split())
                raise UnavailableError(f"Pyomo's solver {name} does not start: {words}") from error
        if not available:
            raise UnavailableError(f"Pyomo's solver {name} is not installed or not licensed")
        options = {**_DEFAULTS.get(name, {}), **self.options}
        build = partial(
            _Model, name=name, solver=solver, options=options, interior=self._among(_INTERIOR)
        )
        return solver_for(constraints, build)

    @property
    def _solver(self) -> str:
        return str(self.solver).lower()

    def _among(self, families: tuple[str, ...]) -> bool:
        return any(family in self._solver for family in families)


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, and tells nothing there that a status does not.

    Threads take turns, because a solve redirects the file descriptors of the whole process.
    """
    logger = logging.getLogger("pyomo")
    with _TURN:
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)


class _Model:
    def __init__(
        self, program: ConicProgram, name: str, solver: Any, options: Any, interior: bool
    ) -> None:
        import pyomo.environ as pyo

        self.name = name
        self.solver = solver
        self.options = options
        self.model = model = pyo.ConcreteModel()
        model.x = pyo.Var(range(len(program.squares)))
        model.row = pyo.Var(range(program.layout.cone_sizes.sum()))
        for label, numbers in _parameters(program).items():
            model.add_component(label, pyo.Param(range(len(numbers)), mutable=True, initialize=0.0))
        layout = program.layout
        scaled = [model.gain[i] * model.x[pick] for i, pick in enumerate(layout.picks.tolist())]
        columns = [*scaled, *model.offset.values()]
        cells = sparse.hstack([layout.mix, layout.shift]).tolil()
        model.rows = pyo.ConstraintList()
        model.cones = pyo.ConstraintList()
        sides = [*model.row.values(), *[0.0] * len(layout.equalities)]
        for side, used, factors in zip(sides, cells.rows, cells.data, strict=True):
            products = (factor * columns[i] for i, factor in zip(used, factors, strict=True))
            model.rows.add(side == pyo.quicksum(products))
        self.heads = []
        for block in layout.cones_by_size():
            for head, *tail in ([model.row[i] for i in cone] for cone in block.tolist()):
                head.setlb(0)
                if not tail:
                    continue
                self.heads.append(head)
                norm = pyo.quicksum(row**2 for row in tail)
                # Conic solvers recognise the second form, but only the first is a convex function.
                model.cones.add(norm / head <= head if interior else norm <= head**2)
        cost = pyo.quicksum(model.square[i] * x**2 for i, x in model.x.items())
        if program.costs is not None:
            cost += pyo.quicksum(c * model.x[i] for i, c in enumerate(program.costs.tolist()) if c)
        self.logged = [model.x[i] for i in layout.logged.tolist()]
        for index, noise in enumerate(self.logged):
            noise.setlb(1e-9)
            cost -= model.log[index] * pyo.log(noise)
        model.cost = pyo.Objective(expr=cost)

    def __call__(self, program: ConicProgram) -> Answer:
        model = self.model
        for label, numbers in _parameters(program).items():
            model.component(label).store_values(dict(enumerate(numbers)))
        for variable in (*model.x.values(), *model.row.values()):
            variable.set_value(0.0, skip_validation=True)
        for variable in (*self.heads, *self.logged):
            variable.set_value(1.0)
        try:
            with _quiet():
                return self._solve()
        except BaseException as error:
            answer = failure(self.name, error)
        # Of a solver that runs as a program, Pyomo says only that it "did not exit normally".
        log = " ".join(str(getattr(self.solver, "_log", None) or "").split())[-300:]
        return answer._replace(message=f"{answer.message}: {log}") if log else answer

    def _solve(self) -> Answer:
        from pyomo.opt import TerminationCondition as Ended

        model = self.model
        if hasattr(self.solver, "add_var"):  # the older persistent interfaces keep a copy
            self.solver.set_instance(model)
        results = self.solver.solve(model, load_solutions=False, options=self.options)
        ended = results.solver.termination_condition
        message = f"{self.name} says {ended}"
        if self.name in _IN_PROCESS_SCIP and ended == Ended.resourceInterrupt:
            return Answer("interrupted", None, message)
        if ended not in (Ended.optimal, Ended.locallyOptimal, Ended.globallyOptimal):
            return Answer("infeasible" if ended == Ended.infeasible else "failed", None, message)
        model.solutions.load_from(results)
        return Answer("solved", np.array([x.value for x in model.x.values()], float), message)


def _parameters(program: ConicProgram) -> dict[str, list[float]]:
    return {
        "square": program.squares.tolist(),
        "log": program.logs.tolist(),
        "gain": program.gains.tolist(),
        "offset": program.offsets.tolist(),
    }
