"""Which figures a study leaves in its folder. Matplotlib is loaded only when they are drawn."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cranopt._base.errors import InputError
from cranopt.studies.grid import Grid, draw_network
from cranopt.studies.store import reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_sweeps(grid: Grid, results: pd.DataFrame, folder: Path) -> None:
    from cranopt.plots import sweep

    parts = results if grid.traced_mbps is None else _without_baselines(results)
    split = ["station_power_w", "backhaul_power_w"]
    # In the order in which a row was worked out, so that it is exactly zero without added costs.
    added_w = parts["total_power_w"] - parts["backhaul_power_w"] - parts["station_power_w"]
    if (added_w > 0).any():
        parts = parts.assign(added_power_w=added_w)
        split = [*split, "added_power_w"]
    try:
        figures = {
            "total_power": sweep(results),
            "station_and_backhaul_power": sweep(parts, split),
            "active_fraction": sweep(results, "active_fraction"),
        }
    except InputError as error:  # the results are good even if they do not fit one picture
        logging.getLogger("cranopt").warning("No figures were drawn: %s", error)
        return
    _save(figures, folder)


def draw_paper(grid: Grid, results: pd.DataFrame, folder: Path) -> None:
    from cranopt.plots.maps import topology
    from cranopt.plots.sweeps import mean_traces

    with reading(folder) as store:
        traces = pd.DataFrame([cells | (trace or {}) for _, cells, trace in store.traced()])
    asked = _without_baselines(results)
    asked = asked[
        (asked["rate_mbps"] == grid.traced_mbps)
        & (asked["method"] == asked["method"].iloc[0])  # all methods share the MM steps
    ]
    if "subbands" in results:  # the steps are drawn for the first number of them
        first = results["subbands"].iloc[:1]
        asked, traces = (
            rows[rows["subbands"].isin(first)] if len(rows) else rows for rows in (asked, traces)
        )
    figures = {
        "topology": topology(draw_network(grid.scenario, grid.case(0))),
        "active_stations_per_iteration": mean_traces(asked, traces, "active_stations"),
        "objective_per_iteration": mean_traces(asked, traces, "objectives"),
    }
    _save(figures, folder)
    draw_sweeps(grid, results, folder)


def _without_baselines(results: pd.DataFrame) -> pd.DataFrame:
    """The paper draws neither their steps nor the parts of their power."""
    others = results[~results["strategy"].isin(["single-bs", "per-cell-comp"])]
    return others if len(others) else results


def _save(figures: dict[str, "Figure"], folder: Path) -> None:
    from cranopt.plots.canvas import save

    for name, figure in figures.items():
        for suffix in ("png", "pdf"):
            save(figure, folder / f"{name}.{suffix}")
