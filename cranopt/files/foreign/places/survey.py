"""Whether places lie as a network's do: their extent, strays, and degrees taken for metres."""

import logging

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.places.record import Places, first_few
from cranopt.files.limits import CUT_IT
from cranopt.scenarios.geography import WIDEST_M, in_space, tangent_plane

_FAR_M = 50e3


def spots_m(places: Places) -> Floats:
    """Positions between which straight lines are distances."""
    return in_space(places.coordinates) if places.degrees else places.coordinates


def extent(places: Places) -> str:
    """Such as "1.19 km east-west by 1.45 km north-south"."""
    spots, where = spots_m(places), ""
    if places.degrees:
        middle, plane = tangent_plane(spots)
        central = places.coordinates[np.linalg.norm(spots - middle, axis=1).argmin()]
        spots, where = spots @ plane, f", near {central[0]:.4f},{central[1]:.4f}"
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
