"""Each user's rates under fading, beside its target."""

import numpy as np
from matplotlib.figure import Figure

from cranopt._base.errors import InputError, counted
from cranopt.plots import canvas
from cranopt.solver.fading import FadingRates

_MOST_LABELLED = 30


def fading_rates(result: FadingRates) -> Figure:
    """The target, mean and 5% rate of each served user, by target and then by 5% rate."""
    if not isinstance(result, FadingRates):
        raise InputError(f"result must come from cranopt.fade, not be a {type(result).__name__}")
    users = np.flatnonzero(result.served)
    users = users[np.lexsort((result.fifth_percentile_mbps[users], result.target_mbps[users]))]
    target, mean, low = (
        rates[users]
        for rates in (result.target_mbps, result.mean_mbps, result.fifth_percentile_mbps)
    )
    at, few = np.arange(len(users)), len(users) <= _MOST_LABELLED
    size = float(np.clip(40 / np.sqrt(len(users)), 2, 7))
    figure = canvas.new_figure(7.2, 4.6)
    axes = figure.add_subplot(ylabel="rate (Mbit/s)", xlim=(-0.5, len(users) - 0.5))
    if len(users) <= 4 * _MOST_LABELLED:
        axes.vlines(at, low, mean, color=canvas.GREY, linewidth=0.8)
    edges = np.arange(len(users) + 1) - 0.5
    entries = [
        (axes.stairs(target, edges, baseline=None, color="black", linewidth=1.2), "target"),
        (axes.plot(at, mean, "o", color=canvas.BLUE, markersize=size)[0], "mean"),
        (axes.plot(at, low, "v", color=canvas.RED, markersize=size)[0], "5% rate"),
    ]
    axes.set_ylim(0, 1.08 * max(target.max(), mean.max(), low.max()))
    if few and (names := result.plan.network.user_names):
        labels = [canvas.shortened(names[user], 18) for user in users]
        axes.set_xticks(at, labels, rotation=60, ha="right", fontsize=8, **canvas.LITERAL)
    elif few:
        axes.set_xticks(at, list(map(str, users)), fontsize=8)
    order = "5% rate" if (target == target[0]).all() else "target and 5% rate"
    unserved = len(result.served) - len(users)
    axes.set_xlabel(f"users, in order of {order}" + f" ({unserved:,} not served)" * (unserved > 0))
    fit = "" if result.fit_share is None else f", links fit in {result.fit_share:.1%}"
    tried = f"{counted(result.draws, 'draw')}{fit}"
    axes.set_title(f"{canvas.headline(result.plan)}\n{tried}", **canvas.LITERAL)
    canvas.tidy(axes)
    canvas.add_legend(figure, entries, 3)
    return figure
