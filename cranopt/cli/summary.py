"""A plan for people, and for programs."""

from typing import Any

import numpy as np

from cranopt.errors import counted, named
from cranopt.plan import Plan, Status

EXIT_STATUS = {Status.FEASIBLE: 0, Status.OPTIMAL: 0, Status.INFEASIBLE: 3, Status.FAILED: 4}
_PLAIN = """status stop_reason message strategy method backend majorizer total_power_w lower_bound_w
sleep_power_w activation_power_w load_power_w backhaul_power_w all_awake_power_w active_stations
sinr_margin_db bits_per_joule rejected_users blamed_users blamed_stations feasible_scale versions"""
_ARRAYS = "target_mbps rates_mbps transmit_w backhaul_mbps active overloaded"


def as_json(plan: Plan) -> dict[str, Any]:
    """Everything but the complex arrays. `clusters` lists each user's stations."""
    record = {name: getattr(plan, name) for name in _PLAIN.split()}
    for name in _ARRAYS.split():
        record[name] = None if (array := getattr(plan, name)) is None else array.tolist()
    clusters = plan.clusters
    record["clusters"] = (
        None if clusters is None else [np.flatnonzero(c).tolist() for c in clusters]
    )
    return record


def as_text(plan: Plan) -> str:
    """A short table."""
    heading = f"{plan.strategy}: {plan.status} ({plan.method}, {plan.backend}; {plan.stop_reason})"
    if plan.total_power_w is None:
        advice = (
            "\n--admit serves as many users as possible." if plan.feasible_scale is not None else ""
        )
        return f"{heading}\n{plan.message}.{advice}"
    assert plan.all_awake_power_w is not None and plan.clusters is not None
    assert (
        plan.backhaul_mbps is not None and plan.overloaded is not None and plan.active is not None
    )
    network, saved = plan.network, plan.all_awake_power_w - plan.total_power_w
    share = saved / (plan.all_awake_power_w or 1)
    rows = [
        ("total power", f"{plan.total_power_w:10.2f} W"),
        ("  sleep floor", f"{plan.sleep_power_w:10.2f} W"),
        ("  waking stations", f"{plan.activation_power_w:10.2f} W"),
        ("  transmitting", f"{plan.load_power_w:10.2f} W"),
        ("  backhaul", f"{plan.backhaul_power_w:10.2f} W"),
        ("saving", f"{saved:10.2f} W, {share:.1%} against all stations awake"),
    ]
    if plan.lower_bound_w is not None:
        gap = max(plan.total_power_w - plan.lower_bound_w, 0)
        rows.append(("lower bound", f"{plan.lower_bound_w:10.2f} W, a gap of {gap:.2f} W"))
    awake = np.flatnonzero(plan.active)
    listed = f": {', '.join(map(str, awake))}" if 0 < len(awake) <= 30 else ""
    served, links = plan.clusters.any(1).sum(), counted(plan.clusters.sum(), "link")
    rows += [
        ("active stations", f"{len(awake)} of {network.stations}{listed}"),
        ("users served", f"{served} of {network.users}, over {links}"),
        ("busiest backhaul", f"{plan.backhaul_mbps.max():.1f} Mbit/s"),
    ]
    if plan.overloaded.any():
        stations = named("station", np.flatnonzero(plan.overloaded), network.station_names)
        rows.append(("overloaded", f"{stations}; --backhaul-limit-mbps enforces a limit"))
    if plan.sinr_margin_db is not None:
        rows.append(("worst SINR margin", f"{round(plan.sinr_margin_db, 6) + 0:+.6f} dB"))
    if plan.bits_per_joule is not None:
        rows.append(("efficiency", f"{plan.bits_per_joule / 1e3:.1f} kbit/J"))
    if plan.rejected_users:
        rows.append(("not admitted", ", ".join(map(str, plan.rejected_users))))
    elif plan.message:
        rows.append(("note", plan.message))
    return "\n".join([heading, *(f"{label:<19}{value}" for label, value in rows)])
