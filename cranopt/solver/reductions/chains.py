"""RF chains on mean gains: choose the size of each station's array, and solve for those arrays.

A few sizes that are the same share of every array are tried first. On the best plan's links, each
size then moves to where one more chain costs what it saves.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._base.deadline import Progress
from cranopt._base.stop import Stop
from cranopt.ir import Evaluation, Problem
from cranopt.model.network import Network
from cranopt.model.statistics import MeanGains
from cranopt.solver import pipeline
from cranopt.solver.bounds.counting import counted_w
from cranopt.solver.multipliers import Multipliers
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions.base import Planner, Starts, found, watts
from cranopt.solver.request import Request
from cranopt.solver.stages.feasibility import examine
from cranopt.strategies.formulating import from_origin

_SHRINK = 0.7  # from one uniform size to the next
_BRIEF = 0.25  # of the effort, for each of those
_JUMPS = 6  # of all sizes together
_SWEEPS = 3  # of single chains
_SWEPT = 4000  # stations times users at effort 1, past which single chains are not tried


def applies(problem: Problem, request: Request) -> bool:
    on_gains = isinstance(problem.network.statistics, MeanGains)
    return (
        on_gains
        and not problem.origin.pursued
        and problem.lowered.counts_chains
        and problem.constraints.users > 0
    )


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    arrays = _Arrays(problem, request)
    whole = problem.origin.network
    brief = replace(request.aside(0.3), effort=_BRIEF * request.effort)
    plans = [inner(arrays.sized(whole, whole.antennas), brief, starts)]
    relaxed = arrays.sized(whole, None).lowered
    if (
        not plans[0].found
        and examine(relaxed, pipeline.first_backend(request), request.backend).no_plan
    ):
        return plans[0]
    for start in (start for start in starts if start.network.statistics is not None):
        plans.append(inner(arrays.sized(whole, start.network.chains), brief, (start,)))
    for sizes in arrays.uniform():
        best_w = min(map(watts, plans))
        if best_w < np.inf and (not request.searches or request.deadline.has_passed()):
            break
        plans.append(inner(arrays.sized(whole, sizes), brief, found(plans[-1])))
        if min(map(watts, plans[-2:])) > best_w:
            break
    if not (best := min(plans, key=watts)).found:
        message = f"with all antennas on, {best.message}; no smaller arrays were found to work"
        return replace(best, status=Status.FAILED, stop_reason=Stop.NOT_FOUND, message=message)
    best = min(map(arrays.refined, sorted(found(*plans), key=watts)[:2]), key=watts)
    if request.searches and not request.deadline.stop:
        again = inner(arrays.sized(best.network, best.network.chains), request, (best,))
        best = min(best, arrays.refined(again), key=watts)
    bound_w = None if relaxed.strategy.fixed else min(counted_w(relaxed, untuned=True), watts(best))
    return replace(
        best, lower_bound_w=bound_w, stop_reason=request.deadline.stop or best.stop_reason
    )


class _Arrays:
    def __init__(self, problem: Problem, request: Request) -> None:
        self._origin = problem.origin
        self._request = request
        known = problem.network.statistics
        assert isinstance(known, MeanGains)
        self._most = problem.network.antennas
        self._chain_max_w = problem.chain_max_w
        self._nulled = np.minimum(known.pilot_count, self._most - 1) * (known.precoder == "zf")

    def sized(self, network: Network, sizes: Ints | None) -> Problem:
        """With None, a relaxation in which whole arrays count as one chain."""
        assert network.statistics is not None
        known = network.statistics.tuned(network.antennas, chains=sizes)
        return from_origin(self._origin._replace(network=network.replace(statistics=known)))

    def uniform(self) -> Iterator[Ints]:
        """Ever smaller arrays."""
        sizes = self._most
        share = 1.0
        while (sizes > self._nulled + 1).any():
            share *= _SHRINK
            smaller = self._within(self._nulled + share * (self._most - self._nulled))
            if (smaller != sizes).any():
                yield (sizes := smaller)

    def refined(self, plan: Plan) -> Plan:
        """With better sizes on the same links."""
        request = self._request
        stride = 1.0
        for _ in range(_JUMPS if plan.found else 0):
            sizes = plan.network.chains
            wanted = self._within(sizes ** (1 - stride) * self._balanced(plan) ** stride)
            if (wanted == sizes).all() or request.deadline.report(Progress("search", 0.0)):
                break
            before = plan
            plan = self._better(plan, wanted)
            stride /= 2 if plan is before else 1
        size = (plan.active_stations or 0) * plan.network.users
        for _ in range(_SWEEPS if request.searches and 0 < size <= _SWEPT * request.effort else 0):
            before = plan
            for station in np.flatnonzero(
                plan.active_chains if plan.active_chains is not None else []
            ):
                for step in (-1, 1):
                    sizes = plan.network.chains + step * (np.arange(len(self._most)) == station)
                    plan = self._better(plan, self._within(1.0 * sizes))
            if plan is before:
                break
        return plan

    def _balanced(self, plan: Plan) -> Floats:
        """The sizes at which a chain costs what it saves, if the transmit cost is 1 / gain."""
        lowered = self.sized(plan.network, plan.network.chains).lowered
        at = Evaluation(lowered, pipeline.beams_of(plan, lowered))
        sizes = 1.0 * plan.network.chains
        per_gain = Multipliers(lowered, at).per_gain
        for station in np.flatnonzero(at.active_chains):
            fewer = at.active_chains - (np.arange(len(sizes)) == station)
            if (chain_w := at.total_power_w - at.watts_with(active_chains=fewer)) > 0:
                gain = sizes[station] - self._nulled[station]
                sizes[station] += np.sqrt(per_gain[station] * gain / chain_w) - gain
        # n chains must be able to send what is needed then: n (n − nulled) ≥ this.
        needed = at.transmit_w * (plan.network.chains - self._nulled) / self._chain_max_w
        least = self._nulled / 2 + np.sqrt(self._nulled**2 / 4 + needed)
        return np.asarray(np.maximum(sizes, np.ceil(least - 1e-5)))

    def _better(self, plan: Plan, sizes: Ints) -> Plan:
        if (sizes == plan.network.chains).all() or self._request.deadline.has_passed():
            return plan
        other = pipeline.solved_again(self.sized(plan.network, sizes), self._request, plan)
        return min(plan, other, key=watts)

    def _within(self, sizes: Floats) -> Ints:
        return np.clip(np.rint(sizes), self._nulled + 1, self._most).astype(np.int64)
