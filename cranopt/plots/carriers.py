"""A carrier shutdown over time, and on a map."""

import math

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, counted
from cranopt.operation.shutdown import Shutdown
from cranopt.plots import canvas

_MOST_CARRIERS = 6
_PALE = "#d9d9d9"


def shutdown(plan: Shutdown) -> Figure:
    """The loads, the power beside always on and the rule, and the sleeping cells by carrier."""
    _check(plan)
    figure = canvas.new_figure(8, 7)
    loads, power, asleep = figure.subplots(3, sharex=True, height_ratios=(2, 3, 2))
    slots, cells = plan.active.shape
    edges = np.arange(slots + 1)
    after = plan.load.sum(1) / np.maximum(plan.active.sum(1), 1)
    for label, mean, colour in (
        ("all cells, as counted", plan.counted_load.mean(1), canvas.GREY),
        ("awake cells, afterwards", after, canvas.BLUE),
    ):
        loads.stairs(mean, edges, baseline=None, color=colour, lw=1.8, label=label)
    if plan.overloaded_share:
        over = (plan.load > plan.limit).mean(1)
        loads.stairs(over, edges, fill=True, color=canvas.RED, label="share past their limit")
    loads.set(ylabel="mean load", ylim=(0, None))
    loads.yaxis.set_major_formatter(PercentFormatter(1, 0))

    for label, kwh, colour in (
        ("always on", plan.always_on_slot_kwh, canvas.GREY),
        ("threshold rule", plan.rule_slot_kwh, canvas.ORANGE),
        ("this schedule", plan.slot_kwh, canvas.BLUE),
    ):
        if kwh is not None:
            words = f"{label}: {kwh.sum():,.0f} kWh"
            power.stairs(kwh / plan.slot_h, edges, baseline=None, color=colour, lw=1.8, label=words)
    power.set(ylabel="power (kW)", ylim=(0, 1.08 * power.get_ylim()[1]))

    carriers_hz = _sleeping_carriers_hz(plan)
    layers = [(f"{hertz / 1e6:g} MHz", plan.carrier_hz == hertz) for hertz in carriers_hz]
    layers.append(("others", ~np.isin(plan.carrier_hz, carriers_hz)))
    below = np.zeros(slots)
    for (label, members), colour in zip(layers, canvas.COLOURS, strict=False):
        if (count := (~plan.active[:, members]).sum(1)).any():
            asleep.stairs(below + count, edges, baseline=below, fill=True, fc=colour, label=label)
            below = below + count
    asleep.set(ylabel="cells asleep", xlim=(0, slots), ylim=(0, 1.05 * below.max() or 1))
    asleep.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    step_h = 3 if slots * plan.slot_h <= 24 else 24 * math.ceil(slots * plan.slot_h / 168)
    ticks = edges[: -1 : max(round(step_h / plan.slot_h), 1)]
    labels = [canvas.shortened(plan.slot_names[at]).replace(" ", "\n") for at in ticks]
    asleep.set_xticks(ticks, labels, fontsize=9, **canvas.LITERAL)

    for axes in figure.axes:
        canvas.tidy(axes)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc=(0, 1), ncols=4, frameon=False, fontsize=9)
    saving = 1 - plan.energy_kwh / (plan.always_on_kwh or 1)
    figure.suptitle(f"{counted(cells, 'cell')}: {saving:.1%} less energy than always on")
    figure.align_ylabels()
    return figure


def shutdown_map(plan: Shutdown) -> Figure:
    """How long each cell sleeps, in a panel for each of the six carriers that sleep most."""
    _check(plan)
    if plan.positions_m is None:
        raise InputError("the cells have no positions_m, so there is no map to draw")
    places_km = plan.positions_m / 1000
    wedges_km = places_km[:, None] + _wedges_km(places_km, plan.azimuth_deg)
    low, high = wedges_km.min((0, 1)), wedges_km.max((0, 1))
    aspect = float(np.clip((high - low)[1] / (high - low)[0], 0.4, 1.6))
    carriers_hz = _sleeping_carriers_hz(plan) or [plan.carrier_hz.max()]
    columns = 1 if aspect < 0.7 and len(carriers_hz) < 3 else min(len(carriers_hz), 2)
    rows = math.ceil(len(carriers_hz) / columns)
    width_in = 8 if columns == 1 else 6
    figure = canvas.new_figure(width_in * columns + 1.5, (width_in * aspect + 0.4) * rows + 0.8)
    colours = ScalarMappable(Normalize(0, 24), "viridis_r")
    asleep_h = 24 * (~plan.active).mean(0)
    for number, hertz in enumerate(carriers_hz, 1):
        axes = figure.add_subplot(rows, columns, number)
        own = plan.carrier_hz == hertz
        faces = colours.to_rgba(asleep_h[own])
        faces[asleep_h[own] == 0] = to_rgba(_PALE)
        axes.add_collection(PolyCollection(list(wedges_km[own]), facecolors=faces, linewidths=0))
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        sleepers = f"{np.count_nonzero(asleep_h[own]):,} of {counted(int(own.sum()), 'cell')} sleep"
        axes.set_title(f"{hertz / 1e6:g} MHz: {sleepers}", fontsize=10)
        axes.set(xlabel="east (km)", ylabel="north (km)")
    figure.colorbar(colours, ax=figure.axes, label="hours asleep a day", shrink=0.6)
    canvas.add_legend(figure, [(Patch(color=_PALE), "always awake")], 1)
    return figure


def _check(plan: Shutdown) -> None:
    if not isinstance(plan, Shutdown):
        raise InputError(f"plan must be a cranopt.Shutdown, not {type(plan).__name__}")


def _sleeping_carriers_hz(plan: Shutdown) -> list[float]:
    carriers_hz, carrier = np.unique(plan.carrier_hz, return_inverse=True)
    asleep = np.bincount(carrier, (~plan.active).sum(0))
    most = np.argsort(-asleep, kind="stable")[:_MOST_CARRIERS]
    return sorted(carriers_hz[most[asleep[most] > 0]])


def _wedges_km(places_km: Floats, azimuth_deg: Floats) -> Floats:
    """(cells, corners, 2) around the origin. A cell without an azimuth gets a disc."""
    from scipy.spatial import KDTree

    sites_km = np.unique(places_km, axis=0)
    extent_km = np.ptp(sites_km, axis=0).max() or 1.0
    apart_km = np.median(KDTree(sites_km).query(sites_km, 2)[0][:, 1])
    radius_km = np.clip(0.5 * apart_km, extent_km / 90, extent_km / 12)
    half_deg = np.where(np.isnan(azimuth_deg), 180, 50)
    bearings = np.radians(np.nan_to_num(azimuth_deg) + np.linspace(-half_deg, half_deg, 13)).T
    rim_km = radius_km * np.stack([np.sin(bearings), np.cos(bearings)], -1)
    return np.concatenate([np.zeros((len(rim_km), 1, 2)), rim_km], 1)
