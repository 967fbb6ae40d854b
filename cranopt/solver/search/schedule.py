"""Budgets and temperatures."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cranopt._base.deadline import Deadline, Pace
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem

EVALUATION = 16  # a walk's budget counts sixteenths of an evaluation, as lesser work costs less
_CROWD = 250  # users, past which a search takes about the same time whatever their number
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


class AnnealingRun(NamedTuple):
    evaluations: int  # in one annealing run at effort 1
    temperatures: tuple[float, ...]  # in units of `unit_w`
    quota: int  # runs times users, at most, so that time does not outgrow the channel matrix
    first_share: float = 1.0  # of the evaluations, in a first run that a time limit lets finish


def anneal(
    advance: Callable[[int, float], None],
    refine: Callable[[int], None],
    annealing_runs: Callable[[], float],
    annealing_run: AnnealingRun,
    users: int,
    effort: float,
) -> Iterator[float]:
    """Make annealing runs, yielding the share done. `annealing_runs` is asked after each one.

    `refine` is called after each temperature, with its place in the annealing run.
    Each slice runs up to a running total, so the result does not depend on how they are cut.
    Effort lengthens the annealing runs and adds more of them, each by its square root.
    """
    evaluations, temperatures, quota, first_share = annealing_run
    stretch = math.sqrt(min(effort, 1e12))
    # An evaluation costs about users², so larger networks get fewer of them.
    size = min(users / 7, 1, (users / 14) ** -0.3, 0.27 * (users / _CROWD) ** -2.5)
    per_temperature = math.ceil(EVALUATION * evaluations * stretch * size / len(temperatures))
    pace = Pace()
    spent = 0
    finished = 0
    done = 0.0
    while finished < (planned := max(round(min(annealing_runs(), quota / users) * stretch), 1)):
        for step, temperature in enumerate(temperatures):
            end = spent + math.ceil(per_temperature * (1 if finished else first_share))
            while spent < end:
                spent = min(spent + EVALUATION * pace.next(), end)
                advance(spent, temperature)
                yield (done := max(done, spent / (planned * per_temperature * len(temperatures))))
            refine(step)
        finished += 1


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


def next_penalty_w(penalty_w: float, least_w: float, broken: int) -> float:
    """The penalty rises while the walk misses a constraint, and falls while it misses none."""
    return min(3 * penalty_w, 1e4 * least_w) if broken else max(0.8 * penalty_w, least_w)
