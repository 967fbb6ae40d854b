"""The optional columns that describe a station."""

import logging
import math
import re

from cranopt._base.errors import InputError, unknown_name
from cranopt.files.foreign.tables.cells import is_real, plain
from cranopt.model.power.catalog import EARTH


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
