"""A carrier shutdown as a folder of orders, tables and figures."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.files.atomic import check_outputs
from cranopt.files.csv_writer import write_csv
from cranopt.files.folders import check_folder, replacing_files
from cranopt.files.limits import PathLike, as_path
from cranopt.operation.shutdown import Shutdown, save_shutdown

_PLAN = "shutdown.npz"
_SUMMARY = "summary.json"
_FILES = (
    *(_PLAN, _SUMMARY, "summary.txt", "orders.csv", "schedule.csv", "by_cell.csv"),
    *("shutdown.png", "map.png"),
)


def plan_in(path: PathLike) -> Path:
    """The saved plan of a folder, or else the file itself."""
    given = as_path(path)
    return given / _PLAN if given.is_dir() else given


def check_shutdown_folder(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Refuse a folder that could not be saved in, or only by replacing one of `inputs`."""
    folder = check_folder(path)
    check_outputs(_results_in(folder), inputs)
    return folder


def save_folder(plan: Shutdown, summary: dict[str, Any], text: str, folder: PathLike) -> None:
    """An earlier result in the folder is replaced whole or not at all, and other files stay."""
    from cranopt import plots  # here, so that checking a folder does not wait for matplotlib

    with replacing_files(check_shutdown_folder(folder), _results_in, _SUMMARY) as draft:
        save_shutdown(plan, draft / _PLAN)
        write_csv(draft / "orders.csv", *_orders(plan))
        write_csv(draft / "by_cell.csv", *_cells(plan))
        slots = zip(plan.slot_names, plan.active.astype(int).tolist(), strict=True)
        rows = ([time, *awake] for time, awake in slots)
        write_csv(draft / "schedule.csv", ["time", *plan.names], rows)
        (draft / "summary.txt").write_text(text + "\n", "utf-8", "replace")
        (draft / _SUMMARY).write_text(json.dumps(summary, indent=1) + "\n", "ascii")
        plots.canvas.save(plots.shutdown(plan), draft / "shutdown.png")
        if plan.positions_m is not None:
            plots.canvas.save(plots.shutdown_map(plan), draft / "map.png")


def _orders(plan: Shutdown) -> tuple[list[str], list[list[object]]]:
    header = ["cell", "off", "on", "hours", "kwh"]
    for number in range(1, plan.receivers.shape[2] + 1):
        header += [f"receiver_{number}", f"load_before_{number}", f"load_after_{number}"]
    rows = []
    for order in plan.orders():
        row: list[object] = [order.cell, order.off, order.on, order.hours, round(order.kwh, 4)]
        for each in order.receivers:
            row += [each.cell, _shown(each.load_before), _shown(each.load_after)]
        rows.append(row + [None] * (len(header) - len(row)))
    return header, rows


def _cells(plan: Shutdown) -> tuple[list[str], list[Any]]:
    columns = {
        "cell": plan.names,
        "frequency_mhz": plan.carrier_hz / 1e6,
        "pinned": plan.pinned.all(0),
        "asleep_h": (~plan.active).sum(0) * plan.slot_h,
        "highest_load_before": _highest(plan, plan.counted_load),
        "highest_load_after": _highest(plan, plan.load),
        "overloaded_h": (plan.load > plan.limit).sum(0) * plan.slot_h,
        "coverage_lost": plan.coverage_lost.max(0).round(4),
        **dict(zip(("sleep_w", "idle_w", "full_load_w"), plan.radio_w.T.round(1), strict=True)),
    }
    return list(columns), list(zip(*columns.values(), strict=True))


def _highest(plan: Shutdown, load: Floats) -> list[float | None]:
    return list(map(_shown, np.fmax.reduce(np.where(plan.has_counter, load, np.nan))))


def _shown(load: float) -> float | None:
    """A load that no counter gave is left empty."""
    return None if np.isnan(load) else round(float(load), 3)


def _results_in(folder: Path) -> list[Path]:
    return [folder / name for name in _FILES if os.path.lexists(folder / name)]
