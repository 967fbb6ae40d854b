"""The columns that are read only on request: identifiers, antennas' angles, and weights."""

import logging
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from cranopt._base.errors import InputError
from cranopt.files.foreign.places import titles
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.tables import decimals
from cranopt.files.foreign.tables.cells import plain

_OWNER, _ID = "(?:antenna|ant|sector|cell|station|bs)?", "(?:id|no|nr|num|number|code|ref)"
_SITE = f"(?:site|tower|mast|structure|bts|[eg]?nodeb?|[eg]nb){_ID}"
_DEGREES = "(?:deg|degrees)?"
_LENGTH = "(?:agl|aboveground)?(?:m|metres|meters|ft|feet)?(?:agl)?"
# As `titles.key` writes them. Earlier patterns win.
_TITLES = {
    "identifier": ["(?:cell|sector|station|bs)id", "id", _SITE],
    "site": [_SITE, "site"],
    "height": [f"{_OWNER}height{_LENGTH}", f"(?:mast|tower|site)height{_LENGTH}"],
    "sectors": ["(?:n|num|numberof)?sectors|sectorcount"],
    "azimuth": [f"{_OWNER}(?:azimuth|azimut|az|bearing){_DEGREES}"],
    "tilt": [f"{_OWNER}(?:total)?(?:down)?tilt{_DEGREES}"],
    "mechanical tilt": [f"(?:m|mech|mechanical)(?:down)?tilt{_DEGREES}"],
    "electrical tilt": [f"(?:e|elec|electrical)(?:down)?tilt{_DEGREES}"],
    "weight": ["weights?", "demand|traffic", "population|pop|users|people"],
}
IDENTIFIERS = ("identifier", "site")
ANTENNAS = ("height", "sectors", "azimuth", "tilt", "mechanical tilt", "electrical tilt")

_ANGLE = re.compile(r" ?(?:°|º|deg|degrees)$")
_UNITS = {"height": re.compile(" ?m$"), "sectors": None, "weight": None}
_RANGES = {"height": (0, 1000), "sectors": (1, 12), "azimuth": (-360, 360), "weight": (0, 1e300)}
_NONE = re.compile(r"|-|n/?a|#n/a|nan|null|none|omni\w*|nd")


def columns(table: Table, wanted: Collection[str]) -> dict[str, int]:
    """Where the table has those of the `wanted` roles that it has."""
    keys = [titles.key(cell) for cell in table.header.cells]
    found: dict[str, int] = {}
    for role in wanted:
        for pattern in _TITLES[role]:
            matches = [at for at, key in enumerate(keys) if re.fullmatch(pattern, key)]
            if len(matches) > 1 and role not in IDENTIFIERS:
                both = titles.listed([table.header.cells[at] for at in matches])
                raise InputError(f"the titles {both} each give the {role}; rename all but one")
            if matches:
                found[role] = matches[0]
                break
    return found


def numbers(table: Table, role: str, labels: list[str], cells: list[str]) -> list[Any]:
    """Metres, degrees or plain numbers, with NaN for an empty cell. `labels` name the rows."""
    title = table.header.cells[table.columns[role]]
    metres = (titles.unit_m(title) or 1.0) if role == "height" else 1.0
    unit = _UNITS.get(role, _ANGLE) if metres == 1 else None
    bare = [plain(cell[:200]) for cell in cells]
    # A cell without a unit is passed as it is, since it may be known to be a stored number.
    stripped = [
        unit.sub("", text) if unit and unit.search(text) else cell
        for cell, text in zip(cells, bare, strict=True)
    ]
    values = decimals.Decimals(table.separator).read(stripped) * metres
    low, high = _RANGES.get(role, (-90, 90))
    for row in np.flatnonzero(~((values >= low) & (values <= high))):
        if not _NONE.fullmatch(bare[row]):
            span = "0 or more" if role == "weight" else f"from {low} to {high}"
            mend = decimals.wanted(cells[row]) if np.isnan(values[row]) else span
            raise InputError(
                f"{labels[row]}: {title[:40]} is {cells[row][:40]!r}; it must be {mend}"
            )
    if role == "weight" and (empty := np.isnan(values).sum()):
        logging.getLogger("cranopt").info("%d empty cells of %s count as 0", empty, title[:40])
        values = np.nan_to_num(values)
    return list(values.tolist())
