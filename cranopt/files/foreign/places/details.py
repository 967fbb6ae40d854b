"""The optional columns of a list: names, equipment, antennas' angles, carriers and weights."""

import logging
import math
import re
import unicodedata

import numpy as np

from cranopt import units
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
# A title's unit, which is searched for in lower case. The short ones must be words of their own.
_HERTZ = re.compile("[kmg]?hz(?![a-z])")
_RADIANS = re.compile("(?<![a-z])rad(?:ians?)?(?![a-z])")
_POWER = re.compile("(?:db[mw]?|(?:kilo|milli)watts?|(?:(?<![a-z])|(?<=power))[km]w)(?![a-z])")
_NO_HERTZ = re.compile("arfcn|(?<![a-z])[np]?rbs?(?![a-z])|resource.?block")
_RADIATED = re.compile("(?<![a-z])ei?rp(?![a-z])")
_MHZ = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}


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
    factor = _factor(role, title)
    cells = [row.cells[at] for row in rows]
    bare = [plain(cell[:200]) for cell in cells]
    if unit and factor == 1:
        # A cell without a unit is passed as it is, since it may be known to be a stored number.
        parts = (re.fullmatch(rf"(.*?) ?(?:{unit})", text) for text in bare)
        cells = [part[1] if part else cell for part, cell in zip(parts, cells, strict=True)]
    values = Decimals(table.separator).read(cells) * factor
    advice = f", or else pass the column over with --column {role}="
    if role in CARRIERS:
        values = values.round(9)  # so that 0.7 GHz is the same carrier as 700 MHz
        stem = role.removesuffix("_mhz")
        advice = (
            f" in MHz. For GHz, kHz or Hz title the column like {stem}_ghz, or choose another "
            f"with --column {role}=TITLE"
        )
    for row in np.flatnonzero(~((values >= low) & (values <= high))):
        if not _NONE.fullmatch(bare[row]):
            span = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            raise InputError(
                f"{table.noun} {rows[row].line}: {title[:40]} is {shown(rows[row].cells[at])}; it "
                f"must be {wanted(cells[row]) if np.isnan(values[row]) else span}{advice}"
            )
    return values


def _factor(role: str, title: str) -> float:
    """From the unit that a title states to that of the role."""
    text = plain(title[:200])
    if role == "height":
        return titles.unit_m(title) or 1.0
    if role in ("azimuth", "tilt") and _RADIANS.search(text):
        return math.degrees(1)
    if role in CARRIERS and (stated := _HERTZ.search(text)):
        return _MHZ[stated[0]]
    if role in CARRIERS and _NO_HERTZ.search(text):
        raise InputError(
            f"{title!r:.40} numbers channels or resource blocks; give a column in MHz with "
            f"--column {role}=TITLE"
        )
    return 1.0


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


def power_limits(labels: list[str], cells: list[str], title: str) -> list[float]:
    """Watts, from the unit that the title states."""
    text = plain(title[:200])
    unit = stated[0] if (stated := _POWER.search(text)) else "w"
    if unit == "db" or _RADIATED.search(text):
        raise InputError(
            f"{title!r:.40} is not the power into the antenna; give a column in W or dBm with "
            "--column max_power_w=TITLE"
        )
    bare = [plain(cell) for cell in cells]
    # No station sends a kilowatt, so the mark in 6,300 is a decimal one.
    dotted = [cell.replace(",", ".") for cell in bare]
    given = np.array([float(cell) if is_real(cell) else math.nan for cell in dotted])
    if unit.startswith("m") and any(re.search(r",\d{3}$", cell) for cell in bare):
        raise InputError(f"a comma in {title!r:.40} may mark thousands or decimals; leave it out")
    with np.errstate(over="ignore"):
        if unit.startswith("db"):
            watts = units.dbm_to_w(given + 30 * (unit == "dbw"))
        else:
            watts = given * {"w": 1, "k": 1e3, "m": 1e-3}[unit[0]]
    if unit != "w":
        logging.getLogger("cranopt").info("  converted %.40r to watts", title)
    for label, cell, limit in zip(labels, cells, watts, strict=True):
        if not 0 < limit < math.inf:
            raise InputError(f"{label}: the power limit is {cell[:40]!r}; it must be watts above 0")
    return list(watts.tolist())
