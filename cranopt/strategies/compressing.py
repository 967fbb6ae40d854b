"""Compression: the backhaul carries each antenna's quantised signal."""

import numpy as np

from cranopt._arrays import Floats
from cranopt.errors import InputError
from cranopt.ir import Problem
from cranopt.ir.variables import Variables
from cranopt.network import Network
from cranopt.power.model import PowerModel
from cranopt.strategies.base import build


def compression(network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
    """Each antenna is sent its precoded signal, quantised on its own (Algorithm 2).

    A backhaul limit is split evenly over a station's antennas; `solve` tries other splits too.
    """
    if network.statistics is not None:
        raise InputError(
            f"strategy 'compression' is not built for a network {network.statistics}, whose "
            "stations precode for themselves; use 'data-sharing', or a channel with error_variance"
        )
    variables = Variables(network.candidates, np.arange(network._widths.sum()))
    return build("compression", compression, network, target_mbps, power, variables)
