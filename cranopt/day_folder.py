"""A day's results as a folder of tables, plans and a figure."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from cranopt.errors import InputError
from cranopt.files import day_tables, save_plan
from cranopt.files.atomic import check_outputs, replacing
from cranopt.files.csv_writer import write_csv
from cranopt.files.folders import check_folder, replacing_files
from cranopt.files.limits import PathLike
from cranopt.planning import Day

_FILES = _SLOTS, _SCHEDULE, _FIGURE, _SUMMARY = (
    "slots.csv",
    "schedule.csv",
    "day.png",
    "summary.json",
)
_PLANS, _PLAN_NAME = "plans", re.compile(r"slot-\d{3}\.npz")


def save_day(day: Day, folder: PathLike) -> None:
    """Write slots.csv, schedule.csv, summary.json, day.png and plans/slot-000.npz onwards.

    The folder is made if need be. An earlier day in it is replaced whole or not at all, and other
    files stay.
    """
    from cranopt import plots  # here, so that checking a folder does not wait for matplotlib

    if not isinstance(day, Day):
        raise InputError(f"save_day takes a Day first, not {type(day).__name__}")
    if not day.found:
        raise InputError(f"there is nothing to save: the day is {day.status} ({day.message})")
    with replacing_files(check_day_folder(folder), _results_in, _SUMMARY) as draft:
        (draft / _PLANS).mkdir()
        rows = day_tables.slot_rows(day)
        for row, plan in zip(rows, day.plans, strict=True):
            row["rejected_users"] = " ".join(map(str, plan.rejected_users)) or None
            row["plan"] = f"{_PLANS}/slot-{row['slot']:03}.npz"
            save_plan(plan, draft / row["plan"])
        write_csv(draft / _SLOTS, rows[0], [list(row.values()) for row in rows])
        write_csv(draft / _SCHEDULE, *day_tables.station_table(day))
        with replacing(draft / _SUMMARY) as file:
            file.write_text(json.dumps(day_tables.summary(day), indent=1) + "\n", "ascii")
        plots.canvas.save(plots.day(day), draft / _FIGURE)


def check_day_folder(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Refuse a folder that a day could not be saved in, or only by replacing one of `inputs`."""
    folder = check_folder(path)
    check_folder(folder / _PLANS)
    check_outputs(_results_in(folder), inputs)
    return folder


def _results_in(folder: Path) -> list[Path]:
    plans = [path for path in (folder / _PLANS).glob("*") if _PLAN_NAME.fullmatch(path.name)]
    return [path for path in (*(folder / name for name in _FILES), *plans) if os.path.lexists(path)]
