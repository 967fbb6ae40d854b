"""Pieces that the summaries of plans and of evaluations share."""

from collections.abc import Mapping, Sequence

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.errors import decimals_for, named
from cranopt.ir.streams import Stream
from cranopt.model.network import Network
from cranopt.solver.plan import added_costs_w
from cranopt.strategies import power_choice

Rows = list[tuple[str, str]]
_COST_LABELS = {
    "sleep": "sleep floor",
    "activation": "waking stations",
    "load": "transmitting",
    "backhaul": "backhaul",
}
_MOST_STREAMS = 10
_MEAN_RATES = "lower bounds on the mean over fading, with no outage promise"


def promise_rows(network: Network) -> Rows:
    """What the rates mean, where they are not exact."""
    return [] if network.channel_model == "known" else [("rates", _MEAN_RATES)]


def power_model_row(name: str) -> tuple[str, str]:
    default = "default: EARTH's for a station with a type, and otherwise 84 W awake and 56 W asleep"
    return "power model", default if name == power_choice.DEFAULT else name


def subband_rows(network: Network, rates_mbps: Floats | None = None) -> Rows:
    """The grid, and how much of it the served users take."""
    if not network.subbands:
        return []
    words = f"{network.subbands}, each {network.bandwidth_hz / network.subbands / 1e6:.3g} MHz wide"
    if rates_mbps is not None and rates_mbps.any():
        used = np.count_nonzero(rates_mbps[rates_mbps.any(1)], axis=1)
        words += f"; a user is on {' to '.join(map(str, sorted({used.min(), used.max()})))}"
    return [("subbands", words)]


def literal(name: str) -> str:
    """A user's name, quoted if it would be invisible or break the line."""
    return name if name and name.isprintable() and name == name.strip() else repr(name)


def cost_rows(total_w: float, costs_w: Mapping[str, float]) -> Rows:
    """The total, and under it every cost."""
    parts = [(label, costs_w[name]) for name, label in _COST_LABELS.items()]
    parts += [(literal(name), watts) for name, watts in added_costs_w(costs_w).items()]
    rows = [("total power", total_w), *((f"  {label}", watts) for label, watts in parts)]
    return [(label, f"{watts:10.{decimals_for(total_w)}f} W") for label, watts in rows]


def awake_row(awake: list[int], stations: int) -> tuple[str, str]:
    listed = f": {', '.join(map(str, awake))}" if 0 < len(awake) <= 30 else ""
    return "active stations", f"{len(awake)} of {stations}{listed}"


def route_row(clusters: Mask, shared_links: Mask) -> tuple[str, str]:
    """How the hybrid's links are fed."""
    shared = int(shared_links.sum())
    return "links", f"{shared} shared, {clusters.sum() - shared} compressed"


def stream_rows(streams: Sequence[Stream] | None, mbps: Floats, watts: Floats) -> Rows:
    """Each one's rate and power. Of many, those with the most power."""
    if streams is None:
        return []
    rows = [("streams", f"{'Mbit/s':>10}{'W':>10}")]
    for column in np.sort(np.argsort(-watts, kind="stable")[:_MOST_STREAMS]):
        users = named("user", streams[column].users, None) if streams[column].users else "no user"
        rows.append((f"  stream {column}", f"{mbps[column]:10.3f}{watts[column]:10.3g}  {users}"))
    if (rest := len(streams) - _MOST_STREAMS) > 0:
        rows.append((f"  {rest} more", "--json has their rates"))
    return rows


def station_lists(links: Mask | None) -> list[list[int]] | None:
    """Each user's or stream's stations, for JSON."""
    return None if links is None else [np.flatnonzero(row).tolist() for row in links]


def table(heading: str, rows: Rows) -> str:
    """Values line up, except after a label too long to make room for."""
    width = max(18, *(len(label) for label, _ in rows if len(label) <= 40))
    return "\n".join([heading, *(f"{label:<{width}} {value}" for label, value in rows)])
