"""Lists of sites for `cranopt scenario`: their flags and columns, and the network on them."""

import argparse
import logging
import math
from collections.abc import Callable, Collection
from functools import partial
from shlex import quote
from typing import Any

import numpy as np

from cranopt import scenarios
from cranopt._base.arrays import Floats, Ints, whole
from cranopt._base.errors import InputError, counted
from cranopt.cli.inputs import add_choice_of_columns, chosen_columns, chosen_rows
from cranopt.files.atomic import check_outputs
from cranopt.files.foreign.places import Circle, Places, details, read_places
from cranopt.files.foreign.places.angles import LIMITS, angle
from cranopt.files.foreign.places.survey import (
    check_strays,
    disagreeing,
    first_few,
    first_rows,
    refuse_degrees,
)
from cranopt.files.foreign.places.titles import PLACE_ROLES, ROLES
from cranopt.files.limits import CUT_IT, naming
from cranopt.model.network import Network
from cranopt.model.sizes import MAX_ANTENNAS, MAX_USERS
from cranopt.scenarios.layout import numbered
from cranopt.scenarios.path_loss import LAWS, model_named

_SHAPING = "sectors", "azimuth_deg", "tilt_deg", "station_height_m"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the lists of `scenario sites`."""
    lists = add_sites(parser)
    lists.add_argument(
        "--users",
        required=True,
        metavar="USERS|N",
        help="a list like that of the sites, or a number of users to place at random",
    )
    lists.add_argument(
        "--sample-users", type=int, metavar="N", help="take N of the listed users at random"
    )
    lists.add_argument("--users-sheet", metavar="NAME", help="the users' sheet in a workbook")


def add_sites(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Add the sites, and the group of flags that say how to read lists."""
    parser.add_argument(
        "sites",
        metavar="SITES",
        help="CSV, xlsx, GeoJSON or KML with latitude and longitude, or x_m and y_m; optionally "
        "name, type, antennas, max_power_w, height_m, sectors, azimuth, tilt",
    )
    return add_list_flags(parser)


def add_list_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """That group alone."""
    lists = parser.add_argument_group("lists")
    add_choice_of_columns(lists, ROLES)
    lists.add_argument(
        "--crs", help="the system of x and y, like EPSG:25832, or just their unit: m, km, ft, us-ft"
    )
    lists.add_argument(
        "--near", type=_centre, metavar="LAT,LON", help="keep only the sites and users around here"
    )
    lists.add_argument("--radius-km", type=float, metavar="R", help="how far from --near")
    lists.add_argument(
        "--merge-sites", action="store_true", help="make one station of the rows of one mast"
    )
    lists.add_argument("--sheet", metavar="NAME", help="the sites' sheet in a workbook")
    lists.add_argument("--encoding", metavar="NAME", help="the lists' code page, such as cp1251")
    return lists


def network(arguments: argparse.Namespace, options: dict[str, Any]) -> Network:
    """Read the lists, and draw a network on them with the scenario's `options`."""
    check_outputs([arguments.output], [arguments.sites, arguments.users])
    drawn = arguments.users.removeprefix("-").isdecimal()
    for flag in ("sample_users", "users_sheet"):
        if drawn and getattr(arguments, flag) is not None:
            raise InputError(
                f"--{flag.replace('_', '-')} picks from a list; give a file as --users, or drop it"
            )
    # A plain distance law with no flag on antennas has no use for the columns that describe them.
    shaped = any(options[name] is not None for name in _SHAPING)
    chosen = chosen_columns(arguments, ROLES)
    shaped |= any(chosen.get(role) for role in details.ANTENNAS)
    modelled = shaped or options["path_loss"].lower() not in LAWS
    more = ["site", *details.ANTENNAS] if modelled else []
    sites = read_sites(arguments, [*more, "id"] if chosen.get("id") else more)
    warn_of_bands(sites)
    options |= equipment(sites, options)
    options["station_names"] = sites.details.get("id", sites.names)
    if not modelled:
        del options["site_names"]
    if drawn:
        return scenarios.sites(sites.coordinates, int(arguments.users), **options)
    listed = reader(arguments)(arguments.users, stations=False, sheet=arguments.users_sheet)
    check_same_system(arguments.sites, sites, arguments.users, listed)
    kept = _sample(arguments, len(listed.coordinates))
    users = listed.take(kept)
    with naming(arguments.users):
        both = np.r_[sites.coordinates, users.coordinates]
        if sites.unit_assumed and users.unit_assumed and np.ptp(both, axis=0).max() < 2:
            refuse_degrees(both)  # a single site shows nothing by itself
        check_strays(users, sites)
    if users.names is not None:
        options["user_names"] = users.names
    elif arguments.sample_users is not None and arguments.near:
        options["user_names"] = [users.label(index) for index in range(len(kept))]
    elif arguments.sample_users is not None:
        options["user_names"] = [f"row {index + 1}" for index in kept]
    return scenarios.sites(sites.coordinates, users.coordinates, **options)


