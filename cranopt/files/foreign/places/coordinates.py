"""From the cells that give a place to metres or degrees."""

import math

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.places import angles, titles, wkt
from cranopt.files.foreign.places.projection import Crs
from cranopt.files.foreign.places.survey import looks_like_degrees
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.tables import decimals
from cranopt.files.foreign.tables.rows import Row

_LONGEST = 1e9
_NOWHERE = (math.nan, math.nan, None)


class Coordinates:
    """Reads a table's rows in batches. The first batch settles what x and y are.

    The rows hold only the cells of `roles`, in that order.
    """

    def __init__(self, table: Table, roles: list[str], crs: Crs | None) -> None:
        self._table, self._at = table, {role: at for at, role in enumerate(roles)}
        self._titles = {role: table.header.cells[at] for role, at in table.columns.items()}
        self._lengths = decimals.Decimals(table.separator)
        self._given, self._stated, self._settled = crs, table.crs, False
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
            self.crs, self._settled = self._settle(known), True
        own_m = (self.crs and self.crs.unit_m) or 1.0
        points *= [(unit or own_m) / own_m for unit in self._units]
        return points if self.crs is None else self.crs.convert(points)

    def fault(self, row: Row, place: Floats) -> str:
        """Why a row gave no place."""
        if "point" in self._at:
            role, wanted = "point", "one point, like POINT(11.56 48.14)"
        elif "latitude" in self._at:
            role = "latitude" if np.isnan(place[0]) else "longitude"
            side = "N" if role == "latitude" else "E"
            wanted = f"degrees within ±{angles.LIMITS[role]}, like 48.14 or 48°08'24\"{side}"
        else:
            x = self._pairs([row])[0, 0]
            role = "x" if np.isnan(x) or (self.degrees and np.isnan(place[1])) else "y"
            wanted = decimals.wanted(self._cell(row, role))
        cell = self._cell(row, role)
        if (
            self.crs
            and np.isfinite((self._points if role == "point" else self._pairs)([row])).all()
        ):
            wanted = f"a place in {self.crs.name}, with x east and y north; check --crs"
        return (
            f"{self._titles[role]} is {repr(cell[:40]) if cell else 'empty'}; it must be {wanted}"
        )

    def _cell(self, row: Row, role: str) -> str:
        return row.cells[self._at[role]] if role in self._at else ""

    def _angles(self, rows: list[Row], axis: str) -> list[float]:
        parts = [axis, *(f"{axis} {part}" for part in ("minutes", "seconds", "hemisphere"))]
        if self._table.columns["latitude"] == self._table.columns["longitude"]:
            half = (axis == "latitude") == titles.longitude_first(self._titles[axis])
            cells = [(angles.pair(self._cell(row, axis)) or ("", ""))[half] for row in rows]
        elif any(part in self._at for part in parts[1:]):
            cells = [angles.joined(*(self._cell(row, part) for part in parts)) for row in rows]
        else:
            cells = [row.cells[self._at[axis]] for row in rows]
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
        points = [wkt.point(row.cells[self._at["point"]]) or _NOWHERE for row in rows]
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
