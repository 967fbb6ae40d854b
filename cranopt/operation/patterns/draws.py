"""A distribution of networks, with draws for the search kept apart from those for the promise."""

from collections.abc import Callable, Sequence

import numpy as np

from cranopt._base.errors import InputError
from cranopt.model.network import Network

Source = Callable[[int], Network] | Sequence[Network]
_APART = 10**6  # between the seeds of the search's draws and those of the promise's
_FEWEST_FOR_SEARCH = 20


class Draws:
    """Draw i is for the search if i ≥ 0. Those of the promise are −1, −2 and so on.

    Attributes:
        for_search, for_promise: how many of each kind there are.
        first: a draw, whose stations all others must have.
    """

    def __init__(self, source: Source, seed: int, needed: int) -> None:
        self.source = source
        self._seed = seed
        self.for_search = self.for_promise = _APART
        if not callable(source):
            self._order = np.random.default_rng(seed).permutation(_checked_count(source, needed))
            self.for_search = max(
                min(len(source) // 4, (len(source) - needed) // 2), _FEWEST_FOR_SEARCH
            )
            self.for_promise = len(source) - self.for_search
        self.first = self._drawn(0)
        for index in range(1, 8 if callable(source) else len(source)):
            self(index)

    def __call__(self, index: int) -> Network:
        network = self._drawn(index)
        if (change := changed_stations(self.first, network)) is not None:
            raise InputError(
                f"the stations must be the same in every draw, but their {change} differ; "
                "draw only the users and the channel afresh"
            )
        return network

    def _drawn(self, index: int) -> Network:
        if callable(self.source):
            place = index if index >= 0 else _APART - index - 1
            network = self.source(2 * _APART * self._seed + place)
        else:
            network = self.source[self._order[index]]
        if not isinstance(network, Network):
            raise InputError(f"a draw must be a cranopt.Network, not {type(network).__name__}")
        return network


def changed_stations(one: Network, other: Network) -> str | None:
    """What differs between the stations of two networks, if anything does."""
    if one.stations != other.stations:
        return f"numbers ({one.stations} and {other.stations})"
    for name in (
        "antennas",
        "max_power_w",
        "station_positions_m",
        "station_names",
        "station_types",
    ):
        if not np.array_equal(getattr(one, name), getattr(other, name)):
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
