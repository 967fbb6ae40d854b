"""Random changes of the rates, the users and the links, from which the MM steps start again."""

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt.solver.rates.climbing import Climber, Peak

_CHANGES = (True, False), (False, True), (True, True)  # whether one leaves, and whether one joins


class Moves:
    """Args: whether links and stations are worth changing, and not only users."""

    def __init__(self, climber: Climber, on_support: bool, rng: np.random.Generator) -> None:
        problem = climber.problem
        self._climber = climber
        self._rng = rng
        self._owner = problem.constraints.antenna_station
        self._strength = problem.network.link_snr()
        self._starts = np.cumsum(problem.network.ports) - problem.network.ports
        self._candidates = np.logical_or.reduceat(climber.allowed, self._starts, axis=1)
        self._on_support = on_support
        self._on_links = on_support and (problem.counts_links or not problem.strategy.quantizes)

    def strongest(self, count: int) -> Mask:
        """(users, antennas) each user's strongest candidates."""
        ranks = np.argsort(np.argsort(-self._strength * self._candidates, 1, kind="stable"), 1)
        return np.asarray(ranks < count)[:, self._owner]

    def other_rates(self, peak: Peak) -> Floats:
        """A user with a low rate for its links gives it up, or one with a low rate gets more."""
        rng, rates = self._rng, peak.rates_mbps.copy()
        is_high = rates > 1.5 * self._climber.floors_mbps
        typical = np.median(rates[is_high]) if is_high.any() else rates.max() + 1e-9
        falls, rises = _CHANGES[rng.integers(3)]
        if falls:
            rates[
                self._drawn(is_high * (peak.at.clusters.sum(1) / (rates + 0.1 * typical)) ** 2)
            ] = 0
        if rises:
            user = self._drawn(self._candidates.any(1) / (rates + 0.3 * typical) ** 2)
            rates[user] = np.maximum(1.3 * rates[user], typical * rng.uniform(0.3, 1))
        return np.asarray(rates * rng.uniform(0.75, 1.05) * rng.lognormal(0, 0.1, len(rates)))

    def other_support(self, peak: Peak) -> tuple[Mask, Floats]:
        """A (users, antennas) support, and the rates to start from."""
        links, rates = peak.at.clusters.copy(), peak.rates_mbps.copy()
        shares = np.add.reduceat(abs(peak.at.beams.beamformers) ** 2, self._starts).T
        shares /= shares.sum(1, keepdims=True) + 1e-300
        optional = self._climber.floors_mbps == 0
        kinds = (
            ["users"] * bool(optional.any())
            + ["stations"] * self._on_support
            + 2 * ["links"] * self._on_links
        )
        kind = self._rng.choice(kinds)
        leaves, joins = _CHANGES[self._rng.integers(3)]
        awake = np.asarray(links.any(0))
        if kind == "users":
            newcomer = self._drawn(1.0 * (rates == 0) * self._candidates.any(1))
            typical = np.median(rates[rates > 0]) if rates.any() else 1.0
            leaver = self._drawn((optional & (rates > 0)) / (rates + 0.1 * typical) ** 2)
            rates[leaver[: leaves or not newcomer.size]] = 0
            rates[newcomer[: joins or not leaves]] = typical
        elif kind == "stations":
            closed = self._drawn(awake / (shares.sum(0) + 0.2) ** 2)
            users = shares[:, closed].sum(1) + 0.02
            opened = self._drawn(users @ self._relative() * ~awake)[:joins]
            links[:, closed[:leaves]] = awake[closed[:leaves]] = False
            awake[opened] = True
            links[:, opened] = self._relative()[:, opened] >= np.minimum(
                self._relative(awake).max(1, keepdims=True),
                self._relative()[:, opened].max(initial=0),
            )
        else:
            dropped = self._drawn((links / (shares + 0.02) ** 2).ravel())
            links.flat[dropped[:leaves]] = False
            added = self._drawn((self._relative(awake) * ~links * (rates > 0)[:, None]).ravel())
            links.flat[added[:joins]] = True
        if not self._on_links:
            links = self._candidates & (awake | (not self._on_support))
        orphans = np.flatnonzero((rates > 0) & ~links.any(1))
        links[orphans, self._relative(awake | ~awake.any())[orphans].argmax(1)] = True
        return links[:, self._owner], rates

    def _relative(self, among: Mask | bool = True) -> Floats:
        """(users, stations) each candidate's strength against the user's strongest."""
        strength = self._strength * self._candidates
        return np.asarray(among * strength / (strength.max(1, keepdims=True) + 1e-300))

    def _drawn(self, odds: Floats) -> Ints:
        """One place, or none if all odds are zero."""
        if not odds.any():
            return np.zeros(0, np.int64)
        return self._rng.choice(len(odds), 1, p=odds / odds.sum())
