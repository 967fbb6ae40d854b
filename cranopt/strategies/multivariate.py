"""Multivariate compression: the antennas' quantisation noises cancel where the users are."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, numeric
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams, beams_on, checked_covariance
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.noise import Correlated, noise_of
from cranopt.ir.radio import quantizer_gap
from cranopt.ir.strategy import Formulas
from cranopt.model.network import Network
from cranopt.strategies.base import BaseStrategy, Obstacle
from cranopt.strategies.compression import Compression, compression

MAX_ANTENNAS = 1024


class MultivariateCompression(Compression):
    """The antennas are quantised one after another, each knowing the errors of those before it.

    This is the strategy of Park, Simeone, Sahin and Shamai.
    """

    name = "multivariate-compression"
    needs = frozenset({"compression", "multivariate-compression"})

    def obstacle(self, network: Network) -> Obstacle | None:
        if (antennas := network.columns_per_station.sum()) <= MAX_ANTENNAS:
            return super().obstacle(network)
        counting = ", counting each once for every subband" if network.subbands else ""
        return Obstacle(
            f"more than {MAX_ANTENNAS:,} antennas",
            f"its covariance would be over all {antennas}{counting}, so use 'compression'",
        )

    def special_cases(self) -> tuple[BaseStrategy, ...]:
        return (compression,)

    def variables(self, network: Network) -> dict[str, Any]:
        return {"compressed": True, "correlated": True, "quantizer_gap": quantizer_gap(network)}

    def adopted(self, beams: Beams) -> Beams:
        return beams

    def checked(
        self, network: Network, beams: Complexes, noise: ArrayLike | None, shared: ArrayLike | None
    ) -> Beams:
        """Variances alone are a diagonal covariance."""
        variance_axes = 2 if network.subbands else 1
        if noise is None or numeric("quantization_w", noise, "iufc").ndim <= variance_axes:
            return super().checked(network, beams, noise, shared)
        self.refuse_routes(shared)
        return beams_on(network, beams, covariance_w=checked_covariance(noise, beams))

    def plan_fields(self, at: Evaluation) -> dict[str, Any]:
        covariance = noise_of(at.beams.noise).covariance
        if at.problem.network.subbands:
            blocks = Correlated(covariance).blocks(at.problem.constraints.band)
            covariance = np.ascontiguousarray(np.moveaxis(blocks, 0, -1))
        return {"quantization_covariance_w": covariance}

    def formulas(self, problem: LoweredProblem) -> Formulas:
        plain = super().formulas(problem)
        return Formulas(
            plain.variables.replace("q²", "of covariance Q, with Cholesky pivots s"),
            " + hₖᴴQhₖ" + " + Σₙ vₖₙ Qₙₙ" * bool(problem.constraints.moments),
            " + Σₙ∈ₗ Qₙₙ",
            plain.carried.replace("1 + ", "(Qₙₙ + ").replace(" / qₙ²", ") / sₙ"),
        )


multivariate_compression = MultivariateCompression()
