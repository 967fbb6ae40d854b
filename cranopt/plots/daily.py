"""A day's traffic, power and sleep schedule, on one time axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.model.traffic import DAY_H, WEEKDAYS
from cranopt.operation.days.result import Day
from cranopt.plots import canvas

_MOST_LABELLED = 90
_MOST_WITH_SLEEPERS = 16  # stations, past which those that never wake get no row
_ASLEEP = "#ececec"


def day(day: Day) -> Figure:
    """The traffic, the power drawn, and who is awake, with the longest awake at the bottom."""
    if not isinstance(day, Day):
        raise InputError(f"day must be a cranopt.Day, not {type(day).__name__}")
    if not day.found:
        raise InputError(f"there is nothing to draw: the day is {day.status} ({day.message})")
    awake_h = day.traffic.duration_h @ day.active
    stations = np.argsort(-awake_h.round(9), kind="stable")
    if len(stations) > _MOST_WITH_SLEEPERS and awake_h.any():
        stations = stations[: np.count_nonzero(awake_h)]
    heights_in = 1.2, 2.0, float(np.clip(0.15 * len(stations), 1.2, 9))
    figure = canvas.new_figure(8, sum(heights_in) + 1.5)
    traffic, power, schedule = figure.subplots(3, sharex=True, height_ratios=heights_in)
    edges = np.r_[day.traffic.start_h, day.traffic.period_h]
    _draw_traffic(traffic, day, edges)
    _draw_power(power, day, edges)
    _draw_schedule(schedule, day, edges, stations, heights_in[2])
    period = "day" if day.traffic.period_h == DAY_H else "week"
    if period == "day":
        hours = range(0, 25, 3)
        schedule.set_xticks(hours, [f"{hour:02}:00" for hour in hours])
    else:
        schedule.set_xticks(DAY_H * np.arange(7), WEEKDAYS, ha="left")
    schedule.set(xlim=(0, edges[-1]), xlabel=f"time of {period}")
    figure.suptitle(
        f"{canvas.shortened(day.peak_plan.strategy)}: {day.energy_kwh:,.2f} kWh a {period}, "
        f"{day.switches:,} switch{'es' * (day.switches != 1)}",
        **canvas.LITERAL,
    )
    figure.align_ylabels()
    return figure


def _draw_traffic(axes: Axes, day: Day, edges: Floats) -> None:
    shares = day.traffic.shares.reshape(len(day.slots), -1)
    least = shares.min(1)
    most = shares.max(1)
    varied = np.ptp(shares, axis=1).any()
    overall = "mean of the users" if day.traffic.cells is None else "all cells"
    label = overall if varied else None
    axes.stairs(day.traffic.overall, edges, baseline=None, color=canvas.GREEN, lw=1.8, label=label)
    each = "least to most" if day.traffic.cells is None else "range over the cells"
    band = {"baseline": least, "label": each} if varied else {}
    axes.stairs(most, edges, fill=True, color=canvas.GREEN, alpha=0.18, lw=0, **band)
    short = [slot for slot, plan in enumerate(day.plans) if plan.rejected_users]
    for slot in short:
        label = "not all admitted" if slot == short[0] else None
        axes.axvspan(edges[slot], edges[slot + 1], 0, 0.08, color=canvas.RED, lw=0, label=label)
    axes.set(ylim=(0, 1.05), ylabel="traffic\n(of the peak)")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes)


def _draw_power(axes: Axes, day: Day, edges: Floats) -> None:
    peak_w = np.full(len(day.slots), 1e3 * day.peak_plan_kwh / day.traffic.period_h)
    for label, kwh, watts, colour, style in (
        ("always on", day.always_on_kwh, day.all_awake_power_w, canvas.GREY, "-"),
        ("peak plan throughout", day.peak_plan_kwh, peak_w, canvas.ORANGE, "--"),
        ("this schedule", day.energy_kwh, day.total_power_w, canvas.BLUE, "-"),
    ):
        words = f"{label}\n{kwh:,.2f} kWh"
        axes.stairs(watts, edges, baseline=None, color=colour, ls=style, lw=1.8, label=words)
    axes.set_ylabel("power (W)")
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    axes.set_ylim(0, 1.08 * max(day.all_awake_power_w.max(), peak_w[0], 1e-9))
    _finish(axes)


def _finish(axes: Axes) -> None:
    canvas.tidy(axes)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9, borderpad=0
        )


def _draw_schedule(axes: Axes, day: Day, edges: Floats, stations: Ints, height_in: float) -> None:
    count = day.active.shape[1]
    rows = len(stations)
    colours = ListedColormap([_ASLEEP, canvas.BLUE])
    awake = day.active.T[stations].astype(float)
    axes.pcolormesh(edges, np.arange(rows + 1), awake, cmap=colours, vmin=0, vmax=1)
    counts = day.active.sum(1)
    span = " to ".join(map(str, sorted({counts.min(), counts.max()})))
    title = f"awake (blue): {span} of {counted(count, 'station')}"
    if left_out := count - rows:
        title += f"; not shown, {left_out:,} that never wake"
    axes.set_title(title, loc="left", fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    if rows > _MOST_LABELLED:
        axes.set_ylabel("stations, by hours awake")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        return
    names = day.station_names
    labels = [canvas.shortened(names[s] if names and names[s].strip() else s, 18) for s in stations]
    size = min(9, 62 * height_in / rows)
    axes.set_yticks(np.arange(rows) + 0.5, labels, fontsize=size, **canvas.LITERAL)
    axes.hlines(range(1, rows), 0, edges[-1], color="white", linewidth=0.8)
    axes.tick_params(axis="y", length=0)
    axes.set_ylabel("station")
