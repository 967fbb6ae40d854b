"""What a column's title, or a unit in its cells, says about it."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt.files.foreign.tables.cells import is_grouped, key, parse_number, plain
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S

TIME_UNIT = (
    "(?:in)?(?:h|hrs?|hours?|min|mins|minutes?|ms|s|secs?|seconds?|hh?mm(?:ss)?|utc|gmt|local)?"
)

_LONGEST = 200
_CELL = "e?u?t?r?a?n?cell|site|sector|(?:base)?station|bs|bts|[eg]nb|[eg]?nodeb?|zelle"
# These match a whole title in lower case, letters and digits only. Earlier patterns win.
_ROLES = {
    "duration": f"(?:duration|length){TIME_UNIT}|hours",
    "start": "(?:slot|period|interval|local|utc|unix)?(?:starts?|from|begin|time|timestamp|datetime"
    f"|epoch|ts|hour|hr|h|t|minutes?|seconds?)(?:time|at|interval)?(?:of(?:day|week))?{TIME_UNIT}"
    "|dayfraction|fractionof(?:the)?day",
    "end": f"(?:slot|period|interval)?(?:ends?|to|until|stop)(?:time|at)?{TIME_UNIT}",
    "date": "date|datum|day|weekday|dayofweek|dow|month|year",
    "cell": f"(?:{_CELL}|area|region|zone|square|grid|user|ue)(?:id|name|no|nr|code)?"
    "|e?ci|[en]?cgi|nci|id|name",
    "index": "slot|index|no|nr|row|unnamed0",
    "remark": "notes?|comments?|remarks?|label|description",
}
# These match anywhere in a title.
_CO2 = re.compile(r"co[2₂]|carbon|emission")
_PRICE = re.compile(
    r"price|pricing|tarif|preis|prix|precio|[€$£¥]|(?:/|per.?)[km]wh"
    r"|(?<![a-z])(?:costs?|eur|usd|gbp|ct|cents?)(?![a-z])"
)
_PERCENT = re.compile(r"[ _]*[(\[]?(?:\bin )?(?:%|(?<![a-z])(?:per ?cent(?:age)?|pct)\b)[)\]]?")
_VOLUME = re.compile(r"[kmgtp]i?b|[kmgtp]?(?:bits?|bytes?|bps)|erl(?:angs?)?|volumes?|throughput")
_COUNT = re.compile(
    r"prb|blocks|rrc|users|(?<![a-z])(?:rbs?|ues?|num|number|count|mins?|minutes|secs?|seconds)"
    r"(?![a-z])"
)
_RATIO = re.compile(r"util|usage|(?<![a-z])rat(?:e|io)|share|(?<!down)(?<!up)load|occup|pct|perc")
_METRIC = re.compile(
    f"{_VOLUME.pattern}|load|traffic|share|total|sum|mean|avg|max|min|[du]l|(?:down|up)(?:link)?"
    r"|prbs?|util\w*|power|energy|k?wh|temp\w*|mode|sms\w*|calls?\w*|internet|count|rrc|users"
)
_UNIT = r"[kmgtp]?i?(?:b|bits?|bytes?)(?:/s|ps)?|erl|(?:[%€$£¥]|eur|usd|gbp|ct|k?g)(?:/[km]wh)?"
_WITH_UNIT = re.compile(rf"([%€$£¥]) ?(.+)|(.*\d\.?) ?({_UNIT})")


def role(title: str) -> str | None:
    """One of the keys of `_ROLES`, "price" or "co2", or None for what may be traffic."""
    text = plain(title[:_LONGEST])
    if _CO2.search(text):
        return "co2"
    if _PRICE.search(text):
        return "price"
    if not (letters := key(title)):
        return "index" if title == "#" else None
    return next((name for name, pattern in _ROLES.items() if re.fullmatch(pattern, letters)), None)


def name_key(name: str) -> str:
    """What a title and a user's or station's name must share to match."""
    return _PERCENT.sub("", plain(unicodedata.normalize("NFC", name[:_LONGEST]))).strip()


def words(title: str) -> set[str]:
    """Its runs of letters, in lower case."""
    return set(re.findall("[a-z]+", plain(title[:_LONGEST])))


def in_percent(title: str) -> bool:
    """As in "load (%)" or "load_pct"."""
    return bool(_PERCENT.search(plain(title[:_LONGEST])))


def is_volume(title: str) -> bool:
    """As in "downlink_gb", whose values are no shares however small they are."""
    return any(map(_VOLUME.fullmatch, words(title)))


def is_count(title: str) -> bool:
    """As in "PRB.Used.Avg", whose values are no percentages although they stay below 100."""
    text = plain(title[:_LONGEST])
    return bool(_COUNT.search(text)) and not _RATIO.search(text)


def metrics(title: str) -> frozenset[str]:
    """The words that say what is measured. The columns of users or cells agree in them."""
    return frozenset(filter(_METRIC.fullmatch, words(title)))


def names_a_cell(title: str) -> bool:
    """As in "cell_17" or "Site A"."""
    return any(re.fullmatch(_CELL, word) for word in words(title))


def unit_s(title: str) -> int | None:
    """What a bare number counts in a column of times, if the title says."""
    found = words(title)
    if "fraction" in key(title):
        return DAY_S
    if found & {"min", "mins", "minute", "minutes"}:
        return 60
    if found & {"s", "sec", "secs", "second", "seconds"}:
        return 1
    return HOUR_S if found & {"h", "hr", "hrs", "hour", "hours"} else None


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
