"""What `power=` may be: a power model, one part of it, or a built-in name."""

import math
import re
from collections.abc import Callable
from functools import cache, partial

from cranopt import oran
from cranopt._base.errors import InputError, unknown_name
from cranopt.model.power.catalog import (
    EARTH,
    doherty_amplifier,
    earth,
    optical_link,
    square_root_amplifier,
)
from cranopt.model.power.curves import Linear
from cranopt.model.power.model import Backhaul, BackhaulTree, PowerModel, Station

PowerChoice = PowerModel | Station | Backhaul | BackhaulTree | str | None

_NAMED: dict[str, Callable[[], PowerModel]] = {
    "paper": lambda: PowerModel(Station()),
    **{kind: partial(PowerModel, earth(kind)) for kind in EARTH},
    "transmit": lambda: PowerModel(Station(0, 0, Linear(1)), Backhaul(Linear(0), math.inf)),
    "square-root": lambda: PowerModel(square_root_amplifier()),
    "doherty": lambda: PowerModel(doherty_amplifier()),
    "optical": lambda: PowerModel(backhaul=optical_link()),
    "oran-8": partial(oran.power_model, 8),
    "oran-7.2": partial(oran.power_model, 7.2),
}


DEFAULT = "default"  # the paper's, but for the stations' own types
NAMES = (DEFAULT, *_NAMED)


def name_of(power: PowerChoice) -> str:
    """The built-in name, or else the model in words."""
    if power is None or isinstance(power, str):
        return (power or DEFAULT).lower()
    return re.sub(r" at 0x\w+", "", repr(resolve(power)))[:200]


def resolve(power: PowerChoice) -> PowerModel:
    """A power model from itself, one part of it, a built-in name, or None for the default."""
    if power is None or (isinstance(power, str) and power.lower() == DEFAULT):
        return PowerModel()
    if isinstance(power, PowerModel):
        return power
    if isinstance(power, Station):
        return PowerModel(station=power)
    if isinstance(power, Backhaul | BackhaulTree):
        return PowerModel(backhaul=power)
    if not isinstance(power, str):
        raise InputError(
            f"power must be a PowerModel or a built-in name, not {type(power).__name__}; "
            "a plain function goes in as Station(load=...) or Backhaul(load=...)"
        )
    if power.lower() not in _NAMED:
        raise unknown_name("power model", power, _NAMED)
    return _named(power.lower())


@cache
def _named(name: str) -> PowerModel:
    return _NAMED[name]()
