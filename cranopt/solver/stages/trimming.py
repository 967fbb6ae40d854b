"""Rounding under caps and steps on counts: exclude the weakest stations and links, and reweight.

It needs nothing but MM steps, so it runs on any backend.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Mask, sums
from cranopt._base.deadline import Progress, out_of_time
from cranopt.ir import Evaluation
from cranopt.ir.counts import CountCap, Counts
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import Matrix
from cranopt.solver.polishing import polish
from cranopt.solver.rounding import reweight_and_round
from cranopt.solver.run import Run

_TRIALS, _STEPS = 60, 15  # reweightings for one set of caps, and MM steps in each
_STEEPER = 1.5  # a step is worth a try when it is this much steeper than the hull that MM saw


class _Bar(NamedTuple):
    """Masks of links: those of one switch, and those that are off but would count in its row."""

    links: Mask
    rivals: Mask


class _Rows:
    """All rows of some caps, with their weights on the problem's links and then its stations."""

    def __init__(self, problem: LoweredProblem, caps: Sequence[CountCap]) -> None:
        from scipy import sparse

        self.counts = Counts.stacked([cap.counts for cap in caps])
        self.allowed = np.concatenate([cap.allowed for cap in caps])
        self.weights = sparse.hstack([_by_link(problem, self.counts), self.counts.stations], "csr")

    def missed(self, at: Evaluation) -> Iterator[tuple[float, Floats]]:
        """The excess and the weights of each row that is over its limit."""
        over = at.counted(self.counts) - self.allowed
        for row in np.flatnonzero(over > 0):
            cells = slice(*self.weights.indptr[row : row + 2])
            columns = self.weights.indices[cells]
            yield over[row], sums(columns, self.weights.data[cells], self.weights.shape[1])


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    problem, best = run.standing()
    if (best.excess and problem.count_caps) or _step_down(problem, best):
        return None
    return "no cap is missed, and no cost has a step within reach"


def apply(run: Run) -> Run:
    """Meet the caps, and then go down the steps of costs for as long as that pays."""
    problem, best = run.standing()
    caps = problem.count_caps
    if best.excess and caps:
        best = best_of(best, _trim(run, caps, best)) or best
    while not best.excess and (step := _step_down(problem, best)):
        if (found := best_of(best, _trim(run, (*caps, step), best))) is best or found is None:
            break
        best = found
    return replace(run, best=best)


def _step_down(problem: LoweredProblem, at: Evaluation) -> CountCap | None:
    """A cap just below the step of a cost on switches that saves the most for each unit."""
    found, steepest = None, 0.0
    for name, counts, curves, hull in problem.objective.curved:
        if counts.backhaul.nnz and problem.strategy.quantizes:
            continue
        values = at.counted(counts)
        seen, carrying = hull.tangent(values)[1], _by_link(problem, counts)
        weights = np.r_[counts.stations.data, carrying.data]
        unit = weights[weights > 0].min(initial=np.inf)  # the least by which a row can fall
        for _, profile, rows, _ in curves.groups:
            fall = values[rows, None] - profile.loads
            saved = np.interp(values[rows], profile.loads, profile.rise_w)[:, None] - profile.rise_w
            slopes = np.where(fall > 0, saved / np.maximum(fall, unit), 0.0)
            slopes *= slopes > _STEEPER * seen[rows, None]
            row, sample = np.unravel_index(slopes.argmax(), slopes.shape)
            if slopes[row, sample] > steepest:
                steepest, chosen = slopes[row, sample], rows[[row]]
                limit = profile.loads[[sample]]
                found = CountCap(name, counts.rows(chosen), limit, limit + 1e-9 * unit, chosen)
    return found


