"""Maps of networks and plans, on hexagonal cells where the positions show those."""

from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cranopt._base.arrays import Complexes, Floats, Mask
from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.plots import canvas
from cranopt.plots.canvas import BLUE, GREEN, GREY, LITERAL, RED
from cranopt.plots.plans import LEAST_SHARE, link_shares
from cranopt.solver.plan import Plan, by_user

_MOST_NAMES = 30

Entries = list[tuple[Artist, str]]
_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))


@dataclass(frozen=True)
class Tiling:
    """Places are complex numbers, east + i north, in metres.

    `shifts` move the whole network onto its copies. The first is zero, and is the only one
    when the network does not wrap around.
    """

    centres: Complexes
    pitch_m: float
    shifts: Complexes

    def outlines(self, centres: Complexes) -> Complexes:
        """(cells, 6) corners."""
        corner = self.pitch_m / np.sqrt(3) * np.exp(1j * np.pi / 6)
        return np.asarray(centres[:, None] + corner * _TURNS)

    def nearest_shift(self, users: Complexes, stations: Complexes) -> Complexes:
        """For each pair, the shift that brings the station closest to the user."""
        return np.asarray(self.shifts[abs((users - stations)[:, None] - self.shifts).argmin(1)])


def plan_map(plan: Plan) -> Figure:
    """Awake and sleeping stations, users, and the links that serve them.

    A link is as wide as its share of the user's beam power. In a wrapped network, a link across
    the edge runs to the station's nearest copy outside, and one letter marks both. The hybrid's
    compressed links are dashed.
    """
    canvas.require_found(plan)
    assert plan.active is not None and plan.clusters is not None and plan.overloaded is not None
    network = plan.network
    stations, users = _places(network)
    figure, axes, tiling = _ground(network, canvas.headline(plan))
    size = _marker_size(network)
    served = plan.clusters.any(1)
    entries = [
        *_mark(axes, stations[plan.active], "awake station", "^", size, RED, RED),
        # Under the awake ones, since the sectors of a mast share their place.
        *_mark(
            axes, stations[~plan.active], "sleeping station", "^", 0.6 * size, "white", GREY, 2.5
        ),
        *_mark(axes, users[served], "user", "o", 0.35 * size, "black", "black"),
        *_mark(axes, users[~served], "unserved user", "X", 0.6 * size, "black", "white"),
        *_mark(axes, stations[plan.overloaded], "overloaded backhaul", "o", 3 * size, "none", RED),
        *_draw_links(axes, plan, tiling),
    ]
    for names, places, shown in (
        (network.station_names, stations, plan.active),
        (network.user_names, users, np.ones(network.users, bool)),
    ):
        if names is not None and shown.sum() <= _MOST_NAMES:
            for index in np.flatnonzero(shown):
                _name(axes, names[index], places[index], inward=True)
    canvas.add_legend(figure, entries, 3)
    return figure


def topology(network: Network) -> Figure:
    """Cells, stations and users, with no plan."""
    stations, users = _places(network)
    title = f"{network.stations} stations, and one drop of {network.users} users"
    figure, axes, _ = _ground(network, title)
    size = _marker_size(network)
    entries = [
        *_mark(axes, stations, "station", "^", size, RED, RED),
        *_mark(axes, users, "user", "o", 0.35 * size, "black", "black"),
    ]
    canvas.add_legend(figure, entries, 2)
    return figure


def _places(network: Network) -> tuple[Complexes, Complexes]:
    if network.station_positions_m is None or network.user_positions_m is None:
        raise InputError(
            "a map needs the network's station_positions_m and user_positions_m; "
            "the power breakdown (--kind power) and the convergence can be drawn without them"
        )
    return _as_places(network.station_positions_m), _as_places(network.user_positions_m)


def _points(places: Complexes) -> Floats:
    return np.stack([places.real, places.imag], -1)


def _marker_size(network: Network) -> float:
    return float(np.clip(500 / np.sqrt(network.stations), 8, 90))


