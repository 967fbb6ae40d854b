"""A list's way from its file to `Places`. Its rows are gone through once."""

import logging
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.places import details, titles
from cranopt.files.foreign.places.coordinates import Coordinates, Crs
from cranopt.files.foreign.places.forms import open_table
from cranopt.files.foreign.places.survey import Circle, Places, extent, first_few, refuse_degrees
from cranopt.files.foreign.places.titles import Chosen, Table
from cranopt.files.foreign.tables.cells import Row, refuse_summary
from cranopt.files.foreign.tables.rows import Where, comment_text, conditions, no_row_meets
from cranopt.files.foreign.tables.source import Source
from cranopt.files.limits import (
    MAX_TEXT_BYTES,
    MAX_TEXT_LINES,
    REGISTER,
    SITE_LIST,
    PathLike,
    existing_file,
)

_Batch = tuple[list[Row], dict[int, str]]

_BATCH_ROWS = 20_000
_SUMMARY = re.compile("total|sum|mean|average", re.IGNORECASE)  # spares most rows the full test


def read_places(
    path: PathLike,
    *,
    stations: bool,
    encoding: str | None = None,
    crs: str | None = None,
    near: Circle | None = None,
    sheet: str | None = None,
    more: Collection[str] = (),
    columns: Chosen | None = None,
    shared_columns: Chosen | None = None,
    where: Where | None = None,
) -> Places:
    """Read a list. Types, antennas and limits are read for `stations` only.

    Args:
        crs: the system or unit of x and y, where the file states none.
        near: keep only these rows, of a file that may then be far longer.
        sheet: the one to read of a workbook.
        more: the roles of further columns to read, from `details`.
        columns: the title of any role's column. "A+B" adds two, and "" passes the role over.
        shared_columns: the same, but meant for several lists, so this one need not have them.
        where: keep only the rows that have these values under these titles.
    """
    file = existing_file(path)
    system = None if crs is None else Crs(crs)
    source = Source.of(file, SITE_LIST if near is None else REGISTER, encoding)
    roles = ["name", *(details.EQUIPMENT if stations else ()), *more]
    chosen = dict(columns or {})
    for role, title in chosen.items():
        if title and role in titles.ROLES and role not in (*roles, *titles.PLACE_ROLES):
            raise InputError(f"--column names the {role}, which this command does not read")
    with source.reported(file):
        shared = dict(shared_columns or {})
        whole = open_table(file, source, sheet, stations, shared | chosen)
        chosen |= {r: t for r, t in shared.items() if titles.has_column(whole.header, r, t)}
        whole = titles.with_hemispheres(titles.with_roles(whole, roles, chosen), chosen)
        table, used = _narrowed(whole)
        coordinates = Coordinates(table, system)
        batches = _batches(whole, used, where, _BATCH_ROWS if near else MAX_TEXT_LINES)
        rows, points = _placed(table, batches, coordinates, near)
        # Users may well stand within a step of each other, but hardly all on one spot.
        if coordinates.unit_assumed and (stations or np.ptp(points, axis=0).max() < 0.25):
            refuse_degrees(points)
        places = _places(table, rows, points, coordinates, more)
    log = logging.getLogger("cranopt")
    count = counted(len(rows), "site" if stations else "user")
    log.info("read %s: %s %s", file, count, _account(whole, used, places, coordinates.crs))
    if system and coordinates.crs is not system:
        log.info("  --crs is not used for this list, which says what it is in")
    if coordinates.crs:
        coordinates.crs.check_area(points)
    return places


def _narrowed(table: Table) -> tuple[Table, list[int]]:
    """The table with only the columns that have a role, and where those were."""
    used = sorted({at for role in table.columns for at in table.columns_of(role)})
    narrow = replace(
        table,
        header=Row(table.header.line, [table.header.cells[at] for at in used]),
        columns={role: used.index(at) for role, at in table.columns.items()},
        added={role: list(map(used.index, more)) for role, more in table.added.items()},
    )
    return narrow, used


def _places(
    table: Table, rows: list[Row], points: Floats, coordinates: Coordinates, more: Collection[str]
) -> Places:
    labels = [f"{table.noun} {row.line}" for row in rows]
    worded = [role for role in (*titles.TEXT_ROLES, *details.EQUIPMENT) if role in table.columns]
    cells = {role: details.texts(table, role, rows) for role in worded}
    kinds, counts, limits = (cells.get(role) for role in details.EQUIPMENT)
    found = [role for role in more if role in table.columns]
    return Places(
        points,
        coordinates.degrees,
        cells.get("name"),
        kinds and details.station_types(labels, kinds, table.title("type")),
        details.antenna_counts(labels, counts) if counts else None,
        details.power_limits(labels, limits, table.title("max_power_w")) if limits else None,
        [row.line for row in rows],
        table.noun,
        coordinates.unit_assumed,
        {role: cells.get(role) or details.numbers(table, role, rows) for role in found},
        {role: table.title(role) for role in table.columns},
    )


