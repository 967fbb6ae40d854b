"""The hybrid's routes: which links carry data, and the MM bound while that is still open."""

import copy

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, sums
from cranopt.ir import signals
from cranopt.ir.bound import Bound, Majorizer
from cranopt.ir.constraints import Constraints
from cranopt.ir.measure import Usage
from cranopt.ir.objective import Objective
from cranopt.ir.subproblem import Subproblem
from cranopt.model.network import Network

# Of each coefficient. A link that starts out shared stays so, while a compressed one can turn.
_FIRST_SHARED = 0.1
_EVERY_CHOICE = 8  # users of an array, up to which all their routes are tried


def cheapest_routes(powers: Floats, noise_w: Floats, owner: Ints, nats: Floats, gap: float) -> Mask:
    """(users, stations) links to share for the least backhaul, given (antennas, users) powers.

    A station shares the users who weigh most on its quantisers for their `nats`, as many as pays.
    That is the least for one quantiser. For several it need not be, so few users get every choice.
    """
    shared = np.zeros((len(nats), owner[-1] + 1), bool)
    for station in np.unique(owner[powers.any(1)]):
        own, quiet_w = powers[owner == station], noise_w[owner == station]
        forced = own[quiet_w == 0].any(0)  # no quantiser could carry them
        shared[forced, station], users = True, np.flatnonzero(own.any(0) & ~forced)
        ratios = gap * own[np.ix_(quiet_w > 0, users)] / quiet_w[quiet_w > 0, None]
        if len(ratios) > 1 and len(users) <= _EVERY_CHOICE:
            choices = (np.arange(2 ** len(users))[:, None] >> np.arange(len(users))) % 2 > 0
        else:
            order = np.argsort(nats[users] / (ratios.sum(0) + 1e-200), kind="stable")
            choices = np.arange(len(users) + 1)[:, None] > np.argsort(order)
        totals = np.log1p(ratios @ ~choices.T).sum(0) + choices @ nats[users]
        shared[users, station] = choices[totals.argmin()]
    return shared


class RoutedBound(Bound):
    """Each coefficient is the sum of a shared part and a compressed one.

    With weights a and b on those, the best way to part it costs ab/(a + b), and shares b/(a + b).
    `Constraints.coded` fixes the parts. Otherwise each call moves them on.
    """

    reads_entries = True

    def __init__(
        self,
        constraints: Constraints,
        objective: Objective,
        network: Network,
        served: Ints,
        stream_mbps: Floats,
    ) -> None:
        super().__init__(constraints, objective, network, served, stream_mbps, carries=False)
        self.data_mbps = stream_mbps[served][constraints.link_user]
        self._shared = np.full(len(constraints.entry_user), _FIRST_SHARED)

    def afresh(self) -> Bound:
        return copy.copy(self)

    def __call__(self, usage: Usage, majorizer: Majorizer) -> tuple[float, Subproblem]:
        constraints, quantized = self.constraints, self.constraints.quantized
        link, antenna = constraints.entry_link, constraints.entry_antenna
        shared = self._shared
        if constraints.coded is not None:
            shared = 1.0 - constraints.entry_coded
        assert usage.entry_w is not None
        shared_w = sums(link, usage.entry_w * shared**2, len(usage.link_w))
        coded_w = sums(antenna, usage.entry_w * (1 - shared) ** 2, constraints.antennas)[quantized]
        carried, carried_slope = majorizer.majorize(shared_w, majorizer.link_tau_w)
        if constraints.coded is not None:
            carried = carried * (sums(link, shared, len(carried)) > 0)
        data_mbps = sums(constraints.link_station, carried * self.data_mbps, constraints.stations)
        nats = signals.nats(coded_w, usage.noise_w[quantized], self.gap)
        mbps = data_mbps + sums(self.owner, nats * self.mbps_per_nat, constraints.stations)

        total, slopes, by_link, per_mbps, bends = self.slopes(usage, majorizer, mbps)
        by_coded, noise_weights, log_weights = self.quantizer_weights(
            usage, coded_w, slopes, per_mbps
        )
        by_data = (per_mbps[constraints.link_station] * self.data_mbps * carried_slope)[link]
        by_coded = by_coded[antenna]
        if constraints.coded is None:
            shared = self._shared = by_coded / (by_data + by_coded)
        beams = (slopes[constraints.link_station] + by_link)[link]
        beams += by_data * shared**2 + by_coded * (1 - shared) ** 2
        return total, self.subproblem(beams, noise_weights, log_weights, slopes, bends)