def reader(arguments: argparse.Namespace, **usual: str) -> Callable[..., Places]:
    """`read_places`, with the flags that hold for all lists, and `usual` titles for some roles."""
    if (arguments.near is None) != (arguments.radius_km is None):
        raise InputError("--near and --radius-km go together, like --near 48.1,11.6 --radius-km 5")
    near = arguments.near and Circle(arguments.near[0], arguments.near[1], arguments.radius_km)
    chosen = chosen_columns(arguments, ROLES)
    shared = {role: title for role, title in chosen.items() if role in PLACE_ROLES}
    return partial(
        read_places,
        encoding=arguments.encoding,
        crs=arguments.crs,
        near=near,
        shared_columns=shared | {role: usual[role] for role in usual.keys() - chosen.keys()},
    )


def read_sites(arguments: argparse.Namespace, more: Collection[str], **usual: str) -> Places:
    """The list of sites, with these further columns if it has them."""
    chosen = chosen_columns(arguments, ROLES)
    if getattr(arguments, "demand", None) is not None:
        chosen.pop("weight", None)
    sites = reader(arguments, **usual)(
        arguments.sites,
        stations=True,
        sheet=arguments.sheet,
        more=more,
        columns=chosen,
        where=chosen_rows(arguments),
    )
    with naming(arguments.sites):
        check_strays(sites, sites)
        return _stations(sites, arguments.merge_sites)


def check_same_system(sites_file: str, sites: Places, other_file: str, other: Places) -> None:
    """Refuse one list in degrees and the other in metres."""
    if other.degrees != sites.degrees:
        raise InputError(
            f"one of {sites_file} and {other_file} is in degrees and the other in "
            "metres; use the same in both, or name the system of x and y with --crs"
        )


