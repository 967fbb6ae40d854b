"""Data sharing: the backhaul carries each served user's data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Mask
from cranopt._base.errors import InputError
from cranopt.ir.beams import Beams, beams_on
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.strategy import Carried, Formulas
from cranopt.model.network import Network
from cranopt.strategies.base import BaseStrategy


class DataSharing(BaseStrategy):
    """Each user's data goes to every station that serves it (the paper's Algorithm 1).

    For a variant, subclass it, give it a `name`, and override `links` or `constraints`. With
    `fixed = True` every one of its links is used, and only the beams are optimised.
    """

    name = "data-sharing"
    quantizes = False
    needs = frozenset[str]()

    def variables(self, network: Network) -> dict[str, Any]:
        return {}

    def top_mbps(self, network: Network, target_mbps: Floats) -> float:
        return float(np.add.reduce(target_mbps) or 1)

    def backhaul(self, problem: LoweredProblem, beams: Beams, clusters: Mask) -> Carried:
        return Carried(clusters, np.zeros(len(beams.beamformers)))

    def checked(
        self, network: Network, beams: Complexes, noise: ArrayLike | None, shared: ArrayLike | None
    ) -> Beams:
        self.refuse_routes(shared)
        self.refuse_covariance(noise, network)
        if noise is not None:
            raise InputError(f"strategy {self.name!r} takes no quantization_w")
        return beams_on(network, beams)

    def formulas(self, problem: LoweredProblem) -> Formulas:
        return Formulas("", "", "", "Σₖ rₖ 1{wₗₖ ≠ 0}")


data_sharing = DataSharing()
