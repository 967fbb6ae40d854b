"""The hybrid: each link carries its user's data, or goes through its station's quantisers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams, beams_on, checked_links, checked_noise
from cranopt.ir.bound import Bound
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.lowering import shared_out
from cranopt.ir.radio import quantizer_gap, signal_ratio, subband_mbps_per_nat
from cranopt.ir.strategy import Carried, Formulas
from cranopt.model.network import Network
from cranopt.strategies.base import BaseStrategy
from cranopt.strategies.compression import Compression, compression
from cranopt.strategies.data_sharing import data_sharing
from cranopt.strategies.hybrid_routes import RoutedBound, cheapest_routes


class Hybrid(Compression):
    """A station's backhaul carries some users' data, and the quantised sum of the others' signals.

    This is the strategy of Patil, Dai and Yu.
    """

    name = "hybrid"
    chooses_routes = True
    needs = frozenset({"compression", "hybrid"})

    def special_cases(self) -> tuple[BaseStrategy, ...]:
        return data_sharing, compression

    def top_mbps(self, network: Network, target_mbps: Floats) -> float:
        return super().top_mbps(network, target_mbps) + float(target_mbps.sum())

    def backhaul(self, problem: LoweredProblem, beams: Beams, clusters: Mask) -> Carried:
        shared = clusters & (_routes(problem, beams) if beams.shared is None else beams.shared)
        coded = beams.beamformers * ~shared.T[problem.constraints.antenna_station]
        nats = super().backhaul(problem, beams._replace(beamformers=coded), clusters).nats
        return Carried(shared, nats)

    def bound(self, problem: LoweredProblem) -> Bound:
        given = problem.constraints, problem.objective, problem.network
        return RoutedBound(*given, problem.served, problem.target_mbps)

    def restricted(
        self, problem: LoweredProblem, support: Mask, start: Beams | None
    ) -> LoweredProblem | None:
        """The routes of `start` are fixed. Its quantisers share what the data leaves of a limit."""
        start = start or problem.silence()
        like = Evaluation(problem, start)
        narrow = problem.within(support).constraints
        owner = narrow.antenna_station
        routes = like.shared_links if start.shared is None else start.shared
        shared = routes[problem.served] & narrow.links
        coded = ~shared[:, owner]
        quantizing = (like.noise_w > 0) & (narrow.allowed & coded).any(0)
        ratio = None
        if caps := problem.rate_caps:
            data_mbps = problem.target_mbps[problem.served] @ shared
            if any((cap.counts.backhaul @ data_mbps > cap.allowed).any() for cap in caps):
                return None
            left = [cap._replace(limit=cap.limit - cap.counts.backhaul @ data_mbps) for cap in caps]
            antenna_mbps = shared_out(left, owner, quantizing * (like.nats + 1e-3))
            ratio = signal_ratio(problem.network, antenna_mbps)
            quantizing &= ratio > 1e-9
            ratio = np.where(quantizing, ratio, np.inf) if quantizing.any() else None
        allowed = narrow.allowed & (quantizing | ~coded)
        return problem.with_constraints(allowed=allowed, coded=coded, max_signal_ratio=ratio)

    def backhaul_claims(self, network: Network) -> Ints:
        return network.columns_per_station + 1  # the data is one more

    def with_backhaul_shares(self, problem: LoweredProblem, antenna_mbps: Floats) -> LoweredProblem:
        """What a limit leaves to the quantisers is known only once the routes are."""
        return problem

    def takes(self, *, quantized: bool) -> bool:
        return True

    def checked(
        self, network: Network, beams: Complexes, noise: ArrayLike | None, shared: ArrayLike | None
    ) -> Beams:
        """It needs no noise where it shares every link."""
        self.refuse_covariance(noise, network)
        links = (
            None if shared is None else checked_links(shared, (beams.shape[1], network.stations))
        )
        coded = 0 * beams if links is None else (beams.T * ~links[:, network.antenna_station]).T
        noise_w = checked_noise(0.0 if noise is None else noise, coded)
        return beams_on(network, beams, noise_w)._replace(shared=links)

    def plan_fields(self, at: Evaluation) -> dict[str, Any]:
        return {"shared_links": at.shared_links}

    def formulas(self, problem: LoweredProblem) -> Formulas:
        plain = super().formulas(problem)
        carried = f"Σₖ rₖ 1{{link k is shared}} + {plain.carried}, over the other k"
        return plain._replace(carried=carried)


def _routes(problem: LoweredProblem, beams: Beams) -> Mask:
    network = problem.network
    powers = np.asarray(abs(beams.beamformers) ** 2, float)
    powers[beams.beamformers != 0] += 1e-300  # so that no link is lost to underflow
    nats = problem.carried_mbps(beams) / subband_mbps_per_nat(network)
    owner = problem.constraints.antenna_station
    return cheapest_routes(powers, beams.noise, owner, nats, quantizer_gap(network))


hybrid = Hybrid()
