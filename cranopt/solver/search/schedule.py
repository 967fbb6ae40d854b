"""Budgets and temperatures, and the loop that takes walks through them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from cranopt._base.deadline import Deadline, Pace, Progress
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem

EVALUATION = 16  # a walk's budget counts sixteenths of an evaluation, as lesser work costs less
_CROWD = 250  # users, past which a search takes about the same time whatever their number
_FEW = 30  # users, up to which two walks of half the length do as well as a single one
PENALTIES = (3.0, 10.0, 30.0)  # units, for each station or link by which a constraint is missed


class SearchOptions(NamedTuple):
    """What every search is given beside its problem and its start."""

    rng: np.random.Generator
    effort: float
    deadline: Deadline
    penalty: float = PENALTIES[0]
    goal_w: float = 0.0  # end at the first plan within the constraints that draws no more

    def is_met_by(self, at: Evaluation) -> bool:
        return not at.excess and at.score <= self.goal_w

    def is_reached_by(self, walker: "Walker") -> bool:
        broken, total_w = walker.best()
        return not broken and total_w <= self.goal_w


class AnnealingRun(NamedTuple):
    evaluations: int  # in one annealing run at effort 1
    temperatures: tuple[float, ...]  # in units of `unit_w`
    quota: int  # runs times users, at most, so that time does not outgrow the channel matrix
    first_share: float = 1.0  # of the evaluations, in a first run that a time limit lets finish


class Walker(Protocol):
    """One walk of a compiled search. It shares nothing that changes with another."""

    def move(self, until: int, temperature: float, should_stop: Callable[[], bool]) -> None:
        """Move until the budget spent in all reaches `until`, or the goal is met."""

    def refine(self, step: int, should_stop: Callable[[], bool]) -> None:
        """Called after each temperature, with its place in the annealing run."""

    def regroup(self, leader: Any) -> None:
        """Called before each later annealing run, with the other walk if that has a better plan."""

    def best(self) -> tuple[int, float]:
        """How many rows of constraints its best plan misses, and that plan's total power."""


AnyWalker = TypeVar("AnyWalker", bound=Walker)


def anneal(
    first: AnyWalker,
    another: Callable[[], AnyWalker | None],
    annealing_runs: Callable[[list[AnyWalker]], float],
    annealing_run: AnnealingRun,
    users: int,
    options: SearchOptions,
    known_w: float = math.inf,
) -> AnyWalker:
    """Make annealing runs, two at a time on two walks, and return the walk with the best plan.

    `annealing_runs` is asked after each pair. Effort lengthens the runs and adds more of them,
    each by its square root. Each slice runs up to a running total and the walks meet only between
    runs, so the result depends neither on how slices are cut nor on whether there are two threads.
    """
    from cranopt._jit.threads import side_by_side

    evaluations, temperatures, quota, first_share = annealing_run
    deadline = options.deadline
    stretch = math.sqrt(min(options.effort, 1e12))
    # An evaluation costs about users², so larger networks get fewer of them.
    size = min(users / 7, 1, (users / 14) ** -0.3, 0.27 * (users / _CROWD) ** -2.5)
    per_run = EVALUATION * evaluations * stretch * size
    walkers = [first]
    spent = [0, 0]

    def run(index: int, length: float, should_stop: Callable[[], bool]) -> Iterator[None]:
        walker = walkers[index]
        pace = Pace()
        for step, temperature in enumerate(temperatures):
            end = spent[index] + math.ceil(length * per_run / len(temperatures))
            while spent[index] < end:
                spent[index] = min(spent[index] + EVALUATION * pace.next(), end)
                walker.move(spent[index], temperature, should_stop)
                yield
                if options.is_reached_by(walker):
                    return
            walker.refine(step, should_stop)

    finished = 0
    done = 0.0
    while not (deadline.stop or any(map(options.is_reached_by, walkers))):
        planned = max(round(min(annealing_runs(walkers), quota / users) * stretch), 1)
        if (runs := min(planned - finished, 2)) <= 0:
            break
        length = runs * (1 if finished else first_share)
        is_worth_two = planned > 1 or (users <= _FEW and stretch >= 1)
        if is_worth_two and len(walkers) == 1 and (second := another()):
            walkers.append(second)
        leader = min(walkers, key=lambda walker: walker.best())
        for walker in walkers if finished else ():
            if walker is not leader:
                walker.regroup(leader)
        jobs = [partial(run, index, length / len(walkers)) for index in range(len(walkers))]
        with closing(side_by_side(jobs, deadline.has_passed)) as slices:
            for _ in slices:
                done = max(done, min(sum(spent) / (planned * per_run), 1.0))
                progress = Progress("search", done, least_w(walkers, known_w))
                if deadline.report(progress) or options.is_reached_by(first):
                    break
        finished += runs
    # Once the first walk meets the goal the second is stopped wherever it happens to be.
    return first if options.is_reached_by(first) else min(walkers, key=lambda walker: walker.best())


def least_w(walkers: Sequence[Walker], known_w: float = math.inf) -> float | None:
    """The power of the best plan within the constraints, if there is one."""
    bests = [walker.best() for walker in walkers]
    watts = min([known_w, *(total_w for broken, total_w in bests if not broken)])
    return watts if watts < math.inf else None


def unit_w(problem: LoweredProblem, start: Evaluation, carriers: int) -> float:
    """The size of a typical move: parts of a carrier's, a station's and a user's transmit cost."""
    objective = problem.objective
    loads = problem.objective.loads
    carrying_w = (
        objective.per_mbps @ start.backhaul_mbps + objective.link_w @ start.clusters.ravel()
    )
    wake_w = objective.wake_w[start.active].mean()
    for _, counts, curves, _ in objective.curved:
        if counts.stations.nnz:  # by its whole range, so that one tall step does not dominate
            slopes = (group.profile.chord(group.profile.loads[-1]) for group in curves.groups)
            wake_w += max(slopes) * counts.stations.data.mean()
        else:
            carrying_w += (
                curves.watts(start.counted(counts)) - curves.watts(0 * counts.offset)
            ).sum()
    budget_w = np.concatenate([start.transmit_w, start.sums_w])
    load_w = (loads.watts(budget_w) - loads.idle_w).sum() / problem.constraints.users
    return float(carrying_w / carriers / 2 + wake_w / 6 + load_w / 10) or 1e-9


def next_penalty_w(penalty_w: float, lowest_w: float, broken: int) -> float:
    """The penalty rises while the walk misses a constraint, and falls while it misses none."""
    return min(3 * penalty_w, 1e4 * lowest_w) if broken else max(0.8 * penalty_w, lowest_w)
