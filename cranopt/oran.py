"""The end-to-end O-RAN power model of Demir, Masoudi, Björnson and Cavdar (JSAC 2024).

It is written with the open model's public parts alone, as you could write your own. Its constants
are for stations of 4 antennas and 8 pilots.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cranopt import ir
from cranopt.errors import unknown_name
from cranopt.power import Backhaul, Linear, PowerModel, Station

__all__ = ["power_model"]


class _Split(NamedTuple):
    station_gops: float  # what the cloud computes for each awake station
    radio_w: float  # what the station draws to compute its own part
    stations_per_card: int


_SPLITS = {"8": _Split(24.13, 0.0, 3), "7.2": _Split(9.12, 26.97, 6)}
_USER_GOPS = 0.0, 1.549, 3.151, 4.786, 6.448  # at 0 to 4 bit/s/Hz
_LINK_GOPS, _PROCESSOR_GOPS = 0.53, 180.0
_CLOUD_W, _ANTENNA_W, _OPTICAL_W, _AMPLIFIER_SLOPE = 120.0, 6.8, 7.7, 4.0
_CARD_W, _PROCESSOR_W, _FULL_LOAD_W, _COOLING = 20.0, 20.8, 74.0, 0.9


def power_model(split: float | str = 8) -> PowerModel:
    """For functional split 8 or 7.2. A sleeping station draws nothing.

    A plan's `costs_w` has "cloud", "radios", "line_cards", "processors" and "computing", and what
    the amplifiers draw as "load".
    """
    if (name := str(split).removesuffix(".0")) not in _SPLITS:
        raise unknown_name("split", split, _SPLITS)
    station, link = Station(0, 0, Linear(_AMPLIFIER_SLOPE)), Backhaul(Linear(0), math.inf)
    return PowerModel(station, link, costs=partial(_costs, _SPLITS[name]))


def _costs(split: _Split, problem: ir.Problem) -> dict[str, ir.Cost | ir.Quantity | float]:
    network, awake = problem.network, problem.active.sum()
    bits = problem.target_mbps * 1e6 / network.bandwidth_hz
    beyond = np.maximum(bits - 4, 0) * (_USER_GOPS[4] - _USER_GOPS[3])
    users_gops = float((np.interp(bits, range(5), _USER_GOPS) + beyond).sum())
    gops = split.station_gops * awake + _LINK_GOPS * problem.clusters.sum() + users_gops

    return {
        "cloud": _CLOUD_W,
        "radios": problem.active @ (_ANTENNA_W * network.antennas + _OPTICAL_W + split.radio_w),
        "line_cards": ir.cost(_whole_units(_CARD_W, split.stations_per_card), awake),
        "processors": ir.maximum(  # one for each line card, or as many as the work takes
            ir.cost(_whole_units(_PROCESSOR_W, split.stations_per_card), awake),
            ir.cost(_whole_units(_PROCESSOR_W, _PROCESSOR_GOPS), gops),
        ),
        "computing": _FULL_LOAD_W / _PROCESSOR_GOPS / _COOLING * gops,
    }


def _whole_units(watts: float, size: float) -> Callable[[float], float]:
    def draw(load: float) -> float:
        return watts / _COOLING * math.ceil(load / size - 1e-9)

    draw.__name__ = f"{watts / _COOLING:.4g} ⌈x / {size:g}⌉"
    return draw
