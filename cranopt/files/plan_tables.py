"""A plan as tables: of stations, of users, and of users by subbands."""

from pathlib import Path
from typing import Any

import numpy as np

from cranopt import units
from cranopt._base.arrays import Mask
from cranopt._base.errors import InputError
from cranopt.files.atomic import check_writable
from cranopt.files.csv_writer import write_csv
from cranopt.files.limits import PathLike
from cranopt.solver.plan import Plan, beam_mbps, by_user


def save_tables(
    plan: Plan,
    *,
    stations: PathLike | None = None,
    users: PathLike | None = None,
    subbands: PathLike | None = None,
) -> None:
    """Write tables as CSV: of the stations, of the users, and of each user's rate by subband.

    Without a plan, as when the targets are infeasible, the result columns are empty.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"save_tables takes a Plan first, not {type(plan).__name__}")
    wanted: dict[Path, tuple[str, dict[str, Any]]] = {}
    for name, path, table in (
        ("stations", stations, _station_columns),
        ("users", users, _user_columns),
        ("subbands", subbands, _subband_columns),
    ):
        if path is not None:
            if (file := check_writable(path)) in wanted:
                both = f"{wanted[file][0]} and {name} both name {path}"
                raise InputError(f"{both}; give each its own file")
            wanted[file] = name, table(plan)
    if not wanted:
        raise InputError("give a file name as stations=, users=, subbands= or several of them")
    for file, (_, columns) in wanted.items():
        count = len(next(iter(columns.values())))
        filled = [[None] * count if column is None else column for column in columns.values()]
        write_csv(file, columns, zip(*filled, strict=True))


def _station_columns(plan: Plan) -> dict[str, Any]:
    network, shared = plan.network, plan.shared_links
    return {
        "station": range(network.stations),
        "name": network.station_names,
        "type": network.station_types,
        **_position_columns(network.station_positions_m),
        "antennas": network.antennas,
        "active": plan.active,
        "users": None if plan.clusters is None else plan.clusters.sum(0),
        "transmit_w": plan.transmit_w,
        "backhaul_mbps": plan.backhaul_mbps,
        "overloaded": plan.overloaded,
    } | _if_hybrid(
        plan,
        shared_users=None if shared is None else by_user(plan, shared).sum(0),
        shared_mbps=None if shared is None else beam_mbps(plan) @ shared,
    )


def _user_columns(plan: Plan) -> dict[str, Any]:
    network, clusters = plan.network, plan.clusters
    shared = None if plan.shared_links is None else by_user(plan, plan.shared_links)
    sinr_db = None
    if plan.sinr is not None and clusters is not None:
        sinr_db = np.where(plan.sinr > 0, units.ratio_to_db(plan.sinr), np.nan)
    return {
        "user": range(network.users),
        "name": network.user_names,
        **_position_columns(network.user_positions_m),
        "target_mbps": plan.target_mbps,
        "served": None if clusters is None else clusters.any(1),
        "rate_mbps": plan.rates_mbps,
        "sinr_db": sinr_db,
        "stations": _station_lists(clusters),
        **_if_hybrid(plan, shared_stations=_station_lists(shared)),
        **_uplink_columns(plan),
    }


def _uplink_columns(plan: Plan) -> dict[str, Any]:
    if (uplink := plan.uplink) is None:
        return {}
    return {
        "uplink_rate_mbps": uplink.rates_mbps,
        "uplink_transmit_w": uplink.transmit_w,
        "uplink_stations": _station_lists(uplink.clusters),
    }


def _if_hybrid(plan: Plan, **columns: Any) -> dict[str, Any]:
    return columns if plan.strategy == "hybrid" else {}


def _station_lists(links: Mask | None) -> list[str] | None:
    return None if links is None else [" ".join(map(str, np.flatnonzero(row))) for row in links]


def _subband_columns(plan: Plan) -> dict[str, Any]:
    network, rates = plan.network, plan.subband_rates_mbps
    if not network.subbands:
        raise InputError("the plan has no subbands, so there is no table of them to save")
    split = {
        f"subband_{subband}_mbps": None if rates is None else rates[:, subband]
        for subband in range(network.subbands)
    }
    return {"user": range(network.users), "name": network.user_names, **split}


def _position_columns(positions: Any) -> dict[str, Any]:
    east, north = (None, None) if positions is None else positions.T
    return {"east_m": east, "north_m": north}
