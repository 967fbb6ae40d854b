"""Attach every user to one of a set of stations, for the least power within the constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, sums
from cranopt._base.deadline import out_of_time
from cranopt.ir import Evaluation
from cranopt.ir.counts import Counts
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.search.stations.coupling import Balance, coupling_of

_ROUNDS = 8  # of attaching and balancing, from a near attachment
_FIRST_ROUNDS = 60  # from none
_FUTILE_WORK = 2e6  # after which rounds that have met no targets yet are given up
_PLAIN_STEPS = 3  # of the uplink, where no powers suit an attachment yet
_LEAST_GAIN = 1e-4  # of the transmit cost, in a round
_REJECTIONS = 30
_HIGHEST_MARKUP = 1e3  # of the price at a station whose users do not fit its power limit


class Attachment(NamedTuple):
    """One link for each served user, with its true cost."""

    server: Ints
    steered_by: Floats  # the uplink powers that the beams were made for
    balance: Balance
    prices: Floats  # (stations,) of a watt, raised where a limit binds
    transmit_w: Floats
    excess: float  # over all constraints, each against the size of its limit
    total_w: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.total_w

    @property
    def awake(self) -> Mask:
        return self.transmit_w > 0


def obstacle(problem: LoweredProblem) -> str | None:
    """Why single links cannot be searched, if so."""
    constraints = problem.constraints
    if problem.strategy.quantizes or problem.strategy.fixed:
        return "the strategy has quantisers, or has chosen the links"
    if constraints.band or len(constraints.caps) or not constraints.is_convex or problem.streams:
        return "subbands and constraints on sums of powers couple the users in other ways"
    whole = problem.network.ports[constraints.link_station].sum() == len(constraints.entry_user)
    if not (whole and constraints.users and constraints.is_reachable):
        return "some antennas or users are out of reach"
    return None


class Attacher:
    """Policy iteration on the dual uplink. Prices keep power limits, and rejections the rest."""

    def __init__(self, problem: LoweredProblem, is_over: Callable[[], bool] = out_of_time) -> None:
        constraints = problem.constraints
        self._is_over = is_over
        self.problem = problem
        self.coupling = coupling_of(constraints)
        self.links = constraints.links
        self._users = np.arange(constraints.users)
        self._link = np.zeros(self.links.shape, np.int64)
        self._link[self.links] = np.arange(len(constraints.link_user))
        self._excluded = np.where(self.links, 0.0, np.inf)
        self.link_w = self._excluded.copy()
        self.link_w[self.links] = problem.bound.link_w
        self._rates_mbps = problem.target_mbps[problem.served]
        self._counts: Counts | None = None
        if caps := problem.count_caps:
            self._counts = Counts.stacked([cap.counts for cap in caps]).on(problem.link_index)
            self._allowed = np.concatenate([cap.allowed for cap in caps])
            self._by_link = self._counts.carrying(constraints.link_station, problem.link_mbps)

    def __call__(self, awake: Mask, near: Attachment | None = None) -> Attachment | None:
        """The best attachment found to these stations; None if none meets the targets."""
        stations = np.flatnonzero(awake)
        if not self.links[:, stations].any(1).all():
            return None
        limits_w = self.problem.constraints.max_power_w
        prices = first_prices = self.load_prices(near)
        uplink: Floats = np.zeros(len(self._users)) if near is None else near.balance.uplink
        interference = 1.0 + 0 * uplink if near is None else near.balance.interference
        best = None
        last = None
        for done in range(_FIRST_ROUNDS if near is None else _ROUNDS):
            is_futile = best is None and done >= max(_ROUNDS, _FUTILE_WORK / self.coupling.work)
            if is_futile or (self._is_over() and done >= _ROUNDS):
                break
            for _ in range(_PLAIN_STEPS if last is None else 1):
                needs = self.coupling.needs(uplink[:, None], prices, stations)
                if last is None:
                    uplink = (needs + self._excluded[:, stations]).min(1)
            if not uplink.sum() < 1e3 * prices[stations] @ limits_w[stations]:
                break
            costs_w = interference[:, None] * needs + self.link_w[:, stations]
            server = stations[self._cheapest(costs_w, stations)]
            found = self._priced(server, uplink, prices)
            if found is None:
                last = None
                continue
            best = found if best is None or found.rank < best.rank else best
            load = found.transmit_w / limits_w
            gain_w = np.inf if last is None else abs(last.total_w - found.total_w)
            if (prices > _HIGHEST_MARKUP * first_prices).any():
                break
            if load.max() > 1:
                prices = prices * np.where(load > 1, np.minimum(1.3 * load**2, 10), 1.0)
            elif gain_w <= _LEAST_GAIN * found.balance.uplink.sum():
                break
            last = found
            uplink, _, interference = found.balance
        return best

    def load_prices(self, near: Attachment | None) -> Floats:
        """The slopes of the load curves, where the stations are now."""
        loads = self.problem.objective.load_bounds
        if near is None or not loads.splines:
            return loads.typical
        return np.where(near.awake, loads.tangent(near.transmit_w)[1], loads.typical)

    def evaluation(self, at: Attachment) -> Evaluation:
        beams = self.coupling.directions(at.server, at.steered_by, at.prices)
        point = self.problem.constraints.point(beams * np.sqrt(at.balance.downlink_w))
        return Evaluation.at(self.problem, point)

    def _priced(self, server: Ints, uplink: Floats, prices: Floats) -> Attachment | None:
        if (balance := self.coupling.balance(server, uplink, prices)) is None:
            return None
        problem = self.problem
        stations = len(prices)
        transmit_w = sums(server, balance.downlink_w, stations)
        mbps = sums(server, self._rates_mbps, stations)
        links = self._link[self._users, server]
        excess = float(np.maximum(transmit_w / problem.constraints.max_power_w - 1, 0).sum())
        if self._counts is not None:
            over = self._counts(transmit_w > 0, self._as_mask(links), mbps) - self._allowed
            excess += float((np.maximum(over, 0) / np.maximum(abs(self._allowed), 1)).sum())
        total_w = problem.objective.watts(transmit_w, problem.link_index[links], mbps)
        return Attachment(server, uplink, balance, prices, transmit_w, excess, total_w)

    def _as_mask(self, links: Ints) -> Floats:
        used = np.zeros(len(self.problem.link_index))
        used[links] = 1
        return used

    def _cheapest(self, costs_w: Floats, stations: Ints) -> Ints:
        """Each user's place in `stations`. A full row rejects those who lose least by moving."""
        choice = costs_w.argmin(1)
        if self._counts is None or len(stations) == 1:
            return np.asarray(choice)
        awake = np.isin(np.arange(self.links.shape[1]), stations)
        room = self._allowed - self._counts.offset - self._counts.stations @ (1.0 * awake)
        weights = self._by_link
        for _ in range(_REJECTIONS):
            used = self._as_mask(self._link[self._users, stations[choice]])
            over = weights @ used - room
            if not len(rows := np.flatnonzero((over > 0) & (np.diff(weights.indptr) > 0))):
                break
            regret_w = np.partition(costs_w, 1, axis=1)[:, 1] - costs_w[self._users, choice]
            for row in rows:
                cells = slice(*weights.indptr[row : row + 2])
                loads = weights.data[cells] * used[weights.indices[cells]]
                users = self.problem.constraints.link_user[weights.indices[cells]]
                movable = np.flatnonzero((loads > 0) & (regret_w[users] < np.inf))
                order = movable[np.argsort(regret_w[users[movable]] / loads[movable])]
                leaving = users[order[loads[order].cumsum() - loads[order] < over[row]]]
                costs_w[leaving, choice[leaving]] = np.inf
            before = choice
            choice = costs_w.argmin(1)
            if (choice == before).all():
                break
        return np.asarray(choice)


def to_all_stations(problem: LoweredProblem) -> Attachment | None:
    """The best attachment found with every candidate awake; None if none meets the targets."""
    return Attacher(problem)(np.asarray(problem.constraints.links.any(0)))


def misfits(problem: LoweredProblem) -> tuple[int, ...]:
    """No users if all fit with one link each. Otherwise all, with those most to blame first."""
    at = to_all_stations(problem)
    if at is not None and not at.excess:
        return ()
    if at is None:  # interference is the limit, so those at a cell's edge are to blame
        strength = problem.network.link_snr()[problem.served] * problem.constraints.links
        weight = problem.constraints.sinr_targets * (strength.sum(1) + 1) / strength.max(1)
    else:
        weight = at.balance.downlink_w / problem.constraints.max_power_w[at.server]
    return tuple(problem.served[np.argsort(-weight, kind="stable")].tolist())
