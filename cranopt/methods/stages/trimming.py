"""Rounding under caps and steps on counts: bar the faintest stations and links, and reweight.

It needs nothing but MM steps, so it runs on any backend.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt import _clock as clock
from cranopt import mm
from cranopt._arrays import Floats, Mask, sums
from cranopt.deadline import Progress
from cranopt.ir import Evaluation, Problem
from cranopt.ir.counts import CountCap, Counts
from cranopt.ir.evaluation import best_of
from cranopt.ir.quantities import Matrix
from cranopt.methods.polishing import beams_of, point_of, polish, support_of
from cranopt.methods.run import Run
from cranopt.methods.stages.rounding import round_off

_TRIALS, _STEPS = 60, 15  # reweightings for one set of caps, and MM steps in each
_STEEPER = 1.5  # a step is worth a try when it is this much steeper than the hull that MM saw


class _Bar(NamedTuple):
    """Masks of links: those of one switch, and those that are off but would count in its row."""

    links: Mask
    rivals: Mask


class _Rows:
    """All rows of some caps, with their weights on the problem's links and then its stations."""

    def __init__(self, problem: Problem, caps: Sequence[CountCap]) -> None:
        from scipy import sparse

        self.counts = Counts.stacked([cap.counts for cap in caps])
        self.allowed = np.concatenate([cap.allowed for cap in caps])
        self.weights = sparse.hstack([_by_link(problem, self.counts), self.counts.stations], "csr")

    def missed(self, at: Evaluation) -> Iterator[tuple[float, Floats]]:
        """The excess and the weights of each row that is over its limit."""
        over = at._counted(self.counts) - self.allowed
        for row in np.flatnonzero(over > 0):
            cells = slice(*self.weights.indptr[row : row + 2])
            columns = self.weights.indices[cells]
            yield over[row], sums(columns, self.weights.data[cells], self.weights.shape[1])


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    problem, best = run.standing()
    if best._excess or _step_down(problem, best):
        return None
    return "no cap is missed, and no cost has a step within reach"


def apply(run: Run) -> Run:
    """Meet the caps, and then go down the steps of costs for as long as that pays."""
    problem, best = run.standing()
    caps = problem.lowered.count_caps
    if best._excess and caps:
        best = best_of(best, _trim(run, caps, best)) or best
    while not best._excess and (step := _step_down(problem, best)):
        if (found := best_of(best, _trim(run, (*caps, step), best))) is best or found is None:
            break
        best = found
    return replace(run, best=best)


def _step_down(problem: Problem, at: Evaluation) -> CountCap | None:
    """A cap just below the step of a cost on switches that saves the most for each unit."""
    found, steepest = None, 0.0
    for name, counts, curves, hull in problem.lowered.objective.curved:
        if counts.backhaul.nnz and len(problem.variables.quantizers):
            continue
        values = at._counted(counts)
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

    At first nothing else in a row may take a barred switch's place, so each success gains. When no
    switch can be spared like that, one is barred for good with the others free, which moves on.
    """
    problem, watch = run.standing()[0], run.request.watch
    links = held = np.ones(len(problem.constraints.link_user), bool)
    # Bars under which the targets were out of reach: as things stand, and for good.
    needed_now, needed = set[bytes](), set[bytes]()
    rows = _Rows(problem, caps)
    at, bars, strict = _filled(run, rows, links, at), list[_Bar](), True
    for trial in range(_TRIALS):
        if not bars:
            strict = bool(bars := _bars(problem, rows, at, needed | needed_now))
            bars = bars or _bars(problem, rows, at, needed)[:1]
        stopped = watch.tick(Progress("rounding", trial / _TRIALS))
        if not bars or (stopped and not at._excess) or clock.beat():  # a plan is worth overtime
            break
        barred, rivals = np.logical_or.reduce(bars)
        fewer = held & ~barred & ~rivals if strict else links & ~barred
        if (found := _reweighted(run, fewer, at)) is not None:
            links, held, bars, needed_now = links if strict else fewer, fewer, [], set()
            at = _filled(run, rows, links, found)
            continue
        if len(bars) == 1:
            (needed_now if strict else needed).add(bars[0].links.tobytes())
        bars = bars[: len(bars) // 2]
    return at


def link_shares(problem: Problem, at: Evaluation) -> Floats:
    """Each link's share of its user's beam power."""
    constraints = problem.constraints
    powers = abs(at._beams[constraints.entry_antenna, problem.served[constraints.entry_user]])
    link_w = sums(constraints.entry_link, powers**2, len(constraints.link_user))
    return link_w / sums(constraints.link_user, link_w, constraints.users)[constraints.link_user]


def _bars(problem: Problem, rows: _Rows, at: Evaluation, needed: set[bytes]) -> list[_Bar]:
    """For each row over its limit, the faintest switches that make up half of the excess."""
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


def _by_link(problem: Problem, counts: Counts) -> Matrix:
    constraints = problem.constraints
    return counts.on(problem._link_index).carrying(constraints.link_station, problem._link_mbps)


def _reweighted(run: Run, links: Mask, start: Evaluation) -> Evaluation | None:
    problem = run.standing()[0]
    narrow = problem._within(problem.constraints._on_links(links))
    trace = mm.minimize(
        narrow,
        majorizer=run.request.majorizer,
        backend=run.backend,
        max_iterations=_STEPS,
        tolerance=1e-3,
        start=point_of(narrow, beams_of(start)),
    )
    if trace.point is None:
        return None
    return round_off(narrow, Evaluation._at(narrow, trace.point), run.backend)


def _filled(run: Run, rows: _Rows, links: Mask, at: Evaluation) -> Evaluation:
    """With the links that lower limits call for: on awake stations first, the strongest first."""
    problem = run.standing()[0]
    constraints, used = problem.constraints, at.clusters.flat[problem._link_index]
    strength = problem.network.link_snr().flat[problem._link_index]
    order = np.lexsort((-strength, ~at.active[constraints.link_station]))
    added = np.zeros_like(used)
    for excess, weights in rows.missed(at):
        eased = -weights[: len(used)]
        options = order[((eased > 0) & links & ~used & ~added)[order]]
        before = np.cumsum(eased[options]) - eased[options] + eased @ added
        added[options[before < excess]] = True
    if not added.any():
        return at
    support = support_of(problem, beams_of(at)) | constraints._on_links(added)
    return polish(problem, support, run.backend, beams_of(at)) or at
