"""The cvxpy backend: one parametrised problem, for any of its conic solvers."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from cranopt._base.arrays import Ints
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

_MOST_COMPILED_ONCE = 2000  # variables; above it, compiling every step is the cheaper way
_GAINS_EACH = 4  # for a variable, which only many receivers or overlapping sums exceed
_MOST_PADDING = 4  # a padded block's rows, over those of the whole program
_SCS_SIGINT = -5
_OWN_SOLVE = {"GUROBI": "optimize", "CPLEX": "solve"}
_FOR_CVXPY = ("solver", "warm_start", "verbose", "canon_backend", "ignore_dpp", "enforce_dpp")
_DEFAULTS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 20_000},
    "SCIP": SCIP_OPTIONS,
    "CLARABEL": {
        "direct_solve_method": "qdldl",
        "warm_start": False,  # it would keep the equilibration of the first weights
        **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-7),
    },
}


@dataclass(frozen=True)
class CvxpyBackend:
    """Solves subproblems through cvxpy.

    Args:
        solver: any cvxpy solver with second-order cones. Compression needs exponential ones too.
        options: passed on to `cvxpy.Problem.solve`.
    """

    solver: str = "scs"
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        vars(self)["options"] = checked_options(self.options)

    @property
    def name(self) -> str:
        solver = str(self.solver).lower()
        return "cvxpy" if solver == "scs" else f"cvxpy:{solver}"

    @property
    def capabilities(self) -> frozenset[str]:
        if "ExpCone" in _cones(self._interface()):
            return CAPABILITIES
        return CAPABILITIES - QUANTIZING

    def prepare(self, constraints: Constraints, /) -> Solver:
        interface = self._interface()
        solver = interface.name()
        if not interface.is_installed():
            raise UnavailableError(f"cvxpy's solver {solver} is not installed")
        if solver == "MOSEK":
            require_licence()
        options = {"solver": solver, "warm_start": True, **_DEFAULTS.get(solver, {})}
        return solver_for(constraints, partial(_Model, options={**options, **self.options}))

    def _interface(self) -> Any:
        import_extra("cvxpy", "cvxpy")
        from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

        solver = str(self.solver).upper()
        able = [name for name, found in SOLVER_MAP_CONIC.items() if "SOC" in _cones(found)]
        if solver in able:
            return SOLVER_MAP_CONIC[solver]
        if solver in SOLVER_MAP_CONIC or solver in SOLVER_MAP_QP:
            raise InputError(f"cvxpy's {solver} takes no second-order cones; use scs or clarabel")
        raise unknown_name("cvxpy solver", self.solver, sorted(map(str.lower, able)))


def _cones(interface: Any) -> set[str]:
    return {cone.__name__ for cone in interface.SUPPORTED_CONSTRAINTS}


def _with_zero_row(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.vstack([matrix, sparse.csr_array((1, matrix.shape[1]))], format="csr")


def _padded(blocks: list[Ints]) -> list[Ints]:
    """All but the largest cones in as few blocks as is cheap, filled up with row −1.

    cvxpy's compilation takes memory for variables × parameters in every constraint. But hundreds
    of limits on single antennas must not each grow to the size of a limit on all of them.
    """
    most_rows = _MOST_PADDING * sum(block.size for block in blocks)
    merged: list[Ints] = []
    for block in blocks[:-1]:
        size = block.shape[1]
        if merged and (len(merged[-1]) + len(block)) * size <= most_rows:
            gap = [(0, 0), (0, size - merged[-1].shape[1])]
            block = np.vstack([np.pad(merged.pop(), gap, constant_values=-1), block])
        merged.append(block)
    return [*merged, blocks[-1]]


class _CaughtInterrupt(Exception):
    """The solver stopped for Ctrl-C."""


def _unpack(unpack: Callable[..., None], raw: Any, chain: Any, inverse_data: Any) -> None:
    """cvxpy does not say why a solver stopped, so look at the solver's own result first."""
    solver = chain.solver.name()
    if solver == "SCS" and raw["info"]["status_val"] == _SCS_SIGINT:
        raise _CaughtInterrupt
    if solver == "SCIP":
        ended = raw["model"].getStatus()
        if ended == "userinterrupt":
            raise _CaughtInterrupt
        if ended == "gaplimit":  # the accuracy that was asked for
            raw["status"] = "optimal"
    unpack(raw, chain, inverse_data)


