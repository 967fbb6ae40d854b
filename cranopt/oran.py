"""The end-to-end O-RAN power model of Demir, Masoudi, Björnson and Cavdar (JSAC 2024).

It is written with the open model's public parts alone, as you could write your own. The work of
each station follows from the network's antennas, pilots and bandwidth.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cranopt import ir
from cranopt._base.arrays import Floats
from cranopt._base.errors import unknown_name
from cranopt.model.network import Network
from cranopt.model.statistics import MeanGains
from cranopt.power import Backhaul, Linear, PowerModel, Station

__all__ = ["power_model"]


class _Split(NamedTuple):
    """A split, known by the paper's figures for 4 antennas, 8 pilots and 20 MHz.

    Stored studies hold a digest of these fields, so they must stay as they are.
    """

    station_gops: float  # what the cloud computes for each awake station
    radio_w: float  # what the station draws to compute its own part
    stations_per_card: int

    @property
    def filters_at_station(self) -> bool:
        return self.radio_w > 0


_SPLITS = {"8": _Split(24.13, 0.0, 3), "7.2": _Split(9.12, 26.97, 6)}
_CLOUD_W, _ANTENNA_W, _OPTICAL_W, _AMPLIFIER_SLOPE = 120.0, 6.8, 7.7, 4.0
_CARD_W, _PROCESSOR_W, _FULL_LOAD_W, _COOLING = 20.0, 20.8, 74.0, 0.9
_PROCESSOR_GOPS, _CARD_BITS_PER_S = 180.0, 10e9

# The paper's carrier. A wider one has more subcarriers, at the same spacing.
_BANDWIDTH_HZ, _SAMPLING_HZ, _SYMBOL_S = 20e6, 30.72e6, 71.4e-6
_SUBCARRIERS, _USED_SUBCARRIERS = 2048, 1200
_PILOTS, _BLOCK, _BITS = 8, 192, 12
_USER_GOPS = 0.0, 1.549, 3.151, 4.786, 6.448  # at 0 to 4 bit/s/Hz


def power_model(split: float | str = 8, *, antenna_sleep: bool = False) -> PowerModel:
    """For functional split 8 or 7.2. A sleeping station draws nothing.

    A plan's `costs_w` has "cloud", "radios", "line_cards", "processors" and "computing", and what
    the amplifiers draw as "load". A network that is not given by mean gains counts as having 8
    pilots in blocks of 192 samples.

    With `antenna_sleep`, the antennas' watts and their filters' work follow the chains that are on.
    The rest of the baseband and the line cards stay sized for the whole array.
    """
    if (name := str(split).removesuffix(".0")) not in _SPLITS:
        raise unknown_name("split", split, _SPLITS)
    station, link = Station(0, 0, Linear(_AMPLIFIER_SLOPE)), Backhaul(Linear(0), math.inf)
    costs = partial(_costs, _SPLITS[name])  # as stored studies have it
    if antenna_sleep:
        costs = partial(costs, antenna_sleep=True)
    return PowerModel(station, link, costs=costs)


def _costs(
    split: _Split, problem: ir.Problem, antenna_sleep: bool = False
) -> dict[str, ir.Cost | ir.Quantity | float]:
    network = problem.network
    station_gops, link_gops = _baseband_gops(network)
    chains = problem.active_chains if antenna_sleep else network.antennas * problem.active
    filter_gops = _filter_gops(network) * chains.sum()
    radio_w = _ANTENNA_W * chains.sum() + _OPTICAL_W * problem.active.sum()
    gops = problem.active @ station_gops + problem.clusters.sum(axis=0) @ link_gops
    if split.filters_at_station:
        radio_w += (
            _PROCESSOR_W * problem.active.sum() + _FULL_LOAD_W / _PROCESSOR_GOPS * filter_gops
        )
    else:
        gops += filter_gops
    gops = gops + _users_gops(network, problem.target_mbps)

    cards = _cards(split, network)
    # In units of the smallest station, so that equal stations make a whole count.
    awake = problem.active @ (cards / cards.min())
    per_card = 1 / cards.min()
    return {
        "cloud": _CLOUD_W,
        "radios": radio_w,
        "line_cards": ir.cost(_whole_units(_CARD_W, per_card), awake),
        "processors": ir.maximum(  # one for each line card, or as many as the work takes
            ir.cost(_whole_units(_PROCESSOR_W, per_card), awake),
            ir.cost(_whole_units(_PROCESSOR_W, _PROCESSOR_GOPS), gops),
        ),
        "computing": _FULL_LOAD_W / _PROCESSOR_GOPS / _COOLING * gops,
    }


def _width(network: Network) -> float:
    return network.bandwidth_hz / _BANDWIDTH_HZ


def _filter_gops(network: Network) -> float:
    """For filtering and the Fourier transform, on one antenna."""
    size = _SUBCARRIERS * _width(network)
    filtering = 40 * _SAMPLING_HZ * _width(network)
    transform = 8 * size * math.log2(max(size, 1)) / _SYMBOL_S
    return (filtering + transform) / 1e9


def _baseband_gops(network: Network) -> tuple[Floats, Floats]:
    """(stations,) for the rest of an awake station's work, and for each of its links."""
    pilots, block = _PILOTS, _BLOCK
    if isinstance(network.statistics, MeanGains):
        pilots = network.statistics.pilot_count
        block = network.statistics.coherence_length
    n = network.antennas.astype(float)
    giga_blocks_per_s = _USED_SUBCARRIERS * _width(network) / (_SYMBOL_S * block * 1e9)
    estimating = (8 * n * pilots + 8 * n**2) * pilots
    inverting = (4 * n**2 + 4 * n) * pilots + 8 * (n**3 - n) / 3
    modulating = (_BITS / 16) ** 1.2 * 1.3 * n * _width(network)
    controlling = (_BITS / 16) ** 0.2 * 2.7 * np.sqrt(n)
    station = giga_blocks_per_s * (estimating + inverting) + modulating + controlling
    return station, giga_blocks_per_s * (8 * n * (block - pilots) + 8 * n + 16 * n**2)


def _users_gops(network: Network, rates_mbps: Floats) -> float:
    bits = rates_mbps * 1e6 / network.bandwidth_hz
    beyond = np.maximum(bits - 4, 0) * (_USER_GOPS[4] - _USER_GOPS[3])
    return float((np.interp(bits, range(5), _USER_GOPS) + beyond).sum()) * _width(network)


def _cards(split: _Split, network: Network) -> Floats:
    """(stations,) the line cards that each takes: one over the number that fit, or several."""
    samples_hz = _USED_SUBCARRIERS / _SYMBOL_S if split.filters_at_station else _SAMPLING_HZ
    load = 2 * _BITS * samples_hz * _width(network) * network.antennas / _CARD_BITS_PER_S
    return np.asarray(np.ceil(load) / np.maximum(np.floor(1 / load), 1))


def _whole_units(watts: float, size: float) -> Callable[[float], float]:
    def draw(load: float) -> float:
        return watts / _COOLING * math.ceil(load / size - 1e-9)

    draw.__name__ = f"{watts / _COOLING:.4g} ⌈x / {size:g}⌉"
    return draw
