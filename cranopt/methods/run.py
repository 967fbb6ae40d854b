"""What stages take and hand on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from cranopt._arrays import Complexes, Mask
from cranopt.backends.base import Backend
from cranopt.deadline import Watch
from cranopt.ir import Evaluation, Point, Problem
from cranopt.ir.bound import Majorizer
from cranopt.ir.signals import Noise
from cranopt.mm.trace import Stop, Trace
from cranopt.plan import Status


class Beams(NamedTuple):
    """What an `Evaluation` is of."""

    beamformers: Complexes  # (antennas, network users)
    noise: Noise
    shared: Mask | None = None  # the hybrid's routes, which are otherwise the cheapest


@dataclass(frozen=True)
class Request:
    """`solve`'s options, checked."""

    method: str
    backend: Backend
    majorizer: Majorizer
    seed: int
    effort: float
    max_iterations: int
    watch: Watch


class Refusal(NamedTuple):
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


@dataclass(frozen=True)
class Run:
    """One problem on its way through the stages.

    Attributes:
        problem: as it was given.
        request: the options.
        backend: who solves on a fixed support: the chosen one under "mm", else the native one.
        earlier: the beams of a warm start.
        convex: the problem, with a split of any rate caps under which it is feasible.
        first: the feasible point that was found for it, and the solver that found it.
        trace: of the MM steps.
        unrounded: where those ended, from each start.
        best: the best beams so far. They meet the targets, but may still miss caps on counts.
        bound_w: a lower bound on total power.
        stop: why the last stage that had a say ended.
        refusal: set when no later stage could find a plan.
        notes: caveats for the plan's message.
    """

    problem: Problem
    request: Request
    backend: Backend
    earlier: Beams | None = None
    convex: Problem | None = None
    first: FirstStep | None = None
    trace: Trace | None = None
    unrounded: tuple[Evaluation, ...] = ()
    best: Evaluation | None = None
    bound_w: float | None = None
    stop: Stop = Stop.NOT_FOUND
    refusal: Refusal | None = None
    notes: tuple[str, ...] = ()

    def noting(self, note: str) -> "Run":
        return replace(self, notes=(*self.notes, note))

    def standing(self) -> tuple[Problem, Evaluation]:
        """The problem and the best beams, for a stage whose `obstacle` has seen that they exist."""
        assert self.convex is not None and self.best is not None
        return self.convex, self.best

    def no_choice(self) -> str | None:
        """Why there is no support to choose, if so."""
        if self.convex is None or self.best is None:
            return "there are no beams to start from"
        if not self.problem.constraints.users:
            return "nobody is served"
        return "the strategy has chosen the links" if self.problem.variables.fixed else None


class Stage(Protocol):
    """A module with these two functions."""

    def obstacle(self, run: Run, /) -> str | None:
        """Why the stage does not apply, if it does not."""

    def apply(self, run: Run, /) -> Run: ...


def follow(stages: Iterable[Stage], run: Run) -> Run:
    """Each stage that applies, in turn, until one refuses."""
    for stage in stages:
        if run.refusal is None and stage.obstacle(run) is None:
            run = stage.apply(run)
    return run
