"""A list's way from its file to `Places`."""

import logging
import unicodedata
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cranopt._base.errors import counted
from cranopt.files.foreign.places import details, equipment, titles
from cranopt.files.foreign.places.circle import Circle
from cranopt.files.foreign.places.coordinates import Coordinates
from cranopt.files.foreign.places.forms import open_table
from cranopt.files.foreign.places.projection import Crs
from cranopt.files.foreign.places.record import Places
from cranopt.files.foreign.places.selection import select
from cranopt.files.foreign.places.survey import extent, refuse_degrees
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.tables.source import Source
from cranopt.files.limits import REGISTER, SITE_LIST, PathLike, existing_file

_EQUIPMENT = ("type", "antennas", "power limit")


def read_places(
    path: PathLike,
    *,
    stations: bool,
    encoding: str | None = None,
    crs: str | None = None,
    near: Circle | None = None,
    sheet: str | None = None,
    more: Collection[str] = (),
) -> Places:
    """Read a list. Types, antennas and limits are read for `stations` only.

    Args:
        crs: the system or unit of x and y, where the file states none.
        near: keep only these rows, of a file that may then be far longer.
        sheet: the one to read of a workbook.
        more: the roles of further columns to read, from `details`.
    """
    file, system = existing_file(path), None if crs is None else Crs(crs)
    source = Source.of(file, SITE_LIST if near is None else REGISTER, encoding)
    with source.reported(file):
        table = open_table(file, source, sheet, stations)
        table = replace(table, columns=table.columns | details.columns(table, more))
        roles = [role for role in table.columns if stations or role not in _EQUIPMENT]
        coordinates = Coordinates(table, roles, system)
        rows, points = select(table, roles, coordinates, near)
        # Users may well stand within a step of each other, but hardly all on one spot.
        if coordinates.unit_assumed and (stations or np.ptp(points, axis=0).max() < 0.25):
            refuse_degrees(points)
        cells = {
            role: [_tidy(row.cells[at]) for row in rows]
            for at, role in enumerate(roles)
            if role in ("name", *_EQUIPMENT)
        }
        labels = [f"{table.noun} {row.line}" for row in rows]
        kinds, counts, limits = (cells.get(role) for role in _EQUIPMENT)
        places = Places(
            points,
            coordinates.degrees,
            cells.get("name"),
            kinds and equipment.station_types(labels, kinds, _title(table, "type")),
            equipment.antenna_counts(labels, counts) if counts else None,
            equipment.power_limits(labels, limits) if limits else None,
            [row.line for row in rows],
            table.noun,
            coordinates.unit_assumed,
        )
        for at, role in enumerate(roles):
            if role in details.IDENTIFIERS:
                places.details[role] = [_tidy(row.cells[at]) for row in rows]
            elif role in more:
                column = [row.cells[at] for row in rows]
                places.details[role] = details.numbers(table, role, labels, column)
    log = logging.getLogger("cranopt")
    count = counted(len(rows), "site" if stations else "user")
    log.info("read %s: %s %s", file, count, _account(table, roles, places, coordinates.crs))
    if system and coordinates.crs is not system:
        log.info("  --crs is not used for this list, which says what it is in")
    if coordinates.crs:
        coordinates.crs.check_area(points)
    return places


def _tidy(cell: str) -> str:
    """Names that look the same come out the same, and JSON's half characters can be saved."""
    whole = cell.encode("utf-8", "replace").decode()
    return unicodedata.normalize("NFC", whole).replace("\xa0", " ")


def _title(table: Table, role: str) -> str:
    return table.header.cells[table.columns[role]]


def _account(table: Table, roles: list[str], places: Places, crs: Crs | None) -> str:
    used = {table.columns[role] for role in roles}
    rest = [title for at, title in enumerate(table.header.cells) if title and at not in used]
    unit = crs.name if crs else "degrees" if places.degrees else "metres"
    sheet = f" of {table.noun.removesuffix(', row')}" if table.noun.endswith(", row") else ""
    if table.columns.get("latitude", -1) == table.columns.get("longitude"):
        turned = titles.longitude_first(_title(table, "latitude"))
        unit += f" with the {'longitude' if turned else 'latitude'} first"
    read = dict.fromkeys(_title(table, role) for role in roles)
    return (
        f"in {unit}, from the columns {', '.join(read)}{sheet}"
        + (f"\n  not used: {', '.join(rest[:300]):.300}" if rest else "")
        + f"\n  extent: {extent(places)}"
        + ("; if x and y are not metres, give --crs" if places.unit_assumed else "")
    )