def equipment(sites: Places, flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments that the list's columns give. An empty cell takes its flag."""
    found: dict[str, Any] = {"degrees": sites.degrees, "station_types": sites.types}
    if sites.antennas is not None:
        found["antennas"] = [count or flags["antennas"] for count in sites.antennas]
    if flags["max_power_w"] is None:
        found["max_power_w"] = sites.max_power_w

    columns = sites.details
    _check_heights(sites, flags["path_loss"])
    height_m = model_named(flags["path_loss"]).station_height_m or flags["user_height_m"]
    for name, role, default in (
        ("station_height_m", "height", height_m),
        ("sectors", "sectors", 1),
        ("azimuth_deg", "azimuth", math.nan),
        ("tilt_deg", "tilt", 0.0),
    ):
        value = default if flags[name] is None else flags[name]
        if role in columns:
            found[name] = np.where(np.isnan(columns[role]), value, columns[role])
    found.setdefault("sectors", 1 if flags["sectors"] is None else flags["sectors"])

    first = first_rows(sites)
    repeats = np.flatnonzero(first != np.arange(len(first)))
    if "azimuth" in columns and "sectors" not in columns and len(repeats) and found["sectors"] > 1:
        raise InputError(
            f"the list has a row for each sector already: {sites.label(repeats[0])} is on the mast "
            f"of {sites.label(first[repeats[0]])}; leave out --sectors, or add --merge-sites"
        )
    found["site_names"] = _site_names(sites, first)
    return found


def carriers(sites: Places) -> dict[str, Floats]:
    """Each row's `carrier_hz` and `bandwidth_hz`, from a list read with `details.CARRIERS`."""
    found = {}
    for name, role in zip(("carrier_hz", "bandwidth_hz"), details.CARRIERS, strict=True):
        if role not in sites.details:
            raise InputError(f"the list has no column {role}; name it with --column {role}=TITLE")
        found[name] = 1e6 * np.array(sites.details[role])
        for row in np.flatnonzero(np.isnan(found[name]))[:1]:
            raise InputError(f"{sites.label(row)} has no {sites.titles[role]}; fill it in")
    return found


def warn_of_bands(sites: Places) -> None:
    """All stations share one carrier, but a register has a row for each band of a sector."""
    log = logging.getLogger("cranopt")
    mhz = np.array(sites.details.get("frequency_mhz", []))
    if len(bands := np.unique(mhz[np.isfinite(mhz)])) > 1:
        log.warning(
            "the list has %d bands, which would share one carrier here; keep one with --where %s",
            len(bands),
            quote(f"{sites.titles['frequency_mhz']}={bands[0]:g}"),
        )
        return
    sectors: dict[tuple[int, float], int] = {}
    for row, sector in enumerate(
        zip(first_rows(sites), sites.details.get("azimuth", []), strict=False)
    ):
        if not math.isnan(sector[1]) and (first := sectors.setdefault(sector, row)) != row:
            log.warning(
                "%s has the mast and azimuth of %s. If such rows are other bands or operators, "
                "they would share one carrier here; keep one kind with --where TITLE=VALUE",
                sites.label(row),
                sites.label(first),
            )
            return


def _check_heights(sites: Places, path_loss: str) -> None:
    low, high = model_named(path_loss).station_heights_m
    for row, height_m in enumerate(sites.details.get("height", [])):
        if height_m < low or height_m > high:
            raise InputError(
                f"{sites.label(row)}: {sites.titles['height']!r:.40} gives {height_m:g} m, but the "
                f"path loss {path_loss!r} takes {low:g} to {high:g} m above the ground. If these "
                "are heights above the sea, add --column height= and give --station-height-m"
            )


def _site_names(sites: Places, first: Ints) -> list[str]:
    """From the list's own column; otherwise each mast is called after its first row."""
    masts, mast = np.unique(first, return_inverse=True)
    own = sites.details.get("id") or sites.names or [""] * len(first)
    names = numbered([own[row] or f"{sites.noun.split()[-1]} {sites.lines[row]}" for row in masts])
    given = sites.details.get("site", [""] * len(first))
    return [name or names[number] for name, number in zip(given, mast, strict=True)]


def _centre(text: str) -> list[float]:
    cells = text.split(",")
    centre = [angle(cell.strip(), axis) for cell, axis in zip(cells, LIMITS, strict=False)]
    if len(cells) != 2 or any(map(math.isnan, centre)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a latitude and then a longitude, like 48.14,11.57 or -33.87,151.21"
        )
    return centre


def _stations(sites: Places, merge: bool) -> Places:
    """The sites, with one row for each mast if `merge`."""
    log = logging.getLogger("cranopt")
    rows = len(sites.coordinates)
    if merge or rows <= MAX_ANTENNAS:
        first = first_rows(sites)
        masts = np.unique(first)
        repeats = np.flatnonzero(first != np.arange(rows))
        if merge:
            log.info("merged %s into %s", counted(rows, "row"), counted(len(masts), "site"))
            if odd := disagreeing(sites, first):
                log.info(
                    "  each has the type, antennas and limit of its first row, unlike %s",
                    first_few([sites.label(row) for row in odd[:5]], len(odd)),
                )
            sites = sites.take(masts.tolist())
        elif len(repeats) and "azimuth" in sites.details:
            log.info("%s stand on %s", counted(rows, "sector"), counted(len(masts), "mast"))
        elif len(repeats):
            log.info(
                "%s stand on %s: %s repeats %s; each row is a station that radiates all "
                "round. Name sectors' directions with --column azimuth=TITLE, or add --merge-sites",
                *(counted(rows, "row"), counted(len(masts), "mast")),
                *(sites.label(repeats[0]), sites.label(first[repeats[0]])),
            )
    if len(sites.coordinates) > MAX_ANTENNAS:
        raise InputError(
            f"it lists {len(sites.coordinates):,} sites, past the limit of {MAX_ANTENNAS:,}; "
            f"{CUT_IT}" + ("" if merge else ", or add --merge-sites")
        )
    return sites


def _sample(arguments: argparse.Namespace, listed: int) -> list[int]:
    if arguments.sample_users is not None:
        count = whole("--sample-users", arguments.sample_users, 1, listed)
        # A stream of its own, so that the choice is independent of the channels.
        rng = np.random.default_rng([whole("seed", arguments.seed), 1])
        return sorted(rng.choice(np.arange(listed), count, replace=False).tolist())
    if listed > MAX_USERS:
        raise InputError(
            f"{arguments.users} lists {listed} users, past the limit of {MAX_USERS}; "
            "take some with --sample-users"
        )
    return list(range(listed))
