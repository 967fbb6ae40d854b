"""Sets of stations that are near the users of many draws: k-medians on the gains."""

from collections.abc import Iterator, Sequence

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt.ir.radio import sinr_for
from cranopt.model.network import Network
from cranopt.operation.patterns.serving import Service
from cranopt.solver.search.stations.medians import NONE, Medians

_OUT_OF_REACH = 1.0  # the cost of a user who needs a station's whole power, or more
_SWAPS = 4  # for each station that was added or removed


def needs(networks: Sequence[Network], service: Service) -> Floats:
    """(all their users, stations) the share of a station's power that each would need alone."""
    rows = []
    for network in networks:
        rates = service.rates_mbps(network)
        snr = network.link_snr() * network.max_power_w * network.candidates * service.hears(network)
        rows.append((sinr_for(network, rates)[:, None] / (snr + 1e-200))[rates > 0])
    return np.minimum(np.vstack(rows), _OUT_OF_REACH)


class Covering:
    """A user costs its need to some power. A high one looks after the worst placed users.

    Args:
        need: as `needs` gives.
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
