"""An area's coverage with all stations awake, and with only some."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Wedge
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._base.arrays import Floats, Mask, numeric, scalar
from cranopt._base.errors import InputError
from cranopt.plots import canvas
from cranopt.plots.canvas import RED
from cranopt.scenarios import Area

_DRAWS = 15
_SAMPLED_USERS = 5000
_SAMPLED_GAINS = 2**22
_UNHEARD_DB = 400.0
_WEDGE_MARKER: Any = [(-1, 0), (1, 0.5), (1, -0.5), (-1, 0)]
_WEDGE_DEG = 30  # one of 60° would look the same whichever of three ways it faced


def coverage_map(area: Area, active: ArrayLike, max_loss_db: float | None = None) -> Figure:
    """The loss to the best station before and after some fall asleep, and the awake sectors.

    The colours are medians over draws of line of sight, shadowing and walls, and include the gain
    of one antenna. The figures in the titles are over users, as the demand has them.

    Args:
        active: (stations,) mask of the awake.
        max_loss_db: with it, the titles give the share of users whose loss is larger.
    """
    if not isinstance(area, Area):
        raise InputError(f"area must be a cranopt.scenarios.Area, not {type(area).__name__}")
    awake = numeric("active", active, "biuf")
    if awake.shape != (area.stations,) or not np.isin(awake, (0, 1)).all():
        raise InputError(f"active must be true or false for each of {area.stations} stations")
    if max_loss_db is not None:
        max_loss_db = scalar("max_loss_db", max_loss_db, "any")
    masks = np.array([np.ones(area.stations), awake], bool)
    points_m, loss_db = _median_loss_db(area, masks)
    users = area.sample_gains(min(_SAMPLED_USERS, _SAMPLED_GAINS // area.stations))

    width_m, height_m = np.ptp(points_m, axis=0) + 1
    shape = float(np.clip(height_m / width_m, 0.3, 1.3))
    figure = canvas.new_figure(13, 5.6 * shape + 1.5)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    colours = _colours(loss_db)
    for axes, mask, shown_db in zip(panels, masks, loss_db, strict=True):
        _paint(axes, points_m, shown_db, colours)
        _draw_stations(axes, area, mask, max(width_m, height_m))
        axes.set(xlabel="east (m)", aspect="equal")
        axes.set_title(_title(mask, _best_loss_db(users, mask), max_loss_db), fontsize=11)
    panels[0].set_ylabel("north (m)")
    figure.colorbar(colours, ax=panels, label="loss to the best awake station (dB)", shrink=0.8)
    if area.station_positions_m is not None:
        faces = not np.isnan(area.azimuth_deg).all()
        lit = Line2D(
            [],
            [],
            linestyle="",
            marker=_WEDGE_MARKER if faces else "o",
            mfc=RED,
            mec="white",
            ms=12,
        )
        dark = Line2D([], [], linestyle="", marker="o", mfc="white", mec="black", ms=4, mew=0.6)
        label = "awake sector, opening the way it faces" if faces else "awake station"
        canvas.add_legend(figure, [(lit, label), (dark, "sleeping site")], 2)
    return figure


def _best_loss_db(gain: Floats, mask: Mask) -> Floats:
    return np.minimum(-units.ratio_to_db(gain.max(1, where=mask, initial=0)), _UNHEARD_DB)


def _median_loss_db(area: Area, masks: Mask) -> tuple[Floats, Floats]:
    """The map's points, and (masks, points) losses."""
    draws = []
    for seed in range(1 if "gain" in area.arguments else _DRAWS):
        gain, points_m = area.radio_map(seed)
        if points_m is None:
            raise InputError("a coverage map needs the radio map's positions; give from_map points")
        draws.append([_best_loss_db(gain, mask) for mask in masks])
    assert points_m is not None
    return points_m, np.median(draws, axis=0)


def _colours(loss_db: Floats) -> ScalarMappable:
    heard_db = loss_db[loss_db < _UNHEARD_DB]
    low, high = np.quantile(heard_db, [0.01, 0.995])
    levels = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 1))
    return ScalarMappable(BoundaryNorm(levels, 256, extend="both"), colormaps["YlGnBu"])


def _paint(axes: Axes, points_m: Floats, loss_db: Floats, colours: ScalarMappable) -> None:
    """As cells where the points fill most of a grid, and otherwise as dots."""
    shading: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
    east, column = np.unique(points_m[:, 0], return_inverse=True)
    north, row = np.unique(points_m[:, 1], return_inverse=True)
    if min(len(east), len(north)) > 1 and len(east) * len(north) <= 4 * len(points_m):
        cells = np.full((len(north), len(east)), np.nan)
        cells[row, column] = loss_db
        axes.pcolormesh(east, north, cells, **shading)
        return
    size = np.clip(8e4 / len(points_m), 1, 40)
    east, north = points_m.T
    axes.scatter(east, north, size, loss_db, **shading)


def _draw_stations(axes: Axes, area: Area, awake: Mask, span_m: float) -> None:
    if (places_m := area.station_positions_m) is None:
        return
    sites = np.array(area.site_names)
    dark_m = np.unique(places_m[~np.isin(sites, sites[awake])], axis=0)
    axes.scatter(
        dark_m[:, 0], dark_m[:, 1], s=9, facecolors="white", edgecolors="black", linewidths=0.5
    )
    # Few stations are drawn large, and many so small that they leave the map in view.
    radius_m = span_m * float(np.clip(0.25 / np.sqrt(max(awake.sum(), 1)), 0.004, 0.04))
    wedges = [
        Wedge(place, radius_m / 3, 0, 360)
        if np.isnan(azimuth)
        else Wedge(place, radius_m, 90 - azimuth - _WEDGE_DEG / 2, 90 - azimuth + _WEDGE_DEG / 2)
        for place, azimuth in zip(places_m[awake], area.azimuth_deg[awake], strict=True)
    ]
    shapes = PatchCollection(wedges, facecolor=RED, edgecolor="white", linewidth=0.4, zorder=3)
    shapes.set_label("awake")
    axes.add_collection(shapes)
    east_m, north_m = places_m[awake].T
    axes.scatter(east_m, north_m, s=400 * radius_m / span_m, c="black", linewidths=0, zorder=4)


def _title(awake: Mask, users_db: Floats, max_loss_db: float | None) -> str:
    count = f"{'All' if awake.all() else f'{awake.sum()} of'} {len(awake)} stations awake"
    if max_loss_db is not None:
        return (
            f"{count}\n{(users_db > max_loss_db).mean():.1%} of users lose over {max_loss_db:g} dB"
        )
    edge_db = np.quantile(users_db, 0.99, method="higher")
    if edge_db >= _UNHEARD_DB:
        return f"{count}\n{(users_db >= _UNHEARD_DB).mean():.1%} of users hear none"
    return f"{count}\npath loss within {edge_db:.0f} dB for 99% of users"
