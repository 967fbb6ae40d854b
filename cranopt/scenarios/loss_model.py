"""What every model of path loss has to say about a link."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Mask


class Links(NamedTuple):
    """Arrays that broadcast against each other."""

    ground_m: Floats
    station_height_m: Floats
    user_height_m: Floats
    carrier_hz: Floats | float

    @property
    def direct_m(self) -> Floats:
        return np.asarray(
            np.sqrt(self.ground_m**2 + (self.station_height_m - self.user_height_m) ** 2)
        )

    @property
    def log_ghz(self) -> Floats:
        return np.asarray(np.log10(self.carrier_hz / 1e9))


@dataclass(frozen=True, kw_only=True)
class LossModel(ABC):
    """Formulas, the ranges in which they hold, and the values that go with them by default."""

    shadowing_db: tuple[float, float]  # with line of sight, and without
    station_height_m: float | None  # None for as high as the users
    indoor_shadowing_db: float | None = None  # behind a wall, where that differs
    fitted_heights_m: tuple[float, float] = (0.0, 1000.0)  # of stations; others draw a warning
    station_heights_m: tuple[float, float] = (0.0, 1000.0)  # others are refused
    user_heights_m: tuple[float, float] = (0.0, 1000.0)
    carrier_hz: float = 3.5e9
    carriers_hz: tuple[float, float] = (0.5e9, 100e9)
    omni_gain_dbi: float = 0.0
    sector_gain_dbi: float = 8.0
    indoors: bool = False  # whether the stations are
    deepest_m: float = 25.0  # how far behind the outer wall an indoor user may be

    @property
    def least_side_m(self) -> float:
        """Of the rectangle in which users are placed, where the sites lie on a line or a point."""
        return 20.0 if self.indoors else 200.0

    @abstractmethod
    def loss_db(self, links: Links, sight: Mask) -> Floats:
        """Without shadowing and walls, where `sight` marks the links with a line of sight."""

    def sight_probability(self, links: Links) -> Floats | None:
        """The chance of a line of sight, or None if the model has no such state."""
        return None

    def deviation_db(self, links: Links, sight: Mask) -> Floats:
        """The standard deviation of the shadowing."""
        return np.where(sight, *self.shadowing_db)
