"""The arguments that say which network to use, shared by `solve`, `compare` and `evaluate`."""

import argparse
import os
import re
import sys
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from cranopt import units
from cranopt._base.arrays import Floats, one_per
from cranopt._base.errors import InputError, unknown_name
from cranopt.cli import pilots
from cranopt.files.foreign.decibels import warn_of_received_power
from cranopt.files.foreign.layout import VALUES, Layout
from cranopt.files.python import load_power_model, split_spec
from cranopt.files.saved.networks import Loaded, read_network
from cranopt.model.network import Network
from cranopt.power import PowerModel
from cranopt.solver.plan import Plan
from cranopt.strategies.formulating import targets_mbps

_OVERRIDES = (
    "noise_w",
    "max_power_w",
    "bandwidth_hz",
    "antennas",
    "backhaul_limit_mbps",
    "snr_gap_db",
    "quantizer_gap_db",
)


class Inputs(NamedTuple):
    """What to solve, with one rate per user."""

    network: Network
    rate_mbps: Floats
    power: PowerModel | None


def number_list(text: str) -> list[float]:
    """One number, or several separated by commas."""
    try:
        return [float(item) for item in text.replace("−", "-").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number or a list like 10,20,5; leave out the unit"
        ) from None


def cluster_size(text: str) -> int:
    """A count of stations, or 'all'."""
    if text.lower() != "all" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor 'all'")
    return int(text) if text.isdecimal() else sys.maxsize


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """Before Python 3.13, argparse takes values like -90,-85 and -1e2 for unknown flags."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def add_network_arguments(parser: argparse.ArgumentParser, metavar: str = "FILE") -> None:
    """Add FILE, the rates, and the flags that complete or override the file."""
    allow_negative_values(parser)
    kinds = "an area, a network" if "AREA" in metavar else "a network"
    parser.add_argument(
        "file", metavar=metavar, help=f"{kinds}, or a channel matrix as .npy, .npz, .mat or text"
    )
    parser.add_argument(
        "--rate", type=number_list, metavar="MBPS", help="target in Mbit/s, or a list per user"
    )
    parser.add_argument(
        "--sinr-db",
        type=number_list,
        metavar="DB",
        help="the target as an SINR, in place of --rate",
    )
    network = parser.add_argument_group(
        "network", "These override the file. A list like 20,20,6.3 is per station or per user."
    )
    noise = network.add_mutually_exclusive_group()
    for group, flag, unit, summary in (
        (noise, "--noise-w", "W", "noise power over the band; a bare channel needs it"),
        (noise, "--noise-dbm", "DBM", "the same in dBm (not dBm/Hz)"),
        (network, "--max-power-w", "W", "a station's transmit limit (default 20)"),
        (
            network,
            "--antennas",
            "N",
            "a station's columns, or its array for mean gains (default 1)",
        ),
        (network, "--backhaul-limit-mbps", "MBPS", "link capacity to enforce (default none)"),
        (network, "--snr-gap-db", "DB", "loss of the modulation against capacity (default 0)"),
    ):
        group.add_argument(flag, type=number_list, metavar=unit, help=summary)
    for flag, unit, summary in (
        ("--bandwidth-hz", "HZ", "width of the band (default 10e6)"),
        ("--quantizer-gap-db", "DB", "loss of the quantiser under compression (default 4.3)"),
    ):
        network.add_argument(flag, type=float, metavar=unit, help=summary)
    network.add_argument(
        "--subbands",
        type=int,
        metavar="N",
        help="schedule over N equal parts of a flat channel, name an array's extra last axis of "
        "N entries as subbands, or pick N of a saved network's",
    )
    network.add_argument(
        "--cluster-size",
        type=cluster_size,
        metavar="N",
        help="strongest stations that a user may use, or 'all'",
    )
    network.add_argument(
        "--power-model", metavar="MODEL", help="a built-in name, such as micro, or file.py:object"
    )
    layout = parser.add_argument_group(
        "channel layout", "By default the array is (users, transmit antennas), with y = Hx."
    )
    layout.add_argument("--variable", metavar="NAME", help="the variable that holds the channel")
    layout.add_argument(
        "--values",
        type=str.lower,
        choices=VALUES,
        help="a channel's amplitudes (default), or (users, stations) mean gains: as power ratios, "
        "in dB, or as path losses in dB",
    )
    layout.add_argument(
        "--reference-dbm",
        type=float,
        metavar="DBM",
        help="the power sent, where --values gain-db reads received powers such as RSRP",
    )
    layout.add_argument(
        "--axes",
        metavar="NAMES",
        help="in the file's order, from user, station, antenna, receive, subband and part (real, "
        "imaginary), like antenna,user,station; axes of length 1 need no name",
    )
    layout.add_argument(
        "--slice", metavar="INDEX", help="the part to use, counted from 0, like ':,:,0'"
    )
    for flag, summary in (
        ("--antennas-first", "the axes are in reverse order, except that subbands stay last"),
        ("--conjugate", "the file holds h, for use as h^H w"),
        ("--receive-axis", "the array is (users, receive antennas, transmit antennas)"),
    ):
        layout.add_argument(flag, action="store_true", help=summary)
    pilots.add_arguments(parser, "mean gains")


def read_inputs(arguments: argparse.Namespace) -> Inputs:
    """Load the file, with the flags in place of what it says."""
    return read_hinted_inputs(arguments)[0]


def read_hinted_inputs(arguments: argparse.Namespace) -> tuple[Inputs, str | None]:
    """The same, and a hint for `with_hint`."""
    network, saved, hint = _load(arguments)
    return Inputs(network, read_rates(arguments, network, saved), read_power(arguments)), hint


def with_hint(plan: Plan, hint: str | None) -> Plan:
    """Where there is no plan, the message says how the file may have been misread."""
    if hint is None or plan.found:
        return plan
    return replace(plan, message="; ".join(filter(None, (plan.message, hint))))


def read_given_network(arguments: argparse.Namespace) -> tuple[Network, Any]:
    """The network, and the file's own rates, which are unchecked or None."""
    return _load(arguments)[:2]


