"""Charts of one plan: its watts, its MM steps, its subbands and its rates under fading."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.plots import canvas
from cranopt.solver.fading import FadingRates
from cranopt.solver.plan import Plan, added_costs_w, by_user, link_w

_MOST_ADDED = 12
_MOST_LABELLED = 120
_MOST_RULED = 32
# It starts at a visible blue, so that a small rate differs from none.
_BLUES = ListedColormap(colormaps["Blues"](np.linspace(0.15, 1, 256))).with_extremes(bad="white")
_MOST_NAMED_USERS = 30
# Under compression every awake station carries a little of nearly every beam.
LEAST_SHARE = 0.05


def power_breakdown(plan: Plan) -> Figure:
    """Each part of the total power, added costs included, in watts and as a share."""
    canvas.require_found(plan)
    parts = [
        ("sleep power\nof all stations", plan.sleep_power_w, canvas.GREY),
        ("being awake", plan.activation_power_w, canvas.RED),
        ("transmitting", plan.load_power_w, canvas.ORANGE),
        ("backhaul", plan.backhaul_power_w, canvas.BLUE),
        *((name, watts, canvas.GREEN) for name, watts in _added(plan)),
    ]
    names, values, colours = zip(*parts, strict=True)
    watts = np.array(values, float)
    figure = canvas.new_figure(7.2, 1.6 + 0.4 * len(parts))
    axes = figure.add_subplot(xlabel="power (W)")
    # By position, since bars with equal labels would share a row.
    bars = axes.barh(range(len(parts)), watts, color=colours)
    axes.set_yticks(range(len(parts)), names, **canvas.LITERAL)
    total = watts.sum() or 1.0
    axes.bar_label(bars, [f"{part:,.1f} W ({part / total:.0%})" for part in watts], padding=4)
    axes.set_xlim(0, 1.35 * watts.max() or 1.0)
    axes.invert_yaxis()
    axes.set_title(canvas.headline(plan), **canvas.LITERAL)
    canvas.tidy(axes)
    return figure


def _added(plan: Plan) -> list[tuple[str, float]]:
    """Of too many, the smallest share a bar."""
    added = [(canvas.shortened(name), w) for name, w in added_costs_w(plan.costs_w).items()]
    if len(added) <= _MOST_ADDED:
        return added
    added.sort(key=lambda part: -part[1])
    rest = [watts for _, watts in added[_MOST_ADDED - 1 :]]
    return [*added[: _MOST_ADDED - 1], (f"{len(rest)} other costs", sum(rest))]


def convergence(plan: Plan) -> Figure:
    """The smoothed objective and the active stations after each MM step."""
    canvas.require_found(plan)
    if plan.trace is None or not len(plan.trace.objectives):
        raise InputError("the plan records no MM steps, so there is no convergence to draw")
    steps = np.arange(1, len(plan.trace.objectives) + 1)
    figure = canvas.new_figure(7.2, 5.2)
    above, below = figure.subplots(2, sharex=True)
    above.plot(steps, plan.trace.objectives, ".-", color=canvas.BLUE)
    above.set_ylabel("smoothed objective" + " (W)" * (plan.objective is None))
    above.set_title(canvas.headline(plan), **canvas.LITERAL)
    (during,) = below.plot(steps, plan.trace.active_stations, ".-", color=canvas.RED)
    final = below.axhline(plan.active_stations, color=canvas.GREY, linestyle="--")
    below.legend([during, final], ["after each step", "in the final plan"], frameon=False)
    below.set(xlabel="MM step", ylabel="active stations")
    for axis in (below.xaxis, below.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.tidy(above)
    canvas.tidy(below)
    return figure


def subband_rates(plan: Plan) -> Figure:
    """Each user's rate in each subband, and white where it has none.

    Users are grouped by the station that sends most of their beam, and groups that share other
    stations lie near each other. Unserved users come last.
    """
    canvas.require_found(plan)
    if plan.subband_rates_mbps is None:
        raise InputError(
            "this plot needs a plan with subbands, and this one has none; solve with --subbands N "
            "(network.with_subbands(n) in Python)"
        )
    order, stations = _grouped(plan)
    rates = plan.subband_rates_mbps[order]
    users, subbands = rates.shape
    height_in = float(np.clip(1.6 + 0.3 * users, 2.8, max(7, 1.6 + 0.105 * min(users, 120))))
    figure = canvas.new_figure(float(np.clip(3 + subbands / 35, 7.2, 14)), height_in)
    axes = figure.add_subplot(xlabel="subband", ylabel="user")
    image = axes.imshow(
        np.ma.masked_equal(rates, 0),
        _BLUES,
        vmin=0,
        vmax=rates.max() or 1,
        aspect="auto",
        interpolation="nearest" if users <= 1000 else "antialiased",
    )
    figure.colorbar(image, label="rate in the subband (Mbit/s)", aspect=5 * height_in)
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    for count, rule in ((subbands, axes.axvline), (users, axes.axhline)):
        for edge in range(1, count) if max(users, subbands) <= _MOST_RULED else ():
            rule(edge - 0.5, color="#e0e0e0", linewidth=0.6)
    _label_rows(axes, plan, order, stations, min(9, 58 * (height_in - 1.2) / users))
    width_mhz = plan.network.bandwidth_hz / subbands / 1e6
    band = f"{counted(subbands, 'subband')} of {width_mhz:.3g} MHz"
    axes.set_title(f"{canvas.headline(plan)}\n{band}", **canvas.LITERAL)
    return figure


def _grouped(plan: Plan) -> tuple[Ints, Ints]:
    """The users from top to bottom, and the main station of each, which is -1 if unserved."""
    shares = link_shares(plan)
    main = np.where(shares.any(1), shares.argmax(1), -1)
    links = shares > 0 if plan.quantization_w is None else shares >= LEAST_SHARE
    graph = csr_array(links.astype(float))
    # Cuthill and McKee's order keeps each connected part whole, and neighbours near each other.
    place = np.argsort(reverse_cuthill_mckee(csr_array(graph.T @ graph), True)[::-1])
    leaning = links @ place / np.maximum(links.sum(1), 1)
    order = np.lexsort((leaning, place[main], main < 0))
    return order, main[order]


def _label_rows(axes: Axes, plan: Plan, order: Ints, stations: Ints, size: float) -> None:
    """Users on the left, and their main stations on the right."""
    network = plan.network
    if len(order) > _MOST_LABELLED:
        axes.set(yticks=[], ylabel=f"{counted(len(order), 'user')}, by main station")
        return
    labels = [_name(user, network.user_names) for user in order]
    axes.set_yticks(range(len(order)), labels, fontsize=size, **canvas.LITERAL)
    edges = np.r_[0, np.flatnonzero(np.diff(stations)) + 1, len(order)]
    for edge in edges[1:-1]:
        axes.axhline(edge - 0.5, color="black", linewidth=0.7)
    labels = [
        "unserved" if station < 0 else _name(station, network.station_names)
        for station in stations[edges[:-1]]
    ]
    right = axes.secondary_yaxis("right")
    right.set_yticks((edges[:-1] + edges[1:] - 1) / 2, labels, fontsize=size, **canvas.LITERAL)
    right.set_ylabel("main station")
    right.tick_params(length=0)


def _name(index: int, names: tuple[str, ...] | None) -> str:
    return canvas.shortened(names[index] if names and names[index].strip() else index, 18)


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
    at = np.arange(len(users))
    few = len(users) <= _MOST_NAMED_USERS
    size = float(np.clip(40 / np.sqrt(len(users)), 2, 7))
    figure = canvas.new_figure(7.2, 4.6)
    axes = figure.add_subplot(ylabel="rate (Mbit/s)", xlim=(-0.5, len(users) - 0.5))
    if len(users) <= _MOST_LABELLED:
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


def link_shares(plan: Plan) -> Floats:
    """(users, stations) shares of each user's beam power, over the whole band."""
    watts = by_user(plan, link_w(plan))
    return np.asarray(watts / np.maximum(watts.sum(1, keepdims=True), np.finfo(float).tiny))
