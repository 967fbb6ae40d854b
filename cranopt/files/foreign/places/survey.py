"""A list once it is read, and how its places lie: their extent, masts and strays."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import KDTree

from cranopt._base.arrays import Floats, Ints, scalar
from cranopt._base.errors import InputError, counted
from cranopt.files.limits import CUT_IT
from cranopt.scenarios.geography import WIDEST_M, in_space, tangent_plane

T = TypeVar("T")
_DIAMETER_KM = 12742.0
_FAR_M = 50e3
_SAME_PLACE_M = 2.0
_SAME_NAME_M = 50.0


@dataclass(frozen=True)
class Places:
    """Coordinates as (latitude, longitude) if `degrees`, and otherwise metres east and north.

    `lines` has the number of each place's line, or of whatever `noun` the file counts in.
    `unit_assumed` says that nothing stated the metres. `details` has the further columns that
    were asked for and found, by role, and `titles` the title that each role has in the file.
    """

    coordinates: Floats
    degrees: bool
    names: list[str] | None
    types: list[str] | None
    antennas: list[int | None] | None
    max_power_w: list[float] | None
    lines: list[int]
    noun: str
    unit_assumed: bool
    details: dict[str, list[Any]] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)

    def take(self, indices: Sequence[int]) -> "Places":
        """Only these places."""

        def some(values: list[T] | None) -> list[T] | None:
            return None if values is None else [values[index] for index in indices]

        return replace(
            self,
            coordinates=self.coordinates[list(indices)],
            names=some(self.names),
            types=some(self.types),
            antennas=some(self.antennas),
            max_power_w=some(self.max_power_w),
            lines=[self.lines[index] for index in indices],
            details={role: some(column) or [] for role, column in self.details.items()},
        )

    def label(self, index: int) -> str:
        """Such as "line 5 ('Delta')"."""
        name = f" ({self.names[index][:40]!r})" if self.names and self.names[index] else ""
        return f"{self.noun} {self.lines[index]}{name}"


def first_few(labels: Sequence[str], count: int) -> str:
    """Up to five labels, and how many of `count` they leave out."""
    return ", ".join(labels[:5]) + (f" and {count - 5:,} more" if count > 5 else "")


@dataclass(frozen=True)
class Circle:
    """The places within `radius_km` of a latitude and longitude."""

    latitude: float
    longitude: float
    radius_km: float

    def __post_init__(self) -> None:
        scalar("--radius-km", self.radius_km)
        if not (abs(self.latitude) <= 90 and abs(self.longitude) <= 360):
            raise InputError("--near must be a latitude (to ±90), then a longitude (to ±360)")

    def __str__(self) -> str:
        return f"{self.radius_km:g} km of {self.latitude:.7g},{self.longitude:.7g}"

    def distances_km(self, places: Floats) -> Floats:
        """From the centre, along the ground."""
        centre = in_space(np.array([[self.latitude, self.longitude]]))
        chords_km = np.linalg.norm(in_space(places) - centre, axis=1) / 1000
        return np.asarray(_DIAMETER_KM * np.arcsin(np.minimum(chords_km / _DIAMETER_KM, 1)))


def spots_m(places: Places) -> Floats:
    """Positions between which straight lines are distances."""
    return in_space(places.coordinates) if places.degrees else places.coordinates


def extent(places: Places) -> str:
    """Such as "1.19 km east-west by 1.45 km north-south"."""
    spots = spots_m(places)
    where = ""
    if places.degrees:
        middle, plane = tangent_plane(spots)
        central = places.coordinates[np.linalg.norm(spots - middle, axis=1).argmin()]
        spots = spots @ plane
        where = f", near {central[0]:.4f},{central[1]:.4f}"
    east, north = (
        f"{m / 1000:,.2f} km" if m >= 1000 else f"{m:.3g} m" for m in np.ptp(spots, axis=0)
    )
    return f"{east} east-west by {north} north-south{where}"


def looks_like_degrees(points: Floats) -> bool:
    """As metres, most of these would be within a hand's breadth of another, or all within 2 m."""
    distinct = np.unique(points, axis=0)
    sizes = np.sort(np.median(abs(distinct), axis=0))
    # A bench of antennas lies around its origin, where the globe has only sea.
    if len(distinct) < 2 or not (sizes[0] <= 90 and 3 < sizes[1] <= 360 and (points % 1).any()):
        return False
    some = distinct[:: len(distinct) // 100 + 1]
    gaps = [np.partition(np.hypot(*(distinct - point).T), 1)[1] for point in some]
    fine = (abs(points * 100 - np.rint(points * 100)) > 1e-6).any()
    return bool(np.ptp(distinct, axis=0).max() < 2 or (fine and np.median(gaps) < 0.25))


def refuse_degrees(points: Floats) -> None:
    """Refuse x and y that would be read as metres only for want of a unit."""
    if looks_like_degrees(points):
        raise InputError(
            f"x and y, like {points[0, 0]:g} and {points[0, 1]:g}, look like degrees; add --crs "
            "EPSG:4326 if x is the longitude, or --crs m if they are metres"
        )


def check_strays(places: Places, sites: Places) -> None:
    """Name the rows far from the middle of the sites; refuse those that no flat map holds."""
    middle = np.median(spots_m(sites), axis=0)
    metres = np.linalg.norm(spots_m(places) - middle, axis=1)
    far_m = max(_FAR_M, 10 * float(np.median(metres)))
    limit_m = WIDEST_M if places.degrees else np.inf
    refused = metres.max() > limit_m
    least_m = limit_m if refused else far_m
    if not len(strays := np.flatnonzero(metres > least_m)):
        return
    labels = [f"{places.label(index)} at {metres[index] / 1000:,.0f} km" for index in strays[:5]]
    mend = f"check the signs and which axis is first, or {CUT_IT}"
    text = (
        f"{counted(len(strays), 'row')} of {len(metres):,} more than {least_m / 1000:,.0f} km from "
        f"the middle of the sites: {first_few(labels, len(strays))}; "
        + (mend if places.degrees else "mend or remove such rows")
    )
    if refused:
        raise InputError(f"it has {text}")
    logging.getLogger("cranopt").info(
        "the %s have %s", "sites" if places is sites else "users", text
    )


def first_rows(sites: Places) -> Ints:
    """For each row, the first row of its mast: one within 2 m, or of its name within 50 m."""
    spots = spots_m(sites)
    tree = KDTree(spots)
    first = np.full(len(spots), -1)
    for row, spot in enumerate(spots):
        if first[row] >= 0:
            continue
        mast = tree.query_ball_point(spot, _SAME_PLACE_M)
        if (names := sites.names) and names[row]:
            mast += [
                at for at in tree.query_ball_point(spot, _SAME_NAME_M) if names[at] == names[row]
            ]
        first[[at for at in mast if first[at] < 0]] = row
    return first


def disagreeing(sites: Places, first: Ints) -> list[int]:
    """The rows whose type, antennas or limit are not those of their mast's first row."""
    columns = [column for column in (sites.types, sites.antennas, sites.max_power_w) if column]
    return [row for row, at in enumerate(first) if any(c[row] != c[at] for c in columns)]
