"""An area: fixed stations, and users who come and go."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, frozen, numeric, one_per, scalar, sums, whole
from cranopt._base.doubts import quietly, warn
from cranopt._base.errors import InputError, counted
from cranopt._base.lazy import cached_property
from cranopt.model.cells import Cells
from cranopt.model.network import Network
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES
from cranopt.scenarios.geography import on_plane
from cranopt.scenarios.layout import Layout, checked_places
from cranopt.scenarios.path_loss import USER_HEIGHT_M
from cranopt.scenarios.propagation import Propagation
from cranopt.scenarios.radio import Radio, with_defaults
from cranopt.scenarios.terrain import Measured, Modelled, Terrain, checked_map

MAX_MEAN_USERS = 3500
MATRICES = "sites", "demand", "gain", "points"
TEXT_LISTS = "station_names", "site_names", "station_types"


class Area:
    """Stations on real sites, and a distribution of users. `area(seed)` draws a `Network`.

    Each draw has new users, and new lines of sight, shadowing and walls, which the sectors of a
    site share. The number of users is Poisson, given that there is at least one: an empty moment
    has no outage and sends nothing, and `empty_share` says how often it comes.

    Args:
        sites: (sites, 2) metres east and north, or latitude and longitude with `degrees`.
        users: the mean number that are active at one moment, up to 3,500.
        demand: (places, 2) around which they are. Without it they are uniform in the sites'
            rectangle, widened by `margin_m` on each side.
        weights: the places' shares of the demand, in any unit.
        spread_m: how far users are from their place, as a deviation along each axis. By default
            50 m, or 2 m indoors.
        path_loss: a model, as in `path_loss_db`. It gives the defaults of the next two.
        carrier_hz, station_height_m: as there. An area whose carriers or bandwidths differ gives
            `cells`, but draws no network.
        sectors: how many stations a site has, evenly turned.
        azimuth_deg: where its first faces, clockwise from north. A single station with no
            azimuth, or NaN, sends all round.
        tilt_deg: below the horizon.
        vertical_beamwidth_deg: of a sector's antenna, where that is a column. Its gain rises as
            its beam narrows, and its tilt is electrical. By default it is one element, 65° high.
        indoor_share: of the users, those behind an outer wall.
        high_loss_share: of those, the ones behind coated glass.
        antenna_gain_dbi: of one antenna, at its peak. By default 8 for a sector and otherwise 0,
            or 15 under a distance law.
        shadowing_db, min_distance_m: in place of the model's own.
        path_loss_at_1km_db, path_loss_db_per_decade: in place of a distance law's.
        station_names: an identifier for each row of `sites`. Its sectors add -1, -2 and so on.
        site_names: rows with the same one are one site. By default, rows in one place are.
        demand_scale: what `scaled` has multiplied the demand by.
        draws_version: 1 draws as release 0.3.0 did, which gave indoor users the shadowing of the
            street. `load_area` sets it for that release's files.
        settings: `antennas`, `max_power_w`, `station_types`, `bandwidth_hz`, the gaps and the
            channel model, as in `sites`, and `backhaul_limit_mbps`. Here `mean_gains` is true and
            `cluster_size` is None by default. The noise is thermal with a `noise_figure_db` of 9,
            unless `noise_w` gives it.

    Carriers, heights, sectors, angles and equipment are one value, or one for each row of `sites`.

    Attributes:
        users: the mean number of users, after any scaling.
        stations: how many there are, counting each sector.
        station_names, site_names: (stations,) each one's identifier, and its site's.
        latitude, longitude: (stations,) degrees, or None if the sites were not given so.
        station_positions_m: (stations, 2) east and north, or None if a radio map has none.
        azimuth_deg: (stations,) NaN for one that sends all round.
        carrier_hz: (stations,) or None if a radio map has none.
        bandwidth_hz: (stations,).
    """

    users: float
    stations: int
    station_names: tuple[str, ...]
    site_names: tuple[str, ...]
    latitude: Floats | None
    longitude: Floats | None
    station_positions_m: Floats | None
    azimuth_deg: Floats
    carrier_hz: Floats | None
    bandwidth_hz: Floats
    _doubts: list[str]
    _arguments: dict[str, Any]
    _terrain: Terrain
    _radio: Radio
    _cumulative: Floats

    def __init__(
        self,
        sites: ArrayLike,
        *,
        users: float,
        demand: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        degrees: bool = False,
        spread_m: float | None = None,
        margin_m: float | None = None,
        path_loss: str = "uma",
        carrier_hz: ArrayLike | None = None,
        station_height_m: ArrayLike | None = None,
        user_height_m: float = USER_HEIGHT_M,
        sectors: ArrayLike = 1,
        azimuth_deg: ArrayLike | None = None,
        tilt_deg: ArrayLike | None = None,
        indoor_share: float = 0.0,
        high_loss_share: float = 0.0,
        antenna_gain_dbi: float | None = None,
        shadowing_db: float | None = None,
        min_distance_m: float | None = None,
        path_loss_at_1km_db: float | None = None,
        path_loss_db_per_decade: float | None = None,
        station_names: Sequence[str] | None = None,
        site_names: Sequence[str] | None = None,
        demand_scale: ArrayLike = 1.0,
        vertical_beamwidth_deg: ArrayLike | None = None,
        draws_version: int | None = None,
        **settings: Any,
    ) -> None:
        given = {
            name: value for name, value in locals().items() if name not in ("self", "settings")
        }
        if demand is not None and not numeric("demand", demand).size:
            raise InputError("the demand map is empty; give places, or leave it out for uniform")
        row_m, places_m = _on_plane(sites, "demand", demand, degrees)
        assert row_m is not None
        layout = Layout.of(
            len(row_m), row_m, station_names, site_names, sectors, azimuth_deg, tilt_deg
        )
        propagation = Propagation(
            layout,
            path_loss=path_loss,
            carrier_hz=carrier_hz,
            station_height_m=station_height_m,
            user_height_m=user_height_m,
            indoor_share=indoor_share,
            high_loss_share=high_loss_share,
            min_distance_m=min_distance_m,
            antenna_gain_dbi=antenna_gain_dbi,
            shadowing_db=shadowing_db,
            path_loss_at_1km_db=path_loss_at_1km_db,
            path_loss_db_per_decade=path_loss_db_per_decade,
            vertical_beamwidth_deg=vertical_beamwidth_deg,
            draws_version=draws_version,
        )
        terrain = Modelled(propagation, places_m, weights, spread_m, margin_m)
        self._build(layout, terrain, propagation.carrier_hz, given, settings)

    @classmethod
    def from_map(
        cls,
        gain: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        users: float,
        points: ArrayLike | None = None,
        sites: ArrayLike | None = None,
        degrees: bool = False,
        azimuth_deg: ArrayLike | None = None,
        station_names: Sequence[str] | None = None,
        site_names: Sequence[str] | None = None,
        demand_scale: ArrayLike = 1.0,
        carrier_hz: ArrayLike | None = None,
        draws_version: int | None = None,
        **settings: Any,
    ) -> "Area":
        """An area from a ray tracer's grid or a drive test, whose users stand on its points.

        Args:
            gain: (points, stations) mean power gain of one antenna, as a ratio; 0 where a station
                is not heard. It may have 2²⁵ entries.
            weights: the points' shares of the demand, in any unit.
            points, sites, azimuth_deg: (points, 2), (stations, 2) and (stations,), for maps, and to
                tell which `cells` share a sector.
            carrier_hz: one or (stations,), for `cells`.
            settings: as for `Area`, such as `antennas` and `noise_w`.
        """
        given = {name: value for name, value in locals().items() if name not in ("cls", "settings")}
        checked = given["gain"] = checked_map(gain)
        row_m, points_m = _on_plane(sites, "points", points, degrees)
        for name, places, count in zip(
            ("points", "sites"), (points_m, row_m), checked.shape, strict=True
        ):
            if places is not None and len(places) != count:
                raise InputError(
                    f"{name} has {len(places)} rows, but gain {checked.shape} needs {count}"
                )
        layout = Layout.of(checked.shape[1], row_m, station_names, site_names, 1, azimuth_deg)
        carriers_hz = None if carrier_hz is None else layout.by_station("carrier_hz", carrier_hz)
        area = cls.__new__(cls)
        area._build(layout, Measured(checked, weights, points_m), carriers_hz, given, settings)
        return area

    def _build(
        self,
        layout: Layout,
        terrain: Terrain,
        row_hz: Floats | None,
        given: dict[str, Any],
        settings: dict[str, Any],
    ) -> None:
        settings = with_defaults(settings, list(given))
        radio = Radio(layout, **settings)
        if given["draws_version"] is not None:
            whole("draws_version", given["draws_version"], 1, 1)
        elif isinstance(terrain, Measured):
            terrain.refuse_decibels(radio.noise_w)
        scale = _factors("demand_scale", given["demand_scale"], len(layout.row))
        shares = terrain.weights * (terrain.near(scale) if np.ptp(scale) else 1.0)
        users = scalar("users", given["users"]) * float(shares.sum() if np.ptp(scale) else scale[0])
        if users > MAX_MEAN_USERS:
            raise InputError(
                f"a mean of {users:g} users is past the limit of {MAX_MEAN_USERS}; count only "
                "those active at one moment, or take a smaller area"
            )
        radio.check_size(_most_users(users))
        cumulative = np.cumsum(shares if shares.any() else terrain.weights)
        degrees = None
        if given["degrees"] and given["sites"] is not None:
            degrees = frozen(checked_places("sites", given["sites"])[layout.row])
        vars(self).update(
            users=users,
            stations=len(layout.row),
            station_names=layout.names,
            site_names=layout.site_names,
            latitude=None if degrees is None else degrees[:, 0],
            longitude=None if degrees is None else degrees[:, 1],
            station_positions_m=layout.positions_m,
            azimuth_deg=layout.azimuth_deg,
            carrier_hz=None if row_hz is None else frozen(row_hz[layout.row]),
            bandwidth_hz=frozen(radio.bandwidth_hz),
            _doubts=[*terrain.doubts(radio.noise_w), *radio.doubts],
            _terrain=terrain,
            _radio=radio,
            _cumulative=cumulative / cumulative[-1],
        )
        kept = {name: value for name, value in (given | settings).items() if value is not None}
        vars(self)["_arguments"] = {name: _plain(name, value) for name, value in kept.items()}
        self._draw(np.random.default_rng(0), 1)  # so that a bad setting is refused at once
        warn(*self._doubts)

    def __call__(self, seed: int = 0) -> Network:
        """One draw. The same seed gives the same network."""
        if self._bands > 1:
            raise InputError(
                f"the area's stations are on {self._bands} bands, but a network has one carrier "
                "and one bandwidth; keep the stations of one band (--where), or plan them all "
                "with area.cells() and shutdown"
            )
        rng = np.random.default_rng(whole("seed", seed))
        # The first user arrives within the mean's span, and the others in the rest of it.
        first = -math.log1p(rng.random() * math.expm1(-self.users))
        count = 1 + rng.poisson(max(self.users - first, 0))
        return self._draw(rng, min(count, _most_users(self.users)))

    def _draw(self, rng: np.random.Generator, count: int) -> Network:
        keeps_gain = "draws_version" not in self._arguments
        return self._radio.network(rng, *self._users(rng, count), keeps_gain)

    @cached_property
    def _bands(self) -> int:
        carrier_hz = 0.0 if self.carrier_hz is None else self.carrier_hz
        return len(np.unique(carrier_hz + 1j * self.bandwidth_hz))

    def _users(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats | None]:
        return self._terrain.users(rng, self._cumulative.searchsorted(rng.random(count), "right"))

    @property
    def empty_share(self) -> float:
        """The share of the time with no user, which draws leave out."""
        return math.exp(-self.users)

    @property
    def station_demand(self) -> Floats:
        """(stations,) the share of the users that each one's factor in `scaled` is for."""
        nearest = self._terrain.near(np.arange(float(self.stations))).round().astype(np.int64)
        return sums(nearest, np.diff(self._cumulative, prepend=0), self.stations)

    def sample_gains(self, count: int, seed: int = 0) -> Floats:
        """(count, stations) mean gains of that many users, drawn as the demand has them."""
        count = whole("count", count, 1, MAX_CHANNEL_ENTRIES // self.stations)
        return self._users(np.random.default_rng(whole("seed", seed)), count)[0]

    def radio_map(self, seed: int = 0) -> tuple[Floats, Floats | None]:
        """(points, stations) gains and (points, 2) metres: its own map, or a draw on a grid."""
        return self._terrain.radio_map(np.random.default_rng(whole("seed", seed)))

    def cells(self, seed: int = 0, places_per_sector: int = 50) -> Cells:
        """Its stations as the cells that `shutdown` plans for.

        A radio map gives its own points. Otherwise the places are drawn from the demand, or
        without one around the sites, and each hears the 32 strongest cells of each carrier. The
        number of users and the settings for beams, such as pilots and gaps, play no part.
        """
        if self.carrier_hz is None:
            raise InputError("the radio map has no carriers; give Area.from_map its carrier_hz")
        sectors = len(set(zip(self.site_names, map(str, self.azimuth_deg), strict=True)))
        count = sectors * whole("places_per_sector", places_per_sector, 1)
        rng = np.random.default_rng(whole("seed", seed))
        heard = self._terrain.places(rng, np.diff(self._cumulative, prepend=0), count)
        assumption = heard.assumption
        if (model := self._arguments.get("path_loss")) is not None:
            indoors = self._arguments["indoor_share"]
            assumption += f", {indoors:.0%} of them indoors, with the path loss {model!r}"
        return Cells(
            heard.gain,
            carrier_hz=self.carrier_hz,
            bandwidth_hz=self.bandwidth_hz,
            max_power_w=self._radio.max_power_w,
            weights=heard.weights,
            noise_figure_db=self._radio.noise_figure_db,
            names=self.station_names,
            positions_m=self.station_positions_m,
            azimuth_deg=self.azimuth_deg,
            assumptions=[assumption],
        )

    def scaled(self, factor: ArrayLike) -> "Area":
        """A copy with the demand, and so the mean number of users, multiplied by `factor`.

        With one factor for each station, a place takes that of the nearest site's sector that
        faces it, or on a radio map that of its strongest station. Where no demand is left, a
        draw is one user from the unscaled demand.
        """
        scale = self._arguments["demand_scale"] * _factors("factor", factor, self.stations)
        return self.replace(demand_scale=scale if np.ptp(scale) else scale[0])

    @property
    def arguments(self) -> Mapping[str, Any]:
        """What it was made with, but for those that are None. A radio map has "gain"."""
        return MappingProxyType(self._arguments)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Area":
        """The area of either kind that has these `arguments`."""
        return cls.from_map(**arguments) if "gain" in arguments else cls(**arguments)

    def replace(self, **changes: Any) -> "Area":
        """A copy with some arguments changed."""
        with quietly():
            copy = self.from_arguments(self._arguments | changes)
        warn(*(doubt for doubt in copy._doubts if doubt not in self._doubts))
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """The arguments alone, so that pickles are small and studies' digests outlast the code."""
        return self._arguments

    def __setstate__(self, state: dict[str, Any]) -> None:
        with quietly():
            vars(self).update(vars(self.from_arguments(state)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"an Area is read-only; use replace({name}=...)")

    def __repr__(self) -> str:
        sites = counted(len(set(self.site_names)), "site")
        source = self._arguments.get("path_loss") or "a radio map"
        band = f"{self._bands} bands" if self._bands > 1 else f"{self.bandwidth_hz[0] / 1e6:g} MHz"
        return (
            f"Area({counted(self.stations, 'station')} on {sites}, {self.users:.4g} users on "
            f"average, {source}, {band})"
        )


def _on_plane(
    sites: ArrayLike | None, name: str, others: ArrayLike | None, degrees: bool
) -> tuple[Floats | None, Floats | None]:
    """The sites and the other places, in metres."""
    given = {"sites": sites, name: others}
    lists = {key: checked_places(key, value) for key, value in given.items() if value is not None}
    metres = on_plane(lists, degrees)
    return metres.get("sites"), metres.get(name)


def _factors(name: str, value: ArrayLike, stations: int) -> Floats:
    return one_per(name, value, stations, "station", "non-negative")


def _most_users(mean: float) -> int:
    """A count that fewer than one draw in 10¹² passes, and at which draws are cut."""
    return math.ceil(mean + 8 * math.sqrt(mean) + 10)


def _plain(name: str, value: Any) -> Any:
    """An argument in one form, however it was given, and safe from the caller's later changes."""
    if name in TEXT_LISTS:
        return tuple(map(str, np.asarray(value, object).ravel()))
    if isinstance(value, str):
        return str(value).lower()
    if name in ("degrees", "mean_gains", "fading", "nonnegative"):
        return bool(value)
    if name == "gain":
        return value
    array = frozen(np.array(numeric(name, value), float))
    if name in MATRICES:
        return array
    return array.item() if array.size == 1 else array.ravel()
