"""Coordinate reference systems, by way of pyproj."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, import_extra
from cranopt.files.foreign.places.titles import UNITS_M, key

_WGS84 = re.compile(r"(urnogcdefcrs)?(epsg)?4326|.*crs84|wgs84|deg(rees)?")


@contextmanager
def _offline() -> Iterator[None]:
    """PROJ fetches no grids in the block, whatever PROJ_NETWORK or the caller has set."""
    network = import_extra("pyproj", "geo").network
    enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(enabled)


class Crs:
    """What x and y are: degrees, a map projection, or a local plane named by its unit.

    Attributes:
        unit_m: the metres in a unit, or None for degrees.
        local: the plane has no place on the Earth.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.unit_m = UNITS_M.get(key(name))
        self.local = self.unit_m is not None
        self._transformer = self._area = None
        if self.local or _WGS84.fullmatch(key(name)):
            return
        pyproj = import_extra("pyproj", "geo")
        try:
            crs = pyproj.CRS.from_user_input(name).to_2d()
            if not (crs.is_projected or crs.is_geographic):
                raise InputError(f"{name!r:.80} ({crs.name}) is no map; give a horizontal system")
            with _offline():
                self._transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except (pyproj.exceptions.ProjError, UnicodeError) as error:
            raise InputError(
                f"unknown coordinate system {name!r:.80}; --crs takes a code like EPSG:25832, or "
                "the unit of a local plane: m, km, ft or us-ft"
            ) from error
        self._area = crs.area_of_use
        given = "its own system" if "[" in name else name[:40]
        self.name = f"{given} ({crs.name}, {crs.axis_info[0].unit_name})"
        if crs.is_projected:
            self.unit_m = crs.axis_info[0].unit_conversion_factor

    def convert(self, points: Floats) -> Floats:
        """x and y as metres if `local`, or else as latitude and longitude; NaN if off the map."""
        if self.local and self.unit_m:
            return points * self.unit_m
        if self._transformer is not None:
            with _offline():
                points = np.column_stack(self._transformer.transform(*points.T.tolist()))
        return np.where(abs(points) <= [360, 90], points, np.nan)[:, ::-1]

    def check_area(self, places: Floats) -> None:
        """A wrong zone or swapped axes still give places, but seldom where the system is used."""
        if (area := self._area) is None:
            return
        latitude, longitude = places[len(places) // 2]
        width = (area.east - area.west) % 360 or 360
        if (
            longitude - area.west + 3
        ) % 360 > width + 6 or not area.south - 1 < latitude < area.north + 1:
            logging.getLogger("cranopt").info(
                "%.4f,%.4f is outside the area of %s; check the code, and that x points east",
                *(latitude, longitude, self.name),
            )
