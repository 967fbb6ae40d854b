"""Places within a cell: degrees, with or without minutes and seconds, and points in WKT."""

import math
import re

from cranopt.files.foreign.tables.cells import is_real, plain

LIMITS = {"latitude": 90, "longitude": 360}

_DECIMAL = re.compile(r"-?\d{1,3}\.\d+")
_SIGNS = str.maketrans(
    dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´`ʹ", "'")
    | dict.fromkeys("″”“ʺ", '"')
    | {",": "."}
)
_PART = r"(\d{1,2}(?:\.\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"(\d{{1,3}})(?: ?(?:°|deg|d|:|-) ?| ){_PART}"
    rf"(?:(?: ?(?:'|min|m|:|-) ?| ){_PART} ?(?:\"|''|'|sec)?| ?(?:'|min|m)?)"
)
# Aviation and NMEA run the parts together; only these widths leave no doubt.
_PACKED = {
    "latitude": re.compile(r"(\d\d)(?:(\d\d(?:\.\d+)?)|(\d\d)(\d\d(?:\.\d+)?))"),
    "longitude": re.compile(r"(\d{3}|\d\d(?=\d{4}\b))(?:(\d\d\.\d+)|(\d\d)(\d\d(?:\.\d+)?))"),
}
_START = r"(?:srid=(\d{1,9}) ?; ?)?"
_GEOMETRY = re.compile(rf"{_START}(?:multi)?(?:point|linestring|polygon) ?(?:zm?|m)? ?(?:\(|empty)")
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_POINT = re.compile(
    rf"{_START}(?:multi)?point ?(?:zm?|m)? ?(?:\( ?){{1,2}}({_NUMBER}) ({_NUMBER})"
    rf"(?: (?:{_NUMBER}|nan)){{0,2}}(?: ?\)){{1,2}}"
)


def angle(cell: str, axis: str) -> float:
    """Degrees north or east, or NaN for a cell that gives none."""
    degrees = float(cell) if _DECIMAL.fullmatch(cell) else _spelled(cell[:100], axis)
    return degrees if abs(degrees) <= LIMITS[axis] else math.nan


def pair(cell: str) -> tuple[str, str] | None:
    """The two angles of a cell like "48.14, 11.57". GeoJSON's square brackets would leave doubt."""
    text = cell[:200].strip("() ")
    for separator in (";", ", ", ",", r"(?<=[NS])\s", r"\s"):
        halves = [half.strip() for half in re.split(separator, text)]
        if len(halves) == 2 and all(map(_is_fractional_angle, halves)):
            return halves[0], halves[1]
    return None


def _is_fractional_angle(text: str) -> bool:
    """Whole numbers are left out, because 48,14 is more likely one number than two."""
    readable = any(math.isfinite(angle(text, axis)) for axis in LIMITS)
    return readable and bool(re.search(r"\d[.,°]", text))


def joined(degrees: str, minutes: str, seconds: str, hemisphere: str) -> str:
    """One cell from an angle's columns. Beside decimal degrees, lat_min means something else."""
    if minutes and re.fullmatch(r"[+-]?\d+", whole := re.sub(r"[.,]0+$|°$", "", plain(degrees))):
        degrees = f"{whole}°{minutes}" + (f" {seconds}" if seconds else "")
    if plain(hemisphere) == "o":  # west in French and Spanish, but east in German
        return f"{degrees} O"
    side = re.fullmatch("n(orth)?|s(outh)?|e(ast)?|w(est)?", plain(hemisphere))
    if side and side[0][0] in "sw" and not re.search("^-|[sw]$", plain(degrees)):
        return f"{degrees} {side[0][0]}"
    return degrees


def _spelled(cell: str, axis: str) -> float:
    positive, negative = "ns" if axis == "latitude" else "ew"
    if re.search(r"\dm ?[\d.,]+S$", cell):
        return math.nan  # seconds, or south
    text = re.sub(
        "(?<![a-z])(north|south|east|west)", lambda w: w[0][0], plain(cell.translate(_SIGNS))
    )
    text = re.sub(r"(\d ?m ?[\d.]+)s(?!ec)", r"\1", text)
    side = f"[{positive}{negative}]"
    if not is_real(text):
        text = re.sub(rf"^(\d+)°? ?({side}) ?(\d.*)", r"\2\1°\3", text)  # 48N08'24"
    parts = re.fullmatch(rf"(?:({side}|[+-]) ?)?([\d.].*?)(?:[ -]?({side}))?", text)
    if not parts or (parts[1] and parts[3]):
        return math.nan
    mark = parts[1] or parts[3] or ""
    return _size(parts[2], axis, mark.isalpha()) * (-1 if mark in ("-", negative) else 1)


def _size(text: str, axis: str, has_hemisphere: bool) -> float:
    parts = _PACKED[axis].fullmatch(text) if has_hemisphere else None
    if not parts and is_real(decimal := re.sub(" ?(°|deg) ?$", "", text).strip()):
        return float(decimal)
    if not has_hemisphere and re.fullmatch(r"\d+[ -]\d+", text):
        return math.nan  # as likely a decimal that lost its point
    if not (parts := parts or _SEXAGESIMAL.fullmatch(text.strip())):
        return math.nan
    degrees, minutes, *seconds = [float(part) for part in parts.groups() if part]
    # Rounding leaves 60 seconds in real registers.
    if minutes >= 60 or (seconds and (seconds[0] > 60 or minutes % 1)):
        return math.nan
    return degrees + minutes / 60 + sum(seconds) / 3600


def is_geometry(cell: str) -> bool:
    """Whether a cell starts like WKT."""
    return bool(_GEOMETRY.match(_bare(cell)))


def wkt_point(cell: str) -> tuple[float, float, str | None] | None:
    """A single point's x and y, and the reference system if it states one."""
    found = _POINT.fullmatch(_bare(cell))
    if not found:
        return None
    return float(found[2]), float(found[3]), f"EPSG:{found[1]}" if int(found[1] or 0) else None


def _bare(cell: str) -> str:
    return " ".join(cell[:200].lower().replace("−", "-").split()).strip("'")
