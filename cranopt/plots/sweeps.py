"""A study's means over its drops, with 95% intervals: against a swept setting, or by MM step."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from scipy.special import ndtri, stdtrit

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, counted, unknown_name
from cranopt.plots import canvas
from cranopt.plots.canvas import GREY, LITERAL
from cranopt.strategies import BUILT_IN

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_LINES = 24
_MOST_PANELS = 6
_MOST_POINTS = 500
_MOST_TICKS = 12
_MOST_LETTERS = 60  # that fit side by side under a panel
_MARKERS = "os^Dv"
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
_TITLES = {
    "rate_mbps": "rate per user (Mbit/s)",
    "sinr_db": "SINR target (dB)",
    "users_per_cell": "users per cell",
    "total_power_w": "total power (W)",
    "station_power_w": "station power (W)",
    "backhaul_power_w": "backhaul power (W)",
    "added_power_w": "added costs (W)",
    "objectives": "smoothed objective (W)",
    "active_stations": "active stations",
    "active_fraction": "fraction of stations awake",
}


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def mean_interval(samples: Floats) -> Estimate:
    """Student's interval. What too few samples cannot give is NaN."""
    count = len(samples)
    mean = float(samples.mean()) if count else math.nan
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(stdtrit(count - 1, 0.975) * samples.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def share_interval(hits: int, count: int) -> Estimate:
    """Wilson's interval, which stays honest at shares of 0 and 1."""
    z = float(ndtri(0.975))
    share = hits / count
    centre = (hits + z**2 / 2) / (count + z**2)
    half = z * math.sqrt(count * share * (1 - share) + z**2 / 4) / (count + z**2)
    return Estimate(share, min(centre - half, share), max(centre + half, share))


def sweep(
    results: "DataFrame",
    value: str | Sequence[str] = "total_power_w",
    *,
    x: str | None = None,
    panels: str | None = None,
) -> Figure:
    """Means over the feasible drops above, and the feasible share below, with 95% intervals.

    Args:
        results: from `cranopt.studies`, or some of its rows.
        value: the column to average, or several.
        x: the setting along the axis. Default: the rate if it varies, else another that does.
        panels: the setting that gets a panel per value. Default: `users_per_cell` if it varies.

    Every other setting that varies gets its own lines, so only drops are ever averaged.
    """
    values = [value] if isinstance(value, str) else list(value)
    x, panels, others = _roles(results, values, x, panels)
    places = _places(results[x])
    lines = _split(results, others)
    columns = _split(results, [panels] if panels else [])
    if len(lines) > _MOST_LINES or len(columns) > _MOST_PANELS or len(places) > _MOST_POINTS:
        raise InputError(
            f"{len(lines)} lines of {len(places)} points in {len(columns)} panels are too many for "
            f"one figure (at most {_MOST_LINES}, {_MOST_POINTS} and {_MOST_PANELS}); "
            "pass cranopt.plots.sweep some of the rows"
        )
    figure = canvas.new_figure(max(7.2, 3.9 * len(columns)), 5.8 + 0.08 * len(lines))
    grid = figure.subplots(
        2, len(columns), sharex=True, sharey="row", squeeze=False, height_ratios=[3, 1]
    )
    gap = np.diff(sorted(places.values())).min() if len(places) > 1 else 1.0
    names = [_line_name(others, shown) for shown, _ in lines]
    styles = _styles(names)
    hollow = False
    for (above, below), (shown, in_panel) in zip(grid.T, columns, strict=True):
        for index, (_, on_line) in enumerate(lines):
            aside = gap * min(0.05, 0.4 / len(lines)) * (index - (len(lines) - 1) / 2)
            rows = results[in_panel & on_line]
            points = [(at + aside, rows[_is(rows[x], label)]) for label, at in places.items()]
            filled = [point for point in points if len(point[1])]
            hollow |= _draw_line(above, below, filled, values, styles[index])
        if panels:
            above.set_title(f"{_title(panels)}: {shown[0]}", fontsize=11, **LITERAL)
        _label_x(below, x, places)
        canvas.tidy(above)
        canvas.tidy(below)
    same_unit = len(values) > 1 and all(name.endswith("_w") for name in values)
    grid[0, 0].set_ylabel("power (W)" if same_unit else ", ".join(map(_title, values)), **LITERAL)
    grid[1, 0].set(ylabel="feasible", ylim=(-0.08, 1.08))
    grid[1, 0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(_caption(results), fontsize=10)
    if entries := _entries(names, styles, values, hollow):
        canvas.add_legend(figure, entries, 2 if len(columns) < 3 else 5)
    return figure


def _roles(
    results: "DataFrame", values: list[str], x: str | None, panels: str | None
) -> tuple[str, str | None, list[str]]:
    """Which settings run along the axis, across panels, and across lines."""
    columns = list(getattr(results, "columns", ()))
    if "drop" not in columns[1:] or "status" not in columns or not len(results):
        raise InputError("results must be rows of a study's DataFrame, with its columns in order")
    settings = columns[: columns.index("drop")]
    keys = [name for name in (*settings, "drop", "seed") if name in columns]
    if results.duplicated(keys).any():
        raise InputError(
            "some rows have the same settings and drop, as when two studies are joined; tell "
            "them apart by a column on the left, like results.insert(0, 'study', 'first')"
        )
    numbers = [name for name in columns if results[name].dtype.kind in "iuf"]
    for name in values or [""]:
        if name not in numbers:
            raise unknown_name("numeric column", name, numbers)
    for chosen in (x, panels):
        if chosen is not None and chosen not in settings:
            raise unknown_name("setting", chosen, settings)
    varied = [name for name in settings if results[name].nunique(dropna=False) > 1]
    free = [name for name in varied if name != panels] or settings
    x = x or min(free, key=lambda name: (name not in ("rate_mbps", "sinr_db"), name not in numbers))
    fits = "users_per_cell" in varied and results["users_per_cell"].nunique() <= _MOST_PANELS
    if panels is None and x != "users_per_cell" and fits:
        panels = "users_per_cell"
    return x, panels, [name for name in varied if name not in (x, panels)]


def _is(column: Any, label: Any) -> Any:
    return (column.isna() if label is None or label != label else column == label).to_numpy()


def _split(results: "DataFrame", names: list[str]) -> list[tuple[list[str], Any]]:
    """Each combination of these settings, in the order of the rows: its texts and its mask."""
    if not names:
        return [([], np.ones(len(results), bool))]
    combinations = results[names].drop_duplicates()
    if len(combinations) > _MOST_LINES:  # refused by the caller, so spare the masks
        return [([], None)] * len(combinations)
    return [
        (
            [_text(label) for label in labels],
            np.all([_is(results[n], label) for n, label in zip(names, labels, strict=True)], 0),
        )
        for labels in combinations.itertuples(index=False, name=None)
    ]


def _places(column: Any) -> dict[Any, float]:
    """Where each value goes on the axis: numbers to scale, anything else evenly."""
    labels = column.drop_duplicates().tolist()
    if column.dtype.kind in "iuf" and np.isfinite(labels).all():
        return {label: float(label) for label in sorted(labels)}
    return {label: float(index) for index, label in enumerate(labels)}


def _draw_line(
    above: Axes,
    below: Axes,
    points: list[tuple[float, "DataFrame"]],
    values: list[str],
    style: dict[str, Any],
) -> bool:
    """Whether any point is drawn hollow."""
    if not points:
        return False
    at = np.array([place for place, _ in points])
    found = [rows[rows["status"].isin(["feasible", "optimal"])] for _, rows in points]
    shares = [share_interval(len(f), len(rows)) for f, (_, rows) in zip(found, points, strict=True)]
    _draw_estimates(below, at, shares, np.ones(len(at), bool), style | {"markersize": 3})
    # A mean over few survivors describes the easy drops, so it is not joined to the line.
    typical = np.array([share.value >= 0.5 for share in shares])
    for index, name in enumerate(values):
        means = [mean_interval(rows[name].dropna().to_numpy(float)) for rows in found]
        _draw_estimates(above, at, means, typical, style | {"linestyle": _DASHES[index % 4]})
    return any(0 < share.value < 0.5 for share in shares)


def _draw_estimates(
    axes: Axes, at: Floats, estimates: list[Estimate], joined: Any, style: dict[str, Any]
) -> None:
    value, low, high = np.array(estimates).T
    axes.plot(at, np.where(joined, value, np.nan), **style)
    hollow: dict[str, Any] = style | {"linestyle": "none", "markerfacecolor": "white"}
    axes.plot(at[~joined], value[~joined], **hollow)
    # The interval of two or three drops can dwarf everything else; let it run off the axes.
    wild = ~joined & (high - low > abs(value))
    limits = axes.dataLim.frozen()
    axes.vlines(at[wild], low[wild], high[wild], style["color"], linewidth=1, zorder=1)
    axes.dataLim.set(limits)
    axes.vlines(at[~wild], low[~wild], high[~wild], style["color"], linewidth=1, zorder=1)


def _styles(names: list[str]) -> list[dict[str, Any]]:
    """A built-in strategy looks the same in every figure whose lines are just those."""
    if set(names) <= BUILT_IN.keys():
        return [_style(list(BUILT_IN).index(name)) for name in names]
    return [_style(index) for index in range(len(names))]


def _style(index: int) -> dict[str, Any]:
    colour = canvas.COLOURS[index % len(canvas.COLOURS)]
    return {"color": colour, "marker": _MARKERS[index % len(_MARKERS)], "markersize": 4.5}


def _label_x(axes: Axes, x: str, places: dict[Any, float]) -> None:
    axes.set_xlabel(_title(x), **LITERAL)
    to_scale = all(label == place for label, place in places.items())
    if len(places) <= _MOST_TICKS or not to_scale:
        axes.set_xticks(list(places.values()), [_text(label) for label in places], **LITERAL)
    if not to_scale and len(places) * max(len(_text(label)) for label in places) > _MOST_LETTERS:
        for text in axes.get_xticklabels():
            text.set(rotation=25, horizontalalignment="right", rotation_mode="anchor")
    if len(places) == 1:
        axes.set_xlim(min(places.values()) - 1, min(places.values()) + 1)


def _text(label: object) -> str:
    if label is None or label != label:
        return "none"
    return f"{label:g}" if isinstance(label, float) else canvas.shortened(label)


def _title(column: str) -> str:
    return _TITLES.get(column, column)


def _line_name(settings: list[str], texts: list[str]) -> str:
    named = zip(settings, texts, strict=True)
    return ", ".join(text if name == "strategy" else f"{name} {text}" for name, text in named)


def _caption(results: "DataFrame") -> str:
    drops = counted(results["seed" if "seed" in results else "drop"].nunique(), "drop")
    caption = f"Means over the feasible of {drops}, with 95% intervals"
    if unknown := int(results["status"].isin(["failed", "error"]).sum()):
        caption += f"\nSolves that failed or raised an error count as not feasible: {unknown}"
    return caption


def _entries(
    names: list[str], styles: list[dict[str, Any]], values: list[str], hollow: bool
) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **style), name) for name, style in zip(names, styles, strict=True) if name
    ]
    for index, name in enumerate(values if len(values) > 1 else ()):
        entries.append((Line2D([], [], color=GREY, linestyle=_DASHES[index % 4]), _title(name)))
    if hollow:
        ring = Line2D([], [], color=GREY, marker="o", markerfacecolor="white", linestyle="none")
        entries.append((ring, "under half the drops feasible"))
    return entries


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
            at = np.arange(1, steps + 1)
            colour = canvas.COLOURS[index % len(canvas.COLOURS)]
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