def _account(table: Table, used: list[int], places: Places, crs: Crs | None) -> str:
    rest = [title for at, title in enumerate(table.header.cells) if title and at not in used]
    unit = crs.name if crs else "degrees" if places.degrees else "metres"
    sheet = f" of {table.noun.removesuffix(', row')}" if table.noun.endswith(", row") else ""
    if table.columns.get("latitude", -1) == table.columns.get("longitude"):
        turned = titles.longitude_first(table.title("latitude"))
        unit += f" with the {'longitude' if turned else 'latitude'} first"
    roles = sorted(table.columns, key=lambda role: role not in ("point", *titles.PLACE_ROLES))
    read = dict.fromkeys(map(table.title, roles))
    return (
        f"in {unit}, from the columns {', '.join(read)}{sheet}"
        + (f"\n  not used: {', '.join(rest[:300]):.300} (see --column)" if rest else "")
        + f"\n  extent: {extent(places)}"
        + ("; if x and y are not metres, give --crs" if places.unit_assumed else "")
    )


def _placed(
    table: Table, batches: Iterator[_Batch], coordinates: Coordinates, near: Circle | None
) -> tuple[list[Row], Floats]:
    """The rows to keep, and their places.

    A row without a place is refused, but left out of a register, which nobody can mend.
    """
    rows: list[Row] = []
    places = []
    labels: list[str] = []
    fault = ""
    total = 0
    faults = 0
    size = 0
    nearest_km = math.inf
    for batch, complaints in batches:
        found = coordinates.read(batch)
        found[list(complaints)] = np.nan
        kept = np.asarray(np.isfinite(found).all(1))
        bad = np.flatnonzero(~kept)
        if len(bad) and not fault:
            why = complaints.get(bad[0]) or f": {coordinates.fault(batch[bad[0]], found[bad[0]])}"
            fault = f"{table.noun} {batch[bad[0]].line}{why}"
        labels = [*labels, *(f"{table.noun} {batch[at].line}" for at in bad[:5])][:5]
        total += len(batch)
        faults += len(bad)
        if near and kept.any():
            if not coordinates.degrees:
                raise InputError(
                    "--near needs to know where x and y are; name their map with --crs"
                )
            distances_km = near.distances_km(found[kept])
            nearest_km = min(nearest_km, distances_km.min())
            kept[np.flatnonzero(kept)] = distances_km <= near.radius_km
        chosen = [batch[at] for at in np.flatnonzero(kept)]
        size += sum(len(cell) for row in chosen for cell in row.cells)
        rows += chosen
        places.append(found[kept])
        if len(rows) > MAX_TEXT_LINES or size > MAX_TEXT_BYTES:
            raise InputError(
                "the rows to keep are past the limit of a list; use a smaller --radius-km"
            )
    if not total:
        raise InputError(f"no rows follow the header on {table.noun} {table.header.line}")
    unplaced = f"{counted(faults, 'row')} without a place: {first_few(labels, faults)}"
    if faults and (near is None or faults == total):
        raise InputError(fault + (f"\n  it has {unplaced}" if faults > 1 else ""))
    if not rows:
        raise InputError(
            f"none of its {counted(total, 'row')} is within {near}, and the nearest is "
            f"{nearest_km:,.1f} km away; check that --near has the latitude first"
        )
    if near:
        left = f"\n  left out {unplaced}\n  {fault}" if faults else ""
        logging.getLogger("cranopt").info(
            "kept %s of %s, within %s%s", f"{len(rows):,}", counted(total, "row"), near, left
        )
    return rows, np.concatenate(places)


def _batches(table: Table, used: list[int], where: Where | None, most: int) -> Iterator[_Batch]:
    """Rows cut to the `used` columns, and what is wrong with the shape of any of them, by index."""
    header = table.header.cells
    wanted = conditions(header, where)
    batch: list[Row] = []
    complaints: dict[int, str] = {}
    size = 0
    kept = 0
    for row in table.rows:
        line, cells = row
        # Joined exports repeat the header; a name may start with #, so a comment has few cells.
        if cells == header or (len(cells) == 1 and comment_text(cells[0]) is not None):
            continue
        cells = cells + [""] * (len(header) - len(cells))
        if wanted and not all(each.holds(cells[each.at]) for each in wanted):
            continue
        if not table.geometry and _SUMMARY.search(cells[0] or next(filter(None, cells))):
            refuse_summary(row)
        if len(cells) > len(header) and table.separator:
            complaints[len(batch)] = (
                f" has {len(cells)} cells under {len(header)} titles; put quotes around any name "
                "or number that contains the separator"
            )
        batch.append(Row(line, [cells[at] for at in used]))
        size += sum(map(len, batch[-1].cells))
        kept += 1
        if len(batch) >= most or size > MAX_TEXT_BYTES // 2:
            yield batch, complaints
            batch = []
            complaints = {}
            size = 0
    if wanted and not kept:
        raise no_row_meets(wanted)
    if batch:
        yield batch, complaints
