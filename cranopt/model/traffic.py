"""A day's traffic, as shares of the peak rates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import Floats, frozen, numeric, require
from cranopt.errors import InputError

DAY_H, MAX_SLOTS = 24.0, 288
# EARTH's daily profile at hours 0 to 23, as digitised by github.com/tmc-calc/mob-traffic-ds.
_EARTH = (
    *(0.79, 0.62, 0.42, 0.28, 0.20, 0.16, 0.15, 0.19, 0.26, 0.39, 0.51, 0.59),
    *(0.64, 0.65, 0.68, 0.72, 0.75, 0.78, 0.81, 0.86, 0.94, 0.99, 1.0, 0.92),
)


@dataclass(frozen=True, init=False, eq=False)
class Traffic:
    """Slots that each run to the next one's start, and the last to the day's end.

    Args:
        start_h: (slots,) hours after midnight, rising from 0.
        shares: of the peak, from 0 to 1: (slots,) for all users, or (slots, users).
    """

    start_h: Floats
    shares: Floats

    def __init__(self, start_h: ArrayLike, shares: ArrayLike) -> None:
        starts, loads = numeric("start_h", start_h), numeric("shares", shares)
        if (
            starts.ndim != 1
            or loads.ndim not in (1, 2)
            or len(loads) != len(starts)
            or not loads.size
        ):
            raise InputError(
                f"start_h has shape {starts.shape} and shares {loads.shape}; they must be "
                "(slots,), and (slots,) or (slots, users)"
            )
        if len(starts) > MAX_SLOTS:
            raise InputError(f"{len(starts)} slots are past the limit of {MAX_SLOTS}")
        require("start_h", starts[:1], starts[:1] == 0, "the first slot must start at 0")
        require("start_h", starts, starts < DAY_H, "it must be an hour of the day, below 24")
        rising = np.r_[True, starts[1:] > starts[:-1]]
        require("start_h", starts, rising, "each slot must start after the last")
        require("shares", loads, (loads >= 0) & (loads <= 1), "a share of the peak is from 0 to 1")
        vars(self).update(start_h=frozen(starts.astype(float)), shares=frozen(loads.astype(float)))

    @classmethod
    def earth(cls) -> "Traffic":
        """The EARTH project's average day in Europe, by the hour."""
        return cls(np.arange(24), _EARTH)

    @property
    def duration_h(self) -> Floats:
        """(slots,) how long each lasts."""
        return np.diff(self.start_h, append=DAY_H)

    def start_time(self, slot: int) -> str:
        """A slot's start, such as "06:30"."""
        return "{:02}:{:02}".format(*divmod(round(60 * self.start_h[slot]), 60))
