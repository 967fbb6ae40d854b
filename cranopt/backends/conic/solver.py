"""What all conic backends share: lower, solve, and solve again if the units were far off."""

import re
import signal
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import CranoptError, InputError, UnavailableError
from cranopt.backends.base import Solution, Solver
from cranopt.backends.conic import scales
from cranopt.backends.conic.lowering import Lowering
from cranopt.backends.conic.powers import Powers
from cranopt.backends.conic.program import ConicProgram
from cranopt.backends.conic.tangents import program_of
from cranopt.ir import Constraints, Point, Subproblem, rows_of

SCIP_OPTIONS = {
    "limits/gap": 1e-6,
    "limits/time": 60,
    "display/verblevel": 0,
    # Substituting the rows away would hide the cones, and SCIP would branch on them.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
}
_ATTEMPTS = 8
_ROOM = 1e-6  # within tangents, for a solver's slack
_NEAR_ENOUGH = 100.0  # as a factor in power or cost
# CPLEX and Xpress report the size limits of their free licences without that word.
_LICENCE = re.compile(r"licen[cs]|community edition|size limits? exceeded|too many rows", re.I)
_OPTION = re.compile(r"param|option|control|setting", re.I)


class Answer(NamedTuple):
    """A solver's word on a cone program.

    "inaccurate" comes with an x that missed the solver's tolerance. It only serves to choose units.
    "interrupted" means that the solver caught a Ctrl-C that was meant for Python.
    """

    status: Literal["solved", "inaccurate", "infeasible", "failed", "interrupted"]
    x: Floats | None
    message: str


Model = Callable[[ConicProgram], Answer]


def solver_for(constraints: Constraints, build: Callable[[ConicProgram], Model]) -> Solver:
    """With the models that `build` makes."""
    return ConicSolver(constraints, build) if constraints.is_convex else partial(_anchored, build)


def _anchored(build: Callable[[ConicProgram], Model], subproblem: Subproblem) -> Solution:
    """The cones follow the anchor, so each step has a model of its own."""
    program = program_of(rows_of(subproblem._replace(room=max(subproblem.room, _ROOM))))
    _, x, message = _uninterrupted(build(program), program)
    if x is None or not (abs(x) < 1e30).all():
        return Solution("failed", message=message)
    return Solution("solved", program.point(x), message)


class ConicSolver:
    """Solves subproblems with a model that `build` makes from the first program it is shown.

    The model is built again only when a convex cost first turns up, or if the interference that
    a user hears moves by 40 dB.
    """

    def __init__(self, constraints: Constraints, build: Callable[[ConicProgram], Model]) -> None:
        self._powers = Powers(constraints)
        self._build = build
        self._lowering: Lowering | None = None
        self._model: Model | None = None
        self._last: Point | None = None

    def __call__(self, subproblem: Subproblem) -> Solution:
        if not self._powers.constraints.is_reachable:
            return Solution("infeasible", message="a user hears none of its antennas")
        solution = self._refine(subproblem, self._last or scales.guess(self._powers, subproblem))
        if solution.point is None:
            # Extreme weights can make a feasible set look empty, so ask again without them.
            plain = _plain(self._powers, subproblem)
            solution = self._refine(plain, scales.guess(self._powers, plain))
            if solution.point is not None:
                solution = self._refine(subproblem, solution.point)
                if solution.point is None:
                    message = f"{solution.message}, though the constraints can be met"
                    return Solution("failed", message=message)
        self._last = solution.point
        return solution

    def _refine(self, subproblem: Subproblem, near: Point) -> Solution:
        used = scales.around(self._powers, subproblem, near)
        retried = False
        for _ in range(_ATTEMPTS):
            program = self._lower(subproblem, used)
            self._model = self._model or self._build(program)
            status, x, message = _uninterrupted(self._model, program)
            if x is None or not (abs(x) < 1e30).all():
                return Solution("infeasible" if status == "infeasible" else "failed", None, message)
            point = program.point(x)
            if not np.isfinite(self._powers.unknowns.coefficients(point)).all():
                return Solution("failed", message=f"a singular covariance ({message})")
            found = scales.around(self._powers, subproblem, point)
            if scales.mismatch(used, found) <= _NEAR_ENOUGH:
                if status == "solved":
                    return Solution("solved", point, message)
                if retried:
                    break
                retried = True
            used = found
        return Solution("failed", message=f"no accurate answer ({message})")

    def _lower(self, subproblem: Subproblem, used: scales.Scales) -> ConicProgram:
        bent = bool(subproblem.budgets.curvatures.any())
        kept = self._lowering
        if kept is None or not kept.fits(used.interference, bent=bent):
            self._lowering = kept = Lowering(self._powers, used.interference, bent=bent)
            self._model = None
        return kept(subproblem, used)


def _uninterrupted(model: Model, program: ConicProgram) -> Answer:
    """Hand a caught Ctrl-C on to Python's handler, and solve again if that lets the run go on."""
    while (answer := model(program)).status == "interrupted":
        signal.raise_signal(signal.SIGINT)
    return answer


def _plain(powers: Powers, subproblem: Subproblem) -> Subproblem:
    """The same constraints and limits, with every watt priced alike."""
    constraints = subproblem.constraints
    ones = np.ones(len(constraints.quantized))
    plain = Subproblem(
        constraints,
        subproblem.max_power_w,
        np.ones(len(constraints.entry_user)),
        constraints.by_antenna(ones),
        constraints.by_antenna(0 * ones),  # no noise yet, to size the signal
        cap_limits=subproblem.cap_limits,
    )
    share_w = (abs(scales.guess(powers, plain).coefficients) ** 2).sum() / len(constraints.fed)
    return plain._replace(log_weights=constraints.by_antenna(0.1 * share_w * ones))


def checked_options(options: object) -> dict[str, Any]:
    """A copy of a solver's options, for which None means none."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options must be a dict of the solver's settings, not {options!r:.40}")
    return dict(options or {})


def failure(solver: str, error: BaseException) -> Answer:
    """What a solver raised, in its own words: our error if the user can mend it, or "failed".

    Each solver has exceptions of its own, so only their words tell a licence from an option.
    """
    panic = type(error).__name__ == "PanicException"  # from Rust, and not an Exception
    if isinstance(error, CranoptError) or not (panic or isinstance(error, Exception)):
        raise error
    words = " ".join(str(error).split()) or type(error).__name__
    if _LICENCE.search(words):
        raise UnavailableError(
            f"{solver}'s licence does not cover this problem ({words}); use backend 'duality'"
        ) from error
    refused = isinstance(error, KeyError | OverflowError | TypeError | ValueError)
    if refused or _OPTION.search(words):
        raise InputError(f"{solver} refuses its options or data: {words}") from error
    return Answer("failed", None, f"{solver}: {words}")
