"""Power models: what stations and backhaul draw, from curves or plain functions."""

from cranopt.model.power.catalog import (
    doherty_amplifier,
    earth,
    fixed_plus_per_bit_link,
    optical_link,
    square_root_amplifier,
    tr38864,
)
from cranopt.model.power.curves import Curve, Linear, PiecewiseLinear, PowerLaw, Step
from cranopt.model.power.fitting import FittedStation, fit, typical_radio
from cranopt.model.power.model import Backhaul, PowerModel, Station, backhaul_tree

__all__ = [
    "Backhaul",
    "Curve",
    "FittedStation",
    "Linear",
    "PiecewiseLinear",
    "PowerLaw",
    "PowerModel",
    "Station",
    "Step",
    "backhaul_tree",
    "doherty_amplifier",
    "earth",
    "fit",
    "fixed_plus_per_bit_link",
    "optical_link",
    "square_root_amplifier",
    "tr38864",
    "typical_radio",
]
