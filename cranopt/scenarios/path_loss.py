"""Models of path loss by name: three plain distance laws, and those of TR 38.901."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Mask, numeric, require, scalar
from cranopt._base.doubts import warn_once
from cranopt._base.errors import InputError, counted, unknown_name
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES
from cranopt.scenarios import tr38901
from cranopt.scenarios.loss_model import Links, LossModel

USER_HEIGHT_M = 1.5


@dataclass(frozen=True, kw_only=True)
class DistanceLaw(LossModel):
    """A loss at 1 km and 2 GHz, and a slope."""

    at_1km_db: float
    db_per_decade: float
    shadowing_db: tuple[float, float] = (8.0, 8.0)
    station_height_m: float | None = None
    carrier_hz: float = 2e9
    carriers_hz: tuple[float, float] = (2e9, 2e9)
    omni_gain_dbi: float = 15.0
    sector_gain_dbi: float = 15.0

    def loss_db(self, links: Links, sight: Mask) -> Floats:
        at_1km_db = self.at_1km_db + 20 * np.log10(links.carrier_hz / self.carrier_hz)
        return np.asarray(at_1km_db + self.db_per_decade * np.log10(links.direct_m / 1000))


LAWS = {
    "macro": DistanceLaw(at_1km_db=128.1, db_per_decade=37.6),  # the paper's
    "pico": DistanceLaw(at_1km_db=140.7, db_per_decade=36.7),  # for outdoor small cells
    "free-space": DistanceLaw(at_1km_db=98.47, db_per_decade=20.0, carriers_hz=(1e6, 1e12)),
}
MODELS = LAWS | tr38901.MODELS


def path_loss_db(
    model: str,
    distance_m: ArrayLike,
    *,
    carrier_hz: float | None = None,
    station_height_m: ArrayLike | None = None,
    user_height_m: ArrayLike = USER_HEIGHT_M,
    los: ArrayLike = True,
) -> Floats:
    """A model's path loss, without shadowing, walls or antennas. Arrays broadcast.

    Args:
        model: "uma", "umi", "rma", "indoor-office", "indoor-factory" or one of its kinds, or the
            distance law "macro", "pico" or "free-space".
        distance_m: along the ground. Outside a model's range its formulas are continued.
        carrier_hz: by default 3.5 GHz, or 2 GHz for a distance law.
        station_height_m: by default the model's own.
        los: whether there is a line of sight. The distance laws do not depend on it.
    """
    found = model_named(model)
    if station_height_m is None:
        station_height_m = found.station_height_m or user_height_m
    ground_m = numeric("distance_m", distance_m)
    if (sight := np.asarray(los)).dtype != bool:
        raise InputError(f"los must be true or false, not {los!r:.40}")
    station_m = numeric("station_height_m", station_height_m)
    user_m = numeric("user_height_m", user_height_m)
    shape = _common_shape(ground_m.shape, station_m.shape, user_m.shape, sight.shape)
    require("distance_m", ground_m, (ground_m >= 0) & (ground_m < 1e9), "it must be 0 or more")
    warn_once(*check_heights(model, station_m, user_m))
    carrier = checked_carrier(model, carrier_hz)
    links = Links(ground_m.astype(float), station_m.astype(float), user_m.astype(float), carrier)
    if not links.direct_m.all():
        raise InputError("distance_m is 0 between antennas of the same height; it must be more")
    return np.broadcast_to(found.loss_db(links, sight), shape).copy()[()]


def model_named(name: str) -> LossModel:
    """The model with this name, in any case."""
    if str(name).lower() not in MODELS:
        raise unknown_name("path loss", name, MODELS)
    return MODELS[name.lower()]


def checked_carrier(name: str, carrier_hz: float | None) -> float:
    """The model's own carrier, or one in its range."""
    model = model_named(name)
    hertz = model.carrier_hz if carrier_hz is None else scalar("carrier_hz", carrier_hz)
    low, high = model.carriers_hz
    if not low <= hertz <= high:
        span = f"from {low / 1e9:g} to {high / 1e9:g} GHz"
        if low == high:
            span = f"at {low / 1e9:g} GHz only; 'uma' and 'umi' take any carrier"
        hint = "; carrier_hz is in hertz, like 3.5e9" if hertz < 1e6 else ""
        raise InputError(
            f"the carrier is {hertz / 1e9:g} GHz, but the path loss {name!r} holds {span}{hint}"
        )
    return hertz


def check_heights(name: str, station_m: Floats, user_m: Floats) -> list[str]:
    """Refuse heights at which the formulas fail, and return any doubt about the others."""
    model = model_named(name)
    for label, metres, (low, high) in (
        ("user_height_m", user_m, model.user_heights_m),
        ("station_height_m", station_m, model.station_heights_m),
    ):
        mend = f"the path loss {name!r} takes {low:g} to {high:g} m above the ground"
        require(label, metres, (metres >= low) & (metres <= high), mend)
    low, high = model.fitted_heights_m
    outside_m = np.r_[station_m[(station_m < low) | (station_m > high)], user_m[user_m > high]]
    if not len(outside_m):
        return []
    return [
        f"the path loss {name!r} is made for stations {low:g} to {high:g} m above the ground; its "
        f"formulas are continued for {counted(len(outside_m), 'height')} like {outside_m[0]:g} m"
    ]


def _common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"distance_m, the two heights and los have the shapes {shapes}, which do not broadcast"
        ) from None
    if math.prod(shape) > MAX_CHANNEL_ENTRIES:
        raise InputError(f"{math.prod(shape)} links are past the limit of {MAX_CHANNEL_ENTRIES}")
    return shape
