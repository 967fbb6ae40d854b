"""The search for the awake stations, on draws that the promise does not use.

k-medians propose sets. The size is found first, and then neighbouring sets race against the best
one. All sets meet the same draws, so a few of them show which of two is cheaper.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import Deadline, OutOfTime, Progress
from cranopt.ir.radio import sinr_for
from cranopt.ir.uplink import link_reach
from cranopt.model.network import Network
from cranopt.operation.patterns.serving import Service
from cranopt.operation.patterns.trials import Depth, Outcomes, Trials
from cranopt.solver.search.stations.medians import NONE, Medians

_EXPONENTS = 0.5, 1.0, 0.25  # of the need. The first finds the size
_POOLED_USERS = 4000  # on whom the k-medians work
_POOLED_NEEDS = 10**6  # those users times the stations
_MARGIN = 0.6  # of the promised outage beyond that of all stations, which the search may use
_LOSSES = 40  # at the promised outage, in all the draws of a race
_FIRST_DRAWS = 8
_FEWEST_DRAWS = 32
_MOST_DRAWS = 400
_COSTED_DRAWS = 64  # at most, on which two sets' watts are compared
_NEIGHBOURS = 60  # that race at effort 1, where a draw has up to 14 users
_NOVELTY = 0.5  # of its cost, that a station must gain if no other load of a day has it
_FEW_SETS = 32  # up to which all are tried
_SAFER = (1.06, 1), (1.2, 2), (1.7, 3)  # times the size, and the least that is added
_OUT_OF_REACH = 1.0  # the cost of a user who needs a station's whole power, or more
_SWAPS = 4  # for each station that was added or removed


def ladder(
    trials: Trials,
    load: int,
    outage: float,
    pinned: Mask,
    earlier: Sequence[Mask],
    effort: float,
    deadline: Deadline,
) -> list[Mask]:
    """The best set for one load, and ever safer ones up to all stations.

    Args:
        outage: the promise.
        pinned: the stations that stay awake.
        earlier: the sets of a day's other loads. Their stations are preferred, so that few switch.
    """
    everyone = np.ones_like(pinned)
    chooser = None
    with suppress(OutOfTime):
        chooser = Chooser(trials, load, outage, pinned, earlier, effort, deadline)
        chooser.search()
    if chooser is None or chooser.best is None:
        return _distinct([*(earlier[-1:] if deadline.stop else ()), everyone])
    sets = _distinct([*chooser.safer(chooser.best), everyone])
    return sets[1:] if deadline.stop and len(sets) > 2 else sets  # a safer set takes fewer draws


class Chooser:
    """Its search raises `OutOfTime` once the deadline has passed.

    Attributes:
        best: the cheapest set so far that keeps the outage on the search's draws.
    """

    def __init__(
        self,
        trials: Trials,
        load: int,
        outage: float,
        pinned: Mask,
        earlier: Sequence[Mask],
        effort: float,
        deadline: Deadline,
    ) -> None:
        self._trials = trials
        self._load = load
        self._outage = outage
        self._pinned = pinned
        self._deadline = deadline
        job = trials.job
        draws = job.loads[load]
        users = float(np.mean([network.users for network in self._networks(_FIRST_DRAWS)]))
        wanted = np.clip(_LOSSES * min(effort, 4) / (outage * users), _FEWEST_DRAWS, _MOST_DRAWS)
        self._draws = min(int(wanted), draws.for_search)
        self._races = math.ceil(_NEIGHBOURS * min(effort, 1e3) / max(users / 14, 1) ** 0.7)
        pooled = min(_POOLED_USERS, _POOLED_NEEDS // len(pinned)) * min(max(effort, 0.1), 1) / users
        count = int(np.clip(pooled, _FIRST_DRAWS, min(draws.for_search, _MOST_DRAWS)))
        need = _needs(self._networks(count), job.service)
        wake_w = job.service.wake_w(draws.first)
        self._start = earlier[-1] if earlier else None
        self._novelty_w = wake_w * (1 - np.mean(earlier, axis=0)) if earlier else 0 * wake_w
        self._coverings = [
            Covering(need, each, wake_w + self._novelty_w, pinned, self._start)
            for each in _EXPONENTS
        ]
        self._raced: set[bytes] = set()
        self._allowed = _MARGIN * outage
        self.best: Mask | None = None

    def search(self) -> None:
        # What even all stations lose is no choice of ours. A constraint may forbid all of them.
        (all_awake,) = self._outcomes([np.ones_like(self._pinned)], self._draws, Depth.OUTAGE)
        if self._outage < all_awake.outage < 1:
            return
        if all_awake.outage < 1:
            self._allowed += (1 - _MARGIN) * all_awake.outage
        free = np.flatnonzero(~self._pinned)
        if 2 ** len(free) <= _FEW_SETS:
            sets = np.tile(self._pinned, (2 ** len(free), 1))
            sets[:, free] = list(itertools.product((False, True), repeat=len(free)))
            self._race(sorted(sets[sets.any(1)], key=np.sum))
        else:
            self._choose_size()
            self._race_neighbours()

    def safer(self, awake: Mask) -> list[Mask]:
        """This set, and some that add ever more stations to it."""
        sets = [awake]
        for factor, least in _SAFER:
            size = min(max(round(factor * awake.sum()), awake.sum() + least), len(awake))
            sets.append(self._coverings[1].resized(sets[-1], size))
        return sets

    def _choose_size(self) -> None:
        """The smallest k-median that keeps the outage, and then whichever size is cheapest."""
        fewest = max(int(self._pinned.sum()), 1)
        stations = len(self._pinned)
        of_size = self._coverings[0].of_size
        too_few = fewest - 1
        size = fewest if self._start is None else max(int(0.8 * self._start.sum()), fewest)
        while not self._keeps_outage(of_size(size)):
            if size == stations:
                self._race([] if self._start is None else [self._start])
                return
            too_few = size
            size = min(math.ceil(1.4 * size), stations)
        self.best = of_size(size)
        while size - too_few > 1:
            middle = (too_few + size) // 2
            if self._keeps_outage(of_size(middle)):
                size = middle
                self.best = of_size(size)
            else:
                too_few = middle
        has_changed = True
        while has_changed:
            size = int(self.best.sum())
            sizes = range(max(size - 1, fewest), min(size + 2, stations) + 1)
            rivals = [covering.of_size(each) for each in sizes for covering in self._coverings]
            has_changed = self._race(rivals)

    def _race_neighbours(self) -> None:
        first = len(self._raced)
        width = 1
        while self.best is not None and width <= self._races:
            if (raced := len(self._raced) - first) >= self._races:
                break
            self._deadline.report(Progress("search", raced / self._races))
            self._deadline.check()
            near = (each.neighbours(self.best, width) for each in self._coverings)
            fresh = [each for each in itertools.chain(*near) if each.tobytes() not in self._raced]
            width = 1 if self._race(fresh[: self._races - raced]) else width + 1

    def _race(self, rivals: Iterable[Mask]) -> bool:
        """Whether one of them has beaten the best set. Clearly worse ones drop out early."""
        alive = _distinct(each for each in rivals if each.tobytes() not in self._raced)
        self._raced.update(each.tobytes() for each in alive)
        while self.best is None and alive:
            self.best = candidate if self._keeps_outage(candidate := alive.pop(0)) else None
        if (best := self.best) is None:
            return False
        self._raced.add(best.tobytes())
        count = _FIRST_DRAWS
        while alive:
            held, *tried = self._outcomes([best, *alive], count, Depth.SCREENING)
            is_last = count >= min(self._draws, _COSTED_DRAWS)
            charges_w = _NOVELTY * (1.0 * np.array(alive) - best) @ self._novelty_w
            savings_w = [
                _costs_w(held) - _costs_w(each) - w
                for each, w in zip(tried, charges_w, strict=True)
            ]
            hopeful = [
                at
                for at, saving_w in enumerate(savings_w)
                if saving_w.mean() + _error(saving_w) * (-0.5 if is_last else 1) > 0
                and not self._loses_too_many(tried[at], final=False)
            ]
            alive = [alive[at] for at in sorted(hopeful, key=lambda at: -savings_w[at].mean())]
            if is_last:
                self.best = next(filter(self._keeps_outage, alive), best)
                break
            count = min(2 * count, self._draws)
        return self.best is not best

    def _keeps_outage(self, awake: Mask) -> bool:
        # A hopeless set is the slowest to try, and one draw may lose more than all of these may.
        first = _FIRST_DRAWS // 2
        users = sum(network.users for network in self._networks(first))
        (seen,) = self._outcomes([awake], 1, Depth.SCREENING)
        if seen.lost.sum() > self._most_lost(users, final=False):
            return False
        (seen,) = self._outcomes([awake], first, Depth.SCREENING)
        count = _FIRST_DRAWS
        while count < self._draws and not self._loses_too_many(seen, final=False):
            count = min(2 * count, self._draws)
            (seen,) = self._outcomes([awake], count, Depth.OUTAGE)
        return not self._loses_too_many(seen, final=count == self._draws)

    def _loses_too_many(self, outcomes: Outcomes, *, final: bool) -> bool:
        return bool(outcomes.lost.sum() > self._most_lost(outcomes.users.sum(), final=final))

    def _most_lost(self, users: float, *, final: bool) -> float:
        expected = self._allowed * users
        return expected if final else expected + 2 * math.sqrt(expected) + 2

    def _outcomes(self, sets: Sequence[Mask], count: int, depth: Depth) -> list[Outcomes]:
        outcomes = self._trials(self._load, sets, range(count), depth, self._deadline)
        self._deadline.check()
        return outcomes

    def _networks(self, count: int) -> Iterator[Network]:
        for draw in range(count):
            self._deadline.check()
            yield self._trials.job.network(self._load, draw)


def _distinct(sets: Iterable[Mask]) -> list[Mask]:
    return list({awake.tobytes(): awake for awake in sets}.values())


def _costs_w(outcomes: Outcomes) -> Floats:
    """A lost user is charged as the served ones are, so that losing it does not pay."""
    served = np.maximum(outcomes.users - outcomes.lost, 1)
    serving_w = (outcomes.total_w - outcomes.idle_w) * outcomes.users / served
    typical_w = np.max(serving_w, where=np.isfinite(serving_w), initial=0)
    return np.asarray(outcomes.idle_w + np.where(np.isfinite(serving_w), serving_w, 2 * typical_w))


def _error(values: Floats) -> float:
    return float(values.std() / math.sqrt(len(values) - 1))


def _needs(networks: Iterable[Network], service: Service) -> Floats:
    """(all their users, stations) the share of a station's power that each would need alone."""
    rows = []
    for network in networks:
        rates = service.rates_mbps(network)
        snr = network.link_snr() * network.max_power_w * network.candidates * service.hears(network)
        need = sinr_for(network, rates)[:, None] / (snr + 1e-200)
        if service.uplink is not None:  # or the share of its own power, if that is more
            need = np.maximum(need, 1 / (link_reach(network, service.uplink.on(network)) + 1e-200))
        rows.append(need[rates > 0])
    return np.minimum(np.vstack(rows), _OUT_OF_REACH)


