"""Latitude and longitude on a flat local map."""

import numpy as np

from cranopt._base.arrays import Floats, require
from cranopt._base.errors import InputError

_RADIUS_M = 6378137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
WIDEST_M = 500e3  # the plane shortens distances by 0.3% this far out
_FARTHEST_M = 100e3


def on_plane(lists: dict[str, Floats], degrees: bool) -> dict[str, Floats]:
    """Lists of places by name, in metres. Degrees that would be taken for metres are refused."""
    if np.ndim(degrees) or degrees not in (True, False):
        raise InputError(f"degrees is {degrees!r:.40}; it must be true or false")
    if not lists:
        return lists
    if degrees:
        return to_metres(lists)
    places = np.concatenate(list(lists.values()))
    if 0 < np.ptp(places, axis=0).max() < 2 and 3 < abs(places).max() <= 360:
        raise InputError(
            f"the places, like {places[0].tolist()}, would all lie within 2 m; add degrees=True "
            "if they are latitudes and longitudes"
        )
    return lists


def to_metres(lists: dict[str, Floats]) -> dict[str, Floats]:
    """East and north on the plane that touches the Earth amid the first of these lists."""
    first = next(iter(lists))
    for name, places in lists.items():
        mend = "rows must be latitude (to ±90), then longitude (to ±360)"
        require(name, places, abs(places) <= [90, 360], mend)
    points = {name: in_space(places) for name, places in lists.items()}
    middle, plane = tangent_plane(points[first])
    for name, spots in points.items():
        metres = np.linalg.norm(spots - middle, axis=1)
        if (metres > WIDEST_M).any():
            row = int(metres.argmax())
            raise InputError(
                f"{name}[{row}] at {lists[name][row].tolist()} is {metres[row] / 1000:,.0f} km "
                f"from the middle of the {first}, past the limit of {WIDEST_M / 1000:g} km; "
                "check its signs and that latitude comes first"
            )
    return {name: (spots - middle) @ plane for name, spots in points.items()}


def check_within_reach(station_m: Floats, user_m: Floats) -> None:
    """Refuse users of whom none is anywhere near the stations."""
    beside_m = np.maximum(station_m.min(0) - user_m, user_m - station_m.max(0)).clip(0)
    if (gap_m := np.hypot(*beside_m.T).min()) > _FARTHEST_M:
        raise InputError(
            f"the nearest user is {gap_m / 1000:,.0f} km from any station; check that both lists "
            "use the same coordinates, in the same order"
        )


def rectangle(places_m: Floats, least_m: float, margin_m: float) -> tuple[Floats, Floats]:
    """The middle and the sides of the rectangle around places, with sides of `least_m` or more."""
    low, high = places_m.min(0), places_m.max(0)
    return (low + high) / 2, np.maximum(high - low + 2 * margin_m, least_m)


def tangent_plane(spots: Floats) -> tuple[Floats, Floats]:
    """The middle of points in space, and east and north there as columns."""
    # A median, so that one mistyped site is the one that gets blamed.
    middle = np.median(spots, axis=0)
    longitude = np.arctan2(middle[1], middle[0])
    latitude = np.arctan2(middle[2], (1 - _ECCENTRICITY_SQUARED) * np.hypot(*middle[:2]))
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.r_[
        np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    ]
    return middle, np.c_[east, np.cross(up, east)]


def in_space(places: Floats) -> Floats:
    """Latitudes and longitudes as metres from the Earth's centre."""
    latitude, longitude = np.radians(places).T
    normal = _RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    height = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), height], axis=1)
