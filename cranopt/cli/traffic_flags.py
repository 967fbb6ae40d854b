"""The flags that say which traffic to use, and how to read its file."""

import argparse
import os
from typing import Any

from cranopt._base.errors import InputError
from cranopt.cli.inputs import add_choice_of_columns, chosen_columns, chosen_rows
from cranopt.files.foreign.traffic import load_traffic
from cranopt.files.foreign.traffic.options import DATE_ORDERS, GAPS, ROLES, UNITS
from cranopt.files.limits import as_path
from cranopt.model.network import Network
from cranopt.model.traffic import Traffic
from cranopt.scenarios import Area

_COLUMNS = {"action": "append", "metavar": "TITLE"}
_SWITCH = {"action": "store_true", "default": None}
# Each is an argument of `load_traffic`, without any "traffic-" at its start.
FLAGS: dict[str, dict[str, Any]] = {
    "time-column": {**_COLUMNS, "help": "the times; repeat it for a date and an hour"},
    "value-column": {**_COLUMNS, "help": "the traffic; repeat it for several users or cells"},
    "cell-column": {**_COLUMNS, "help": "the column that names each row's cell or site"},
    "price-column": {"metavar": "TITLE", "help": "the price of energy"},
    "co2-column": {"metavar": "TITLE", "help": "the CO2 factor of energy"},
    "by-cell": {**_SWITCH, "help": "the columns of traffic are cells or sites, and not users"},
    "sum-repeats": {**_SWITCH, "help": "add up rows that have the same time and cell"},
    "zone": {"metavar": "NAME", "help": "such as Europe/Berlin, for epoch times and those in UTC"},
    "date-order": {"choices": DATE_ORDERS, "help": "where the dates do not show it"},
    "time-format": {"metavar": "CODES", "help": "strptime's codes, like '%%d.%%m.%%Y %%H.%%M'"},
    "gaps": {
        "choices": GAPS,
        "help": "a missing reading is no traffic, or is like those around it",
    },
    "step-min": {"type": float, "metavar": "MIN", "help": "the times count steps of this length"},
    "slot-min": {"type": int, "metavar": "MIN", "help": "average over slots of this length"},
    "percentile": {"type": float, "metavar": "P", "help": "of each slot, in place of its mean"},
    "scale-to-peak": {**_SWITCH, "help": "make the busiest slot 100%%, whatever its value"},
    "traffic-unit": {"choices": UNITS, "help": "of the values, where the file does not say"},
    "traffic-sheet": {"metavar": "NAME", "help": "the sheet to read of a workbook"},
    "traffic-encoding": {"metavar": "NAME", "help": "a code page, such as cp1251"},
}


def add_traffic_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --traffic, --week and the flags for reading a file."""
    group = parser.add_argument_group(
        "traffic", "A column is chosen by its title, or by its number from 1."
    )
    group.add_argument(
        "--traffic",
        default="earth",
        metavar="FILE",
        help="a table of one day, a log of many, or earth (default)",
    )
    group.add_argument("--week", action="store_true", help="plan 168 hours from Monday")
    for flag, settings in FLAGS.items():
        group.add_argument(f"--{flag}", **settings)
    add_choice_of_columns(group, ROLES)


def traffic_file(arguments: argparse.Namespace) -> str | None:
    """The file that the traffic comes from, if any."""
    return None if arguments.traffic.lower() == "earth" else str(arguments.traffic)


def read_traffic(arguments: argparse.Namespace, network: Network | Area) -> Traffic:
    """What was read goes to standard error."""
    values = {flag: getattr(arguments, flag.replace("-", "_")) for flag in FLAGS}
    values["where"] = chosen_rows(arguments) or None
    for role, title in chosen_columns(arguments, ROLES).items():
        if values[f"{role}-column"] is not None:
            raise InputError(f"--column {role}= and --{role}-column do the same; give one of them")
        values[f"{role}-column"] = title.split("+") if role in ("time", "cell") else title or None
    given = {flag: value for flag, value in values.items() if value is not None}
    file = traffic_file(arguments)
    if file is None:
        if given:
            raise InputError(
                f"--{next(iter(given))} is for a traffic file; give one with --traffic"
            )
        return Traffic.earth(week=arguments.week)
    if not os.path.lexists(as_path(file)):
        raise InputError(f"--traffic is {file!r}, which is neither a file nor 'earth'")
    options = {flag.removeprefix("traffic-").replace("-", "_"): given[flag] for flag in given}
    return load_traffic(file, network, week=arguments.week, **options)
