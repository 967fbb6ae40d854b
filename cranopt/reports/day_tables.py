"""A day as plain data: its summary, its slots, and its stations by slots."""

import dataclasses
from typing import Any

import numpy as np

from cranopt.operation.days.result import Day
from cranopt.operation.patterns.result import Pattern

_YEARLY = "energy_kwh", "cost", "co2_kg", "always_on_kwh", "always_on_cost", "always_on_co2_kg"
_FIGURES = (
    *_YEARLY,
    *("never_awake_saving_kwh", "following_saving_kwh"),
    *("peak_plan_kwh", "saving_kwh", "switches"),
)


def summary(day: Day) -> dict[str, Any]:
    """For JSON. Without a schedule the figures are None."""
    peak = day.peak_plan
    read = day.traffic.record
    record: dict[str, Any] = {"status": day.status, "message": day.message}
    record |= {name: getattr(day, name) if day.found else None for name in _FIGURES}
    record["saving_share"] = day.saving_kwh / (day.peak_plan_kwh or 1) if day.found else None
    record["year"] = {name: record[name] and record[name] * day.periods_a_year for name in _YEARLY}
    record |= {name: getattr(day, name) for name in ("switch_wh", "min_dwell_h", "minimized")}
    own = ("promised_outage", "power_model") if isinstance(peak, Pattern) else ("method",)
    record |= {name: getattr(peak, name) for name in ("strategy", *own, "versions")}
    if isinstance(peak, Pattern):
        record["rate_mbps"] = peak.rate_mbps.tolist()
        record["assumptions"] = list(day.assumptions)
        record["max_loss_db"] = peak.max_loss_db
        record["pinned"] = [peak.station_names[at] for at in np.flatnonzero(peak.pinned)]
    record["unserved_slots"] = [day.traffic.start_time(slot) for slot in day.unserved_slots]
    record["period_h"] = day.traffic.period_h
    record["traffic"] = None if read is None else dataclasses.asdict(read)
    record["slots"] = slot_rows(day) if day.found else None
    return record


def slot_rows(day: Day) -> list[dict[str, Any]]:
    """A slot's energy includes the switches at its start, so that the slots add up to the day."""
    traffic = day.traffic
    slots = range(len(day.slots))
    columns: dict[str, Any] = {
        "slot": slots,
        "start": map(traffic.start_time, slots),
        "start_h": traffic.start_h,
        "duration_h": traffic.duration_h,
        "share": traffic.overall,
        "total_target_mbps": [float(plan.target_mbps.sum()) for plan in day.plans] or None,
        "users": day.users,
        "active_stations": day.active.sum(1),
        "switches": day.slot_switches,
        "total_power_w": day.total_power_w,
        "all_awake_power_w": day.all_awake_power_w,
        "energy_kwh": day.slot_kwh,
        "rejected_users": [[*map(int, plan.rejected_users)] for plan in day.plans] or None,
        "outage": [pattern.outage for pattern in day.patterns] or None,
        "outage_bound": [pattern.outage_bound for pattern in day.patterns] or None,
        "all_awake_outage": [pattern.all_awake_outage for pattern in day.patterns] or None,
        "price_per_kwh": traffic.price_per_kwh,
        "co2_kg_per_kwh": traffic.co2_kg_per_kwh,
    }
    given = {
        name: values.tolist() if isinstance(values, np.ndarray) else values
        for name, values in columns.items()
        if values is not None
    }
    return [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]


def station_table(day: Day) -> tuple[list[str], list[list[object]]]:
    """A header, and a row for each station with 1 in the slots in which it is awake."""
    active = day.active.T.astype(int)
    peak = day.peak_plan
    nothing = [None] * len(active)
    columns: dict[str, Any] = {"station": range(len(active)), "name": day.station_names or nothing}
    if isinstance(peak, Pattern):
        columns["site"] = peak.site_names
        columns["latitude"] = nothing if peak.latitude is None else peak.latitude
        columns["longitude"] = nothing if peak.longitude is None else peak.longitude
    columns["awake_h"] = active @ day.traffic.duration_h
    header = [*columns, *map(day.traffic.start_time, range(len(day.slots)))]
    return header, [[*own, *awake] for *own, awake in zip(*columns.values(), active, strict=True)]
