"""Under a tight limit on awake stations, data sharing borrows its stations from compression.

With few stations to spare the clusters are large, and the search over links hardly ever changes
the set. The search over antennas does little else, and a set that serves with quantisation noise
also serves without. Dropping the weakest stations does not come near that set.
"""

from dataclasses import replace

from cranopt import _jit
from cranopt.solver import proxies
from cranopt.solver.polishing import native
from cranopt.solver.request import SEARCH
from cranopt.solver.run import Run, follow
from cranopt.solver.stages import penalty_search, reweighting, rounding, searching, trimming
from cranopt.strategies import compression


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    problem, best = run.standing()
    if problem.strategy.quantizes or not _jit.is_enabled():
        return "it is for data sharing, and needs compiled code"
    constraints = problem.constraints
    if constraints.moments.by_beam or constraints.band or not constraints.is_convex:
        return "the search over antennas takes no local precoders, subbands, floors or streams"
    if not best.excess and not run.request.searches:
        return "every constraint is met, and there is to be no search"
    for cap in problem.count_caps:
        values = best.counted(cap.counts)
        weights = cap.counts.stations.maximum(0)
        shared = (weights > 0).sum(1) > 1
        if (shared & (values + weights.max(1).toarray().ravel() > cap.allowed)).any():
            return None
    return "no limit on several stations is tight"


def apply(run: Run) -> Run:
    problem = run.standing()[0]
    request = run.request.aside()
    proxy = proxies.under(compression, problem)
    # The antenna search does better than trimming, which is slow where antennas are scarce.
    stages = reweighting, rounding, penalty_search, searching
    searched = replace(request, method=SEARCH, backend=native())
    chosen = follow(stages, Run(proxy, searched, searched.backend, convex=proxy)).best
    if chosen is None or chosen.excess:
        return run
    narrow = problem.within((chosen.transmit_w > 0)[problem.constraints.antenna_station])
    inner = Run(narrow, request, run.backend, convex=narrow)
    return run.offered(follow((reweighting, rounding, trimming), inner).best)
