"""Latitude and longitude on a flat local map."""

import numpy as np

from cranopt._arrays import Floats, require
from cranopt.errors import InputError

_RADIUS_M, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84
WIDEST_M = 500e3  # the plane shortens distances by 0.3% this far out


def to_metres(stations: Floats, users: Floats) -> tuple[Floats, Floats]:
    """East and north on the plane that touches the Earth amid the stations."""
    lists = {"stations": stations, "users": users}
    for name, places in lists.items():
        mend = "rows must be latitude (to ±90), then longitude (to ±360)"
        require(name, places, abs(places) <= [90, 360], mend)
    points = {name: in_space(places) for name, places in lists.items()}
    middle, plane = tangent_plane(points["stations"])
    for name, spots in points.items():
        metres = np.linalg.norm(spots - middle, axis=1)
        if (metres > WIDEST_M).any():
            row = int(metres.argmax())
            raise InputError(
                f"{name}[{row}] at {lists[name][row].tolist()} is {metres[row] / 1000:,.0f} km "
                f"from the middle of the stations, past the limit of {WIDEST_M / 1000:g} km; "
                "check its signs and that latitude comes first"
            )
    return (points["stations"] - middle) @ plane, (points["users"] - middle) @ plane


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
    ring, height = (
        normal * np.cos(latitude),
        normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude),
    )
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), height], axis=1)
