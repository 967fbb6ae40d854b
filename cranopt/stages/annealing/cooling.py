"""Search from a verified design: budgets, temperatures, and the way back to a design."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cranopt.backends.duality.backend import DualityBackend
from cranopt.ir import Problem
from cranopt.mm.design import Design, best_of
from cranopt.mm.rounding import polish, round_off
from cranopt.stages.annealing.screening import EVALUATION
from cranopt.stages.antenna_annealing.moves import rotate
from cranopt.stages.antenna_annealing.state import state_from
from cranopt.stages.link_annealing.chain import chain_from
from cranopt.stages.link_annealing.walk import walk
from cranopt.stages.watch import Pace, Progress, Watch


class _Cooling(NamedTuple):
    evaluations: int  # in one cooling at effort 1
    heats: tuple[float, ...]  # in units of `_unit_w`
    quota: int  # coolings times users, at most, so that time does not outgrow the channel matrix


_LINK_COOLING = _Cooling(7_000, (*np.geomspace(0.25, 0.04, 15), 0.005), 180)
_ANTENNA_COOLING = _Cooling(1_200, (*np.geomspace(0.6, 0.1, 15), 0.01), 360)
_FINES = (3.0, 10.0, 30.0)  # units for each user's worth of overload


def improve(problem: Problem, design: Design, seed: int, effort: float, watch: Watch) -> Design:
    """The best design that the search finds, which is never worse than `design`."""
    if not effort or watch.stop:
        return design
    rng = np.random.default_rng(seed)
    if problem.constraints.compressed:
        return _over_antennas(problem, design, rng, effort, watch)
    return _over_links(problem, design, rng, effort, watch, _FINES[0], until_relieved=False)


def relieve(problem: Problem, design: Design, seed: int, watch: Watch) -> Design:
    """Search, with rising fines, only until data sharing fits the backhaul limits."""
    rng = np.random.default_rng([seed, 1])
    for fine in _FINES:
        if design.excess_mbps and not watch.stop:
            design = _over_links(problem, design, rng, 0.25, watch, fine, until_relieved=True)
    return design


def _over_links(
    problem: Problem,
    design: Design,
    rng: np.random.Generator,
    effort: float,
    watch: Watch,
    fine: float,
    *,
    until_relieved: bool,
) -> Design:
    unit_w, users = _unit_w(problem, design), problem.constraints.users
    chain = chain_from(problem, design, rng, unit_w, fine * unit_w)
    if chain is None:
        return design

    def advance(until: int, heat: float) -> None:
        walk(chain, until, heat * unit_w)

    def coolings() -> float:
        """With one link a user the choice is a plain matching; larger clusters take longer."""
        return float(np.interp(chain.best.sum() / users, [1.2, 1.7], [2, 9]))

    for done in _anneal(advance, coolings, _LINK_COOLING, users, effort):
        relieved = not chain.best_overloaded
        best_w = problem.costs.asleep_w + chain.best_w if relieved else None
        if watch.tick(Progress("search", done, best_w)) or (until_relieved and relieved):
            break
    links = np.zeros_like(design.links)
    links[chain.support.user, chain.support.station] = chain.best
    found = polish(problem, links[:, problem.constraints.antenna_station], DualityBackend())
    return best_of(design, found) or design


def _over_antennas(
    problem: Problem, design: Design, rng: np.random.Generator, effort: float, watch: Watch
) -> Design:
    unit_w, users = _unit_w(problem, design), problem.constraints.users
    state = state_from(problem, design, rng, unit_w)

    def advance(until: int, heat: float) -> None:
        rotate(state, until, heat * unit_w)

    def coolings() -> float:
        """With an antenna for each user few sets are worth a look; with fewer, many are."""
        scarcity = max(users / state.best.fed.sum(), 1)
        return float(min(3 * scarcity**4 * problem.network.antennas.mean(), 12))

    for done in _anneal(advance, coolings, _ANTENNA_COOLING, users, effort):
        best_w = min(problem.costs.asleep_w + state.best.total_w, design.total_w)
        if watch.tick(Progress("search", done, best_w)):
            break
    narrow = problem._within(state.best.fed)
    # Only the signal levels shape the first step, and silent beams leave them to the noise.
    start = 0 * design.beamformers, state.best.variance
    found = polish(narrow, narrow.constraints.allowed, DualityBackend(), *start)
    if found is not None:  # an antenna may have faded away in it
        point = narrow.constraints.point(found.beamformers, found.quantization_w)
        found = round_off(narrow, point, DualityBackend())
    return best_of(design, found) or design


def _anneal(
    advance: Callable[[int, float], None],
    coolings: Callable[[], float],
    cooling: _Cooling,
    users: int,
    effort: float,
) -> Iterator[float]:
    """Cool again and again, yielding the share done. `coolings` is asked after each one.

    Each slice runs up to a running total, so the result does not depend on how they are cut.
    Effort lengthens the coolings and adds more of them, each by its square root.
    """
    (evaluations, heats, quota), stretch = cooling, math.sqrt(min(effort, 1e12))
    # An evaluation costs about users², so larger networks get fewer of them.
    size = min(users / 7, 1, (users / 14) ** -0.3)
    per_level = math.ceil(EVALUATION * evaluations * stretch * size / len(heats))
    pace, spent, finished, done = Pace(), 0, 0, 0.0
    while finished < (planned := max(round(min(coolings(), quota / users) * stretch), 1)):
        for heat in heats:
            end = spent + per_level
            while spent < end:
                spent = min(spent + EVALUATION * pace.next(), end)
                advance(spent, heat)
                yield (done := max(done, spent / (planned * per_level * len(heats))))
        finished += 1


def _unit_w(problem: Problem, design: Design) -> float:
    """The size of a typical move: parts of a link's, a station's and a user's transmit cost."""
    costs, constraints = problem.costs, problem.constraints
    silent = np.zeros(constraints.stations)
    idle = costs.price(silent, silent, design.awake)
    carriers = 2 * design.beamformers.any(1).sum() if constraints.compressed else design.links.sum()
    link_w = (design.breakdown.backhaul_w - idle.backhaul_w) / carriers
    load_w = (design.breakdown.load_w - idle.load_w) / constraints.users
    return float(link_w / 2 + costs.wake_w[design.awake].mean() / 6 + load_w / 10) or 1e-9
