"""Where an area's users may be, and what they hear there: by a model, or from a radio map.

Either way the demand is a finite list of weighted spots, so that scaling it is exact.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._base.arrays import Floats, Ints, frozen, numeric, one_per, require, scalar
from cranopt._base.errors import InputError
from cranopt.model.sizes import MAX_ANTENNAS, MAX_CHANNEL_ENTRIES
from cranopt.scenarios import neighbourhoods
from cranopt.scenarios.geography import check_within_reach, rectangle
from cranopt.scenarios.layout import MAX_PLACES
from cranopt.scenarios.propagation import Propagation

_SIDE = 128  # the demand has about this many spots squared, or more
_MAP_POINTS = 5000
_MAP_GAINS = 2**21
_MOST_REAL_NOISE_W = 1e-6  # with more, gains are taken to be normalised
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Heard(NamedTuple):
    """(places, stations) gains, which may be sparse, their weights, and how they were made."""

    gain: Any
    weights: Floats | float
    assumption: str


class Terrain(Protocol):
    weights: Floats  # (spots,) adding up to 1

    def doubts(self, noise_w: float) -> list[str]:
        """What the user should be warned of."""

    def users(self, rng: np.random.Generator, spots: Ints) -> tuple[Floats, Floats | None]:
        """The (users, stations) gains and the positions of a user at each of these spots."""

    def near(self, by_station: Floats) -> Floats:
        """(spots,) the value of each spot's own station."""

    def radio_map(self, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Gains and positions all over the area."""

    def places(self, rng: np.random.Generator, shares: Floats, count: int) -> Heard:
        """For `Cells`, where the spots have these shares of the demand. A model draws `count`."""


class Modelled:
    """Spots on a plane. A user is a little way from its spot, so no place is drawn twice."""

    def __init__(
        self,
        propagation: Propagation,
        places_m: Floats | None,
        weights: ArrayLike | None,
        spread_m: float | None,
        margin_m: float | None,
    ) -> None:
        self._propagation = propagation
        self._cell_m = np.zeros(2)
        self._deviation_m = 0.0
        if places_m is None:
            if weights is not None or spread_m is not None:
                raise InputError("weights and spread_m go with places of demand; give those too")
            self._cover(scalar("margin_m", margin_m or 0, "non-negative"))
            return
        if margin_m is not None:
            raise InputError(
                "margin_m is for uniform demand; leave it out, or leave out the places"
            )
        check_within_reach(propagation.row_m, places_m)
        if spread_m is None:
            spread_m = 2.0 if propagation.model.indoors else 50.0
        shares = checked_weights(weights, len(places_m), "place")
        self._surround(places_m, shares, scalar("spread_m", spread_m, "non-negative"))

    def doubts(self, noise_w: float) -> list[str]:
        return self._propagation.doubts

    def _cover(self, margin_m: float) -> None:
        least_m = self._propagation.model.least_side_m
        middle, size = rectangle(self._propagation.row_m, least_m, margin_m)
        self._cell_m = size / _SIDE
        self._spots_m = _grid(middle, size, np.full(2, _SIDE))
        self.weights = np.full(_SIDE**2, 1 / _SIDE**2)

    def _surround(self, places_m: Floats, shares: Floats, spread_m: float) -> None:
        """A Gaussian around each place, as a spiral of spots that each take a part of it."""
        count = max(_SIDE**2 // len(places_m), 1)
        turn = np.arange(count)
        radius = np.sqrt(-2 * np.log((turn + 0.5) / count))
        spiral = radius * np.exp(1j * _GOLDEN_ANGLE * turn)
        spiral -= spiral.mean()
        spiral *= spread_m * np.sqrt((2 - 2 / count) / (np.mean(abs(spiral) ** 2) or 1))
        # A short spiral is lopsided, so each place turns it differently.
        offsets = np.outer(np.exp(1j * np.arange(len(places_m))), spiral).ravel()
        self._spots_m = places_m.repeat(count, axis=0) + np.c_[offsets.real, offsets.imag]
        self._deviation_m = spread_m / np.sqrt(count)
        self.weights = shares.repeat(count) / count

    def users(self, rng: np.random.Generator, spots: Ints) -> tuple[Floats, Floats]:
        user_m = self._positions_m(rng, spots)
        return units.db_to_ratio(self._propagation.gain_db(rng, user_m)), user_m

    def _positions_m(self, rng: np.random.Generator, spots: Ints) -> Floats:
        shape = len(spots), 2
        user_m = self._spots_m[spots] + self._cell_m * rng.uniform(-0.5, 0.5, shape)
        return np.asarray(user_m + rng.normal(0, self._deviation_m, shape))

    def places(self, rng: np.random.Generator, shares: Floats, count: int) -> Heard:
        neighbourhoods.check_size(self._propagation, count)
        if self._cell_m.any():  # places all over the rectangle would miss the small cells
            places_m = neighbourhoods.around_sites(rng, self._propagation, count)
            where = "around the sites"
        else:
            places_m = self._positions_m(rng, rng.choice(len(shares), count, p=shares))
            where = "drawn from the demand"
        gain = neighbourhoods.sparse_gains(rng, self._propagation, places_m)
        return Heard(gain, 1.0, f"{count:,} places {where}")

    def near(self, by_station: Floats) -> Floats:
        """That of the nearest site's sector that faces it best; of several, their mean."""
        from scipy.spatial import KDTree

        layout = self._propagation.layout
        row_m = self._propagation.row_m
        row = KDTree(row_m).query(self._spots_m)[1]
        bearing_deg = np.degrees(np.arctan2(*(self._spots_m - row_m[row]).T))
        # Sites that stand in one place share the demand around it.
        place = np.unique(row_m, axis=0, return_inverse=True)[1].ravel()
        values = np.zeros(len(row))
        site = layout.row_site
        spot_place = place[row]
        for each in np.unique(spot_place):
            spots = np.flatnonzero(spot_place == each)
            stations = np.isin(site, site[place == each])[layout.row]
            turn_deg = (bearing_deg[spots, None] - layout.azimuth_deg[stations] + 180) % 360
            off_deg = abs(turn_deg - 180)
            least_deg = np.nan_to_num(off_deg, nan=180).min(1, keepdims=True)
            facing = np.isnan(off_deg) | (off_deg <= least_deg + 1e-6)
            values[spots] = facing @ by_station[stations] / facing.sum(1)
        return values

    def radio_map(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        corners = np.r_[self._spots_m, self._propagation.row_m]
        middle, size = rectangle(corners, 0.1 * np.ptp(corners, axis=0).max() + 1, 0.0)
        points = min(_MAP_POINTS, _MAP_GAINS // len(self._propagation.layout.row))
        grid_m = _grid(middle, size, np.ceil(size / np.sqrt(size.prod() / points)))
        return units.db_to_ratio(self._propagation.gain_db(rng, grid_m)), grid_m


class Measured:
    """The points of a radio map."""

    def __init__(self, gain: Floats, weights: ArrayLike | None, points_m: Floats | None) -> None:
        self._gain = gain
        self._points_m = points_m
        self.weights = checked_weights(weights, len(gain), "point")
        if not gain[self.weights > 0].any():
            raise InputError("the radio map is empty: gain is 0 at every point that has demand")

    def doubts(self, noise_w: float) -> list[str]:
        doubts = []
        points, stations = self._gain.shape
        if noise_w < _MOST_REAL_NOISE_W and self._gain.max() > 1:
            point, station = np.unravel_index(self._gain.argmax(), self._gain.shape)
            doubts.append(
                f"gain[{point}, {station}] is {self._gain.max():g}, so more arrives there than is "
                "sent; a radio map holds power ratios, with 0 where a station is not heard"
            )
        if stations >= 10 and stations > 5 * points:
            doubts.append(
                f"the radio map has far more stations ({stations}) than points ({points}); it is "
                "read as (points, stations), so transpose one whose transmitters come first, as "
                "Sionna's do"
            )
        return doubts

    def refuse_decibels(self, noise_w: float) -> None:
        heard = np.count_nonzero(self._gain)
        if noise_w < _MOST_REAL_NOISE_W and 2 * np.count_nonzero(self._gain > 1) > heard:
            raise InputError(
                f"most gains are above 1, up to {self._gain.max():g}, so they look like losses in "
                "decibels; give power ratios, as cranopt.units.db_to_ratio(-loss_db) does"
            )

    def users(self, rng: np.random.Generator, spots: Ints) -> tuple[Floats, Floats | None]:
        return self._gain[spots], None if self._points_m is None else self._points_m[spots]

    def near(self, by_station: Floats) -> Floats:
        """That of the strongest station; the mean of all where none is heard."""
        strongest = by_station[self._gain.argmax(1)]
        return np.asarray(np.where(self._gain.any(1), strongest, by_station.mean()))

    def radio_map(self, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        return self._gain, self._points_m

    def places(self, rng: np.random.Generator, shares: Floats, count: int) -> Heard:
        return Heard(self._gain, shares, f"a radio map of {len(shares):,} points")


def checked_map(value: ArrayLike) -> Floats:
    """A radio map as a read-only (points, stations) array."""
    gain = numeric("gain", value)
    if gain.ndim != 2 or not gain.size:
        raise InputError(f"gain has shape {gain.shape}; it must be (points, stations)")
    if len(gain) > MAX_PLACES or gain.shape[1] > MAX_ANTENNAS or gain.size > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"a radio map of {len(gain)} points and {gain.shape[1]} stations is past the limits "
            f"of {MAX_PLACES} points, {MAX_ANTENNAS} stations and {MAX_CHANNEL_ENTRIES} gains; "
            "take a coarser grid"
        )
    mend = (
        "it must be a power ratio of 0 or more: 0 where a station is not heard, and not in dB "
        "(cranopt.units converts)"
    )
    require("gain", gain, np.isfinite(gain) & (gain >= 0), mend)
    return frozen(np.array(gain, float, order="C"))


def checked_weights(weights: ArrayLike | None, count: int, of: str) -> Floats:
    """Shares that add up to 1."""
    given = one_per("weights", 1 if weights is None else weights, count, of, "non-negative")
    if not given.any():
        raise InputError("the demand map is empty: all its weights are 0")
    given = given / given.max()  # so that their sum cannot overflow
    return np.asarray(given / given.sum())


def _grid(middle: Floats, size: Floats, cells: Floats) -> Floats:
    """The centres of a rectangle's cells."""
    across, up = ((np.arange(count) + 0.5) / count - 0.5 for count in cells)
    return np.asarray(middle + size * np.stack(np.meshgrid(across, up), -1).reshape(-1, 2))
