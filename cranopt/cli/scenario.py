"""`cranopt scenario`: make a network file, or an area."""

import argparse
import inspect
import logging
from collections.abc import Callable
from typing import Any

from cranopt import scenarios
from cranopt.cli import areas, pilots, site_lists
from cranopt.cli.inputs import allow_negative_values, cluster_size, number_list
from cranopt.files.description import describe
from cranopt.files.saved.areas import save_area
from cranopt.files.saved.networks import save_network
from cranopt.files.saved.records import check_record_path
from cranopt.model.network import Network
from cranopt.scenarios.path_loss import MODELS
from cranopt.scenarios.radio import DEFAULTS

# A scenario gets a flag for each of these that it has as a parameter, with its own default.
FLAGS: dict[str, tuple[Callable[[str], Any], str, str]] = {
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
    "carrier_hz": (float, "HZ", "the carrier (default 3.5e9, or 2e9 under a distance law)"),
    "station_height_m": (float, "M", "above the ground (default: the model's)"),
    "user_height_m": (float, "M", "above the ground"),
    "sectors": (int, "N", "stations on each site, evenly turned (default 1)"),
    "azimuth_deg": (float, "DEG", "where a site's first sector faces, clockwise from north"),
    "tilt_deg": (float, "DEG", "of the sectors, below the horizon"),
    "indoor_share": (float, "SHARE", "of the users, those behind an outer wall"),
    "high_loss_share": (float, "SHARE", "of the indoor users, those behind coated glass"),
    "spread_m": (float, "M", "how far users are from their place (default 50, or 2 indoors)"),
    "margin_m": (float, "M", "how far uniform demand reaches beyond the outermost sites"),
    "noise_figure_db": (float, "DB", "what a user's receiver adds to thermal noise"),
    "backhaul_limit_mbps": (float, "MBPS", "capacity of each station's backhaul"),
    "path_loss_at_1km_db": (float, "DB", "path loss at 1 km"),
    "path_loss_db_per_decade": (float, "DB", "further loss at ten times the distance"),
    "shadowing_db": (float, "DB", "standard deviation of log-normal shadowing"),
    "snr_gap_db": (float, "DB", "loss of the modulation against capacity"),
    "quantizer_gap_db": (float, "DB", "loss of the quantiser under compression"),
    "channel_error_db": (float, "DB", "the estimate's error against the mean gain, like -10"),
    "subbands": (int, "N", "equal parts of the band, over which users are scheduled"),
    "angular_spread_deg": (float, "DEG", "of the paths at an array, which correlates mean gains"),
    "delay_spread_s": (float, "S", "RMS delay spread, like 100e-9; needs --subbands"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the scenarios and their flags."""
    kinds = parser.add_subparsers(dest="scenario", required=True, metavar="SCENARIO")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        kind = kinds.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        allow_negative_values(kind)
        kind.add_argument("-o", "--output", required=True, metavar="FILE", help=".npz or .mat")
        return kind

    _add_network_flags(add("hexagonal", "the paper's wrapped hexagonal cells"), scenarios.hexagonal)
    sites = add("sites", "stations from a list of sites")
    site_lists.add_arguments(sites)
    _add_network_flags(sites, scenarios.sites)

    area = add("area", "stations from a list of sites, and users who come and go")
    areas.add_arguments(area)
    _add_flags(area, _defaults(scenarios.Area) | DEFAULTS)
    area.add_argument(
        "--mean-gains",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="draw mean gains, which is the default, or else channels that the stations know",
    )
    pilots.add_arguments(area, "mean gains")


def _defaults(make: Callable[..., object]) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(make).parameters.items()}


def _add_network_flags(kind: argparse.ArgumentParser, make: Callable[..., Network]) -> None:
    kind.add_argument(
        "--rate", type=number_list, metavar="MBPS", help="targets to save with the network"
    )
    _add_flags(kind, _defaults(make))
    kind.add_argument(
        "--mean-gains",
        action="store_true",
        help="save mean gains in place of one draw, for a plan that outlasts the fading",
    )
    pilots.add_arguments(kind, "--mean-gains")


def _add_flags(kind: argparse.ArgumentParser, defaults: dict[str, Any]) -> None:
    for name, default in defaults.items():
        if name not in FLAGS:
            continue
        convert, unit, words = FLAGS[name]
        default = None if name == "sectors" else default  # so that --sectors 1 can be told apart
        flags = kind.add_mutually_exclusive_group() if name == "carrier_hz" else kind
        flags.add_argument(
            "--" + name.replace("_", "-"),
            type=convert,
            default=default,
            metavar=unit,
            help=words + ("" if default is None else " (default %(default)s)"),
        )
        if name == "carrier_hz":
            flags.add_argument(
                "--carrier-ghz", dest=name, type=gigahertz, metavar="GHZ", help="the same in GHz"
            )
    kind.add_argument(
        "--fading",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="Rayleigh fading, which is on by default; without it only phases are random",
    )


def gigahertz(text: str) -> float:
    """In hertz."""
    return float(text) * 1e9


def run(arguments: argparse.Namespace) -> int:
    """Make the network or the area, and save it."""
    check_record_path(arguments.output, "area" if arguments.scenario == "area" else "network")
    names = {*FLAGS, "fading", "mean_gains"}
    options = {name: value for name, value in vars(arguments).items() if name in names}
    options |= pilots.settings(arguments)
    if arguments.scenario == "area":
        area = areas.area(arguments, options)
        network = area(0)
        save_area(area, arguments.output)
        print(f"wrote {arguments.output}: {area}\n{areas.coverage(area)}")
    else:
        sites = arguments.scenario == "sites"
        network = (
            site_lists.network(arguments, options) if sites else scenarios.hexagonal(**options)
        )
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
