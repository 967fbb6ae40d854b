"""Numbers that may carry a unit in their cell, like 40% or 3.5 GB."""

import math
import re
from collections.abc import Sequence

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt.files.foreign.tables.cells import parse_number, plain
from cranopt.files.foreign.tables.decimals import is_grouped

_UNIT = r"[kmgtp]?i?(?:b|bits?|bytes?)(?:/s|ps)?|erl|(?:[%€$£¥]|eur|usd|gbp|ct|k?g)(?:/[km]wh)?"
_WITH_UNIT = re.compile(rf"([%€$£¥]) ?(.+)|(.*\d\.?) ?({_UNIT})")


def split_unit(cell: str) -> tuple[str, str]:
    """The number's text and its unit, which may be empty."""
    text = plain(cell[:200])
    if found := _WITH_UNIT.fullmatch(text):
        return found[2] or found[3], found[1] or found[4]
    return text, ""


def is_amount(cell: str) -> bool:
    """Whether a cell holds a number, or a mark for a missing one."""
    number = split_unit(cell)[0]
    return parse_number(number) is not None or is_grouped(number)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    text = plain(cell[:200])
    number = parse_number(text)
    return not text.strip("-") or (number is not None and math.isnan(number.real))


def without_unit(cells: Sequence[str], unit: str) -> tuple[list[str], Mask]:
    """The numbers' texts, and which cells have another unit or none."""
    parts = {cell: split_unit(cell) for cell in set(cells)}
    others = np.array([parts[cell][1] != unit for cell in cells])
    return [parts[cell][0] for cell in cells], others


def per_kwh(values: Floats, role: str, unit: str) -> tuple[Floats, str | None]:
    """Prices per kWh or kg of CO2 per kWh, and a note on any conversion. `unit` may be a title."""
    text = plain(unit[:200])
    energy = "MWh" if "mwh" in text else "kWh"
    divisor = 1000 if energy == "MWh" else 1
    if role == "price":
        cents = re.search(r"(?<![a-z])(ct|cents?|pence|p(?=/))(?![a-z])", text)
        divisor *= 100 if cents else 1
        read_as = f"prices as {'hundredths ' if cents else ''}per {energy}"
    else:
        stated = re.search(r"(?<![a-z])(kg|g|t)(?:co|(?![a-z]))", text)
        # No grid emits 5 kg for a kWh, so larger numbers are grams.
        mass = stated[1] if stated else "g" if values.max() > 5 * divisor else "kg"
        values = values * 1000 if mass == "t" else values
        divisor *= 1000 if mass == "g" else 1
        read_as = f"CO2 factors as {mass} per {energy}"
    return values / divisor, f"took the {read_as}" if divisor != 1 else None
