"""Path loss, line of sight, walls and the sector antenna of 3GPP TR 38.901, release 16."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Floats, Mask
from cranopt.scenarios.loss_model import Links, LossModel

_LIGHT_M_PER_S = 3e8  # as the report rounds it
_ENVIRONMENT_M = 1.0
_BUILDING_M = 5.0
_STREET_M = 20.0
BEAMWIDTH_DEG = 65.0
_BACK_LOSS_DB = 30.0
_SIDE_LOBES_DB = 20.0  # of a column, as in TR 36.814


class UrbanMacro(LossModel):
    """UMa. The environment's height is 1 m, as it always is for users below 13 m."""

    def loss_db(self, links: Links, sight: Mask) -> Floats:
        decades = np.log10(links.direct_m)
        clear = 28 + 20 * links.log_ghz + _two_slopes(links, decades, 22)
        blocked = 13.54 + 20 * links.log_ghz - 0.6 * (links.user_height_m - 1.5) + 39.08 * decades
        return _either(sight, clear, blocked)

    def sight_probability(self, links: Links) -> Floats:
        chance = _street_sight(links.ground_m, 63)
        if (links.user_height_m > 13).any():
            raised = (np.maximum(links.user_height_m - 13, 0) / 10) ** 1.5
            reach = 1.25 * (links.ground_m / 100) ** 3 * np.exp(-links.ground_m / 150)
            chance = np.minimum(chance * (1 + raised * reach), 1)
        return chance


class UrbanMicro(LossModel):
    """UMi, in a street canyon."""

    def loss_db(self, links: Links, sight: Mask) -> Floats:
        decades = np.log10(links.direct_m)
        clear = 32.4 + 20 * links.log_ghz + _two_slopes(links, decades, 21)
        blocked = 22.4 + 21.3 * links.log_ghz - 0.3 * (links.user_height_m - 1.5) + 35.3 * decades
        return _either(sight, clear, blocked)

    def sight_probability(self, links: Links) -> Floats:
        return _street_sight(links.ground_m, 36)


class RuralMacro(LossModel):
    """RMa, with buildings of 5 m and streets of 20 m."""

    def loss_db(self, links: Links, sight: Mask) -> Floats:
        direct_m = links.direct_m
        mast_m = links.station_height_m
        breakpoint_m = self._breakpoint_m(links)
        near_m = np.where(links.ground_m < breakpoint_m, direct_m, breakpoint_m)
        clear = (
            20 * (np.log10(40 * np.pi * near_m / 3) + links.log_ghz)
            + _BUILDING_M**1.72 * (0.03 * np.log10(near_m) - 0.044)
            + 0.002 * np.log10(_BUILDING_M) * near_m
            + 40 * np.log10(direct_m / near_m)
        )
        blocked = (
            161.04
            - 7.1 * np.log10(_STREET_M)
            + 7.5 * np.log10(_BUILDING_M)
            + 20 * links.log_ghz
            - (24.37 - 3.7 * (_BUILDING_M / mast_m) ** 2) * np.log10(mast_m)
            - (3.2 * np.log10(11.75 * links.user_height_m) ** 2 - 4.97)
            + (43.42 - 3.1 * np.log10(mast_m)) * np.log10(direct_m / 1000)
        )
        return _either(sight, clear, blocked)

    def sight_probability(self, links: Links) -> Floats:
        return np.asarray(np.exp(-np.maximum(links.ground_m - 10, 0) / 1000))

    def deviation_db(self, links: Links, sight: Mask) -> Floats:
        far = sight & (links.ground_m >= self._breakpoint_m(links))
        return np.where(far, 6.0, super().deviation_db(links, sight))

    @staticmethod
    def _breakpoint_m(links: Links) -> Floats:
        heights = links.station_height_m * links.user_height_m
        return 2 * np.pi * heights * links.carrier_hz / _LIGHT_M_PER_S


@dataclass(frozen=True, kw_only=True)
class IndoorOffice(LossModel):
    """InH. Sight is sure up to `clear_m`, and then fades in two stretches."""

    clear_m: float
    near_scale_m: float
    far_m: float
    far_chance: float
    far_scale_m: float

    def loss_db(self, links: Links, sight: Mask) -> Floats:
        decades = np.log10(links.direct_m)
        clear = 32.4 + 20 * links.log_ghz + 17.3 * decades
        return _either(sight, clear, 17.3 + 24.9 * links.log_ghz + 38.3 * decades)

    def sight_probability(self, links: Links) -> Floats:
        near = np.exp(-np.maximum(links.ground_m - self.clear_m, 0) / self.near_scale_m)
        far = self.far_chance * np.exp((self.far_m - links.ground_m) / self.far_scale_m)
        return np.where(links.ground_m <= self.far_m, near, far)


@dataclass(frozen=True, kw_only=True)
class IndoorFactory(LossModel):
    """InF, with the clutter of the report's calibration."""

    blocked_db: tuple[tuple[float, float], ...]  # at 1 m and per decade; the largest holds
    clutter_share: float
    clutter_size_m: float
    clutter_height_m: float | None = None  # where the stations are above it

    def loss_db(self, links: Links, sight: Mask) -> Floats:
        decades = np.log10(links.direct_m)
        clear = 31.84 + 19 * links.log_ghz + 21.5 * decades
        blocked = np.max([at_1m + slope * decades for at_1m, slope in self.blocked_db], axis=0)
        return _either(sight, clear, blocked + 20 * links.log_ghz)

    def sight_probability(self, links: Links) -> Floats:
        among_m = links.ground_m
        if self.clutter_height_m is not None:  # only part of the way lies below its top
            below_m = np.maximum(self.clutter_height_m - links.user_height_m, 0)
            rise_m = np.maximum(links.station_height_m - links.user_height_m, below_m + 1e-9)
            among_m = among_m * below_m / rise_m
        return np.asarray((1 - self.clutter_share) ** (among_m / self.clutter_size_m))


