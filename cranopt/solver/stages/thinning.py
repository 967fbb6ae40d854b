"""Put many stations to sleep at once, where far more are awake than the targets need.

MM leaves each user with a station near it, whatever its widths, and a search that closes one
station at a time is slow to undo that on a large network.
"""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Mask, sums
from cranopt._base.deadline import Progress
from cranopt.ir import Evaluation
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.majorizers import Scaled
from cranopt.solver.bounds.counting import least_antennas
from cranopt.solver.polishing import native
from cranopt.solver.rounding import reweight_and_round
from cranopt.solver.run import Run
from cranopt.solver.stages.rounding import finished
from cranopt.solver.stages.trimming import link_shares

_SHARE, _MISSES, _STEPS = 0.2, 2, 10  # of the stations in one batch; halvings of it; MM steps
_FEW_USERS = 30
_SPARE = 1.3  # times the antennas that counting asks for, below which plans grow dear


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    if not run.request.searches or run.request.deadline.stop or run.is_proven:
        return "there is to be no search"
    problem = run.standing()[0]
    has_arrays = problem.network.ports.mean() > 2 and not problem.constraints.band
    if problem.strategy.quantizes and has_arrays and problem.constraints.users <= _FEW_USERS:
        return "the search over antennas closes a few arrays sooner"
    return None if _without(*run.standing(), _SHARE).any() else "few stations could be spared"


def apply(run: Run) -> Run:
    """Exclude the weakest batch, reweight on the rest, and go on while that pays."""
    (problem, start), deadline = run.standing(), run.request.deadline.part(0.7)
    best, share, owner = start, _SHARE, problem.constraints.antenna_station
    while share >= _SHARE / 2**_MISSES and (kept := _without(problem, best, share)).any():
        if deadline.report(Progress("search", 0.0, None if best.excess else best.total_power_w)):
            break
        narrow = problem.within(kept[owner])
        with deadline:
            found = reweight_and_round(narrow, best, Scaled(), native(), _STEPS, 2e-3, finish=False)
        if found and best_of(best, found) is found:
            best = found
        else:
            share /= 2
    return run if best is start else replace(run, best=finished(run, best))


def _without(problem: LoweredProblem, at: Evaluation, share: float) -> Mask:
    """The sending stations less the weakest `share` of them; none if none can be spared."""
    constraints, sending = problem.constraints, np.flatnonzero(at.transmit_w > 0)
    loads = sums(constraints.link_station, link_shares(problem, at), constraints.stations)
    kept, links = at.transmit_w > 0, constraints.links
    spare = problem.network.columns_per_station[sending].sum() - _SPARE * least_antennas(
        constraints
    )
    left, wanted = links @ kept.astype(int), round(share * len(sending))
    for station in sending[np.argsort(loads[sending], kind="stable")]:
        width = problem.network.columns_per_station[station]
        if wanted and width <= spare and (left[links[:, station]] > 1).all():
            kept[station], wanted, spare = False, wanted - 1, spare - width
            left -= links[:, station]
    return kept if kept.sum() < len(sending) else np.zeros_like(kept)
