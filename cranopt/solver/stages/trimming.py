"""Rounding under limits and steps on counts: exclude the weakest stations and links, and reweight.

It needs nothing but MM steps, so it runs on any backend.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cranopt._base.arrays import Floats, Mask, sums
from cranopt._base.deadline import Progress
from cranopt.ir import Evaluation
from cranopt.ir.counts import CountCap, Counts
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import Matrix
from cranopt.solver.polishing import polish
from cranopt.solver.rounding import reweight_and_round
from cranopt.solver.run import Run
from cranopt.solver.search.supports import drop_weakest, link_shares

_TRIALS = 60  # reweightings, for one set of constraints
_STEPS = 15  # of MM, in each
_STEEPER = 1.5  # a step is worth a try when it is this much steeper than the hull that MM saw


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    problem, best = run.standing()
    if (best.excess and problem.count_caps) or _step_down(problem, best):
        return None
    return "no constraint is missed, and no cost has a step within reach"


def apply(run: Run) -> Run:
    """Meet the constraints, and then go down the steps of costs for as long as that pays."""
    problem, best = run.standing()
    caps = problem.count_caps
    if best.excess and caps:
        best = best_of(best, _Trimmer(run, caps).trimmed(best)) or best
    while not best.excess and (step := _step_down(problem, best)):
        found = _Trimmer(run, (*caps, step)).trimmed(best)
        if best_of(best, found) is best:
            break
        best = found
    return run._replace(best=best)


def _step_down(problem: LoweredProblem, at: Evaluation) -> CountCap | None:
    """A limit just below that step of a cost on counts which saves the most for each unit."""
    found = None
    steepest = 0.0
    for name, counts, curves, hull in problem.objective.curved:
        if counts.backhaul.nnz and problem.strategy.quantizes:
            continue
        values = at.counted(counts)
        seen = hull.tangent(values)[1]
        carrying = _by_link(problem, counts)
        weights = np.r_[counts.stations.data, carrying.data]
        unit = weights[weights > 0].min(initial=np.inf)  # the least by which a row can fall
        for _, profile, rows, _ in curves.groups:
            fall = values[rows, None] - profile.loads
            saved = np.interp(values[rows], profile.loads, profile.rise_w)[:, None] - profile.rise_w
            slopes = np.where(fall > 0, saved / np.maximum(fall, unit), 0.0)
            slopes *= slopes > _STEEPER * seen[rows, None]
            row, sample = np.unravel_index(slopes.argmax(), slopes.shape)
            if slopes[row, sample] > steepest:
                steepest = slopes[row, sample]
                chosen = rows[[row]]
                limit = profile.loads[[sample]]
                found = CountCap(name, counts.rows(chosen), limit, limit + 1e-9 * unit, chosen)
    return found


def _by_link(problem: LoweredProblem, counts: Counts) -> Matrix:
    constraints = problem.constraints
    return counts.on(problem.link_index).carrying(constraints.link_station, problem.link_mbps)


class _Trimmer:
    """Meets some constraints. An *item* is a link, or the number of links plus a station.

    At first no item that is off may take an excluded one's place in a row, so each success gains.
    If no item can be spared like that, one is excluded for good with the others free.
    """

    def __init__(self, run: Run, caps: Sequence[CountCap]) -> None:
        from scipy import sparse

        self._run = run
        self._problem = problem = run.standing()[0]
        self._counts = counts = Counts.stacked([cap.counts for cap in caps])
        self._limits = np.concatenate([cap.allowed for cap in caps])
        self._weights = sparse.hstack([_by_link(problem, counts), counts.stations], "csr")
        self._usable = np.ones(len(problem.link_index), bool)  # links not excluded for good
        self._held = self._usable  # links of the last success
        self._rivals: dict[int, Mask] = {}  # by item, those that are off and count in its row
        self._essential: set[int] = set()  # items that are needed even with the others free
        self._is_strict = True
        self._has_moved = False  # so that an item that was needed may no longer be
        self._trials = 0

    def trimmed(self, at: Evaluation) -> Evaluation:
        """Beams within the constraints if any are found, and else the last that met the targets."""
        return drop_weakest(self._filled(at), self._weakest, self._without, trials=_TRIALS)

    def _weakest(self, at: Evaluation, needed: set[int]) -> list[int]:
        if self._run.request.deadline.stop and not at.excess:  # only a first plan is worth overtime
            return []
        if self._has_moved:
            needed.clear()
            self._has_moved = False
        batch = self._half_of_the_excess(at, needed | self._essential)
        self._is_strict = bool(batch)
        return batch or self._half_of_the_excess(at, self._essential)[:1]

    def _without(self, at: Evaluation, batch: list[int]) -> Evaluation | None:
        request = self._run.request
        is_over = request.deadline.report(Progress("rounding", self._trials / _TRIALS))
        self._trials += 1
        if is_over and not at.excess:
            return None
        dropped = np.isin(np.arange(self._weights.shape[1]), batch)
        if self._is_strict:
            dropped |= np.any([self._rivals[item] for item in batch], axis=0)
        constraints = self._problem.constraints
        of_links, of_stations = np.split(dropped, [len(self._usable)])
        links = self._held if self._is_strict else self._usable
        links = links & ~of_links & ~of_stations[constraints.link_station]
        narrow = self._problem.within(constraints.on_links(links))
        found = reweight_and_round(narrow, at, request.majorizer, self._run.backend, _STEPS, 1e-3)
        if found is None:
            self._essential.update(() if self._is_strict else batch)
            return None
        self._held = links
        self._has_moved = True
        if not self._is_strict:
            self._usable = links
        return self._filled(found)

    def _missed(self, at: Evaluation) -> Iterator[tuple[float, Floats]]:
        """The excess of each row that is over its limit, and its weights on the items."""
        over = at.counted(self._counts) - self._limits
        weights = self._weights
        for row in np.flatnonzero(over > 0):
            cells = slice(*weights.indptr[row : row + 2])
            yield over[row], sums(weights.indices[cells], weights.data[cells], weights.shape[1])

    def _half_of_the_excess(self, at: Evaluation, spared: set[int]) -> list[int]:
        """For each row over its limit, the weakest items that make up half of its excess."""
        constraints = self._problem.constraints
        shares = link_shares(self._problem, at)
        shares = np.r_[shares, sums(constraints.link_station, shares, constraints.stations)]
        self._rivals = {}
        for excess, weights in self._missed(at):
            options = np.flatnonzero((weights > 0) & (shares > 0))
            rivals = (weights > 0) & (shares == 0)
            taken = 0.0
            for item in options[np.argsort(shares[options] / weights[options], kind="stable")]:
                if taken < excess / 2 and item not in spared:
                    self._rivals[int(item)] = rivals
                    taken += weights[item]
        return sorted(self._rivals, key=shares.__getitem__)

    def _filled(self, at: Evaluation) -> Evaluation:
        """With the links that lower limits call for: the strongest, on awake stations first."""
        problem = self._problem
        used = at.clusters.flat[problem.link_index]
        strength = problem.link_snr().flat[problem.link_index]
        order = np.lexsort((-strength, ~at.active[problem.constraints.link_station]))
        added = np.zeros_like(used)
        for excess, weights in self._missed(at):
            eased = -weights[: len(used)]
            options = order[((eased > 0) & self._usable & ~used & ~added)[order]]
            before = np.cumsum(eased[options]) - eased[options] + eased @ added
            added[options[before < excess]] = True
        if not added.any():
            return at
        support = problem.support_of(at.beams) | problem.constraints.on_links(added)
        return polish(problem, support, self._run.backend, at.beams) or at
