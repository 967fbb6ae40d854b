"""Compression: the backhaul carries each antenna's quantised signal."""

import numpy as np

from cranopt._arrays import Floats
from cranopt.errors import InputError
from cranopt.ir import Problem
from cranopt.ir.variables import Variables
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.strategies.base import build


def compression(network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
    """Each antenna is sent its precoded signal, quantised on its own (Algorithm 2).

    A backhaul limit is split evenly over a station's antennas; `solve` tries other splits too.
    """
    variables = quantizing("compression", network)
    return build("compression", compression, network, target_mbps, power, variables)


def quantizing(strategy: str, network: Network) -> Variables:
    """Every candidate link, and a quantiser for every antenna."""
    if network.statistics is not None:
        raise InputError(
            f"strategy {strategy!r} is not built for a network {network.statistics}, whose "
            "stations precode for themselves; use 'data-sharing', or a channel with error_variance"
        )
    return Variables(network.candidates, np.arange(network.columns_per_station.sum()))


def require_whole_band(strategy: str, network: Network) -> None:
    if network.subbands is not None:
        raise InputError(
            f"strategy {strategy!r} is not built for subbands; use 'data-sharing' or 'compression'"
        )
