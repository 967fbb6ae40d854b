"""Put many stations or antennas to sleep at once, where far more are on than the targets need.

MM leaves each user with a station near it, whatever its widths, and a search that closes one
station at a time is slow to undo that on a large network. MM does not count antennas at all.
"""

import numpy as np

from cranopt import _jit
from cranopt._base.arrays import sums
from cranopt._base.deadline import Progress
from cranopt.ir import Evaluation
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.bounds.counting import least_antennas
from cranopt.solver.run import Run
from cranopt.solver.search import general
from cranopt.solver.search.supports import drop_weakest, link_shares, reweight_on
from cranopt.solver.stages.rounding import finished

_SHARE = 0.2  # of the stations, in one batch
_FAILURES = 3
_STEPS = 10  # of MM, for each batch
_FED = 2  # antennas for each user, up to which the search can exchange one for another
_ANTENNA_STEPS = 30
_FEW_USERS = 30
_SPARE = 1.3  # times the least number of antennas, below which plans grow expensive


def obstacle(run: Run) -> str | None:
    if _drops_antennas(run):
        return None if _jit.is_enabled() else "it needs compiled code"
    if reason := run.no_choice():
        return reason
    if not _will_search(run):
        return "there is to be no search"
    problem, best = run.standing()
    if problem.goal is not None or not (problem.constraints.is_convex or problem.support_matters):
        return "its batches are for saving the stations' power"
    if _feeds_too_many(problem, best) or _may_spare_stations(problem, best):
        return None
    return "few stations or antennas could be spared"


def apply(run: Run) -> Run:
    problem, start = run.standing()
    if _drops_antennas(run):
        found = general.thinned(problem, general.Switches(problem), start)
        lost_links = problem.strategy.fixed and (found.clusters != start.clusters).any()
        return run if lost_links else run.offered(found)
    if _feeds_too_many(problem, start):
        run = _with_few_antennas(run)
    return _with_fewer_stations(run) if _may_spare_stations(*run.standing()) else run


def _quantizes_arrays(problem: LoweredProblem) -> bool:
    has_arrays = problem.network.ports.mean() > 2 and not problem.constraints.band
    return bool(problem.strategy.quantizes and has_arrays)


def _feeds_too_many(problem: LoweredProblem, at: Evaluation) -> bool:
    is_free = _quantizes_arrays(problem) and not problem.strategy.chooses_routes
    return is_free and at.beams.beamformers.any(1).sum() > _FED * problem.constraints.users


def _may_spare_stations(problem: LoweredProblem, at: Evaluation) -> bool:
    if _quantizes_arrays(problem) and problem.constraints.users <= _FEW_USERS:
        return False  # the search over antennas closes a few arrays sooner
    return bool(_weakest_stations(problem, at, set()))


def _with_few_antennas(run: Run) -> Run:
    """Feed only the antennas from which each user hears most, or twice as many if those fail.

    The best plans feed about one antenna for each user, but on large arrays MM takes hundreds of
    steps to choose among so many that are nearly alike.
    """
    problem, start = run.standing()
    constraints = problem.constraints
    beams = start.beams.beamformers[:, problem.served].T
    ranked = np.argsort(-abs(constraints.channel * beams), 1, kind="stable")
    count = _FED
    with run.request.deadline.part(0.5):
        while count * constraints.users < beams.any(0).sum():
            fed = np.isin(np.arange(constraints.antennas), ranked[:, :count])
            found = reweight_on(problem, fed & (beams != 0), None, _ANTENNA_STEPS, 1e-3)
            if best_of(start, found) is found:
                return run._replace(best=found)
            count *= 2
    return run


def _will_search(run: Run) -> bool:
    has_choice = run.no_choice() is None and not run.is_proven
    return has_choice and run.request.searches and not run.request.deadline.stop


def _drops_antennas(run: Run) -> bool:
    """A search drops them itself, once it has chosen the links."""
    has_beams = run.best is not None and run.convex is not None and len(run.problem.served) > 0
    return has_beams and run.problem.chooses_antennas and not _will_search(run)


def _with_fewer_stations(run: Run) -> Run:
    problem, start = run.standing()
    deadline = run.request.deadline.part(0.7)
    most = problem.network.stations  # a batch is never larger than the one before it

    def weakest(at: Evaluation, needed: set[int]) -> list[int]:
        return _weakest_stations(problem, at, needed)[:most]

    def without(at: Evaluation, batch: list[int]) -> Evaluation | None:
        nonlocal most
        most = len(batch)
        if deadline.report(Progress("search", 0.0, None if at.excess else at.total_power_w)):
            return None
        kept = at.transmit_w > 0
        kept[batch] = False
        support = kept[problem.constraints.antenna_station]
        with deadline:
            found = reweight_on(problem, support, at, _STEPS, 2e-3, finish=False)
        return found if best_of(at, found) is found else None

    best = drop_weakest(start, weakest, without, failures=_FAILURES)
    return run if best is start else run._replace(best=finished(run, best))


def _weakest_stations(problem: LoweredProblem, at: Evaluation, needed: set[int]) -> list[int]:
    """A batch that leaves each user a station, and the network some antennas to spare."""
    constraints = problem.constraints
    links = constraints.links
    widths = problem.network.columns_per_station
    sending = np.flatnonzero(at.transmit_w > 0)
    loads = sums(constraints.link_station, link_shares(problem, at), constraints.stations)
    spare = widths[sending].sum() - _SPARE * least_antennas(constraints)
    left = links[:, sending].sum(1)
    batch = []
    for station in sending[np.argsort(loads[sending], kind="stable")].tolist():
        if station not in needed and widths[station] <= spare and all(left[links[:, station]] > 1):
            batch.append(station)
            spare -= widths[station]
            left -= links[:, station]
    return batch[: round(_SHARE * len(sending))]
