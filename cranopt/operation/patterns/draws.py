"""A distribution of networks, with draws for the search kept apart from those for the promise."""

from collections.abc import Callable, Sequence

import numpy as np

from cranopt._base.arrays import Floats, Ints, whole
from cranopt._base.errors import InputError, counted
from cranopt.model.network import Network
from cranopt.scenarios import Area

Source = Callable[[int], Network] | Sequence[Network]
_APART = 10**6  # between the seeds of the search's draws and those of the promise's
_FEWEST_FOR_SEARCH = 20
_CHECKED = 8  # draws of a function, before the search
_OF_STATIONS = "antennas", "max_power_w", "station_positions_m", "station_names", "station_types"


class Draws:
    """Draw i is for the search if i ≥ 0. The fresh ones, for the promise, are −1, −2 and so on.

    The promise needs draws in proportion to their number of users. An area's fresh draws are made
    so, and `chosen` picks such draws from those of a function or a list.

    Attributes:
        for_search, for_promise: how many of each kind there are.
        first: a draw, whose stations all others must have.
        area: the source, if it is an area, whose number of users is Poisson.
        max_users: the most that a draw can have, if that is known.
        most_seen: the most users in the draws that were checked, which for a list is all of them.
    """

    def __init__(self, source: Source, seed: int, needed: int, max_users: int | None) -> None:
        self.source = source
        self._seed = seed
        # A subclass that draws in its own way is a function like any other.
        is_poisson = isinstance(source, Area) and type(source).__call__ is Area.__call__
        self.area = source if isinstance(source, Area) and is_poisson else None
        if is_poisson and max_users is not None:
            raise InputError("max_users is for a function or a list; an Area does not need it")
        self.max_users = None if max_users is None else whole("max_users", max_users, 1)
        self.for_search = self.for_promise = _APART
        checked = _CHECKED
        if not callable(source):
            checked = _checked_count(source, needed)
            self._order = np.random.default_rng(seed).permutation(checked)
            self.for_search = max(min(checked // 4, (checked - needed) // 2), _FEWEST_FOR_SEARCH)
            self.for_promise = checked - self.for_search
        self.first = self._drawn(0)
        self.most_seen = max(self.first.users, *(self(at).users for at in range(1, checked)))

    def __call__(self, index: int) -> Network:
        network = self._drawn(index)
        if (change := _changed_stations(self.first, network)) is not None:
            raise InputError(
                f"the stations must be the same in every draw, but their {change} differ; "
                "draw only the users and the channel afresh"
            )
        return network

    def chosen(self, users: Floats, limit: int) -> Ints:
        """Of the first fresh draws, which have these users, each with a chance of users / limit."""
        chance = np.random.default_rng([self._seed, 1]).random(len(users))
        return -1 - np.flatnonzero(chance * limit < users)

    def _drawn(self, index: int) -> Network:
        seed = 2 * _APART * self._seed + (index if index >= 0 else _APART - index - 1)
        if self.area is not None and index < 0:
            # A Poisson number, taken in proportion to itself, is one plus the same Poisson number.
            rng = np.random.default_rng(seed)
            return self.area._draw(rng, 1 + int(rng.poisson(self.area.users)))
        network = self.source(seed) if callable(self.source) else self.source[self._order[index]]
        if not isinstance(network, Network):
            raise InputError(f"a draw must be a cranopt.Network, not {type(network).__name__}")
        if self.max_users is not None and network.users > self.max_users:
            raise InputError(
                f"max_users is {self.max_users}, but a draw has {counted(network.users, 'user')}"
            )
        return network


def _changed_stations(one: Network, other: Network) -> str | None:
    """What differs between the stations of two networks, if anything does."""
    if one.stations != other.stations:
        return f"numbers ({one.stations} and {other.stations})"
    for name in _OF_STATIONS:
        ours = getattr(one, name)
        theirs = getattr(other, name)
        if ours is not theirs and not np.array_equal(ours, theirs):
            return name
    return None


def _checked_count(source: object, needed: int) -> int:
    if not isinstance(source, Sequence) or isinstance(source, str):
        raise InputError(
            "draw must be an Area, a function from a seed to a Network, or a list of networks, "
            f"not {type(source).__name__}"
        )
    if len(source) < needed + _FEWEST_FOR_SEARCH:
        raise InputError(
            f"{len(source)} networks are too few for this promise: it takes {needed} in which no "
            f"user is lost, and the search {_FEWEST_FOR_SEARCH} more; give more, or a higher outage"
        )
    return len(source)
