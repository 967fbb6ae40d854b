"""Under a tight cap on awake stations, data sharing borrows its set of stations from compression.

With few stations to spare the clusters are large, and the search over links hardly ever changes
the set. The search over antennas does little else, and a set that serves with quantisation noise
also serves without.
"""

from dataclasses import replace

import numpy as np

from cranopt import _jit
from cranopt.ir.evaluation import best_of
from cranopt.methods.polishing import native
from cranopt.methods.proxies import with_quantizers
from cranopt.methods.run import Run, follow
from cranopt.methods.stages import penalty_search, reweighting, rounding, searching, trimming


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    problem, best = run.standing()
    if len(problem.variables.quantizers) or not _jit.is_enabled():
        return "it is for data sharing, and needs compiled code"
    if problem.constraints.moments.by_beam or problem.constraints.band:
        return "the search over antennas takes neither local precoders nor subbands"
    if not best._excess and (run.request.method == "mm" or not run.request.effort):
        return "every cap is met, and there is to be no search"
    for cap in problem.lowered.count_caps:
        values = best._counted(cap.counts)
        weights = cap.counts.stations.maximum(0)
        shared = (weights > 0).sum(1) > 1
        if (shared & (values + weights.max(1).toarray().ravel() > cap.allowed)).any():
            return None
    return "no cap on several stations is tight"


def apply(run: Run) -> Run:
    problem, best = run.standing()
    request = replace(run.request, backend=native(), watch=run.request.watch.aside("search"))
    proxy = with_quantizers(problem, np.arange(problem.constraints.antennas))
    # The antenna search does better than trimming, which is slow where antennas are scarce.
    stages = reweighting, rounding, penalty_search, searching
    chosen = follow(
        stages, Run(proxy, replace(request, method="search"), native(), convex=proxy)
    ).best
    if chosen is None or chosen._excess:
        return run
    narrow = problem._within((chosen.transmit_w > 0)[problem.constraints.antenna_station])
    inner = Run(narrow, replace(run.request, watch=request.watch), run.backend, convex=narrow)
    return replace(run, best=best_of(best, follow((reweighting, rounding, trimming), inner).best))
