"""Multivariate compression: the antennas' quantisation noises cancel where the users are."""

from cranopt._arrays import Floats
from cranopt.errors import InputError
from cranopt.ir import Problem
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.strategies.base import build
from cranopt.strategies.compression import quantizing, require_whole_band

NAME, MAX_ANTENNAS = "multivariate-compression", 1024


def multivariate_compression(network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
    """The antennas are quantised one after another, each knowing the errors of those before it.

    This is the strategy of Park, Simeone, Sahin and Shamai.
    """
    require_whole_band(NAME, network)
    variables = quantizing(NAME, network)._replace(correlated=True)
    if (antennas := len(variables.quantizers)) > MAX_ANTENNAS:
        raise InputError(
            f"strategy {NAME!r} has a covariance over all {antennas} antennas, past its limit of "
            f"{MAX_ANTENNAS}; use 'compression'"
        )
    return build(NAME, multivariate_compression, network, target_mbps, power, variables)
