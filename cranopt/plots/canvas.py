"""What all figures share: their making, colours, literal text and saving."""

import io
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cranopt._base.errors import InputError
from cranopt.files.atomic import check_writable, replacing
from cranopt.files.limits import PathLike, as_path
from cranopt.solver.plan import Plan

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
COLOURS = (BLUE, RED, GREEN, "#cc79a7", ORANGE, "#56b4e9", "black")
GREY = "#8c8c8c"

# For any text that a user may have written, where $ and \ must mean themselves.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

# Each format's way to leave out the date, so that the same figure gives the same file.
_UNDATED: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Without this a notebook shows a figure only once pyplot has been used."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def new_figure(width_in: float, height_in: float) -> Figure:
    figure = _Figure(figsize=(width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")
    axes.set_axisbelow(True)


def shortened(name: object, most: int = 24) -> str:
    """A name on one line, short enough to leave room for the picture."""
    text = " ".join(str(name).split())
    text = "".join("?" if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]], columns: int) -> None:
    """A legend under the axes. Labels are set afterwards, or those starting with _ would go."""
    legend = figure.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **LITERAL)


def require_found(plan: Plan) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a cranopt.Plan, not {type(plan).__name__}")
    if not plan.found:
        raise InputError(f"there is nothing to draw: the plan is {plan.status} ({plan.message})")


def headline(plan: Plan) -> str:
    return (
        f"{shortened(plan.strategy)}: {plan.total_power_w:,.1f} W, "
        f"{plan.active_stations} of {plan.network.stations} stations awake"
    )


def check_picture_path(path: PathLike) -> Path:
    file = as_path(path)
    if file.suffix.lower()[1:] not in _UNDATED:
        raise InputError(f"cannot tell the picture format of {file}; end it in .png, .pdf or .svg")
    check_writable(file)
    return file


def save(figure: Figure, path: PathLike) -> None:
    kind = check_picture_path(path).suffix.lower()[1:]
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=130, metadata=_UNDATED[kind])
