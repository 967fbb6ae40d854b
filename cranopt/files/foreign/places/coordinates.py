"""From the cells that give a place to metres or degrees, with map projections by pyproj."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, import_extra
from cranopt.files.foreign.places import angles, titles
from cranopt.files.foreign.places.angles import wkt_point
from cranopt.files.foreign.places.survey import looks_like_degrees
from cranopt.files.foreign.places.titles import UNITS_M, Table
from cranopt.files.foreign.tables.cells import Decimals, Row, key, wanted

_WGS84 = re.compile(r"(urnogcdefcrs)?(epsg)?4326|.*crs84|wgs84|deg(rees)?")
_LONGEST = 1e9
_NOWHERE = (math.nan, math.nan, None)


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
        self._transformer = None
        self._area = None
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
        too_far_east = (longitude - area.west + 3) % 360 > width + 6
        if too_far_east or not area.south - 1 < latitude < area.north + 1:
            logging.getLogger("cranopt").info(
                "%.4f,%.4f is outside the area of %s; check the code, and that x points east",
                *(latitude, longitude, self.name),
            )


class Coordinates:
    """Reads a table's rows in batches. The first batch settles what x and y are."""

    def __init__(self, table: Table, crs: Crs | None) -> None:
        self._table = table
        self._at = table.columns
        self._titles = {role: table.header.cells[at] for role, at in table.columns.items()}
        self._lengths = Decimals(table.separator)
        self._given = crs
        self._stated = table.crs
        self._settled = False
        self._units = [titles.unit_m(self._titles.get(axis, "")) for axis in "xy"]
        self.crs: Crs | None = None

    @property
    def degrees(self) -> bool:
        """Whether `read` gives latitude and longitude."""
        return "latitude" in self._at or (self.crs is not None and not self.crs.local)

    @property
    def unit_assumed(self) -> bool:
        """Whether only convention says that x and y are metres."""
        return not self.degrees and self.crs is None and not any(self._units)

    def read(self, rows: list[Row]) -> Floats:
        """A place for each row, with NaN where it gives none."""
        if "latitude" in self._at:
            return np.column_stack([self._angles(rows, axis) for axis in angles.LIMITS])
        points = self._points(rows) if "point" in self._at else self._pairs(rows)
        if not self._settled and len(known := points[np.isfinite(points).all(1)]):
            self.crs = self._settle(known)
            self._settled = True
        own_m = (self.crs and self.crs.unit_m) or 1.0
        points *= [(unit or own_m) / own_m for unit in self._units]
        return points if self.crs is None else self.crs.convert(points)

    def fault(self, row: Row, place: Floats) -> str:
        """Why a row gave no place."""
        if "point" in self._at:
            role = "point"
            mend = "one point, like POINT(11.56 48.14)"
        elif "latitude" in self._at:
            role = "latitude" if np.isnan(place[0]) else "longitude"
            side = "N" if role == "latitude" else "E"
            mend = f"degrees within ±{angles.LIMITS[role]}, like 48.14 or 48°08'24\"{side}"
        else:
            x = self._pairs([row])[0, 0]
            role = "x" if np.isnan(x) or (self.degrees and np.isnan(place[1])) else "y"
            mend = wanted(self._cell(row, role))
        cell = self._cell(row, role)
        if (
            self.crs
            and np.isfinite((self._points if role == "point" else self._pairs)([row])).all()
        ):
            mend = f"a place in {self.crs.name}, with x east and y north; check --crs"
        return f"{self._titles[role]} is {repr(cell[:40]) if cell else 'empty'}; it must be {mend}"

    def _cell(self, row: Row, role: str) -> str:
        return row.cells[self._at[role]] if role in self._at else ""

    def _angles(self, rows: list[Row], axis: str) -> list[float]:
        cells = [row.cells[self._at[axis]] for row in rows]
        if self._at["latitude"] == self._at["longitude"]:
            half = (axis == "latitude") == titles.longitude_first(self._titles[axis])
            cells = [(angles.pair(cell) or ("", ""))[half] for cell in cells]
        parts = [f"{axis}_{part}" for part in ("minutes", "seconds", "hemisphere")]
        if any(part in self._at for part in parts):
            more = ([self._cell(row, part) for row in rows] for part in parts)
            cells = list(map(angles.joined, cells, *more))
        return [angles.angle(cell, axis) for cell in cells]

    def _pairs(self, rows: list[Row]) -> Floats:
        crs = self.crs if self._settled else self._given
        if crs and crs.unit_m is None and not self._table.geometry:  # 11,576 is then no thousand
            axes = {"x": "longitude", "y": "latitude"}.items()
            return np.array([[angles.angle(self._cell(r, a), b) for a, b in axes] for r in rows])
        cells = [row.cells[self._at[axis]] for row in rows for axis in "xy"]
        lengths = self._lengths.read(cells).reshape(-1, 2)
        return np.where(abs(lengths) <= _LONGEST, lengths, np.nan)

    def _points(self, rows: list[Row]) -> Floats:
        points = [wkt_point(row.cells[self._at["point"]]) or _NOWHERE for row in rows]
        stated = {crs for _, _, crs in points if crs} | ({self._stated} if self._stated else set())
        if len(stated) > 1:
            raise InputError(
                f"its points are in {' and '.join(sorted(stated)[:2])}; use one system"
            )
        self._stated = next(iter(stated), None)
        return np.array([point[:2] for point in points])

    def _settle(self, points: Floats) -> Crs | None:
        given = self._given
        if self._stated:
            return Crs(self._stated)
        if self._table.geometry or "point" in self._at:
            in_range = (abs(points) <= [360, 180]).all(1).mean() >= 0.5
            if in_range and (given is None or (given.unit_m and not given.local)):
                return Crs("EPSG:4326")
            if given is None:
                raise InputError(
                    f"its points, like {points[0].tolist()}, are not in degrees; name their system "
                    "with --crs, like EPSG:25832, or their unit, like --crs m"
                )
        elif given and given.unit_m is None and any(self._units):
            raise InputError(
                f"{self._titles['x']} is a length, but --crs {given.name} is in degrees"
            )
        elif given and given.unit_m and not given.local and looks_like_degrees(points):
            raise InputError(f"x and y look like degrees, which --crs {given.name} is not in")
        return given
