"""Compression: the backhaul carries each antenna's quantised signal."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Mask
from cranopt._base.errors import InputError
from cranopt.ir import signals
from cranopt.ir.beams import Beams, beams_on, checked_noise
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.radio import quantizer_gap, signal_ratio
from cranopt.ir.strategy import Carried, Formulas
from cranopt.model.network import Network
from cranopt.strategies.base import BaseStrategy, Obstacle

_QUANTIZER_BITS = 32  # backhaul curves are sampled up to this resolution on every antenna


class Compression(BaseStrategy):
    """Each antenna is sent its precoded signal, quantised on its own (Algorithm 2).

    It takes variants as `DataSharing` does.
    """

    name = "compression"
    quantizes = True
    needs = frozenset({"compression"})

    def obstacle(self, network: Network) -> Obstacle | None:
        if network.statistics is None:
            return None
        return Obstacle(
            f"a network {network.statistics}, whose stations precode for themselves",
            "use 'data-sharing', or a channel with error_variance",
        )

    def variables(self, network: Network) -> dict[str, Any]:
        return {"compressed": True}

    def top_mbps(self, network: Network, target_mbps: Floats) -> float:
        return float(_QUANTIZER_BITS * network.antennas.max() * network.bandwidth_hz / 1e6)

    def backhaul(self, problem: LoweredProblem, beams: Beams, clusters: Mask) -> Carried:
        signal_w = signals.signal_w(beams.beamformers)
        nats = signals.nats(signal_w, beams.noise, quantizer_gap(problem.network))
        return Carried(np.zeros_like(clusters), nats)

    def with_backhaul_shares(self, problem: LoweredProblem, antenna_mbps: Floats) -> LoweredProblem:
        ratio = signal_ratio(problem.network, antenna_mbps)
        return problem.with_constraints(
            allowed=problem.constraints.allowed & (ratio > 0),
            max_signal_ratio=np.where(ratio > 0, ratio, np.inf),
        )

    def checked(
        self, network: Network, beams: Complexes, noise: ArrayLike | None, shared: ArrayLike | None
    ) -> Beams:
        self.refuse_routes(shared)
        self.refuse_covariance(noise, network)
        if noise is None:
            raise InputError(f"strategy {self.name!r} needs quantization_w")
        return beams_on(network, beams, checked_noise(noise, beams))

    def formulas(self, problem: LoweredProblem) -> Formulas:
        network = problem.network
        gain = "(|hₖₙ|² + vₖₙ)" if problem.constraints.moments else "|hₖₙ|²"
        megahertz = network.bandwidth_hz / 1e6 / (network.subbands or 1)
        return Formulas(
            f" and {len(problem.constraints.quantized)} quantisation noises q²",
            f" + Σₙ{gain} qₙ²",
            " + Σₙ∈ₗ qₙ²",
            f"{megahertz:g} Σₙ∈ₗ log₂(1 + {quantizer_gap(network):.3g} Σₖ|wₙₖ|² / qₙ²)",
        )


compression = Compression()
