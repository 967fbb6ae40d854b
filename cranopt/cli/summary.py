"""A plan for people, and for programs."""

import math
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import counted, decimals_for, named
from cranopt.cli import wording
from cranopt.files.saved.plan_json import plain_prices, plain_streams
from cranopt.solver.bounds.proof import GAP_W
from cranopt.solver.plan import Plan, Status, beam_mbps, link_w

EXIT_STATUS = {Status.FEASIBLE: 0, Status.OPTIMAL: 0, Status.INFEASIBLE: 3, Status.FAILED: 4}
_PLAIN = """status stop_reason message strategy method backend majorizer total_power_w lower_bound_w
sleep_power_w activation_power_w load_power_w backhaul_power_w all_awake_power_w active_stations
sinr_margin_db bits_per_joule rejected_users blamed_users blamed_stations feasible_scale versions
costs_w blamed_constraints objective outage outage_draws"""
_ARRAYS = "target_mbps rates_mbps subband_rates_mbps transmit_w backhaul_mbps active overloaded"
_ARRAYS += " active_chains groups stream_rates_mbps"
_MOST_PRICES = 3  # of one cap


def as_json(plan: Plan) -> dict[str, Any]:
    """Everything but the complex arrays. Links are each user's stations, or each stream's."""
    record = {name: getattr(plan, name) for name in _PLAIN.split()}
    for name in _ARRAYS.split():
        record[name] = None if (array := getattr(plan, name)) is None else array.tolist()
    for name in ("clusters", "shared_links"):
        record[name] = wording.station_lists(getattr(plan, name))
    record["channel_model"] = plan.network.channel_model
    record["streams"] = plan.streams and plain_streams(plan.streams)
    record["uplink"] = plan.uplink and {
        name: np.asarray(value).tolist()
        for name, value in vars(plan.uplink).items()
        if name != "combiners"
    }
    record["subbands"] = plan.network.subbands
    prices = plan.shadow_prices
    return record | {"shadow_prices": None if prices is None else plain_prices(prices)}


def as_text(plan: Plan) -> str:
    """A short table."""
    heading = f"{plan.strategy}: {plan.status} ({plan.method}, {plan.backend}; {plan.stop_reason})"
    if plan.total_power_w is None:
        lines = [heading, f"{plan.message}."]
        if blamed := ", ".join(map(wording.literal, plan.blamed_constraints)):
            lines.append(f"Constraints to blame: {blamed}.")
        if plan.feasible_scale is not None:
            lines.append("--admit serves as many users as possible.")
        return "\n".join(lines)
    assert plan.all_awake_power_w is not None and plan.clusters is not None
    assert plan.costs_w is not None
    assert (
        plan.backhaul_mbps is not None and plan.overloaded is not None and plan.active is not None
    )
    network = plan.network
    saved = plan.all_awake_power_w - plan.total_power_w
    share = saved / (plan.all_awake_power_w or 1)
    rows = [
        *wording.cost_rows(plan.total_power_w, plan.costs_w),
        ("saving", f"{saved:10.2f} W, {share:.1%} against all stations awake"),
    ]
    if plan.lower_bound_w is not None:
        rows += _bound_rows(plan.strategy, plan.total_power_w, plan.lower_bound_w)
    shared = plan.shared_links
    users = network.users_in_words if network.receive_antennas else network.users
    watts = link_w(plan)
    used = plan.clusters if plan.streams is None or plan.groups is not None else watts > 0
    served = plan.clusters.any(1).sum()
    links = counted(used.sum(), "link")
    rows += [
        wording.awake_row(np.flatnonzero(plan.active).tolist(), network.stations),
        ("users served", f"{served} of {users}, over {links}"),
        *([] if shared is None else [wording.route_row(watts > 0, shared)]),
        *wording.stream_rows(plan.streams, beam_mbps(plan), watts.sum(1)),
        *wording.subband_rows(network, plan.subband_rates_mbps),
        *_promise_rows(plan),
        ("busiest backhaul", f"{plan.backhaul_mbps.max():.1f} Mbit/s"),
    ]
    if plan.overloaded.any():
        stations = named("station", np.flatnonzero(plan.overloaded), network.station_names)
        rows.append(("overloaded", f"{stations}; --backhaul-limit-mbps enforces a limit"))
    if plan.sinr_margin_db is not None:
        rows.append(("worst SINR margin", f"{round(plan.sinr_margin_db, 6) + 0:+.6f} dB"))
    if plan.bits_per_joule is not None:
        rows.append(("efficiency", f"{plan.bits_per_joule / 1e3:.1f} kbit/J"))
    if prices := {name: p for name, p in (plan.shadow_prices or {}).items() if np.any(p)}:
        gain = "watts saved" if plan.objective is None else "objective gained"
        rows.append(("shadow prices", f"{gain} by one more unit of the limit"))
        rows += [(f"  {wording.literal(name)}", _highest(p)) for name, p in prices.items()]
    if plan.rejected_users:
        rows.append(("not admitted", ", ".join(map(str, plan.rejected_users))))
    elif plan.message:
        rows.append(("note", plan.message))
    return wording.table(heading, rows)


def _promise_rows(plan: Plan) -> wording.Rows:
    rows = wording.promise_rows(plan.network)
    if plan.outage is not None:
        rows = [
            (
                "outage",
                f"{plan.outage:.2%} for the worst user, on {plan.outage_draws:,} fresh draws",
            )
        ]
    if plan.objective is not None and plan.rates_mbps is not None:
        low = plan.rates_mbps.min()
        high = plan.rates_mbps.max()
        total = plan.rates_mbps.sum()
        rows.append(("objective", f"{plan.objective:.6g}"))
        rows.append(("chosen rates", f"{low:.2f} to {high:.2f} Mbit/s, and {total:.2f} in all"))
    if (uplink := plan.uplink) is not None:
        links = counted(uplink.clusters.sum(), "link")
        share = (uplink.transmit_w / uplink.max_power_w).max()
        rows.append(("uplink", f"over {links}; users send at most {share:.0%} of their limits"))
    if plan.active_chains is not None and "chains" in (plan.costs_w or {}):
        rows.append(
            ("active chains", f"{plan.active_chains.sum()} of {plan.network.antennas.sum()}")
        )
    return rows


def _bound_rows(strategy: str, total_w: float, bound_w: float) -> wording.Rows:
    gap_w = max(total_w - bound_w, 0)
    percent = math.ceil(1000 * gap_w / (total_w or 1)) / 10  # up, since it is a promise
    digits = decimals_for(total_w)
    is_open = gap_w > min(GAP_W, 1e-3 * total_w)
    meaning = f"a better one saves at most {percent:.1f}%" if is_open else "this is the best"
    return [
        ("lower bound", f"{bound_w:10.{digits}f} W, a gap of {gap_w:.{digits}f} W"),
        ("", f"no {strategy} plan draws less, so {meaning}"),
    ]


def _highest(prices: float | Floats) -> str:
    """One price, or the highest few of an array with their places."""
    array = np.asarray(prices)
    if not array.ndim:
        return f"{array:.4g}"
    places = sorted(np.argwhere(array).tolist(), key=lambda place: -array[tuple(place)])
    shown = ", ".join(f"{array[tuple(place)]:.4g} at {place}" for place in places[:_MOST_PRICES])
    return shown + (f" and {len(places) - _MOST_PRICES} more" if places[_MOST_PRICES:] else "")
