"""What a column's title says that it holds."""

import re
from collections.abc import Sequence

from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.rows import Row

UNITS_M = {"km": 1e3, "cm": 0.01, "mm": 1e-3, "mi": 1609.344, "miles": 1609.344, "yd": 0.9144}
UNITS_M |= dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0)
UNITS_M |= dict.fromkeys(["ft", "foot", "feet"], 0.3048)
UNITS_M |= dict.fromkeys(["usft", "ftus"], 1200 / 3937)

_OWNER = "(?:site|station|bs|cell|user|ue)?"
_MAST = "(?:site|station|tower|mast|structure|bts|[eg]?nodeb?|[eg]nb|ap|antenna|location|user)"
_DEGREES, _METRES = "(?:deg|degrees|dd|wgs84)?", "(?:m|metres|meters|km)?"
# Titles are matched in lower case, letters and digits only. Earlier patterns win.
_AXES = {
    "latitude": [f"{_OWNER}(?:latitude|lat){_DEGREES}"],
    "longitude": [f"{_OWNER}(?:longitude|long|lon|lng){_DEGREES}"],
    "x": [f"{_OWNER}(?:pos|position)?(?:x|east|easting)(?:pos|coord)?{_METRES}"],
    "y": [f"{_OWNER}(?:pos|position)?(?:y|north|northing)(?:pos|coord)?{_METRES}"],
}
_OTHERS = {
    "name": [
        *(f"{_OWNER}name", "label", f"{_OWNER}id", "site|station|user|ue", f"{_MAST}name"),
        *(f"{_MAST}(?:id|no|nr|num|number|code|ref)", "tower|mast"),
    ],
    "type": ["(?:station|bs)type", f"{_OWNER}type", "kind"],
    "antennas": ["(?:n|num|numberof|tx)?antennas", "antennacount|(?:n|num)(?:ants?|tx)"],
    "power limit": ["max(?:tx)?power(?:w|watts)|pmaxw"],
}
# Some registers spread an angle over several columns.
_LAT, _LON = f"{_OWNER}(?:latitude|lat)", f"{_OWNER}(?:longitude|long|lon|lng)"
_SIDE = "(?:dir|direction|hem|hemisphere|ref|ns|ew)"
_PARTS = {
    "latitude minutes": [f"{_LAT}min(?:s|utes?)?"],
    "latitude seconds": [f"{_LAT}sec(?:s|onds?)?"],
    "latitude hemisphere": [f"{_LAT}{_SIDE}", "ns"],
    "longitude minutes": [f"{_LON}min(?:s|utes?)?"],
    "longitude seconds": [f"{_LON}sec(?:s|onds?)?"],
    "longitude hemisphere": [f"{_LON}{_SIDE}", "ew"],
}
_WORDS = {"lat": "latitude", "latitude": "latitude", "breitengrad": "latitude"}
_WORDS |= dict.fromkeys(["lon", "long", "lng", "longitude", "längengrad"], "longitude")
_WORDS |= dict.fromkeys(["x", "east", "easting", "eastings", "rechtswert"], "x")
_WORDS |= dict.fromkeys(["y", "north", "northing", "northings", "hochwert"], "y")
_PART_WORDS = {
    "degrees": {"d", "dg", "deg", "degree", "degrees", "degrés", "grad", "grados"},
    "minutes": {"m", "mn", "min", "mins", "minute", "minutes", "minuten", "minutos"},
    "seconds": {"s", "sc", "sec", "secs", "second", "seconds", "secondes", "sek", "sekunden"},
    "hemisphere": {"ns", "ew", "dir", "direction", "hem", "hemisphere"},
}
_NO_PLACE = re.compile(
    r"rad(ians?)?|min\w*|max\w*|sec\w*|dir\w*|hem\w*|ref|err\w*|std|px|pixels?|size|vel\w*|speed"
)


def key(title: str) -> str:
    """A title in lower case, letters and digits only."""
    return re.sub(r"[\W_]", "", title[:200].lower())


def listed(titles: Sequence[str]) -> str:
    """Titles for a message."""
    shown = ", ".join(repr(title[:40]) for title in titles[:30])
    return shown + (f" and {len(titles) - 30:,} more" if len(titles) > 30 else "")


