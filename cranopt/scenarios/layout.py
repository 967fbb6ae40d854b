"""The stations of a list of sites, in which a row may stand for several sectors."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, frozen, numeric, one_per, require
from cranopt._base.errors import InputError
from cranopt.model.network_checks import checked_texts
from cranopt.model.power.catalog import earth
from cranopt.model.sizes import MAX_ANTENNAS

MAX_PLACES = 2**22
_MOST_SECTORS = 12


@dataclass(frozen=True, eq=False)
class Layout:
    """Who stands where, and faces which way.

    Attributes:
        row: (stations,) the row of the list that each comes from.
        row_m: (rows, 2) east and north, or None where the places are not known.
        row_site: (rows,) the number of each row's site.
        azimuth_deg: (stations,) clockwise from north; NaN for one that sends all round.
        tilt_deg: (stations,) below the horizon.
        names, site_names: (stations,) each one's identifier, which is unique, and its site's.
    """

    row: Ints
    row_m: Floats | None
    row_site: Ints
    azimuth_deg: Floats
    tilt_deg: Floats
    names: tuple[str, ...]
    site_names: tuple[str, ...]

    @classmethod
    def of(
        cls,
        rows: int,
        row_m: Floats | None,
        names: Sequence[str] | None,
        site_names: Sequence[str] | None,
        sectors: ArrayLike = 1,
        azimuth_deg: ArrayLike | None = None,
        tilt_deg: ArrayLike | None = None,
    ) -> "Layout":
        """From one value, or one for each row. Without `site_names`, a site is one place."""
        counts = one_per("sectors", sectors, rows, "site")
        whole = (counts == np.rint(counts)) & (counts <= _MOST_SECTORS)
        require("sectors", counts, whole, f"it must be a whole number from 1 to {_MOST_SECTORS}")
        if counts.sum() > MAX_ANTENNAS:
            raise InputError(f"{counts.sum():.0f} stations are past the limit of {MAX_ANTENNAS}")
        row = np.arange(rows).repeat(counts.astype(np.int64))
        turn_deg = 360 * (np.arange(len(row)) - row.searchsorted(row)) / counts[row]
        first_deg = _angles("azimuth_deg", azimuth_deg, rows, 360)
        first_deg[np.isnan(first_deg) & (counts > 1)] = 0
        tilt = np.nan_to_num(_angles("tilt_deg", tilt_deg, rows, 90))
        if tilt.any() and np.isnan(first_deg).all():
            raise InputError("a tilt needs antennas that face some way; give sectors or azimuths")

        given = checked_texts("station_names", names, rows) or ("",) * rows
        row_names = [name or str(number) for number, name in enumerate(given)]
        row_site, of_sites = _sites(row_m, row_names, site_names)
        return cls(
            row=row,
            row_m=row_m,
            row_site=row_site,
            azimuth_deg=frozen((first_deg[row] + turn_deg) % 360),
            tilt_deg=frozen(tilt[row]),
            names=numbered([row_names[each] for each in row]),
            site_names=tuple(of_sites[site] for site in row_site[row]),
        )

    @property
    def rows(self) -> int:
        return len(self.row_site)

    @property
    def positions_m(self) -> Floats | None:
        """(stations, 2)."""
        return None if self.row_m is None else self.row_m[self.row]

    def by_station(self, name: str, value: ArrayLike, *, infinite: bool = False) -> Floats:
        """Positive numbers, from one for all, one for each row, or one for each station."""
        if numeric(name, value).size == len(self.row):
            return one_per(name, value, len(self.row), "station", infinite=infinite)
        of = "station" if self.rows == len(self.row) else "site"
        return one_per(name, value, self.rows, of, infinite=infinite)[self.row]

    def types(self, value: Sequence[str] | None) -> list[str] | None:
        """EARTH types by station, from one for all or one for each row."""
        if value is None:
            return None
        types = [str(kind).strip().lower() for kind in np.asarray(value, object).ravel()]
        if len(types) not in (1, self.rows):
            raise InputError(
                f"station_types has {len(types)} entries; give one per station ({self.rows})"
            )
        for kind in dict.fromkeys(types):
            earth(kind)  # refuses an unknown type
        return [types[row % len(types)] for row in self.row]


def checked_places(name: str, value: ArrayLike) -> Floats:
    """Rows of two coordinates."""
    array = numeric(name, value)
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise InputError(f"{name} has shape {array.shape}; give a row of two coordinates for each")
    if len(array) > MAX_PLACES:
        raise InputError(f"{name} has {len(array)} rows, past the limit of {MAX_PLACES}")
    require(name, array, abs(array) < 1e9, "it must be a coordinate in metres or degrees")
    return array.astype(float)


def numbered(names: Sequence[str]) -> tuple[str, ...]:
    """Names made unique: those that repeat get -1, -2 and so on."""
    counts = Counter(names)
    last = Counter[str]()
    unique = []
    for name in names:
        numbered_name = name
        while counts[name] > 1 and numbered_name in counts:
            last[name] += 1
            numbered_name = f"{name}-{last[name]}"
        unique.append(numbered_name)
    return tuple(unique)


def _angles(name: str, value: ArrayLike | None, rows: int, most: float) -> Floats:
    """NaN stands for none."""
    array = numeric(name, np.nan if value is None else value)
    if array.size not in (1, rows):
        raise InputError(f"{name} has shape {array.shape}; give one value or one per site ({rows})")
    require(name, array, ~(abs(array) > most), f"it must be degrees from -{most:g} to {most:g}")
    return np.broadcast_to(array.ravel(), rows).astype(float)


def _sites(
    row_m: Floats | None, row_names: list[str], site_names: Sequence[str] | None
) -> tuple[Ints, tuple[str, ...]]:
    """Each row's site, and the sites' names. A site without one has that of its first row."""
    rows = len(row_names)
    given = checked_texts("site_names", site_names, rows) or ("",) * rows
    places = range(rows) if row_m is None else map(tuple, row_m.tolist())
    number: dict[object, int] = {}
    keys = (name or place for name, place in zip(given, places, strict=True))
    row_site = np.array([number.setdefault(key, len(number)) for key in keys])
    first = np.unique(row_site, return_index=True)[1]
    return row_site, numbered([given[row] or row_names[row] for row in first])
