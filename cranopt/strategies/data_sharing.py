"""Data sharing: the backhaul carries each served user's data."""

from cranopt._arrays import Floats
from cranopt.ir import Problem
from cranopt.ir.variables import Variables
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.strategies.base import build


def data_sharing(network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
    """Each user's data goes to every station that serves it (the paper's Algorithm 1)."""
    variables = Variables(network.candidates)
    return build("data-sharing", data_sharing, network, target_mbps, power, variables)
