"""Points in well-known text, as GIS tools and databases write them in a cell."""

import re

_START = r"(?:srid=(\d{1,9}) ?; ?)?"
_GEOMETRY = re.compile(rf"{_START}(?:multi)?(?:point|linestring|polygon) ?(?:zm?|m)? ?(?:\(|empty)")
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_POINT = re.compile(
    rf"{_START}(?:multi)?point ?(?:zm?|m)? ?(?:\( ?){{1,2}}({_NUMBER}) ({_NUMBER})"
    rf"(?: (?:{_NUMBER}|nan)){{0,2}}(?: ?\)){{1,2}}"
)


def is_geometry(cell: str) -> bool:
    """Whether a cell starts like WKT."""
    return bool(_GEOMETRY.match(_bare(cell)))


def point(cell: str) -> tuple[float, float, str | None] | None:
    """A single point's x and y, and the reference system if it states one."""
    found = _POINT.fullmatch(_bare(cell))
    if not found:
        return None
    return float(found[2]), float(found[3]), f"EPSG:{found[1]}" if int(found[1] or 0) else None


def _bare(cell: str) -> str:
    return " ".join(cell[:200].lower().replace("−", "-").split()).strip("'")
