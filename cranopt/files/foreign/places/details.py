"""The optional columns of a list: names, equipment, antennas' angles, carriers and weights."""

import logging
import math
import re
import unicodedata

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, unknown_name
from cranopt.files.foreign.places import titles
from cranopt.files.foreign.places.titles import Table
from cranopt.files.foreign.tables.cells import (
    Decimals,
    Row,
    is_real,
    plain,
    shown,
    wanted,
)
from cranopt.model.power.catalog import EARTH

EQUIPMENT = ("type", "antennas", "max_power_w")
IDENTIFIERS = ("id", "site")
ANTENNAS = ("height", "sectors", "azimuth", "tilt")
CARRIERS = ("frequency_mhz", "bandwidth_mhz")

_DEGREES = "°|º|deg|degrees"
# The unit that a cell may carry, and the least and the most that it may hold.
_NUMBERS = {
    "height": ("m", 0, math.inf),
    "sectors": ("", 1, 12),
    "azimuth": (_DEGREES, -360, 360),
    "tilt": (_DEGREES, -90, 90),
    "frequency_mhz": ("mhz", 30, 300_000),
    "bandwidth_mhz": ("mhz", 0.1, 2000),
    "weight": ("", 0, math.inf),
}
_NONE = re.compile(r"|-|n/?a|#n/a|nan|null|none|omni\w*|nd")


def texts(table: Table, role: str, rows: list[Row]) -> list[str]:
    """Several columns are joined by "-". Names that look the same come out the same."""
    joined = (
        "-".join(filter(None, map(row.cells.__getitem__, table.columns_of(role)))) for row in rows
    )
    # JSON may hold half characters, which could not be saved.
    whole = (text.encode("utf-8", "replace").decode() for text in joined)
    return [unicodedata.normalize("NFC", text).replace("\xa0", " ") for text in whole]


def numbers(table: Table, role: str, rows: list[Row]) -> list[float]:
    """The sum of the role's columns, with NaN where all are empty."""
    parts = np.array([_numbers(table, role, at, rows) for at in table.columns_of(role)])
    empty = np.isnan(parts).all(0)
    values = np.nansum(parts, axis=0)
    if role != "weight":
        values[empty] = np.nan
    elif empty.any():
        log = logging.getLogger("cranopt")
        log.info("%d empty cells of %s count as 0", empty.sum(), table.title(role)[:40])
    return list(values.tolist())


def _numbers(table: Table, role: str, at: int, rows: list[Row]) -> Floats:
    title = table.header.cells[at]
    unit, low, high = _NUMBERS[role]
    metres = (titles.unit_m(title) or 1.0) if role == "height" else 1.0
    cells = [row.cells[at] for row in rows]
    bare = [plain(cell[:200]) for cell in cells]
    if unit and metres == 1:
        # A cell without a unit is passed as it is, since it may be known to be a stored number.
        parts = (re.fullmatch(rf"(.*?) ?(?:{unit})", text) for text in bare)
        cells = [part[1] if part else cell for part, cell in zip(parts, cells, strict=True)]
    values = Decimals(table.separator).read(cells) * metres
    for row in np.flatnonzero(~((values >= low) & (values <= high))):
        if not _NONE.fullmatch(bare[row]):
            span = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            raise InputError(
                f"{table.noun} {rows[row].line}: {title[:40]} is {shown(rows[row].cells[at])}; it "
                f"must be {wanted(cells[row]) if np.isnan(values[row]) else span}, or else pass "
                f"the column over with --column {role}="
            )
    return values


def station_types(labels: list[str], cells: list[str], title: str) -> list[str] | None:
    """EARTH types, or None for a column of something else. `labels` name the rows in errors."""
    types = [re.sub(r"[ _-]?cell$", "", plain(cell)) for cell in cells]
    if not any(kind in EARTH for kind in types):  # such as "rooftop" or "LTE"
        logging.getLogger("cranopt").info(
            "the column %s is not used, since it names none of %s", title, ", ".join(EARTH)
        )
        return None
    for label, kind in zip(labels, types, strict=True):
        if kind not in EARTH:
            raise InputError(f"{label}: {unknown_name('station type', kind, EARTH)}")
    return types


def antenna_counts(labels: list[str], cells: list[str]) -> list[int | None]:
    """None stands for an empty cell."""
    counts: list[int | None] = []
    for label, cell in zip(labels, cells, strict=True):
        number = re.fullmatch(r"\+?0*([1-9]\d{0,5})(?:[.,]0{0,2})?", plain(cell))
        if cell and not number:
            raise InputError(
                f"{label}: antennas is {cell[:40]!r}; it must be a whole number from 1"
            )
        counts.append(int(number[1]) if number else None)
    return counts


def power_limits(labels: list[str], cells: list[str]) -> list[float]:
    """Watts."""
    bare = [plain(cell) for cell in cells]
    # No station sends a kilowatt, so the mark in 6,300 is a decimal one.
    watts = [float(dotted) if is_real(dotted := cell.replace(",", ".")) else 0 for cell in bare]
    for label, cell, limit in zip(labels, cells, watts, strict=True):
        if not 0 < limit < math.inf:
            raise InputError(f"{label}: the power limit is {cell[:40]!r}; it must be watts above 0")
    return watts
