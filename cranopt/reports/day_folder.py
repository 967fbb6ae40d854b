"""A day's results as a folder of tables, plans and a figure."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from cranopt._base.errors import InputError
from cranopt.files import save_plan, save_stations
from cranopt.files.atomic import check_outputs, replacing
from cranopt.files.csv_writer import write_csv
from cranopt.files.folders import check_folder, replacing_files
from cranopt.files.limits import PathLike
from cranopt.operation.days.result import Day
from cranopt.operation.patterns.result import Pattern, save_pattern
from cranopt.reports import day_tables

_FILES = _SLOTS, _SCHEDULE, _STATIONS, _FIGURE, _SUMMARY = (
    "slots.csv",
    "schedule.csv",
    "stations.geojson",
    "day.png",
    "summary.json",
)
_PLANS = "plans"
_PATTERNS = "patterns"
_SLOT_NAME = re.compile(r"slot-\d{3}\.npz")


def save_day(day: Day, folder: PathLike) -> None:
    """Write slots.csv, schedule.csv, stations.geojson, summary.json, day.png and each slot's file.

    Those are plans/slot-000.npz onwards, or for an area patterns/slot-000.npz onwards.
    The folder is made if need be. An earlier day in it is replaced whole or not at all, and other
    files stay.
    """
    from cranopt import plots  # here, so that checking a folder does not wait for matplotlib

    if not isinstance(day, Day):
        raise InputError(f"save_day takes a Day first, not {type(day).__name__}")
    if not day.found:
        raise InputError(f"there is nothing to save: the day is {day.status} ({day.message})")
    with replacing_files(check_day_folder(folder), _results_in, _SUMMARY) as draft:
        rows = _saved_slots(day, draft)
        _save_points(day, draft / _STATIONS)
        write_csv(draft / _SLOTS, rows[0], [list(row.values()) for row in rows])
        write_csv(draft / _SCHEDULE, *day_tables.station_table(day))
        with replacing(draft / _SUMMARY) as file:
            file.write_text(json.dumps(day_tables.summary(day), indent=1) + "\n", "ascii")
        plots.canvas.save(plots.day(day), draft / _FIGURE)


def check_day_folder(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Refuse a folder that a day could not be saved in, or only by replacing one of `inputs`."""
    folder = check_folder(path)
    check_folder(folder / _PLANS)
    check_folder(folder / _PATTERNS)
    check_outputs(_results_in(folder), inputs)
    return folder


def _saved_slots(day: Day, folder: Path) -> list[dict[str, Any]]:
    """The rows of slots.csv, each with the file that it was saved in."""
    rows = day_tables.slot_rows(day)
    place = _PATTERNS if day.patterns else _PLANS
    (folder / place).mkdir()
    for row, slot in zip(rows, day.slots, strict=True):
        name = f"{place}/slot-{row['slot']:03}.npz"
        if isinstance(slot, Pattern):
            save_pattern(slot, folder / name)
            row["pattern"] = name
        else:
            save_plan(slot, folder / name)
            row["rejected_users"] = " ".join(map(str, slot.rejected_users)) or None
            row["plan"] = name
    return rows


def _save_points(day: Day, path: Path) -> None:
    peak = day.peak_plan
    active = day.active.T.astype(int)
    properties = {"awake_h": active @ day.traffic.duration_h, "schedule": active}
    if isinstance(peak, Pattern):
        properties["pinned"] = peak.pinned
        if peak.azimuth_deg is not None:
            properties["azimuth_deg"] = peak.azimuth_deg
        save_stations(peak, path, properties)
        return
    # A network has no latitudes, so its points have no geometry.
    if (places_m := peak.network.station_positions_m) is not None:
        properties |= {"east_m": places_m[:, 0], "north_m": places_m[:, 1]}
    names = day.station_names or tuple(map(str, range(len(active))))
    stations = SimpleNamespace(station_names=names, site_names=names, latitude=None, longitude=None)
    save_stations(stations, path, properties)


def _results_in(folder: Path) -> list[Path]:
    saved = (path for place in (_PLANS, _PATTERNS) for path in (folder / place).glob("*"))
    slots = [path for path in saved if _SLOT_NAME.fullmatch(path.name)]
    return [path for path in (*(folder / name for name in _FILES), *slots) if os.path.lexists(path)]
