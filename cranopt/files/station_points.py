"""Stations as GeoJSON points, for a map program."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.atomic import replacing
from cranopt.files.limits import PathLike


class Stations(Protocol):
    """An area, or anything that keeps these of its attributes."""

    @property
    def station_names(self) -> Sequence[str]: ...
    @property
    def site_names(self) -> Sequence[str]: ...
    @property
    def latitude(self) -> Floats | None: ...
    @property
    def longitude(self) -> Floats | None: ...


def save_stations(
    area: Stations, path: PathLike, properties: Mapping[str, Any] | None = None
) -> None:
    """Write a GeoJSON point for each station, with its "id", its "site" and further properties.

    Args:
        area: whose stations they are. Without latitudes and longitudes, no feature has a geometry.
        properties: by name, a value for each station: a number, a text, true or false, or a list
            such as its schedule. NaN and infinity are written as null.
    """
    if not all(hasattr(area, name) for name in ("station_names", "site_names", "latitude")):
        raise InputError(f"area must be a cranopt.scenarios.Area, not {type(area).__name__}")
    names = area.station_names
    given = {"id": names, "site": area.site_names, **(properties or {})}
    columns = {str(name): _column(name, values, len(names)) for name, values in given.items()}
    features = [
        {
            "type": "Feature",
            "id": name,
            "geometry": _point(area, station),
            "properties": {title: values[station] for title, values in columns.items()},
        }
        for station, name in enumerate(names)
    ]
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    with replacing(path) as draft:
        draft.write_text(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n', "utf-8")


def _point(area: Stations, station: int) -> dict[str, Any] | None:
    if area.latitude is None or area.longitude is None:
        return None
    longitude = math.remainder(area.longitude[station], 360)
    return {"type": "Point", "coordinates": [longitude, float(area.latitude[station])]}


def _column(name: str, values: Any, stations: int) -> list[Any]:
    values = list(values) if np.iterable(values) and not isinstance(values, str) else None
    if values is None or len(values) != stations:
        raise InputError(f"the property {name!r} must have a value for each of {stations} stations")
    return [_as_json(name, value) for value in values]


def _as_json(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_as_json(name, item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(f"the property {name!r} holds {value!r:.40}; give numbers, texts or lists")
