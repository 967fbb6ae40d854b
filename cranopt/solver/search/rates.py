"""Changes of the rates, the users and the links, from which the steps start again."""

from collections.abc import Iterator

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.starting import share_of_starts
from cranopt.solver.plan import Plan
from cranopt.solver.search.supports import solve_on

SCREENING = 1e-3  # the gain at which the steps from one start end
_CHANGES = (True, False), (False, True), (True, True)  # whether one leaves, and whether one joins
_USER_TRIALS, _SUPPORT_TRIALS = 10, 40  # at effort 1, for 14 users
_DIVISIONS = 6  # at effort 1, on a small problem
_KEPT = 0.01  # of a user's rate, so that its other streams still have beams


def other_rates(plan: Plan, least_mbps: Floats, heard: Mask, rng: np.random.Generator) -> Floats:
    """A user with a low rate for its links gives it up, or one with a low rate gets more."""
    assert plan.clusters is not None
    rates = plan.target_mbps.copy()
    is_high = rates > 1.5 * least_mbps
    typical = np.median(rates[is_high]) if is_high.any() else rates.max() + 1e-9
    falls, rises = _CHANGES[rng.integers(3)]
    if falls:
        rates[_drawn(is_high * (plan.clusters.sum(1) / (rates + 0.1 * typical)) ** 2, rng)] = 0
    if rises:
        user = _drawn(heard / (rates + 0.3 * typical) ** 2, rng)
        rates[user] = np.maximum(1.3 * rates[user], typical * rng.uniform(0.3, 1))
    return np.asarray(rates * rng.uniform(0.75, 1.05) * rng.lognormal(0, 0.1, len(rates)))


def other_divisions(
    problem: LoweredProblem, effort: float, rng: np.random.Generator
) -> Iterator[Beams]:
    """Starts in each of which one user has its rate on a stream that it shares with others.

    Who does so is what tells the local optima of rate splitting apart, and no step changes it.
    """
    if problem.streams is None or problem.goal is not None:
        return
    table, user_mbps = problem.streams.table, problem.user_mbps
    is_divided = (table.carries.sum(0) > 1) & ~table.multicast
    own = table.carries & ~is_divided
    even = own * (user_mbps / np.maximum(own.sum(1), 1))[:, None]
    choices = np.argwhere(table.carries & is_divided & even.any(1, keepdims=True))
    count = round(_DIVISIONS * share_of_starts(problem.constraints) * min(effort, 1e6))
    for user, stream in rng.permutation(choices)[:count]:
        stream_mbps = even.copy()
        stream_mbps[user] *= _KEPT
        stream_mbps[user, stream] = (1 - _KEPT) * user_mbps[user]
        yield problem.silence()._replace(stream_mbps=stream_mbps)


