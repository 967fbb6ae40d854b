"""`cranopt scenario area`: its own flags, and the area on its lists."""

import argparse
import logging
from typing import Any

import numpy as np

from cranopt.cli import site_lists
from cranopt.cli.inputs import chosen_columns
from cranopt.files.atomic import check_outputs
from cranopt.files.foreign.places import Places, details
from cranopt.files.foreign.places.survey import check_strays
from cranopt.files.foreign.places.titles import ROLES
from cranopt.files.limits import naming
from cranopt.scenarios import Area


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the lists, and the number of users."""
    lists = site_lists.add_sites(parser)
    lists.add_argument(
        "--users",
        type=float,
        required=True,
        metavar="N",
        help="the mean number of users that are active at one moment",
    )
    lists.add_argument(
        "--demand",
        metavar="PLACES",
        help="a list of the places around which users are, optionally with a column weight; "
        "without it they are uniform in the sites' rectangle",
    )
    lists.add_argument("--demand-sheet", metavar="NAME", help="the places' sheet in a workbook")


def area(arguments: argparse.Namespace, options: dict[str, Any]) -> Area:
    """Read the lists, and make an area on them with the scenario's `options`."""
    check_outputs([arguments.output], [arguments.sites, arguments.demand])
    sites = site_lists.read_sites(
        arguments, (*details.IDENTIFIERS, *details.ANTENNAS, "frequency_mhz")
    )
    site_lists.warn_of_bands(sites)
    if "frequency_mhz" in sites.details and options["carrier_hz"] is None:
        logging.getLogger("cranopt").info("an area's one carrier is --carrier-ghz, not the list's")
    options |= site_lists.equipment(sites, options)
    options["station_names"] = identifiers(sites)
    if arguments.demand is not None:
        read = site_lists.reader(arguments)
        chosen = chosen_columns(arguments, ROLES)
        weight = {"weight": chosen["weight"]} if "weight" in chosen else {}
        demand = read(
            arguments.demand,
            stations=False,
            sheet=arguments.demand_sheet,
            more=["weight"],
            columns=weight,
        )
        site_lists.check_same_system(arguments.sites, sites, arguments.demand, demand)
        with naming(arguments.demand):
            check_strays(demand, sites)
        options["demand"] = demand.coordinates
        options["weights"] = demand.details.get("weight")
    return Area(sites.coordinates, users=arguments.users, **options)


def coverage(area: Area) -> str:
    """A line by which to see at once whether the loss is believable."""
    best = area.sample_gains(min(2000, 2**21 // area.stations)).max(1)
    median_db, edge_db = -10 * np.log10(np.quantile(best, [0.5, 0.01]) + 1e-300)
    return f"loss to the best station: {median_db:.0f} dB at the median, {edge_db:.0f} dB at 99%"


def identifiers(sites: Places) -> list[str]:
    """Each row's identifier, or else its name, or else its line."""
    empty = [""] * len(sites.lines)
    columns = sites.details.get("id", empty), sites.names or empty, sites.lines
    return [
        given or name or f"{sites.noun.split()[-1]} {line}"
        for given, name, line in zip(*columns, strict=True)
    ]
