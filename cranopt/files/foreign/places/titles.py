"""Which column of a list has which role, by its title or by the caller's choice."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from shlex import quote

from cranopt._base.errors import InputError, unknown_name
from cranopt.files.foreign.tables.cells import Row, key, listed, plain
from cranopt.files.foreign.tables.rows import column_at

HEADER_LINES = 50  # how far down the header may be
UNITS_M = {"km": 1e3, "cm": 0.01, "mm": 1e-3, "mi": 1609.344, "miles": 1609.344, "yd": 0.9144}
UNITS_M |= dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0)
UNITS_M |= dict.fromkeys(["ft", "foot", "feet"], 0.3048)
UNITS_M |= dict.fromkeys(["usft", "ftus"], 1200 / 3937)

_OWNER = "(?:site|station|bs|cell|user|ue)?"
_MAST = "(?:site|station|tower|mast|structure|bts|[eg]?nodeb?|[eg]nb|ap|antenna|location|user)"
_DEGREES = "(?:deg|degrees|dd|wgs84)?"
_METRES = "(?:m|metres|meters|km)?"
_SECTOR = "(?:antenna|ant|sector|cell|station|bs)?"
_SITE = "(?:site|tower|mast|structure|bts|[eg]?nodeb?|[eg]nb)(?:id|no|nr|num|number|code|ref)"
_LENGTH = "(?:agl|aboveground)?(?:m|metres|meters|ft|feet)?(?:agl)?"
_TILT = "(?:down)?tilt(?:deg|degrees)?"
# Titles are matched as `key` writes them, and earlier patterns win. Each spelling here must be
# kept for good, so any other is for `--column` to name.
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
    "max_power_w": ["max(?:tx)?power(?:w|watts)|pmaxw"],
    "id": ["(?:cell|sector|station|bs)id", "id", _SITE],
    "site": [_SITE, "site"],
    "height": [f"{_SECTOR}height{_LENGTH}", f"(?:mast|tower|site)height{_LENGTH}"],
    "sectors": ["(?:n|num|numberof)?sectors|sectorcount"],
    "azimuth": [f"{_SECTOR}(?:azimuth|azimut|az|bearing)(?:deg|degrees)?"],
    "tilt": [f"{_SECTOR}(?:total)?{_TILT}"],
    "frequency_mhz": ["frequencymhz", "frequency[kg]?hz"],
    "bandwidth_mhz": ["bandwidthmhz", "bandwidth[kg]?hz"],
    "weight": ["weights?", "demand|traffic", "population|pop|users|people"],
}
_TILT_PARTS = [f"(?:m|mech|mechanical){_TILT}", f"(?:e|elec|electrical){_TILT}"]
# Some registers spread an angle over several columns.
_LAT = f"{_OWNER}(?:latitude|lat)"
_LON = f"{_OWNER}(?:longitude|long|lon|lng)"
_SIDE = "(?:dir|direction|hem|hemisphere|ref|ns|ew)"
_PARTS = {
    "latitude_minutes": [f"{_LAT}min(?:s|utes?)?"],
    "latitude_seconds": [f"{_LAT}sec(?:s|onds?)?"],
    "latitude_hemisphere": [f"{_LAT}{_SIDE}", "ns"],
    "longitude_minutes": [f"{_LON}min(?:s|utes?)?"],
    "longitude_seconds": [f"{_LON}sec(?:s|onds?)?"],
    "longitude_hemisphere": [f"{_LON}{_SIDE}", "ew"],
}
_SIDES = ("north", "south", "east", "west")
_SIGNED = re.compile("^[-−–]|^[NSEW]|[NSEW]$")
_LETTERS = {"latitude": ("n", "s"), "longitude": ("e", "w")}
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

PLACE_ROLES = (*_AXES, *_PARTS)
ROLES = (*_OTHERS, *PLACE_ROLES)
TEXT_ROLES = ("name", "id", "site")

Chosen = Mapping[str, str]  # for a role a title, or several joined by "+", or "" for none


@dataclass(frozen=True)
class Table:
    """Rows under a header.

    Attributes:
        columns: the index of each role, such as "latitude" or "name". A form gives those that
            only it can know, and `with_roles` adds the rest.
        noun: what the rows' numbers count.
        separator: that of a text table.
        geometry: x and y are those of points, which are in degrees unless something says not.
        crs: the reference system that the file states.
        added: for a role, the further columns that are added or joined to its first.
    """

    header: Row
    columns: dict[str, int]
    rows: Iterator[Row]
    noun: str = "line"
    separator: str = ""
    geometry: bool = False
    crs: str | None = None
    added: dict[str, list[int]] = field(default_factory=dict)

    def columns_of(self, role: str) -> list[int]:
        """All the columns that give a role."""
        return [self.columns[role], *self.added.get(role, [])]

    def title(self, role: str) -> str:
        """As `--column` would name it."""
        return "+".join(self.header.cells[at] for at in self.columns_of(role))


def names_coordinates(header: Row) -> bool:
    """Whether a row has the usual titles of two coordinates."""
    keys = [key(cell) for cell in header.cells[:1000]]
    found = {role for role, (best,) in _AXES.items() for k in keys if re.fullmatch(best, k)}
    return {"latitude", "longitude"} <= found or {"x", "y"} <= found


def _angle_parts(header: Row) -> dict[str, int]:
    """The columns that hold a part of an angle, by words in any order, as in POS_MN_LAT."""
    found: dict[str, int] = {}
    for at, title in enumerate(header.cells[:1000]):
        words = set(_words(title))
        axes = {_WORDS[word] for word in words if word in _WORDS} & {"latitude", "longitude"}
        parts = [part for part, spellings in _PART_WORDS.items() if words & spellings]
        if len(axes) == len(parts) == 1:
            found.setdefault(f"{axes.pop()}_{parts[0]}", at)
    return found


def paired(header: Row) -> dict[str, int] | None:
    """Two titles that differ only in their axis, like X_UTM and Y_UTM."""
    parts = _angle_parts(header)
    angles = ("latitude", "longitude")
    if all(f"{axis}_degrees" in parts and f"{axis}_minutes" in parts for axis in angles):
        return {axis: parts[f"{axis}_degrees"] for axis in angles}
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


def with_roles(table: Table, wanted: Collection[str], chosen: Chosen) -> Table:
    """The table with the columns of its places, and of those `wanted` roles that it has."""
    header = table.header
    named = {role: chosen_columns(header, role, title) for role, title in chosen.items()}
    given = {} if any(named.get(axis) for axis in _AXES) else table.columns
    found = {role: [at] for role, at in given.items() if role != "name"} | named
    placed = not {"point", *_AXES}.isdisjoint(given)
    taken = {at for role, columns in named.items() if role not in TEXT_ROLES for at in columns}
    keys = ["" if at in taken else key(cell) for at, cell in enumerate(header.cells)]
    for role, patterns in (({} if placed else _AXES) | _OTHERS | _PARTS).items():
        if role not in found and (role in wanted or role in PLACE_ROLES):
            matches = next(filter(None, (_matching(keys, each) for each in patterns)), [])
            if len(matches) > 1 and role not in (*TEXT_ROLES, *_PARTS):
                raise _both(header, matches, role)
            found[role] = matches[:1]
    if "tilt" in wanted and "tilt" not in named and not found["tilt"]:
        parts = [_matching(keys, pattern) for pattern in _TILT_PARTS]
        if len(most := max(parts, key=len)) > 1:
            raise _both(header, most, "tilt")
        found["tilt"] = [*chain(*parts)]
    if "name" in table.columns and "name" not in named:
        found["name"] = found["name"] or [table.columns["name"]]
    for role, at in _angle_parts(header).items():
        if role in _PARTS and role not in named and [at] not in found.values():
            found[role] = found[role] or [at]
    in_degrees = found.get("latitude") and found.get("longitude") and not named.get("x")
    if not (in_degrees or (found.get("x") and found.get("y")) or "point" in found):
        raise InputError("it needs a latitude and a longitude, or an x and a y; see --column")
    unused = ("x", "y") if in_degrees else ("latitude", "longitude")
    found = {role: at for role, at in found.items() if at and role.split("_")[0] not in unused}
    columns = {role: at[0] for role, at in found.items()}
    return replace(table, columns=columns, added={role: at[1:] for role, at in found.items()})


def chosen_columns(header: Row, role: str, title: str) -> list[int]:
    """Those that `--column ROLE=TITLE` names. A title may itself hold a plus sign."""
    if role not in ROLES:
        raise unknown_name("role", role, ROLES)
    parts = [title] if title in header.cells else filter(None, title.split("+"))
    found = [column_at(header.cells, part.strip(), f"--column {role}") for part in parts]
    if len(found) > 1 and role in (*PLACE_ROLES, "type", "antennas", "max_power_w"):
        raise InputError(f"--column {role} takes one column, and not {title!r:.60}")
    return found


def has_column(header: Row, role: str, title: str) -> bool:
    """Whether the header has what `--column ROLE=TITLE` names."""
    with suppress(InputError):
        chosen_columns(header, role, title)
        return True
    return False


def with_hemispheres(table: Table, chosen: Chosen) -> Table:
    """A column of N and S, or of E and W, is never passed over, whatever its title.

    One letter beside its angle is read. Any other column may name sectors, so the caller must say.
    """
    sample = list(islice(table.rows, HEADER_LINES))
    sample_rows = [row for row in sample if row.cells != table.header.cells]
    columns = dict(table.columns)
    asked = []
    for axis, letters in _LETTERS.items():
        role = f"{axis}_hemisphere"
        if axis not in columns or role in columns or role in chosen:
            continue
        own = [at for name, at in columns.items() if name.startswith(axis)]
        words = {*letters, *(word for word in _SIDES if word[0] in letters)}
        unsigned = not any(_SIGNED.search(cell) for cell in _filled(sample_rows, columns[axis]))
        unsigned |= columns["latitude"] == columns["longitude"]  # the sign may be the other's
        for at in sorted(set(range(len(table.header.cells[:1000]))) - set(columns.values())):
            cells = {plain(cell[:10]) for cell in _filled(sample_rows, at)} if unsigned else set()
            if not cells or not cells <= words:
                continue
            if at in (max(own) + 1, min(own) - 1) and len(cells) == 1:
                columns[role] = at
            elif any(cell[0] == letters[1] for cell in cells):
                asked.append((role, table.header.cells[at] or str(at + 1)))
    if asked := [(role, title) for role, title in asked if role not in columns]:
        flags = " ".join(f"--column {quote(f'{role}={title}')}" for role, title in asked)
        raise InputError(
            f"{listed([title for _, title in asked])} may give the hemisphere; if so add {flags}, "
            "and if not leave out the title after ="
        )
    return replace(table, columns=columns, rows=chain(sample, table.rows))


def _filled(rows: list[Row], at: int) -> list[str]:
    return [row.cells[at] for row in rows if at < len(row.cells) and row.cells[at]]


def _matching(keys: list[str], pattern: str) -> list[int]:
    return [at for at, title in enumerate(keys) if re.fullmatch(pattern, title)]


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
    return InputError(f"the titles {both} both give the {role}; choose with --column {role}=TITLE")
