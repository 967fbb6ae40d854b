"""A baseline: coordination within each cell, with no sleep."""

from cranopt._arrays import Floats
from cranopt.errors import InputError
from cranopt.ir import Problem
from cranopt.ir.problem import quantity
from cranopt.ir.variables import Variables
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.strategies.base import build


def per_cell_comp(network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
    """Every station of a user's cell serves it, candidate or not, and no station sleeps."""
    if network.user_cells is None or network.station_cells is None:
        raise InputError(
            "strategy 'per-cell-comp' needs the network's user_cells and station_cells"
        )
    variables = Variables(network.user_cells[:, None] == network.station_cells, fixed=True)
    awake = quantity("active", network) >= 1
    return build(
        "per-cell-comp", per_cell_comp, network, target_mbps, power, variables, all_awake=awake
    )