def _either(sight: Mask, clear_db: Floats, blocked_db: Floats) -> Floats:
    """A blocked link never loses less than a clear one."""
    return np.where(sight, clear_db, np.maximum(clear_db, blocked_db))


def _two_slopes(links: Links, decades: Floats, near_slope: float) -> Floats:
    """`near_slope` dB a decade up to the breakpoint, and 40 beyond it."""
    heights = (links.station_height_m - _ENVIRONMENT_M) * (links.user_height_m - _ENVIRONMENT_M)
    knee = links._replace(ground_m=4 * heights * links.carrier_hz / _LIGHT_M_PER_S)
    beyond = np.maximum(decades - np.log10(knee.direct_m), 0)
    return np.asarray(near_slope * decades + (40 - near_slope) * beyond)


def _street_sight(ground_m: Floats, scale_m: float) -> Floats:
    near = 18 / np.maximum(ground_m, 18)
    return np.asarray(near + (1 - near) * np.exp(-ground_m / scale_m))


def wall_loss_db(carrier_hz: Floats | float, *, high: bool) -> tuple[Floats, float]:
    """The mean and deviation for an outer wall: mostly concrete, or mostly coated glass."""
    ghz = carrier_hz / 1e9
    glass_share, glass_db = (0.7, 23 + 0.3 * ghz) if high else (0.3, 2 + 0.2 * ghz)
    concrete_db = 5 + 4 * ghz
    passed = glass_share * 10 ** (-glass_db / 10) + (1 - glass_share) * 10 ** (-concrete_db / 10)
    return np.asarray(5 - 10 * np.log10(passed)), 6.5 if high else 4.4


def sector_loss_db(across_deg: Floats, up_deg: Floats) -> Floats:
    """How far an antenna's gain is below its peak, at these angles from its axis."""
    return np.minimum(12 * (across_deg**2 + up_deg**2) / BEAMWIDTH_DEG**2, _BACK_LOSS_DB)


def column_loss_db(across_deg: Floats, up_deg: Floats, beamwidth_deg: NDArray[Any]) -> Floats:
    """The same for a column of such antennas, whose vertical beam is narrower."""
    vertical_db: Floats = np.minimum(12 * (up_deg / beamwidth_deg) ** 2, _SIDE_LOBES_DB)
    return np.minimum(12 * (across_deg / BEAMWIDTH_DEG) ** 2 + vertical_db, _BACK_LOSS_DB)


_URBAN: dict[str, Any] = {
    "station_heights_m": (2.0, 300.0),
    "user_heights_m": (1.5, 22.5),
    "indoor_shadowing_db": 7.0,
}
_HALL: dict[str, Any] = {"indoors": True, "fitted_heights_m": (0.0, 25.0)}
_OFFICE: dict[str, Any] = {
    "shadowing_db": (3.0, 8.03),
    "station_height_m": 3.0,
    "indoors": True,
    "fitted_heights_m": (0.0, 6.0),
}
_SPARSE: dict[str, Any] = {"clutter_share": 0.2, "clutter_size_m": 10.0, **_HALL}
_DENSE: dict[str, Any] = {"clutter_share": 0.6, "clutter_size_m": 2.0, **_HALL}

MODELS: dict[str, LossModel] = {
    "uma": UrbanMacro(
        shadowing_db=(4.0, 6.0), station_height_m=25.0, fitted_heights_m=(10.0, 150.0), **_URBAN
    ),
    "umi": UrbanMicro(
        shadowing_db=(4.0, 7.82), station_height_m=10.0, fitted_heights_m=(2.0, 25.0), **_URBAN
    ),
    "rma": RuralMacro(
        shadowing_db=(4.0, 8.0),
        indoor_shadowing_db=8.0,
        station_height_m=35.0,
        station_heights_m=(10.0, 150.0),
        user_heights_m=(1.0, 10.0),
        carriers_hz=(0.5e9, 30e9),
        deepest_m=10.0,
    ),
    "indoor-office": IndoorOffice(
        clear_m=5.0, near_scale_m=70.8, far_m=49.0, far_chance=0.54, far_scale_m=211.7, **_OFFICE
    ),
    "indoor-office-mixed": IndoorOffice(
        clear_m=1.2, near_scale_m=4.7, far_m=6.5, far_chance=0.32, far_scale_m=32.6, **_OFFICE
    ),
    "indoor-factory-sl": IndoorFactory(
        blocked_db=((33.0, 25.5),), shadowing_db=(4.3, 5.7), station_height_m=1.5, **_SPARSE
    ),
    "indoor-factory-dl": IndoorFactory(
        blocked_db=((33.0, 25.5), (18.6, 35.7)),
        shadowing_db=(4.3, 7.2),
        station_height_m=1.5,
        **_DENSE,
    ),
    "indoor-factory-sh": IndoorFactory(
        blocked_db=((32.4, 23.0),),
        shadowing_db=(4.3, 5.9),
        station_height_m=8.0,
        clutter_height_m=2.0,
        **_SPARSE,
    ),
    "indoor-factory-dh": IndoorFactory(
        blocked_db=((33.63, 21.9),),
        shadowing_db=(4.3, 4.0),
        station_height_m=8.0,
        clutter_height_m=6.0,
        **_DENSE,
    ),
}
MODELS["indoor-factory"] = MODELS["indoor-factory-sh"]
