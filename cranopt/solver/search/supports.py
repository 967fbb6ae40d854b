"""How searches try a support: the solves that they ask for, and dropping the weakest batch."""

import math
from collections.abc import Callable
from typing import TypeVar

from cranopt._base.arrays import Floats, Mask, sums
from cranopt._base.deadline import out_of_time
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams
from cranopt.ir.lowered import LoweredProblem
from cranopt.majorizers import Scaled
from cranopt.mm.driver import MAX_ITERATIONS
from cranopt.solver.polishing import FINE, native, polish
from cranopt.solver.rounding import reweight_and_round, round_off

State = TypeVar("State")


def solve_on(
    problem: LoweredProblem,
    support: Mask,
    start: Beams | None = None,
    steps: int = MAX_ITERATIONS,
    tolerance: float = FINE,
) -> Evaluation | None:
    """The best beams on a (served users, antennas) support; None if it cannot meet the targets."""
    return polish(problem, support, native(), start, steps, tolerance)


def reweight_on(
    problem: LoweredProblem,
    support: Mask,
    start: Evaluation | None,
    steps: int,
    tolerance: float,
    *,
    finish: bool = True,
) -> Evaluation | None:
    """Likewise, but MM steps choose which links of the support to use."""
    narrow = problem.within(support)
    return reweight_and_round(narrow, start, Scaled(), native(), steps, tolerance, finish=finish)


def rounded(problem: LoweredProblem, at: Evaluation) -> Evaluation:
    """Without the links and antennas that have faded away, if that costs less."""
    return round_off(problem, at, native())


def link_shares(problem: LoweredProblem, at: Evaluation) -> Floats:
    """Each link's share of its user's beam power."""
    constraints = problem.constraints
    users = problem.served[constraints.entry_user]
    powers = abs(at.beams.beamformers[constraints.entry_antenna, users]) ** 2
    link_w = sums(constraints.entry_link, powers, len(constraints.link_user))
    beam_w = sums(constraints.link_user, link_w, constraints.users) + 1e-300
    return link_w / beam_w[constraints.link_user]


def drop_weakest(
    at: State,
    weakest: Callable[[State, set[int]], list[int]],
    without: Callable[[State, list[int]], State | None],
    *,
    trials: float = math.inf,
    failures: float = math.inf,
) -> State:
    """Drop stations, links or antennas in batches. A batch that fails is halved.

    Args:
        weakest: the next batch, the weakest first. It is told which have failed on their own, and
            may clear that set. An empty batch ends the loop.
        without: the beams without a batch, or None if the batch must stay.
        trials, failures: the most batches to try, and the most that may fail.
    """
    needed: set[int] = set()
    batch: list[int] = []
    while trials > 0 and failures > 0 and not out_of_time():
        if not (batch := batch or weakest(at, needed)):
            break
        trials -= 1
        if (found := without(at, batch)) is not None:
            at = found
            batch = []
            continue
        failures -= 1
        if len(batch) == 1:
            needed.add(batch[0])
        batch = batch[: len(batch) // 2]
    return at
