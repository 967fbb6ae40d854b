"""An evaluation for people, and for programs."""

from typing import Any

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import counted, named
from cranopt.cli import wording
from cranopt.files.saved.plan_json import plain_streams
from cranopt.ir import Evaluation
from cranopt.ir.quantities import PROMISE
from cranopt.ir.radio import sinr_for
from cranopt.ir.streams import Stream, StreamTable
from cranopt.model.network import Network

_MOST_USERS = 30
_UNITS = {"rates": " Mbit/s", "max_power_w": " W", "backhaul_limit_mbps": " Mbit/s"}


def as_json(
    report: Evaluation, strategy: str, network: Network, target_mbps: Floats
) -> dict[str, Any]:
    """The names are those of `cranopt.evaluate`'s result. Links are each beam's stations."""
    record: dict[str, Any] = {"strategy": strategy, "channel_model": network.channel_model}
    for name in ("feasible", "meets_targets", "violations", "total_power_w", "costs_w"):
        record[name] = getattr(report, name)
    record["target_mbps"] = target_mbps.tolist()
    for name in ("rates_mbps", "transmit_w", "backhaul_mbps", "active"):
        record[name] = getattr(report, name).tolist()
    split = report.subband_rates_mbps
    record["subbands"] = network.subbands
    record["subband_rates_mbps"] = None if split is None else split.tolist()
    streams = _listed(report)
    record["streams"] = streams and plain_streams(streams)
    carried = report.stream_rates_mbps
    record["stream_rates_mbps"] = None if carried is None else carried.tolist()
    links = {"clusters": report.clusters, "shared_links": report.shared_links}
    return record | {name: wording.station_lists(mask) for name, mask in links.items()}


def as_text(report: Evaluation, strategy: str, network: Network, target_mbps: Floats) -> str:
    """Watts by cost, rates against targets, and what is missed."""
    missed = report.violations
    verdict = f"misses {counted(len(missed), 'constraint')}" if missed else "meets every constraint"
    rows = wording.cost_rows(report.total_power_w, report.costs_w)
    rows.append(wording.awake_row(np.flatnonzero(report.active).tolist(), network.stations))
    if report.quantization_w is not None and report.shared_links.any():
        rows.append(wording.route_row(report.clusters, report.shared_links))
    if (streams := _listed(report)) and report.stream_rates_mbps is not None:
        mbps = StreamTable.of(streams, network.users).totals(report.stream_rates_mbps)
        rows += wording.stream_rows(streams, mbps, (abs(report.beams.beamformers) ** 2).sum(0))
    rows += wording.subband_rows(network, report.subband_rates_mbps)
    rows += wording.promise_rows(network)
    rows += _rate_rows(report, network, target_mbps)
    if missed:
        rows.append(("missed", "at worst by"))
    for name, over in missed.items():
        amount = f"{over:.4g}{_UNITS.get(name, '')}"
        if name == "candidates":
            amount = f"{counted(int(over), 'link')} that the strategy may not use"
        rows.append((f"  {wording.literal(name)}", amount))
    return wording.table(f"{strategy}: {verdict}", rows)


def _listed(report: Evaluation) -> tuple[Stream, ...] | None:
    streams = report.problem.streams
    return None if streams is None else streams.stated.listed


def _rate_rows(report: Evaluation, network: Network, target_mbps: Floats) -> wording.Rows:
    """Of many users, those with the least to spare."""
    rates = report.rates_mbps
    rows = [("Mbit/s", f"{'achieved':>10}{'target':>10}")]
    short = sinr_for(network, rates) < sinr_for(network, target_mbps) * (1 - PROMISE)
    short &= not report.meets_targets
    spare = np.where(target_mbps > 0, rates - target_mbps, np.inf)
    order = np.lexsort((spare, ~short))
    for user in np.sort(order[:_MOST_USERS]):
        target = f"{target_mbps[user]:.3f}" if target_mbps[user] else "none"
        gap = f"  short by {-spare[user]:.3g}" if short[user] else ""
        label = named("user", [user], network.user_names)
        rows.append((f"  {label}", f"{rates[user]:10.3f}{target:>10}{gap}"))
    if len(rest := order[_MOST_USERS:]):
        rows.append((f"  {len(rest)} more", f"{short[rest].sum()} of them short; --json has all"))
    return rows
