"""The hybrid: each link carries its user's data, or goes through its station's quantisers."""

from cranopt._arrays import Floats
from cranopt.ir import Problem
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.strategies.base import build
from cranopt.strategies.compression import quantizing, require_whole_band


def hybrid(network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
    """A station's backhaul carries some users' data, and the quantised sum of the others' signals.

    This is the strategy of Patil, Dai and Yu.
    """
    require_whole_band("hybrid", network)
    variables = quantizing("hybrid", network)._replace(routable=True)
    return build("hybrid", hybrid, network, target_mbps, power, variables)
