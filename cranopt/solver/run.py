"""What stages take and hand on."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from cranopt._base.stop import Stop
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation, Point
from cranopt.ir.beams import Beams
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.trace import Trace
from cranopt.solver.bounds.proof import GAP_W
from cranopt.solver.plan import Status
from cranopt.solver.request import Request

_RELATIVE_GAP = 1e-3


class NoPlan(NamedTuple):
    """Why there is no plan, and who is to blame for it, most to blame first."""

    status: Status
    stop: Stop
    message: str
    users: tuple[int, ...] = ()
    stations: tuple[int, ...] = ()
    constraints: tuple[str, ...] = ()


class FirstStep(NamedTuple):
    point: Point
    backend: Backend  # which keeps its solver for that feasible set
    beams: Beams | None = None  # if the point is a start's, which has its routes


class Run(NamedTuple):
    """One problem on its way through the stages.

    Attributes:
        problem: as it was given.
        request: the options.
        backend: who solves on a fixed support: the chosen one under "mm", else the native one.
        starts: the beams of earlier plans to start from.
        convex: the problem, with shares of any rate caps under which it is feasible.
        first: the feasible point that was found for it, and the solver that found it.
        trace: of the MM steps.
        unrounded: where those ended, from each start.
        best: the incumbent. It meets the targets, but may still miss caps on counts.
        bound_w: a lower bound on total power.
        stop: why the last stage that had a say ended.
        no_plan: set when no later stage could find a plan.
        notes: caveats for the plan's message.
    """

    problem: LoweredProblem
    request: Request
    backend: Backend
    starts: tuple[Beams, ...] = ()
    convex: LoweredProblem | None = None
    first: FirstStep | None = None
    trace: Trace | None = None
    unrounded: tuple[Evaluation, ...] = ()
    best: Evaluation | None = None
    bound_w: float | None = None
    stop: Stop = Stop.NOT_FOUND
    no_plan: NoPlan | None = None
    notes: tuple[str, ...] = ()

    def offered(self, *found: Evaluation | None) -> "Run":
        """With the best of these as the incumbent, if that is better."""
        return self._replace(best=best_of(self.best, *found))

    @property
    def is_proven(self) -> bool:
        """Whether the bound meets the incumbent, so that no search can gain."""
        return self.best is not None and not self.best.excess and self.meets_bound(self.best)

    def meets_bound(self, at: Evaluation) -> bool:
        return self.bound_w is not None and at.total_power_w - self.bound_w <= self.gap_w

    @property
    def gap_w(self) -> float:
        """What is not worth a search: a proof's gap, or less where all costs are small."""
        return min(
            GAP_W, _RELATIVE_GAP * ((self.bound_w or 0.0) - self.problem.objective.constant_w)
        )

    def noting(self, note: str) -> "Run":
        return self._replace(notes=(*self.notes, note))

    def standing(self) -> tuple[LoweredProblem, Evaluation]:
        """The problem and the best beams, for a stage whose `obstacle` has seen that they exist."""
        assert self.convex is not None and self.best is not None
        return self.convex, self.best

    def no_choice(self) -> str | None:
        """Why there is no support to choose, if so."""
        if self.stop is Stop.PROVEN:
            return "the bound meets the plan"
        if self.convex is None or self.best is None:
            return "there are no beams to start from"
        if not self.problem.constraints.users:
            return "nobody is served"
        return "the strategy has chosen the links" if self.problem.strategy.fixed else None


class Stage(Protocol):
    """A module with these two functions."""

    def obstacle(self, run: Run, /) -> str | None:
        """Why the stage does not apply, if it does not."""

    def apply(self, run: Run, /) -> Run: ...


def follow(stages: Iterable[Stage], run: Run) -> Run:
    """Each stage that applies, in turn, until one finds that there is no plan."""
    for stage in stages:
        if run.no_plan is None and stage.obstacle(run) is None:
            run = stage.apply(run)
    return run