def _ground(network: Network, title: str) -> tuple[Figure, Axes, Tiling | None]:
    figure = canvas.new_figure(7.2, 7.4)
    axes = figure.add_subplot(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(title, **LITERAL)
    if (tiling := _find_tiling(network)) is not None:
        cells = list(_points(tiling.outlines(tiling.centres)))
        axes.add_collection(PolyCollection(cells, facecolor="#f3f3f3", edgecolor="#c4c4c4"))
    return figure, axes, tiling


def _mark(
    axes: Axes,
    places: Complexes,
    label: str,
    marker: Any,
    size: float,
    face: str,
    edge: str,
    layer: float = 3,
) -> Entries:
    if not len(places):
        return []
    marks = axes.scatter(
        places.real,
        places.imag,
        size,
        marker=marker,
        facecolors=face,
        edgecolors=edge,
        zorder=layer,
    )
    marks.set(label=label, linewidth=0.9)
    return [(marks, label)]


def _name(axes: Axes, name: str, place: complex, *, inward: bool) -> None:
    """Inward keeps a long name in the picture; outward keeps a letter off a link from inside."""
    left = (place.real > axes.dataLim.intervalx.mean()) == inward
    text = axes.annotate(
        canvas.shortened(name, 18),
        (place.real, place.imag),
        (-5 if left else 5, 4),
        horizontalalignment="right" if left else "left",
        textcoords="offset points",
        fontsize=8,
        **LITERAL,
    )
    text.set_in_layout(False)


def _link_kinds(plan: Plan, shares: Floats) -> list[tuple[Mask, str, dict[str, Any]]]:
    """The links to show, each kind with its label and its look."""
    assert plan.clusters is not None
    solid: dict[str, Any] = {"color": BLUE}
    if plan.quantization_w is None:
        return [(plan.clusters, "serving link", solid)]
    strong = plan.clusters & (shares >= np.minimum(LEAST_SHARE, shares.max(1, keepdims=True)))
    least = f"{LEAST_SHARE:.0%} or more of a beam"
    if plan.shared_links is None:
        return [(strong, f"link with {least}", solid)]
    shared = by_user(plan, plan.shared_links)
    dashed = {"color": GREEN, "linestyle": (0, (3, 1.2))}
    return [(shared, "shared link", solid), (strong & ~shared, f"compressed link, {least}", dashed)]


def _draw_links(axes: Axes, plan: Plan, tiling: Tiling | None) -> Entries:
    network = plan.network
    shares = link_shares(plan)
    kinds = _link_kinds(plan, shares)
    user, station = np.nonzero(np.any([links for links, _, _ in kinds], 0))
    if not len(user):
        return []
    stations, users = _places(network)
    near = users[user]
    far = stations[station]
    shift = np.zeros(len(user), complex) if tiling is None else tiling.nearest_shift(near, far)
    size = _marker_size(network)
    entries = Entries()
    for links, label, look in kinds:
        if not (own := links[user, station]).any():
            continue
        share = shares[user, station][own]
        lines = LineCollection(
            list(_points(np.c_[near, far + shift][own])),
            linewidths=(0.6 + 2.2 * share) * np.sqrt(size / 90),
            label=label,
            zorder=2,
            **look,
        )
        lines.set_alpha(np.clip(0.45 + share, 0, 1).tolist() if len(share) > 1 else 1.0)
        axes.add_collection(lines)
        entries.append((Line2D([], [], **look), label))
    if tiling is not None and shift.any():
        copies = np.unique((far + shift)[shift != 0])
        homes = tiling.centres[abs(far[:, None] - tiling.centres).argmin(1)]
        cells = list(_points(tiling.outlines(np.unique((homes + shift)[shift != 0]))))
        outside = PolyCollection(cells, facecolor="none", edgecolor="#c4c4c4", linestyle=":")
        axes.add_collection(outside, autolim=False)
        entries += _mark(axes, copies, "wrap-around copy of a station", "^", size, "#f6d3b8", RED)
        # Without a letter to pair them, the original would look awake for no reason.
        crossing = np.unique(station[shift != 0])
        if network.station_names is None and len(crossing) <= len(ascii_uppercase):
            for letter, index in zip(ascii_uppercase, crossing, strict=False):
                for moved in np.unique(np.r_[0, shift[station == index]]):
                    _name(axes, letter, stations[index] + moved, inward=False)
    return entries


def _as_places(positions_m: Floats) -> Complexes:
    return np.asarray(positions_m[:, 0] + 1j * positions_m[:, 1])


def _find_tiling(network: Network) -> Tiling | None:
    """The tiling, if the cells' first stations form full rings of a hexagonal lattice."""
    if network.station_cells is None or network.station_positions_m is None:
        return None
    first = np.unique(network.station_cells, return_index=True)[1]
    centres = _as_places(network.station_positions_m)[first]
    rings = round((np.sqrt(12 * len(centres) - 3) - 3) / 6)
    if rings < 1 or len(centres) != 3 * rings * (rings + 1) + 1:
        return None
    around = centres - centres.mean()
    pitch = float(np.sort(abs(around))[1])
    if pitch == 0:
        return None
    slant = around.imag / (pitch * _TURNS[1].imag)
    east = around.real / pitch - slant / 2
    steps = np.array([east, slant, east + slant])
    if abs(steps - np.rint(steps)).max() > 1e-6 or abs(steps).max() > rings + 0.5:
        return None
    wrapped = Tiling(centres, pitch, np.r_[0, pitch * (rings + 1 + rings * _TURNS[1]) * _TURNS])
    return wrapped if _wraps(network, wrapped) else Tiling(centres, pitch, wrapped.shifts[:1])


def _wraps(network: Network, tiling: Tiling) -> bool:
    """A network does not record its wrap-around, so ask which distances explain its gains."""
    if network.user_positions_m is None or network.station_positions_m is None:
        return False
    snr = network.link_snr()[:64]
    user, station = np.nonzero(snr)
    if len(user) < 2:
        return False
    users = _as_places(network.user_positions_m)[user]
    stations = _as_places(network.station_positions_m)[station]
    gains = np.log(snr[user, station])

    def misfit(apart: Complexes) -> float:
        basis = np.c_[np.ones(len(apart)), np.log1p(abs(apart))]
        return float(np.linalg.norm(basis @ np.linalg.lstsq(basis, gains, rcond=None)[0] - gains))

    direct = users - stations
    return misfit(direct - tiling.nearest_shift(users, stations)) < misfit(direct)
