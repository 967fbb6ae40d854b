"""A baseline: coordination within each cell, with no sleep."""

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt.ir import Cap, Problem
from cranopt.model.network import Network
from cranopt.strategies.base import Obstacle
from cranopt.strategies.data_sharing import DataSharing


class PerCellComp(DataSharing):
    """Every station of a user's cell serves it, candidate or not, and no station sleeps."""

    name = "per-cell-comp"
    fixed = True

    def obstacle(self, network: Network) -> Obstacle | None:
        if network.user_cells is None or network.station_cells is None:
            return Obstacle("a network without cells", "give it user_cells and station_cells")
        return None

    def links(self, network: Network, target_mbps: Floats) -> Mask:
        assert network.user_cells is not None
        return np.asarray(network.user_cells[:, None] == network.station_cells)

    def constraints(self, problem: Problem) -> dict[str, Cap]:
        return {"all_awake": problem.active >= 1}


per_cell_comp = PerCellComp()
