"""Published power models."""

import importlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import Floats, scalar, whole
from cranopt.errors import InputError, unknown_name
from cranopt.model.power.curves import Curve, Linear, PowerLaw, Step
from cranopt.model.power.model import Backhaul, BackhaulTree, PowerModel, Station

PowerChoice = PowerModel | Station | Backhaul | BackhaulTree | str | None

# Auer et al. 2011, per transceiver chain: transmit limit, active watts, slope, sleep watts.
EARTH = {
    "macro": (20.0, 130.0, 4.7, 75.0),
    "rrh": (20.0, 84.0, 2.8, 56.0),
    "micro": (6.3, 56.0, 2.6, 39.0),
    "pico": (0.13, 6.8, 4.0, 4.3),
    "femto": (0.05, 4.8, 8.0, 2.9),
}
# By category: deep, light and micro sleep, and full load.
_TR38864 = {1: (1.0, 25.0, 55.0, 280.0), 2: (1.0, 2.1, 5.5, 32.0)}
_SLEEPS = "deep", "light", "micro"


def earth(kind: str, chains: int = 1) -> Station:
    """An EARTH macro, rrh, micro, pico or femto station with `chains` transceiver chains."""
    if str(kind).lower() not in EARTH:
        raise unknown_name("station type", kind, EARTH)
    limit, active, slope, sleep = EARTH[kind.lower()]
    count = whole("chains", chains, 1)
    return Station(count * sleep, count * active, Linear(slope), count * limit)


def tr38864(
    category: int,
    unit_w: float,
    max_power_w: float = 20.0,
    *,
    sleep: str = "deep",
    chains: int | None = None,
) -> Station:
    """A station of 3GPP TR 38.864's set 1, in category 1 or 2.

    The report's powers are relative, so `unit_w` gives the watts of deep sleep. `sleep` is the
    state that a sleeping station is in: "deep", "light" or "micro".

    Full load is at `max_power_w`. Set 1 has it at 55 dBm, which is 316 W, and not at the default
    of 20 W. For that, give `cranopt.units.dbm_to_w(55)` both here and as the network's limit.

    With its number of `chains`, the antennas' part of the dynamic power follows those that are on.
    """
    states, unit = _TR38864[whole("category", category, 1, 2)], scalar("unit_w", unit_w)
    if sleep not in _SLEEPS:
        raise unknown_name("sleep", sleep, _SLEEPS)
    micro, dynamic, limit = states[2], states[3] - states[2], scalar("max_power_w", max_power_w)
    antennas_w, load = unit * 0.4 * dynamic, Linear(unit * 0.6 * dynamic / limit)
    sleep_w = unit * states[_SLEEPS.index(sleep)]
    if chains is None:
        return Station(sleep_w, unit * (micro + 0.4 * dynamic), load, limit)
    return Station(sleep_w, unit * micro, load, limit, antennas_w / whole("chains", chains, 1))


def square_root_amplifier(
    max_power_w: float = 20.0,
    efficiency: float = 0.35,
    *,
    sleep_w: float = 56.0,
    active_w: float = 84.0,
) -> Station:
    """A station whose amplifier draws √(max_power_w × P) / efficiency."""
    gain = math.sqrt(scalar("max_power_w", max_power_w)) / _efficiency(efficiency)
    return Station(sleep_w, active_w, PowerLaw(gain, 0.5), max_power_w)


def doherty_amplifier(
    max_power_w: float = 20.0,
    efficiency: float = math.pi / 4,
    *,
    ways: int = 2,
    sleep_w: float = 56.0,
    active_w: float = 84.0,
) -> Station:
    """A station with an ideal Doherty amplifier.

    It reaches `efficiency` at full power and again at 1/ways² of it, and is linear in √P between.
    """
    limit, order = scalar("max_power_w", max_power_w), whole("ways", ways, 1)
    return Station(sleep_w, active_w, _Doherty(limit, _efficiency(efficiency), order), limit)


@dataclass(frozen=True, repr=False)
class _Doherty(Curve):
    max_power_w: float
    efficiency: float
    ways: int

    def __call__(self, load: ArrayLike) -> Floats:
        drive = np.sqrt(np.asarray(load, float) / self.max_power_w)
        share = np.maximum(drive, (self.ways + 1) * drive - 1) / self.ways
        return np.asarray(share * self.max_power_w / self.efficiency)

    def __repr__(self) -> str:
        return "doherty"


def optical_link(
    *, active_w: float = 3.85, sleep_w: float = 0.75, capacity_mbps: float = math.inf
) -> Backhaul:
    """A link that draws `active_w` under any traffic and `sleep_w` under none."""
    asleep = scalar("sleep_w", sleep_w, "non-negative")
    return Backhaul(
        Step(scalar("active_w", active_w, "non-negative") - asleep) + asleep, capacity_mbps
    )


def fixed_plus_per_bit_link(
    fixed_w: float, w_per_mbps: float, capacity_mbps: float = math.inf
) -> Backhaul:
    """A link that draws `fixed_w` plus a part per bit under traffic, and nothing when idle."""
    return Backhaul(Step(fixed_w) + Linear(w_per_mbps), capacity_mbps)


_NAMED: dict[str, Callable[[], PowerModel]] = {
    "paper": lambda: PowerModel(Station()),
    **{kind: partial(PowerModel, earth(kind)) for kind in EARTH},
    "transmit": lambda: PowerModel(Station(0, 0, Linear(1)), Backhaul(Linear(0), math.inf)),
    "square-root": lambda: PowerModel(square_root_amplifier()),
    "doherty": lambda: PowerModel(doherty_amplifier()),
    "optical": lambda: PowerModel(backhaul=optical_link()),
    # By name, since that model is built on the IR, which is built on this package.
    "oran-8": lambda: importlib.import_module("cranopt.oran").power_model(8),
    "oran-7.2": lambda: importlib.import_module("cranopt.oran").power_model(7.2),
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
    return _NAMED[power.lower()]()


def _efficiency(value: float) -> float:
    if (share := scalar("efficiency", value)) > 1:
        raise InputError(f"efficiency is {share:g}; give a share of at most 1, not a percentage")
    return share
