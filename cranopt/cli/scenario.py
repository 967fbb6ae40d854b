"""`cranopt scenario`: make a network file."""

import argparse
import inspect
import logging
from collections.abc import Callable
from typing import Any

from cranopt import scenarios
from cranopt.cli import pilots, site_lists
from cranopt.cli.inputs import allow_negative_values, cluster_size, number_list
from cranopt.files.description import describe
from cranopt.files.networks import save_network
from cranopt.files.records import check_record_path
from cranopt.model.network import Network
from cranopt.scenarios.path_loss import MODELS

# A scenario gets a flag for each of these that it has as a parameter, with its own default.
_FLAGS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "users_per_cell": (int, "N", "users in each cell"),
    "seed": (int, "N", "the same seed gives the same network"),
    "rings": (int, "N", "rings of cells around the central one"),
    "stations_per_cell": (int, "N", "stations in each cell"),
    "antennas": (int, "N", "transmit antennas of a station"),
    "receive_antennas": (int, "N", "antennas of a user"),
    "cluster_size": (cluster_size, "N", "strongest stations that a user may use, or 'all'"),
    "cell_distance_m": (float, "M", "distance between cell centres"),
    "min_distance_m": (float, "M", "shortest distance from a user to a station"),
    "max_power_w": (float, "W", "a station's transmit limit"),
    "bandwidth_hz": (float, "HZ", "width of the band"),
    "noise_dbm_per_hz": (float, "DBM", "density of noise plus outside interference"),
    "antenna_gain_dbi": (float, "DBI", "a station's antenna gain"),
    "path_loss": (str, "LAW", f"one of {', '.join(MODELS)}"),
    "path_loss_at_1km_db": (float, "DB", "path loss at 1 km"),
    "path_loss_db_per_decade": (float, "DB", "further loss at ten times the distance"),
    "shadowing_db": (float, "DB", "standard deviation of log-normal shadowing"),
    "snr_gap_db": (float, "DB", "loss of the modulation against capacity"),
    "quantizer_gap_db": (float, "DB", "loss of the quantiser under compression"),
    "channel_error_db": (float, "DB", "the estimate's error against the mean gain, like -10"),
    "subbands": (int, "N", "equal parts of the band, over which users are scheduled"),
    "delay_spread_s": (float, "S", "RMS delay spread, like 100e-9; needs --subbands"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the scenarios and their flags."""
    kinds = parser.add_subparsers(dest="scenario", required=True, metavar="SCENARIO")
    for make, summary in (
        (scenarios.hexagonal, "the paper's wrapped hexagonal cells"),
        (scenarios.sites, "stations from a list of sites"),
    ):
        kind = kinds.add_parser(
            make.__name__, help=summary, description=summary, allow_abbrev=False
        )
        allow_negative_values(kind)
        kind.add_argument("-o", "--output", required=True, metavar="FILE", help=".npz or .mat")
        kind.add_argument(
            "--rate", type=number_list, metavar="MBPS", help="targets to save with the network"
        )
        if make is scenarios.sites:
            site_lists.add_arguments(kind)
        for name, parameter in inspect.signature(make).parameters.items():
            if name in _FLAGS:
                convert, unit, words = _FLAGS[name]
                kind.add_argument(
                    "--" + name.replace("_", "-"),
                    type=convert,
                    default=parameter.default,
                    metavar=unit,
                    help=words + ("" if parameter.default is None else " (default %(default)s)"),
                )
        kind.add_argument(
            "--fading",
            action=argparse.BooleanOptionalAction,
            default=True,
            help="Rayleigh fading, which is on by default; without it only phases are random",
        )
        kind.add_argument(
            "--mean-gains",
            action="store_true",
            help="save mean gains in place of one draw, for a plan that outlasts the fading",
        )
        pilots.add_arguments(kind, "--mean-gains")


def run(arguments: argparse.Namespace) -> int:
    """Make the network and save it."""
    check_record_path(arguments.output, "network")
    names = {*_FLAGS, "fading", "mean_gains"}
    options = {name: value for name, value in vars(arguments).items() if name in names}
    options |= pilots.settings(arguments)
    if arguments.scenario == "sites":
        network = site_lists.network(arguments, options)
    else:
        network = scenarios.hexagonal(**options)
    save_network(network, arguments.output, arguments.rate)
    print(f"wrote {arguments.output}: {describe(network)}")
    if caveat := _caveat(arguments, network):
        logging.getLogger("cranopt").info(caveat)
    return 0


def _caveat(arguments: argparse.Namespace, network: Network) -> str | None:
    if arguments.mean_gains and network.antennas.max() == 1:
        return (
            "with one antenna, each station adds less than 1 to a user's SINR, so only low rates "
            "can be met; give the stations arrays with --antennas"
        )
    if arguments.scenario == "sites" and not arguments.mean_gains:
        return (
            "a plan for this network holds for one draw of fading only; for one that lasts, add "
            "--mean-gains"
        )
    return None