class _Model:
    def __init__(self, program: ConicProgram, options: dict[str, Any]) -> None:
        import cvxpy as cp

        self.options = options
        layout = program.layout
        self.x = x = cp.Variable(len(program.squares))
        self.squares = cp.Parameter(x.size, nonneg=True)
        self.gains = cp.Parameter(len(program.gains))
        self.offsets = cp.Parameter(len(program.offsets))
        objective = self.squares @ cp.square(x)
        self.logs = None
        if program.costs is not None:
            objective += program.costs @ x
        if len(layout.logged):
            self.logs = cp.Parameter(len(layout.logged), nonneg=True)
            objective -= self.logs @ cp.log(x[layout.logged])
        scaled = cp.multiply(self.gains, x[layout.picks])
        cones = []
        mix, shift = (_with_zero_row(part) for part in (layout.mix, layout.shift))
        blocks = layout.cones_by_size()
        if blocks[0].shape[1] == 1:  # half-lines
            lines = blocks.pop(0)[:, 0]
            cones.append(mix[lines] @ scaled + shift[lines] @ self.offsets >= 0)
        for block in _padded(blocks):
            heads, tails = (
                mix[rows] @ scaled + shift[rows] @ self.offsets
                for rows in (block[:, 0], block[:, 1:].ravel())
            )
            cones.append(cp.SOC(heads, cp.reshape(tails, (-1, len(block)), order="F"), axis=0))
        if len(layout.equalities):
            cones.append(mix[layout.equalities] @ scaled == 0)
        self.problem = cp.Problem(cp.Minimize(objective), cones)
        self.problem.unpack_results = partial(_unpack, self.problem.unpack_results)
        if hasattr(cp, "COO_CANON_BACKEND"):  # far quicker with parameters than the default
            self.options = {"canon_backend": cp.COO_CANON_BACKEND, **options}
        is_large = max(x.size, self.gains.size / _GAINS_EACH) > _MOST_COMPILED_ONCE
        if is_large or program.costs is not None:  # which is solved only once
            self.options = {"ignore_dpp": True, **options}

    def __call__(self, program: ConicProgram) -> Answer:
        import cvxpy as cp

        self.squares.value = program.squares
        self.offsets.value = program.offsets
        self.gains.value = program.gains
        if self.logs is not None:
            self.logs.value = program.logs
        solver = self.options["solver"]
        try:
            with warnings.catch_warnings(action="ignore"):  # the status says the same
                self.problem.solve(**self.options)
        except _CaughtInterrupt:
            return Answer("interrupted", None, f"{solver} was interrupted")
        except cp.SolverError as error:
            if not str(error).startswith(f"Solver '{solver}' failed"):
                return failure(solver, error)
            if (cause := self._swallowed()) is not None:
                return failure(solver, cause)
            return Answer("failed", None, f"{solver} ended in an error, and cvxpy gives no cause")
        except BaseException as error:
            return failure(solver, error)
        status = self.problem.status
        message = f"{solver} says {status}"
        if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            # Clarabel's "inaccurate" has met a looser tolerance; SCS's has only run out of steps.
            met = status == cp.OPTIMAL or solver == "CLARABEL"
            return Answer("solved" if met else "inaccurate", np.array(self.x.value), message)
        return Answer("infeasible" if status == cp.INFEASIBLE else "failed", None, message)

    def _swallowed(self) -> Exception | None:
        """cvxpy drops what Gurobi and CPLEX raise, so run their own model to hear it."""
        solver = self.options["solver"]
        if solver not in _OWN_SOLVE:
            return None
        own = {name: value for name, value in self.options.items() if name not in _FOR_CVXPY}
        try:
            data, chain, _ = self.problem.get_problem_data(solver, ignore_dpp=True)
            model = chain.solve_via_data(self.problem, data, solver_opts=own)["model"]
            getattr(model, _OWN_SOLVE[solver])()
        except Exception as error:
            return error
        return None