def names_coordinates(header: Row) -> bool:
    """Whether a row has the usual titles of two coordinates."""
    keys = [key(cell) for cell in header.cells[:1000]]
    found = {role for role, (best,) in _AXES.items() for k in keys if re.fullmatch(best, k)}
    return {"latitude", "longitude"} <= found or {"x", "y"} <= found


def angle_parts(header: Row) -> dict[str, int]:
    """The columns that hold a part of an angle, by words in any order, as in POS_MN_LAT."""
    found: dict[str, int] = {}
    for at, title in enumerate(header.cells[:1000]):
        words = set(_words(title))
        axes = {_WORDS[word] for word in words if word in _WORDS} & {"latitude", "longitude"}
        parts = [part for part, spellings in _PART_WORDS.items() if words & spellings]
        if len(axes) == len(parts) == 1:
            found.setdefault(f"{axes.pop()} {parts[0]}", at)
    return found


def paired(header: Row) -> dict[str, int] | None:
    """Two titles that differ only in their axis, like X_UTM and Y_UTM."""
    parts = angle_parts(header)
    angles = ("latitude", "longitude")
    if all(f"{axis} degrees" in parts and f"{axis} minutes" in parts for axis in angles):
        return {axis: parts[f"{axis} degrees"] for axis in angles}
    groups: dict[tuple[str, ...], dict[str, int]] = {}
    for at, title in enumerate(header.cells[:1000]):
        words = _words(title)
        axes = [word for word in words if word in _WORDS]
        rest = tuple(word for word in words if word not in _WORDS)
        if len({_WORDS[a] for a in axes}) == 1 and not any(map(_NO_PLACE.fullmatch, rest)):
            groups.setdefault(rest, {})[_WORDS[axes[0]]] = at
    for wanted in (("latitude", "longitude"), ("x", "y")):
        pairs = [{a: g[a] for a in wanted} for g in groups.values() if set(wanted) <= set(g)]
        if len(pairs) > 1:
            raise _both(header, [pair[wanted[0]] for pair in pairs], wanted[0])
        if pairs:
            return pairs[0]
    return None


def columns(header: Row, axes: dict[str, int] | None = None) -> dict[str, int]:
    """The column of each role. `axes` has those of the coordinates, where they are known."""
    keys, found = [key(cell) for cell in header.cells], dict(axes or {})
    for role, patterns in (({} if axes else _AXES) | _OTHERS | _PARTS).items():
        for pattern in patterns:
            matches = [at for at, title in enumerate(keys) if re.fullmatch(pattern, title)]
            if len(matches) > 1 and role != "name" and role not in _PARTS:
                raise _both(header, matches, role)
            if matches:
                found[role] = matches[0]
                break
    for role, at in angle_parts(header).items():
        if role in _PARTS and at not in found.values():
            found.setdefault(role, at)
    degrees = {"latitude", "longitude"} <= set(found)
    unused = ("x", "y") if degrees else ("latitude", "longitude")
    return {role: at for role, at in found.items() if role.split()[0] not in unused}


def longitude_first(title: str) -> bool:
    """Of two angles in one cell the latitude comes first, unless the title says otherwise."""
    return bool(re.search("(lon|lng).*lat|xy", key(title)))


def unit_m(title: str) -> float | None:
    """The metres in the unit that a title states."""
    words = _words(title)
    if "us" in words and {"ft", "feet", "foot"} & set(words):
        return UNITS_M["usft"]
    if re.fullmatch(f"{_AXES['x'][0]}|{_AXES['y'][0]}", key(title)):
        words = re.findall("(?:km|m|metres|meters)$", key(title))
    return next((UNITS_M[word] for word in reversed(words) if word in UNITS_M), None)


def _words(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^[XY])(?=[A-Z][a-z]|UTM)", " ", title[:200])
    spaced = re.sub(r"^(utm)(?=[xy]$)|^([xy])(?=utm|coord)", r"\g<0> ", spaced.lower())
    return re.findall(r"[^\W\d_]+|\d+", spaced)


def _both(header: Row, found: list[int], role: str) -> InputError:
    both = " and ".join(repr(header.cells[at]) for at in found[:2])
    return InputError(f"the titles {both} both give the {role}; rename one")
