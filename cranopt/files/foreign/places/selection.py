"""Going through a table's rows once, and keeping those that are wanted."""

import logging
import math
import re
from collections.abc import Iterator

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.places.circle import Circle
from cranopt.files.foreign.places.coordinates import Coordinates
from cranopt.files.foreign.places.record import first_few
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.tables.cells import refuse_summary
from cranopt.files.foreign.tables.rows import Row, comment_text
from cranopt.files.limits import MAX_TEXT_BYTES, MAX_TEXT_LINES

_BATCH_ROWS = 20_000
_SUMMARY = re.compile("total|sum|mean|average", re.IGNORECASE)  # spares most rows the full test


def select(
    table: Table, roles: list[str], coordinates: Coordinates, near: Circle | None
) -> tuple[list[Row], Floats]:
    """The rows, cut to the cells of `roles`, and their places.

    A row without a place is refused, but left out of a register, which nobody can mend.
    """
    rows: list[Row] = []
    places, labels, fault = [], list[str](), ""
    total = faults = size = 0
    nearest_km = math.inf
    for batch, complaints in _batches(table, roles, _BATCH_ROWS if near else MAX_TEXT_LINES):
        found = coordinates.read(batch)
        found[list(complaints)] = np.nan
        kept = np.asarray(np.isfinite(found).all(1))
        bad = np.flatnonzero(~kept)
        if len(bad) and not fault:
            why = complaints.get(bad[0]) or f": {coordinates.fault(batch[bad[0]], found[bad[0]])}"
            fault = f"{table.noun} {batch[bad[0]].line}{why}"
        labels = [*labels, *(f"{table.noun} {batch[at].line}" for at in bad[:5])][:5]
        total, faults = total + len(batch), faults + len(bad)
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


def _batches(
    table: Table, roles: list[str], most: int
) -> Iterator[tuple[list[Row], dict[int, str]]]:
    """Rows, and what is wrong with the shape of any of them, by index."""
    titles, used = table.header.cells, [table.columns[role] for role in roles]
    batch: list[Row] = []
    complaints: dict[int, str] = {}
    size, width = 0, len(titles)
    for row in table.rows:
        line, cells = row
        # Joined exports repeat the header; a name may start with #, so a comment has few cells.
        if cells == titles or (len(cells) == 1 and comment_text(cells[0]) is not None):
            continue
        if not table.geometry and _SUMMARY.search(cells[0] or next(filter(None, cells))):
            refuse_summary(row)
        if len(cells) > width and table.separator:
            complaints[len(batch)] = (
                f" has {len(cells)} cells under {width} titles; put quotes around any name or "
                "number that contains the separator"
            )
        picked = [cells[at] if at < len(cells) else "" for at in used]
        batch.append(Row(line, picked))
        size += sum(map(len, picked))
        if len(batch) >= most or size > MAX_TEXT_BYTES // 2:
            yield batch, complaints
            batch, complaints, size = [], {}, 0
    if batch:
        yield batch, complaints
