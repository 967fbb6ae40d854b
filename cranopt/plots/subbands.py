"""Who gets which subband."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cranopt._base.arrays import Ints
from cranopt._base.errors import InputError, counted
from cranopt.plots import canvas
from cranopt.plots.links import LEAST_SHARE, link_shares
from cranopt.solver.plan import Plan

_MOST_LABELLED = 120
_MOST_RULED = 32
# It starts at a visible blue, so that a small rate differs from none.
_BLUES = ListedColormap(colormaps["Blues"](np.linspace(0.15, 1, 256))).with_extremes(bad="white")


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
