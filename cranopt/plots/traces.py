"""MM steps averaged over a study's drops."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from cranopt.plots import canvas
from cranopt.plots.intervals import mean_interval

if TYPE_CHECKING:
    from pandas import DataFrame

_TITLES = {"objectives": "smoothed objective (W)", "active_stations": "active stations"}


def mean_traces(asked: "DataFrame", traces: "DataFrame", value: str) -> Figure:
    """A panel per strategy and a line per load, for the solves `asked`, which share one rate.

    `traces` has a row for each feasible solve, with a list of steps in the column `value`.
    """
    strategies = asked.groupby("strategy", sort=False)
    figure = canvas.new_figure(max(10, 3.6 * len(strategies)), 4.4)
    panels = figure.subplots(1, len(strategies), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (strategy, solves) in zip(panels, strategies, strict=True):
        for index, (users, drops) in enumerate(solves.groupby("users_per_cell")):
            keys = drops[["users_per_cell", "strategy", "method", "drop"]]
            runs = keys.merge(traces)[value].tolist() if len(traces) else []
            steps = max(map(len, runs), default=0)
            # A run that has converged stays at its last value.
            padded = np.array([run + run[-1:] * (steps - len(run)) for run in runs], float)
            mean, low, high = np.reshape([mean_interval(step) for step in padded.T], (steps, 3)).T
            at, colour = np.arange(1, steps + 1), canvas.COLOURS[index % len(canvas.COLOURS)]
            label = f"{users} per cell, {len(runs)} of {len(drops)} drops feasible"
            axes.plot(at, mean, color=colour, label=label)
            axes.fill_between(at, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.set(title=strategy, xlabel="MM step")
        axes.legend(frameon=False, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.16))
        canvas.tidy(axes)
    panels[0].set_ylabel(_TITLES[value])
    rate = asked["rate_mbps"].iloc[0]
    figure.suptitle(f"Means at {rate:g} Mbit/s per user, with 95% intervals", fontsize=10)
    return figure
