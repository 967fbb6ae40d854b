"""Published power models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, scalar, whole
from cranopt._base.errors import InputError, unknown_name
from cranopt.model.power.curves import Curve, Linear, PowerLaw, Step
from cranopt.model.power.model import Backhaul, Station

# Auer et al. 2011, per transceiver chain: transmit limit, active watts, slope, sleep watts.
EARTH = {
    "macro": (20.0, 130.0, 4.7, 75.0),
    "rrh": (20.0, 84.0, 2.8, 56.0),
    "micro": (6.3, 56.0, 2.6, 39.0),
    "pico": (0.13, 6.8, 4.0, 4.3),
    "femto": (0.05, 4.8, 8.0, 2.9),
}
_MOST_EARTH_CHAINS = 8
_MOST_RADIO_W = 1000.0  # idle; measured radios draw less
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


def doubts_on_types(types: Sequence[str] | None, antennas: ArrayLike) -> list[str]:
    """EARTH's watts are for each chain of a station with a few, and overstate a large array."""
    if types is None:
        return []
    chains = np.asarray(antennas)
    each_w = [EARTH[kind.lower()][1] for kind in types]
    idle_w = np.where(chains > _MOST_EARTH_CHAINS, chains * each_w, 0)
    worst = int(idle_w.argmax())
    if idle_w[worst] <= _MOST_RADIO_W:
        return []
    return [
        f"a {types[worst]} of {chains[worst]:.0f} antennas draws {idle_w[worst] / 1000:.1f} kW "
        "when idle under EARTH's model, which charges a whole transceiver for each; measured "
        "radios draw under 1 kW, so give a power model of your own"
    ]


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

    With its number of `chains`, the antennas' part of the dynamic power follows those that are on,
    and so does the limit on transmit power.
    """
    states, unit = _TR38864[whole("category", category, 1, 2)], scalar("unit_w", unit_w)
    if sleep not in _SLEEPS:
        raise unknown_name("sleep", sleep, _SLEEPS)
    micro, dynamic, limit = states[2], states[3] - states[2], scalar("max_power_w", max_power_w)
    antennas_w, load = unit * 0.4 * dynamic, Linear(unit * 0.6 * dynamic / limit)
    sleep_w = unit * states[_SLEEPS.index(sleep)]
    if chains is None:
        return Station(sleep_w, unit * (micro + 0.4 * dynamic), load, limit)
    count = whole("chains", chains, 1)
    return Station(sleep_w, unit * micro, load, limit, antennas_w / count, count)


def chains_of_tr38864(station: Station) -> int | None:
    """The `chains` for which `tr38864` gives a station these watts, if its form is the report's."""
    if not (isinstance(station.load, Linear) and station.max_power_w and station.chain_w):
        return None
    return round(station.load.gain * station.max_power_w * 0.4 / 0.6 / station.chain_w)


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


def _efficiency(value: float) -> float:
    if (share := scalar("efficiency", value)) > 1:
        raise InputError(f"efficiency is {share:g}; give a share of at most 1, not a percentage")
    return share
