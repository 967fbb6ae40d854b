"""A day as plain data: its summary, its slots, and its stations by slots."""

import dataclasses
from typing import Any

import numpy as np

from cranopt.planning import Day

_FIGURES = "energy_kwh", "always_on_kwh", "peak_plan_kwh", "saving_kwh", "switches"


def summary(day: Day) -> dict[str, Any]:
    """For JSON. Without a schedule the figures are None."""
    record: dict[str, Any] = {"status": day.status, "message": day.message}
    record |= {name: getattr(day, name) if day.found else None for name in _FIGURES}
    record["saving_share"] = day.saving_kwh / (day.peak_plan_kwh or 1) if day.found else None
    record |= {"switch_wh": day.switch_wh, "min_dwell_h": day.min_dwell_h}
    record |= {name: getattr(day.peak_plan, name) for name in ("strategy", "method", "versions")}
    record["unserved_slots"] = [day.traffic.start_time(slot) for slot in day.unserved_slots]
    read = day.traffic.record
    record["period_h"] = day.traffic.period_h
    record["traffic"] = None if read is None else dataclasses.asdict(read)
    record["slots"] = slot_rows(day) if day.found else None
    return record


def slot_rows(day: Day) -> list[dict[str, Any]]:
    """A slot's energy includes the switches at its start, so that the slots add up to the day."""
    traffic, active = day.traffic, day.active
    shares = traffic.overall
    switches = (active != np.roll(active, 1, axis=0)).sum(1)
    energy_kwh = (day.total_power_w * traffic.duration_h + day.switch_wh * switches) / 1e3
    return [
        {
            "slot": slot,
            "start": traffic.start_time(slot),
            "start_h": float(traffic.start_h[slot]),
            "duration_h": float(traffic.duration_h[slot]),
            "share": float(shares[slot]),
            "total_target_mbps": float(plan.target_mbps.sum()),
            "active_stations": plan.active_stations,
            "switches": int(switches[slot]),
            "total_power_w": plan.total_power_w,
            "all_awake_power_w": plan.all_awake_power_w,
            "energy_kwh": float(energy_kwh[slot]),
            "rejected_users": [int(user) for user in plan.rejected_users],
        }
        for slot, plan in enumerate(day.plans)
    ]


def station_table(day: Day) -> tuple[list[str], list[list[object]]]:
    """A header, and a row for each station with 1 in the slots in which it is awake."""
    network, traffic = day.peak_plan.network, day.traffic
    header = ["station", "name", "awake_h", *map(traffic.start_time, range(len(day.plans)))]
    names = network.station_names or [None] * network.stations
    return header, [
        [station, names[station], traffic.duration_h @ awake, *awake]
        for station, awake in enumerate(day.active.T.astype(int))
    ]
