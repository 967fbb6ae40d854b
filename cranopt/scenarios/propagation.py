"""Mean gains from stations to users: path loss, line of sight, shadowing, walls and antennas."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cranopt._base.arrays import Floats, Ints, Mask, one_per, require, scalar
from cranopt._base.errors import InputError
from cranopt.scenarios import path_loss as losses
from cranopt.scenarios import tr38901
from cranopt.scenarios.layout import Layout
from cranopt.scenarios.loss_model import Links, LossModel

_INDOOR_DB_PER_M = 0.5


class Propagation:
    """A model over a layout. The arguments are `Area`'s, and None takes the model's own value."""

    def __init__(
        self,
        layout: Layout,
        *,
        path_loss: str,
        carrier_hz: ArrayLike | None,
        station_height_m: ArrayLike | None,
        user_height_m: float,
        indoor_share: float,
        high_loss_share: float,
        min_distance_m: float | None,
        antenna_gain_dbi: float | None,
        shadowing_db: float | None,
        path_loss_at_1km_db: float | None,
        path_loss_db_per_decade: float | None,
        vertical_beamwidth_deg: ArrayLike | None,
        draws_version: int | None = None,
    ) -> None:
        assert layout.row_m is not None
        self.layout = layout
        self.row_m = layout.row_m
        self.model = _model(path_loss, path_loss_at_1km_db, path_loss_db_per_decade)
        self.carrier_hz = _carriers_hz(path_loss, carrier_hz, layout.rows)

        self._user_height_m = np.asarray(scalar("user_height_m", user_height_m, "non-negative"))
        if station_height_m is None:
            station_height_m = self.model.station_height_m or self._user_height_m
        self._height_m = one_per("station_height_m", station_height_m, layout.rows, "site", "any")
        self.doubts = losses.check_heights(path_loss, self._height_m, self._user_height_m)
        if min_distance_m is None:
            min_distance_m = 1.0 if self.model.indoors else 10.0
        self._nearest_m = scalar("min_distance_m", min_distance_m)

        self._indoor_share = _share("indoor_share", indoor_share)
        self._high_loss_share = _share("high_loss_share", high_loss_share)
        if self._indoor_share and self.model.indoors:
            raise InputError(
                f"indoor_share puts users behind an outer wall, but under {path_loss!r} the "
                "stations are indoors too; leave it out"
            )
        if self._high_loss_share and not self._indoor_share:
            raise InputError("high_loss_share is a share of the indoor users; give indoor_share")
        self._shadowing_db = None
        if shadowing_db is not None:
            self._shadowing_db = scalar("shadowing_db", shadowing_db, "non-negative")
        self._indoor_shadowing_db = None if draws_version == 1 else self.model.indoor_shadowing_db

        self._beamwidth_deg = _beamwidths_deg(vertical_beamwidth_deg, layout)
        if self._beamwidth_deg is None and layout.tilt_deg.any():
            self.doubts.append(
                "tilt has little effect on antennas whose beam is 65° high; for a column of them, "
                "give vertical_beamwidth_deg, which is usually 5 to 10"
            )
        self._is_sector = ~np.isnan(layout.azimuth_deg)
        self._peak_dbi = np.full(len(layout.row), self.model.omni_gain_dbi)
        self._peak_dbi[self._is_sector] = self.model.sector_gain_dbi
        if self._beamwidth_deg is not None and not isinstance(self.model, losses.DistanceLaw):
            narrowing = tr38901.BEAMWIDTH_DEG / self._beamwidth_deg[layout.row]
            self._peak_dbi += self._is_sector * 10 * np.log10(narrowing)
        if antenna_gain_dbi is not None:
            self._peak_dbi[:] = scalar("antenna_gain_dbi", antenna_gain_dbi, "any")

    def gain_db(self, rng: np.random.Generator, user_m: Floats) -> Floats:
        """(users, stations), with a new draw of sight, shadowing and walls."""
        return self.gain_db_from(rng, user_m, np.arange(self.layout.rows))[0]

    def gain_db_from(
        self, rng: np.random.Generator, user_m: Floats, rows: Ints
    ) -> tuple[Floats, Ints]:
        """The same for the stations of some rows of the list, and which stations those are."""
        stations = np.flatnonzero(np.isin(self.layout.row, rows))
        row = rows.searchsorted(self.layout.row[stations])
        east_m = user_m[:, :1] - self.row_m[rows, 0]
        north_m = user_m[:, 1:] - self.row_m[rows, 1]
        ground_m = np.maximum(np.sqrt(east_m**2 + north_m**2), self._nearest_m)
        carrier_hz = self.carrier_hz[rows] if np.ptp(self.carrier_hz) else self.carrier_hz[0]
        links = Links(ground_m, self._height_m[rows], self._user_height_m, carrier_hz)
        indoor, depth_m, wall_db = self._walls(rng, len(user_m), carrier_hz)

        # The sectors and carriers of a site share their draws.
        site = np.unique(self.layout.row_site[rows], return_inverse=True)[1]
        shape = len(user_m), site.max() + 1
        sight: Mask = np.asarray(False)
        outdoors = links._replace(ground_m=np.maximum(ground_m - depth_m, 0))
        if (chance := self.model.sight_probability(outdoors)) is not None:
            sight = rng.random(shape)[:, site] < chance
        shadow_db = self._deviation_db(links, sight, indoor) * rng.standard_normal(shape)[:, site]

        loss_db = self.model.loss_db(links, sight) + wall_db - shadow_db
        gain_db = self._peak_dbi[stations] - loss_db.take(row, axis=1)
        if self._is_sector.any():
            # Single precision is ample for a pattern, and takes half the time.
            seen_m = (each.astype(np.float32).take(row, axis=1) for each in (east_m, north_m))
            gain_db -= self._is_sector[stations] * self._off_axis_db(stations, *seen_m)
        return np.asarray(gain_db), stations

    def _deviation_db(self, links: Links, sight: Mask, indoor: Mask) -> Floats | float:
        if self._shadowing_db is not None:
            return self._shadowing_db
        deviation_db = self.model.deviation_db(links, sight)
        if self._indoor_shadowing_db is None or not self._indoor_share:
            return deviation_db
        return np.where(indoor, self._indoor_shadowing_db, deviation_db)

    def _walls(
        self, rng: np.random.Generator, users: int, carrier_hz: Floats | float
    ) -> tuple[Mask, Floats, Floats]:
        """Columns of who is indoors, how far inside, and the loss of that and of the wall."""
        if not self._indoor_share:
            return np.zeros((users, 1), bool), np.zeros((users, 1)), np.zeros((users, 1))
        indoor = rng.random((users, 1)) < self._indoor_share
        depth_m = indoor * self.model.deepest_m * rng.random((2, users, 1)).min(0)
        coated = rng.random((users, 1)) < self._high_loss_share
        luck = rng.standard_normal((users, 1))
        walls = (tr38901.wall_loss_db(carrier_hz, high=high) for high in (True, False))
        wall_db = np.where(coated, *(mean + deviation * luck for mean, deviation in walls))
        return indoor, depth_m, indoor * wall_db + _INDOOR_DB_PER_M * depth_m

    def _off_axis_db(self, stations: Ints, east_m: NDArray[Any], north_m: NDArray[Any]) -> Floats:
        """(users, stations), from where each user lies as seen from each of these."""
        row = self.layout.row[stations]
        azimuth = np.radians(np.nan_to_num(self.layout.azimuth_deg[stations]), dtype=np.float32)
        tilt = np.radians(self.layout.tilt_deg[stations], dtype=np.float32)
        up_m = (self._user_height_m - self._height_m[row]).astype(np.float32)
        level_m = east_m * np.sin(azimuth) + north_m * np.cos(azimuth)
        aside_m = east_m * np.cos(azimuth) - north_m * np.sin(azimuth)
        if self._beamwidth_deg is not None:  # a column is steered, by the same angle all round
            across = np.arctan2(aside_m, level_m)
            up = np.arctan2(up_m, np.sqrt(level_m**2 + aside_m**2)) + tilt
            beamwidth_deg: NDArray[Any] = self._beamwidth_deg[row].astype(np.float32)
            return tr38901.column_loss_db(np.degrees(across), np.degrees(up), beamwidth_deg)
        # In the frame of the tilted antenna.
        ahead_m = level_m * np.cos(tilt) - up_m * np.sin(tilt)
        above_m = level_m * np.sin(tilt) + up_m * np.cos(tilt)
        across = np.arctan2(aside_m, ahead_m)
        up = np.arctan2(above_m, np.sqrt(ahead_m**2 + aside_m**2))
        return tr38901.sector_loss_db(np.degrees(across), np.degrees(up))


def _carriers_hz(name: str, value: ArrayLike | None, rows: int) -> Floats:
    if value is None:
        value = losses.model_named(name).carrier_hz
    carriers_hz = one_per("carrier_hz", value, rows, "site")
    for hertz in np.unique(carriers_hz):
        losses.checked_carrier(name, hertz)
    return carriers_hz


def _beamwidths_deg(value: ArrayLike | None, layout: Layout) -> Floats | None:
    if value is None:
        return None
    if np.isnan(layout.azimuth_deg).all():
        raise InputError(
            "vertical_beamwidth_deg is for antennas that face some way; give sectors or azimuths"
        )
    name = "vertical_beamwidth_deg"
    degrees = one_per(name, value, layout.rows, "site")
    mend = f"it must be degrees from 1 to {tr38901.BEAMWIDTH_DEG:g}"
    require(name, degrees, (degrees >= 1) & (degrees <= tr38901.BEAMWIDTH_DEG), mend)
    return degrees


def _model(name: str, at_1km_db: float | None, db_per_decade: float | None) -> LossModel:
    model = losses.model_named(name)
    if at_1km_db is None and db_per_decade is None:
        return model
    if not isinstance(model, losses.DistanceLaw):
        raise InputError(
            "path_loss_at_1km_db and path_loss_db_per_decade are the constants of a distance law "
            f"({', '.join(losses.LAWS)}), which {name!r} is not; leave them out"
        )
    if at_1km_db is not None:
        model = replace(model, at_1km_db=scalar("path_loss_at_1km_db", at_1km_db, "any"))
    if db_per_decade is not None:
        model = replace(model, db_per_decade=scalar("path_loss_db_per_decade", db_per_decade))
    return model


def _share(name: str, value: float) -> float:
    if (share := scalar(name, value, "non-negative")) > 1:
        raise InputError(f"{name} is {share:g}; give a share from 0 to 1, not a percentage")
    return share