def _load(arguments: argparse.Namespace) -> Loaded:
    flags = vars(arguments)
    overrides = {name: flags[name] for name in _OVERRIDES if flags[name] is not None}
    overrides |= pilots.settings(arguments)
    if arguments.noise_dbm is not None:
        if not all(abs(level) < 3000 for level in arguments.noise_dbm):
            raise InputError("--noise-dbm must be a power in dBm, such as -94")
        overrides["noise_w"] = units.dbm_to_w(arguments.noise_dbm)
    layout = Layout(
        arguments.variable,
        arguments.slice,
        arguments.antennas_first,
        arguments.conjugate,
        arguments.receive_axis,
        arguments.subbands,
        axes=arguments.axes,
        values=arguments.values,
        reference_dbm=arguments.reference_dbm,
    )
    if layout.values == "gain-db" and layout.reference_dbm is None:
        warn_of_received_power(layout.variable or os.path.basename(arguments.file))
    return read_network(arguments.file, layout, arguments.cluster_size, overrides)


def read_rates(arguments: argparse.Namespace, network: Network, saved: Any) -> Floats:
    """One target per user: from --rate, or else the `saved` ones."""
    if arguments.sinr_db is not None and arguments.rate is not None:
        raise InputError("give --rate or --sinr-db, not both")
    name = "--rate"
    rates = targets_mbps(network, arguments.rate, arguments.sinr_db)
    if rates is None and getattr(arguments, "maximize", None):
        rates = 0.0
    if rates is None:
        name = f"{arguments.file}: rate_mbps"
        rates = saved
    if rates is None:
        raise InputError(f"{arguments.file} holds no rate_mbps; give the target with --rate MBPS")
    return one_per(name, rates, network.users, "user", "non-negative")


def read_power(arguments: argparse.Namespace) -> PowerModel | None:
    return None if arguments.power_model is None else load_power_model(arguments.power_model)


def named_power(arguments: argparse.Namespace) -> PowerModel | str | None:
    """The same, but a built-in model stays a name, for results that report it."""
    model = read_power(arguments)
    return model if model is None or split_spec(arguments.power_model)[0] else arguments.power_model


def refuse_network_flags(arguments: argparse.Namespace) -> None:
    """For a file that is an area, which they would not change."""
    blank = argparse.ArgumentParser()
    add_network_arguments(blank)
    for name, default in vars(blank.parse_args(["file"])).items():
        if name not in ("file", "rate", "power_model") and getattr(arguments, name) != default:
            raise InputError(
                f"--{name.replace('_', '-')} is for a network; an area takes its settings in "
                "cranopt scenario area"
            )


def add_choice_of_columns(group: "argparse._ArgumentGroup", roles: Iterable[str]) -> None:
    """Add --column and --where, which `chosen_columns` and `chosen_rows` then give."""
    group.add_argument(
        "--column",
        action="append",
        type=_equation,
        metavar="ROLE=TITLE",
        help=f"name a role's column; may repeat. The roles are {', '.join(roles)}",
    )
    group.add_argument(
        "--where",
        action="append",
        type=_equation,
        metavar="TITLE=VALUE",
        help="keep only such rows; repeat it for other titles, or for more values of one",
    )


def chosen_columns(arguments: argparse.Namespace, roles: Collection[str]) -> dict[str, str]:
    """The title for each role that --column names."""
    chosen: dict[str, str] = {}
    for name, title in arguments.column or ():
        role = name.lower().replace("-", "_")
        if role not in roles:
            raise unknown_name("role", name, roles)
        if chosen.setdefault(role, title) != title:
            raise InputError(f"--column names the {role} twice; {role}=A+B takes two columns")
    return chosen


def chosen_rows(arguments: argparse.Namespace) -> dict[str, list[str]]:
    """The values for each title that --where names."""
    where: dict[str, list[str]] = {}
    for title, value in arguments.where or ():
        where.setdefault(title, []).append(value)
    return where


def _equation(text: str) -> tuple[str, str]:
    left, sign, right = text.partition("=")
    if not (left.strip() and sign):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return left.strip(), right.strip()
