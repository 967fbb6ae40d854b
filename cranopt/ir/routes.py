"""The hybrid's routes: which links carry data, and the MM bound while that is still open."""

import copy

import numpy as np

from cranopt._arrays import Floats, Ints, Mask, sums
from cranopt.ir import signals
from cranopt.ir.bound import Bound, Majorizer
from cranopt.ir.constraints import Constraints
from cranopt.ir.measure import Usage
from cranopt.ir.objective import Objective
from cranopt.ir.subproblem import Subproblem
from cranopt.network import Network


def cheapest(powers: Floats, noise_w: Floats, owner: Ints, nats: Floats, gap: float) -> Mask:
    """(users, stations) links to share for the least backhaul, given (antennas, users) powers.

    A station shares the users who weigh most on its quantisers for their `nats`, as many as pays.
    """
    shared = np.zeros((len(nats), owner[-1] + 1), bool)
    for station in np.unique(owner[powers.any(1)]):
        own, quiet_w = powers[owner == station], noise_w[owner == station, None]
        ratios = np.divide(own, quiet_w, out=np.where(own > 0, np.inf, 0.0), where=quiet_w > 0)
        order = np.argsort(-ratios.sum(0) / (nats + 1e-300), kind="stable")
        left = np.c_[ratios[:, order[::-1]].cumsum(1)[:, ::-1], np.zeros(len(own))]
        totals = np.log1p(gap * left).sum(0) + np.r_[0, nats[order].cumsum()]
        shared[order[: totals.argmin()], station] = True
    return shared


class RoutedBound(Bound):
    """Each coefficient is the sum of a shared part and a compressed one.

    With weights a and b on those, the best way to part it costs ab/(a + b), and shares b/(a + b).
    `Constraints.coded` fixes the parts. Otherwise they start equal, and each call moves them on.
    """

    def __init__(
        self,
        constraints: Constraints,
        objective: Objective,
        network: Network,
        links: Ints,
        data_mbps: Floats,
    ) -> None:
        super().__init__(constraints, objective, network, links, 0 * data_mbps)
        self.data_mbps, self._shared = data_mbps, np.full(len(constraints.entry_user), 0.5)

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

        total, slopes, by_link, per_mbps, bends = self._slopes(usage, majorizer, mbps)
        by_coded, noise_weights, log_weights = self._quantizers(usage, coded_w, slopes, per_mbps)
        by_data = (per_mbps[constraints.link_station] * self.data_mbps * carried_slope)[link]
        by_coded = by_coded[antenna]
        if constraints.coded is None:
            shared = self._shared = by_coded / (by_data + by_coded)
        beams = (slopes[constraints.link_station] + by_link)[link]
        beams += by_data * shared**2 + by_coded * (1 - shared) ** 2
        return total, self.subproblem(beams, noise_weights, log_weights, slopes, bends)