def _trim(run: Run, caps: Sequence[CountCap], at: Evaluation) -> Evaluation:
    """Beams within the caps if they are found, and otherwise the last that met the targets.

    At first nothing in a row may take an excluded switch's place, so each success gains. If no
    switch can be spared like that, one is excluded for good with the others free, which moves on.
    """
    problem, deadline = run.standing()[0], run.request.deadline
    links = held = np.ones(len(problem.constraints.link_user), bool)
    # Excludes under which the targets were out of reach: as things stand, and for good.
    needed_now, needed = set[bytes](), set[bytes]()
    rows = _Rows(problem, caps)
    at, bars, strict = _filled(run, rows, links, at), list[_Bar](), True
    for trial in range(_TRIALS):
        if not bars:
            strict = bool(bars := _bars(problem, rows, at, needed | needed_now))
            bars = bars or _bars(problem, rows, at, needed)[:1]
        stopped = deadline.report(Progress("rounding", trial / _TRIALS))
        if not bars or (stopped and not at.excess) or out_of_time():  # a plan is worth overtime
            break
        excluded, rivals = np.logical_or.reduce(bars)
        fewer = held & ~excluded & ~rivals if strict else links & ~excluded
        if (found := _reweighted(run, fewer, at)) is not None:
            links, held, bars, needed_now = links if strict else fewer, fewer, [], set()
            at = _filled(run, rows, links, found)
            continue
        if len(bars) == 1:
            (needed_now if strict else needed).add(bars[0].links.tobytes())
        bars = bars[: len(bars) // 2]
    return at


def link_shares(problem: LoweredProblem, at: Evaluation) -> Floats:
    """Each link's share of its user's beam power."""
    constraints = problem.constraints
    powers = abs(
        at.beams.beamformers[constraints.entry_antenna, problem.served[constraints.entry_user]]
    )
    link_w = sums(constraints.entry_link, powers**2, len(constraints.link_user))
    return link_w / sums(constraints.link_user, link_w, constraints.users)[constraints.link_user]


def _bars(problem: LoweredProblem, rows: _Rows, at: Evaluation, needed: set[bytes]) -> list[_Bar]:
    """For each row over its limit, the weakest switches that make up half of the excess."""
    station, shares = problem.constraints.link_station, link_shares(problem, at)
    shares = np.r_[shares, sums(station, shares, problem.constraints.stations)]
    links, found = np.arange(len(station)), {}
    for excess, weights in rows.missed(at):
        options, taken = np.flatnonzero((weights > 0) & (shares > 0)), 0.0
        off = (weights > 0) & (shares == 0)
        rivals = off[: len(links)] | off[len(links) :][station]
        for switch in options[np.argsort(shares[options] / weights[options], kind="stable")]:
            if taken >= excess / 2:
                break
            bar = links == switch if switch < len(links) else station == switch - len(links)
            if bar.tobytes() not in needed:
                found[switch], taken = _Bar(bar, rivals), taken + weights[switch]
    return [found[switch] for switch in sorted(found, key=shares.__getitem__)]


def _by_link(problem: LoweredProblem, counts: Counts) -> Matrix:
    constraints = problem.constraints
    return counts.on(problem.link_index).carrying(constraints.link_station, problem.link_mbps)


def _reweighted(run: Run, links: Mask, start: Evaluation) -> Evaluation | None:
    problem = run.standing()[0]
    narrow = problem.within(problem.constraints.on_links(links))
    return reweight_and_round(narrow, start, run.request.majorizer, run.backend, _STEPS, 1e-3)


def _filled(run: Run, rows: _Rows, links: Mask, at: Evaluation) -> Evaluation:
    """With the links that lower limits call for: on awake stations first, the strongest first."""
    problem = run.standing()[0]
    constraints, used = problem.constraints, at.clusters.flat[problem.link_index]
    strength = problem.network.link_snr().flat[problem.link_index]
    order = np.lexsort((-strength, ~at.active[constraints.link_station]))
    added = np.zeros_like(used)
    for excess, weights in rows.missed(at):
        eased = -weights[: len(used)]
        options = order[((eased > 0) & links & ~used & ~added)[order]]
        before = np.cumsum(eased[options]) - eased[options] + eased @ added
        added[options[before < excess]] = True
    if not added.any():
        return at
    support = problem.support_of(at.beams) | constraints.on_links(added)
    return polish(problem, support, run.backend, at.beams) or at
