"""The search for the awake stations, on draws that the promise does not use.

k-medians propose sets. The size is found first, and then neighbouring sets race against the best
one. All sets meet the same draws, so a few of them show which of two is cheaper.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import Deadline, Progress
from cranopt.operation.patterns.covering import Covering, needs
from cranopt.operation.patterns.trials import Depth, Outcomes, Trials

_EXPONENTS = 0.5, 1.0, 0.25  # of the need. The first finds the size
_POOLED_USERS, _POOLED_NEEDS = 4000, 10**6
_MARGIN = 0.6  # of the promised outage beyond that of all stations, which the search may use
_LOSSES = 40  # at the promised outage, in all the draws of a race
_FIRST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 8, 32, 400
_COSTED_DRAWS = 64  # at most, on which two sets' watts are compared
_NEIGHBOURS = 60  # that race at effort 1, where a draw has up to 14 users
_NOVELTY = 0.5  # of its cost, that a station must gain if no other load of a day has it
_FEW_SETS = 32  # up to which all are tried
_SAFER = (1.06, 1), (1.2, 2), (1.7, 3)  # times the size, and the least that is added


class Chooser:
    """Finds sets of stations for one load.

    Args:
        outage: the promise.
        pinned: the stations that stay awake.
        earlier: the sets of a day's other loads. Their stations are preferred, so that few switch.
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
        self._pinned = pinned
        self._deadline = deadline
        job, draws = trials.job, trials.job.loads[load]
        few = [job.network(load, draw) for draw in range(_FIRST_DRAWS)]
        users = max(float(np.mean([network.users for network in few])), 1)
        wanted = np.clip(_LOSSES * min(effort, 4) / (outage * users), _FEWEST_DRAWS, _MOST_DRAWS)
        self._draws = min(int(wanted), draws.for_search)
        self._races = math.ceil(_NEIGHBOURS * min(effort, 1e3) / max(users / 14, 1) ** 0.7)
        pooled = min(_POOLED_USERS, _POOLED_NEEDS // len(pinned)) * min(max(effort, 0.1), 1) / users
        count = int(np.clip(pooled, _FIRST_DRAWS, min(draws.for_search, _MOST_DRAWS)))
        need = needs([job.network(load, draw) for draw in range(count)], job.service)
        wake_w = job.service.wake_w(draws.first)
        self._start = earlier[-1] if earlier else None
        self._novelty_w = wake_w * (1 - np.mean(earlier, axis=0)) if earlier else 0 * wake_w
        self._coverings = [
            Covering(need, each, wake_w + self._novelty_w, pinned, self._start)
            for each in _EXPONENTS
        ]
        self._raced: set[bytes] = set()
        self._allowed = _MARGIN * outage
        # What even all stations lose is no choice of ours. A constraint may forbid all of them.
        if (floor := self._outcomes(np.ones_like(pinned), self._draws).outage) < 1:
            self._allowed += (1 - _MARGIN) * floor
        self.is_hopeless = outage < floor < 1

    def ladder(self) -> list[Mask]:
        """The best set, and ever safer ones up to all stations."""
        everyone = np.ones_like(self._pinned)
        if self.is_hopeless or (best := self._best()) is None:
            return [everyone]
        rungs = [best]
        for factor, least in _SAFER:
            size = min(max(round(factor * best.sum()), best.sum() + least), len(best))
            rungs.append(self._coverings[1].resized(rungs[-1], size))
        return list({awake.tobytes(): awake for awake in (*rungs, everyone)}.values())

    def _best(self) -> Mask | None:
        free = np.flatnonzero(~self._pinned)
        if 2 ** len(free) <= _FEW_SETS:
            sets = np.tile(self._pinned, (2 ** len(free), 1))
            sets[:, free] = list(itertools.product((False, True), repeat=len(free)))
            return self._winner(None, sorted(sets[sets.any(1)], key=np.sum))
        if (best := self._by_size()) is None:
            return None
        first, width = len(self._raced), 1
        while (raced := len(self._raced) - first) < self._races and width <= self._races:
            if self._deadline.report(Progress("search", raced / self._races)):
                break
            near = (each.neighbours(best, width) for each in self._coverings)
            fresh = [each for each in itertools.chain(*near) if each.tobytes() not in self._raced]
            winner = self._winner(best, fresh[: self._races - raced])
            assert winner is not None
            best, width = winner, width + 1 if winner is best else 1
        return best

    def _by_size(self) -> Mask | None:
        """The smallest k-median that keeps the outage, and then whichever size is cheapest."""
        fewest, stations = max(int(self._pinned.sum()), 1), len(self._pinned)
        of_size = self._coverings[0].of_size
        too_few = fewest - 1
        size = fewest if self._start is None else max(int(0.8 * self._start.sum()), fewest)
        while not self._keeps_outage(of_size(size)):
            if size == stations or self._deadline.has_passed():
                return self._winner(None, [] if self._start is None else [self._start])
            too_few, size = size, min(math.ceil(1.4 * size), stations)
        while size - too_few > 1 and not self._deadline.has_passed():
            middle = (too_few + size) // 2
            if self._keeps_outage(of_size(middle)):
                size = middle
            else:
                too_few = middle
        best, last = of_size(size), None
        while best is not last and not self._deadline.has_passed():
            sizes = range(max(int(best.sum()) - 1, fewest), min(int(best.sum()) + 2, stations) + 1)
            rivals = [covering.of_size(each) for each in sizes for covering in self._coverings]
            winner = self._winner(best, rivals)
            assert winner is not None
            best, last = winner, best
        return best

    def _winner(self, best: Mask | None, rivals: Iterable[Mask]) -> Mask | None:
        """The cheapest of those that keep the outage. Clearly worse ones drop out early."""
        alive = list(
            {each.tobytes(): each for each in rivals if each.tobytes() not in self._raced}.values()
        )
        self._raced.update(each.tobytes() for each in alive)
        while best is None and alive:
            best = candidate if self._keeps_outage(candidate := alive.pop(0)) else None
        if best is None:
            return None
        self._raced.add(best.tobytes())
        count = _FIRST_DRAWS
        while alive and not self._deadline.has_passed():
            held, *tried = self._screened([best, *alive], count)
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
                return next(filter(self._keeps_outage, alive), best)
            count = min(2 * count, self._draws)
        return best

    def _keeps_outage(self, awake: Mask) -> bool:
        if self._loses_too_many(self._screened([awake], _FIRST_DRAWS // 2)[0], final=False):
            return False
        count = _FIRST_DRAWS
        while count < self._draws:
            count = min(2 * count, self._draws)
            if self._loses_too_many(self._outcomes(awake, count), final=count == self._draws):
                return False
        return True

    def _loses_too_many(self, outcomes: Outcomes, *, final: bool) -> bool:
        expected = self._allowed * outcomes.users.sum()
        slack = 0 if final else 2 * math.sqrt(expected) + 2
        return bool(outcomes.lost.sum() > expected + slack)

    def _outcomes(self, awake: Mask, count: int) -> Outcomes:
        return self._trials(self._load, [awake], range(count), Depth.OUTAGE, self._deadline)[0]

    def _screened(self, sets: Sequence[Mask], count: int) -> list[Outcomes]:
        return self._trials(self._load, sets, range(count), Depth.SCREENING, self._deadline)


def _costs_w(outcomes: Outcomes) -> Floats:
    """A lost user is charged as the served ones are, so that losing it does not pay."""
    served = np.maximum(outcomes.users - outcomes.lost, 1)
    serving_w = (outcomes.total_w - outcomes.idle_w) * outcomes.users / served
    typical_w = np.max(serving_w, where=np.isfinite(serving_w), initial=0)
    return np.asarray(outcomes.idle_w + np.where(np.isfinite(serving_w), serving_w, 2 * typical_w))


def _error(values: Floats) -> float:
    return float(values.std() / math.sqrt(len(values) - 1))
