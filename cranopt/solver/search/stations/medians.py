"""Facility location: which stations to open, if each user takes the one that costs it least."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, sums

NONE = -1


class Move(NamedTuple):
    """Close a station, open one, or both."""

    gain: float
    closed: int
    opened: int

    def applied(self, awake: Mask) -> Mask:
        changed = awake.copy()
        if self.closed != NONE:
            changed[self.closed] = False
        if self.opened != NONE:
            changed[self.opened] = True
        return changed


class Medians:
    """The gains of all moves at once, by Whitaker's fast interchange.

    Args:
        costs: (users, stations) of serving each from each.
        open_w: (stations,) of being awake.
        unserved_w: what a user costs at most, as it does if no station is open to it.
        free: (stations,) mask of those that may be opened and closed.
    """

    def __init__(self, costs: Floats, open_w: Floats, unserved_w: float, free: Mask) -> None:
        self.open_w = open_w
        self.free = free
        self._unserved_w = unserved_w
        self._costs = np.minimum(costs, unserved_w)
        self._users = np.arange(len(costs))

    def total_w(self, awake: Mask) -> float:
        served_w = self._costs[:, awake].min(1, initial=self._unserved_w)
        return float(self.open_w @ awake + served_w.sum())

    def single_gains(self, awake: Mask) -> tuple[Floats, Floats]:
        """(stations,) what users gain by each closing and each opening; −inf where impossible."""
        on = np.flatnonzero(awake)
        nearest, first_w, second_w = self._two_nearest(on)
        closing = np.full(len(awake), -np.inf)
        closing[on] = -sums(nearest, second_w - first_w, len(on) + 1)[:-1]
        opening = first_w.sum() - np.minimum(self._costs, first_w[:, None]).sum(0)
        closing[~self.free] = opening[awake | ~self.free] = -np.inf
        return closing, opening

    def best_moves(self, awake: Mask, count: int, excluded: Mask | None = None) -> list[Move]:
        """Up to `count` closings, openings and swaps each, with the largest gain first.

        The `excluded` stations are not moved.
        """
        from scipy import sparse

        on = np.flatnonzero(awake)
        free = self.free if excluded is None else self.free & ~excluded
        nearest, first_w, second_w = self._two_nearest(on)
        closing = self.open_w[on] - sums(nearest, second_w - first_w, len(on) + 1)[:-1]
        closing[~free[on]] = -np.inf
        kept_w = np.minimum(self._costs, first_w[:, None])
        opening = first_w.sum() - kept_w.sum(0) - self.open_w
        opening[awake | ~free] = -np.inf
        # What the users of a closed station win back at the opened one.
        regained_w = np.minimum(self._costs, second_w[:, None])
        np.subtract(kept_w, regained_w, out=regained_w)
        ones = np.ones(len(nearest))
        members = sparse.csc_array(
            (ones, nearest, np.arange(len(ones) + 1)), (len(on) + 1, len(ones))
        )
        swapping = (members @ regained_w)[:-1] + opening
        swapping += np.where(free[on], self.open_w[on], -np.inf)[:, None]
        moves = [Move(closing[at], on[at], NONE) for at in _largest(closing, count)]
        moves += [Move(opening[at], NONE, at) for at in _largest(opening, count)]
        for at in _largest(swapping.ravel(), count):
            closed, opened = divmod(at, len(awake))
            moves.append(Move(swapping[closed, opened], on[closed], opened))
        return sorted(moves, reverse=True)

    def descent(self, awake: Mask, excluded: Mask | None = None) -> list[Mask]:
        """`awake`, and the set after each best move, until none gains."""
        path = [awake]
        least_gain = 1e-9 * self._unserved_w
        while (moves := self.best_moves(path[-1], 1, excluded)) and moves[0].gain > least_gain:
            path.append(moves[0].applied(path[-1]))
        return path

    def perturbed(self, awake: Mask, rng: np.random.Generator) -> Mask:
        """Without a station and up to two of its neighbours, or with one more."""
        changed = awake.copy()
        on = np.flatnonzero(awake & self.free)
        off = np.flatnonzero(~awake & self.free)
        if not len(on) or (len(off) and rng.random() < 0.3):
            changed[rng.choice(off)] = True
            return changed
        costs = self._costs[:, on]
        own = costs.argmin(1) == rng.integers(len(on))
        nearness = (self._unserved_w / (costs[own] + 1e-9 * self._unserved_w)).clip(max=1e9)
        order = np.argsort(-np.log(nearness).sum(0) + rng.random(len(on)))
        changed[on[order[: rng.integers(1, 4)]]] = False
        return changed

    def _two_nearest(self, on: Ints) -> tuple[Ints, Floats, Floats]:
        """Each user's cheapest place in `on`, or len(on) for none, and its two least costs."""
        costs = np.full((len(self._users), len(on) + 1), self._unserved_w)
        costs[:, :-1] = self._costs[:, on]
        nearest = costs.argmin(1)
        first_w = costs[self._users, nearest]
        costs[self._users, nearest] = self._unserved_w
        return nearest, first_w, costs.min(1)


def _largest(values: Floats, count: int) -> list[int]:
    """The places of the largest finite values."""
    places = np.arange(len(values))
    if len(values) > count:
        places = np.argpartition(-values, count)[:count]
    return [int(at) for at in places if values[at] > -np.inf]