class RateMoves:
    """For the general search, where the rates are variables. A stream stands for its users.

    Attributes:
        trials: how many are worth trying at effort 1.
    """

    def __init__(self, problem: LoweredProblem, rng: np.random.Generator) -> None:
        assert problem.streams is not None
        constraints, served = problem.constraints, problem.served
        self._problem = problem
        self._streams = problem.streams
        self._rng = rng
        self._owner = constraints.antenna_station
        self._candidates = constraints.links
        strength = problem.link_snr()[served] * self._candidates
        self._strength = strength / (strength.max(1, keepdims=True) + 1e-300)
        self._is_data = ~problem.streams.table.is_probe[served]
        self._optional = (problem.target_mbps[served] == 0) & self._is_data
        on_support = problem.support_matters
        carries_data = problem.strategy.chooses_routes or not problem.strategy.quantizes
        self._on_links = on_support and (problem.counts_links or carries_data)
        has_arrays = problem.network.ports.max() > 1
        on_antennas = has_arrays and (problem.chooses_antennas or problem.strategy.quantizes)
        self._kinds = ["streams"] * bool(self._optional.any() and len(served) > 1)
        self._kinds += ["stations"] * (on_support and constraints.stations > 1)
        self._kinds += ["links"] * (2 * self._on_links * (constraints.stations > 1))
        self._kinds += ["antennas"] * (2 * on_support * on_antennas)
        self._kinds += ["routes"] * (2 * on_support * problem.strategy.chooses_routes)
        trials = _SUPPORT_TRIALS if on_support else _USER_TRIALS
        size = min(len(constraints.link_user) / 12, 1, (len(served) / 14) ** -0.5)
        self.trials = trials * size * bool(self._kinds)

    def tried(self, at: Evaluation) -> Evaluation | None:
        """The steps on another support, from the least power for most of the same rates."""
        problem, served = self._problem, self._problem.served
        links, rates = at.clusters[served], at.carried_mbps[served]
        powers = abs(at.beams.beamformers[:, served].T) ** 2
        powers /= powers.sum(1, keepdims=True) + 1e-300
        shares = powers @ (self._owner[:, None] == np.arange(links.shape[1]))
        awake, routes = np.asarray(links.any(0)), at.shared_links.copy()
        antennas = powers.any(0) | ~awake[self._owner] | ("antennas" not in self._kinds)
        leaves, joins = _CHANGES[self._rng.integers(3)]
        match self._rng.choice(self._kinds):
            case "streams":
                self._change_streams(rates, leaves, joins)
            case "stations":
                self._change_stations(links, awake, shares, leaves, joins)
            case "links":
                links.flat[self._drawn(links / (shares + 0.02) ** 2)[:leaves]] = False
                others = self._strength * awake * ~links * (rates > 0)[:, None]
                links.flat[self._drawn(others)[:joins]] = True
            case "antennas":
                self._change_antennas(antennas, powers.sum(0), awake, leaves, joins)
            case "routes":
                routes.flat[self._drawn(at.clusters)] ^= True
        if not self._on_links:
            links = self._candidates & (awake | (not problem.support_matters))
        is_sent = (rates > 0) | ~self._optional
        orphans = np.flatnonzero(is_sent & ~links.any(1))
        links[orphans, (self._strength * (awake | ~awake.any()))[orphans].argmax(1)] = True
        support = (links & is_sent[:, None])[:, self._owner] & antennas
        # A station that has no quantisers carries its new links as data too.
        is_quiet = np.bincount(self._owner, at.noise_w) == 0
        routes |= ~at.clusters & is_quiet & at.shared_links.any()
        start = problem.silence()._replace(shared=routes, stream_mbps=self._divided(at, rates))
        return solve_on(problem, support, start, tolerance=SCREENING)

    def _change_streams(self, rates: Floats, leaves: bool, joins: bool) -> None:
        typical = np.median(rates[rates > 0]) if rates.any() else 1.0
        newcomer = self._drawn((rates == 0) & self._is_data & self._candidates.any(1))
        leaver = self._drawn((self._optional & (rates > 0)) / (rates + 0.1 * typical) ** 2)
        rates[leaver[: leaves or not newcomer.size]] = 0
        rates[newcomer[: joins or not leaves]] = typical

    def _change_stations(
        self, links: Mask, awake: Mask, shares: Floats, leaves: bool, joins: bool
    ) -> None:
        closed = self._drawn(awake / (shares.sum(0) + 0.2) ** 2)
        streams = shares[:, closed].sum(1) + 0.02
        opened = self._drawn(streams @ self._strength * ~awake)[:joins]
        links[:, closed[:leaves]] = awake[closed[:leaves]] = False
        awake[opened] = True
        strength = self._strength[:, opened]
        best = (self._strength * awake).max(1, keepdims=True)
        links[:, opened] = strength >= np.minimum(best, strength.max(initial=0))

    def _change_antennas(
        self, antennas: Mask, use: Floats, awake: Mask, leaves: bool, joins: bool
    ) -> None:
        """An antenna goes or comes in all subbands, and a swap stays within its station."""
        count = self._problem.constraints.band.subbands
        by_antenna, owner = antennas.reshape(-1, count), self._owner[::count]
        is_on = by_antenna.any(1)
        closed = self._drawn(is_on * awake[owner] / (use.reshape(-1, count).sum(1) + 0.05))
        opened = self._drawn(~is_on & (np.isin(owner, owner[closed]) | (not leaves)))
        by_antenna[closed[:leaves]] = False
        by_antenna[opened[:joins]] = True

    def _divided(self, at: Evaluation, rates: Floats) -> Floats:
        """(users, streams) these rates of the served streams, divided among users as they were."""
        assert at.stream_rates_mbps is not None
        table, every = self._streams.table, np.zeros(len(at.carried_mbps))
        every[self._problem.served] = rates
        parts = at.stream_rates_mbps + 1e-12 * table.carries
        return np.asarray(parts * every / (table.totals(parts) + 1e-300))

    def _drawn(self, odds: Floats | Mask) -> Ints:
        return _drawn(odds.ravel().astype(float), self._rng)


def _drawn(odds: Floats, rng: np.random.Generator) -> Ints:
    """One place, or none if all odds are zero."""
    if not odds.any():
        return np.zeros(0, np.int64)
    return rng.choice(len(odds), 1, p=odds / odds.sum())