class Covering:
    """A user costs its need to some power. A high one looks after the worst placed users.

    Args:
        need: as `_needs` gives.
        wake_w: (stations,) what each costs by being awake.
        pinned: those that are in every set.
        start: a set to start from.
    """

    def __init__(
        self, need: Floats, exponent: float, wake_w: Floats, pinned: Mask, start: Mask | None
    ) -> None:
        self._relative_w = (wake_w + 1e-6) / (wake_w.mean() + 1e-6) + 1e-3
        self._medians = Medians(need**exponent, 0 * wake_w, _OUT_OF_REACH, ~pinned)
        self._start = pinned if start is None else start
        self._sets = {int(pinned.sum()): pinned}

    def of_size(self, size: int) -> Mask:
        """From the known set of the nearest size."""
        if size not in self._sets:
            known = [self._start, *(awake for awake in self._sets.values() if awake.any())]
            nearest = min(known, key=lambda awake: abs(awake.sum() - size))
            self._sets[size] = self.swapped(self.resized(nearest, size))
        return self._sets[size]

    def resized(self, awake: Mask, size: int) -> Mask:
        """After greedy openings or closings, by their gain for each watt."""
        awake = awake.copy()
        while awake.sum() != size:
            closing, opening = self._medians.single_gains(awake)
            gains = opening if awake.sum() < size else closing
            awake[(gains / self._relative_w).argmax()] ^= True
        return awake

    def swapped(self, awake: Mask) -> Mask:
        """After the swaps that gain."""
        for _ in range(_SWAPS * int(awake.sum())):
            swaps = [
                move for move in self._priced(awake).best_moves(awake, 1) if NONE not in move[1:]
            ]
            if not swaps or swaps[0].gain <= 1e-3 * self._medians.open_w.mean():
                break
            awake = swaps[0].applied(awake)
        return awake

    def neighbours(self, awake: Mask, count: int) -> Iterator[Mask]:
        """After each of the best closings, openings and swaps."""
        return (move.applied(awake) for move in self._priced(awake).best_moves(awake, count))

    def _priced(self, awake: Mask) -> Medians:
        """With stations at the price for which the least useful awake one just pays."""
        closing = self._medians.single_gains(awake)[0] / self._relative_w
        price = -closing.max() if closing.max() > -np.inf else 0.0
        self._medians.open_w = price * self._relative_w
        return self._medians
