"""The cells of `cranopt shutdown`: their flags, and what a list of them leaves to assume."""

import argparse
from typing import Any

import numpy as np

from cranopt._base.errors import InputError
from cranopt.cli import areas, scenario, site_lists
from cranopt.files.foreign.places import Places, details
from cranopt.files.limits import naming
from cranopt.files.saved.areas import load_area
from cranopt.files.saved.records import saved_kind
from cranopt.model.cells import SECTOR_DEG, SECTOR_M, Cells
from cranopt.scenarios import Area
from cranopt.scenarios.path_loss import USER_HEIGHT_M, model_named

_FLAGS = {
    "path_loss": "uma",
    "indoor_share": "0.8",
    "station_height_m": "the model's",
    "tilt_deg": "6",
    "max_power_w": "4 for each MHz, up to 200",
}
_INDOOR_SHARE = 0.8
_TILT_DEG = 6.0
_BEAMWIDTH_DEG = 10.0
_W_PER_HZ = 4e-6
_MOST_W = 200.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the list, the flags for reading it, and those for what it does not say."""
    parser.add_argument(
        "sites",
        metavar="CELLS",
        help="a list with cell, latitude, longitude, azimuth, frequency_mhz and bandwidth_mhz, and "
        "optionally height_m, tilt and max_power_w; or a saved area",
    )
    site_lists.add_list_flags(parser)
    group = parser.add_argument_group("propagation")
    for name, default in _FLAGS.items():
        convert, unit, words = scenario.FLAGS[name]
        words = f"{words.partition(' (')[0]} (default: {default})"
        group.add_argument("--" + name.replace("_", "-"), type=convert, metavar=unit, help=words)


def read_cells(arguments: argparse.Namespace) -> Cells:
    """From a saved area or a list."""
    if saved_kind(arguments.sites) is None:
        area, assumptions = _listed_area(arguments)
    else:
        blank = argparse.ArgumentParser()
        add_arguments(blank)
        for name, default in vars(blank.parse_args([arguments.sites])).items():
            if getattr(arguments, name) != default:
                raise InputError(f"--{name.replace('_', '-')} is for a list, not for a saved area")
        area = load_area(arguments.sites)
        assumptions = []
    cells = area.cells(arguments.seed, arguments.places_per_sector)
    if cells.positions_m is not None:
        assumptions.append(f"cells within {SECTOR_M:g} m and {SECTOR_DEG:g} degrees are a sector")
    return cells.replace(assumptions=[*cells.assumptions, *assumptions])


def _listed_area(arguments: argparse.Namespace) -> tuple[Area, list[str]]:
    if arguments.merge_sites:
        raise InputError("--merge-sites would make one cell of a mast's carriers; leave it out")
    roles = *details.IDENTIFIERS, *details.ANTENNAS, *details.CARRIERS
    sites = site_lists.read_sites(arguments, roles, id="cell")
    flags: dict[str, Any] = {name: getattr(arguments, name) for name in _FLAGS}
    flags["path_loss"] = flags["path_loss"] or "uma"
    if flags["indoor_share"] is None:
        flags["indoor_share"] = 0 if model_named(flags["path_loss"]).indoors else _INDOOR_SHARE

    assumptions = []
    if np.isfinite(sites.details.get("azimuth", [])).any():
        flags["vertical_beamwidth_deg"] = _BEAMWIDTH_DEG
        flags["tilt_deg"] = _TILT_DEG if flags["tilt_deg"] is None else flags["tilt_deg"]
        tilt = "as listed" if "tilt" in sites.details else f"by {flags['tilt_deg']:g} degrees"
        assumptions.append(f"macro antennas, 65 by {_BEAMWIDTH_DEG:g} degrees, tilted {tilt}")
    else:
        assumptions.append("antennas that send all round, since the list has no azimuths")

    with naming(arguments.sites):
        unset = {
            "antennas": 1,
            "sectors": None,
            "azimuth_deg": None,
            "user_height_m": USER_HEIGHT_M,
        }
        flags |= site_lists.equipment(sites, flags | unset) | site_lists.carriers(sites)
        if flags["max_power_w"] is None and sites.types is None:
            flags["max_power_w"] = np.minimum(_W_PER_HZ * flags["bandwidth_hz"], _MOST_W)
            assumptions.append(f"a cell sends {1e6 * _W_PER_HZ:g} W a MHz, up to {_MOST_W:g} W")
        area = Area(sites.coordinates, users=1, station_names=_names(sites), **flags)
    return area, assumptions


def _names(sites: Places) -> list[str]:
    names = areas.identifiers(sites)
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            raise InputError(
                f"{sites.noun}s {sites.lines[first[name]]} and {sites.lines[row]} are both called "
                f"{name!r:.40}; give each cell one row, and name the column of its identifier "
                "with --column id=TITLE, or several with id=A+B"
            )
    return names
