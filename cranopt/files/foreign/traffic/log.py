"""A table as a row for each time and cell, without copies or unexplained repeats."""

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.tables.cells import Row, is_summary, refuse_summary
from cranopt.files.foreign.tables.source import Source
from cranopt.files.foreign.traffic.columns import Column, Columns, find_columns, labels
from cranopt.files.foreign.traffic.heading import Table, open_table
from cranopt.files.foreign.traffic.instants import Instants, read_instants
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.rows import Codes, Rows, check_values, read_rows
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S
from cranopt.files.foreign.traffic.titles import name_key
from cranopt.model.sizes import MAX_ANTENNAS

MAX_CELLS = MAX_ANTENNAS  # a station has at least one antenna


class Log(NamedTuple):
    """A row for each time and cell, with the fields of `Rows` and `Instants`.

    `cell` indexes `cell_names`, and is 0 throughout where the rows name no cell.
    """

    lines: Codes
    instants: Instants
    cell: Codes
    cell_names: list[str] | None
    cell_columns: list[Column]
    values: Floats
    first_missing: str | None
    sole_cell: str | None = None  # the name that all rows carry


def open_log(
    source: Source, names: Iterable[str], options: Options, notes: list[str]
) -> tuple[Table, Columns]:
    """What the first rows show. `names` are those of users and stations."""
    lines = source.count_lines()
    keys = set(map(name_key, names)) - {""}
    table = open_table(source, keys, options, notes)
    columns = find_columns(table, options, keys)
    check_values(0 if options.where else lines, columns)
    return table, columns


def read_log(table: Table, columns: Columns, options: Options, notes: list[str]) -> Log:
    """All the rows."""
    rows = read_rows(table, columns, options, notes)
    instants = read_instants(rows, columns, options, notes)
    log = _without_repeats(rows, instants, columns, options, notes)
    if log.cell_names is not None and len(columns.values) > 1:
        raise InputError(
            f"each cell has the columns {labels(columns.values)}; choose one with --value-column"
        )
    if columns.cells and len(names := rows.texts[0].distinct) == 1:
        return log._replace(sole_cell=names[0])
    return log


def _without_repeats(
    rows: Rows, instants: Instants, columns: Columns, options: Options, notes: list[str]
) -> Log:
    """Tell the rows of one time apart by their cell. Any other repeat must have a known cause."""
    times = pd.factorize(instants.steady_s if instants.dated else instants.steady_s % DAY_S)[0]
    log = Log(
        rows.lines,
        instants,
        np.zeros(len(times), np.int32),
        None,
        [],
        rows.values,
        rows.first_missing,
    )
    way = 0 if options.chosen["cell"] else _cell_column(rows, times, len(columns.cells))
    if way is not None:
        names = _cell_names(rows, way, columns.cells[way])
        names, cell = _one_spelling(names, rows.texts[way].codes, times, notes)
        log = log._replace(cell=cell, cell_names=names, cell_columns=columns.cells[way])
    keys = _keys(times, log.cell)
    repeated = _repeated(keys)
    if not repeated.any():
        return log
    if options.sum_repeats:
        notes.append(f"added {counted(repeated.sum(), 'row')} to others of the same time and cell")
        return _summed(log, keys, repeated, len(columns.values))
    if instants.weekdays:
        notes.append("took a weekday that comes again as that of the next week")
        later_s = 7 * DAY_S * pd.Series(keys).groupby(keys).cumcount().to_numpy()
        seconds = instants.local_s + later_s
        return log._replace(instants=instants._replace(local_s=seconds, steady_s=seconds))
    if instants.dated:
        copies = pd.DataFrame(log.values).assign(key=keys).duplicated().to_numpy()
        others = repeated & ~copies
        if others.any() and not _is_clock_change(instants.local_s[others]):
            raise _repeat(log, keys, int(np.argmax(others)))
        if others.any():
            when = instants.label(instants.local_s[others].min())
            notes.append(f"took the repeated times from {when} as a clock change, and kept both")
        if copies.any():
            notes.append(f"left out {counted(copies.sum(), 'row')} that only repeat others")
        return _rows(log, ~copies)
    raise _repeat(log, keys, int(np.argmax(repeated)))


def _keys(times: Ints, cell: Codes) -> Ints:
    return times * (int(cell.max()) + 1) + cell


def _repeated(keys: Ints) -> Mask:
    # Counting is far faster than hashing, and most logs have no repeat.
    if keys.max() < 4 * len(keys) and np.bincount(keys).max() == 1:
        return np.zeros(len(keys), bool)
    return np.asarray(pd.Index(keys).duplicated())


def _cell_column(rows: Rows, times: Ints, ways: int) -> int | None:
    """The candidate that explains most repeats. A row's serial number explains none."""
    best = None
    fewest = (len(times) - times.max() - 1) / 2
    for way in range(ways if fewest else 0):
        names, codes = rows.texts[way]
        if 2 * len(names) <= len(times) and (left := _repeated(_keys(times, codes)).sum()) < fewest:
            best = way
            fewest = left
    return best


def _cell_names(rows: Rows, way: int, columns: list[Column]) -> list[str]:
    names = rows.texts[way].distinct
    if len(names) > MAX_CELLS:
        raise InputError(
            f"{labels(columns)} names {len(names):,} cells, past the limit of {MAX_CELLS:,}; save "
            "only those of the area"
        )
    if "" in names:
        line = rows.line_of(way, names.index(""))
        raise InputError(f"line {line}: {labels(columns)} is empty; every row must name its cell")
    for index, name in enumerate(names):
        if is_summary(name):
            refuse_summary(Row(rows.line_of(way, index), [name]))
    return names


def _one_spelling(
    names: list[str], cell: Codes, times: Ints, notes: list[str]
) -> tuple[list[str], Codes]:
    """Names that differ only in case, width or a last dot are one cell, unless their times meet."""
    keys = [name_key(unicodedata.normalize("NFKC", name)).rstrip(".") for name in names]
    merged, distinct = pd.factorize(np.array(keys, object))
    if len(distinct) == len(names):
        return names, cell
    codes = merged.astype(cell.dtype)[cell]
    if _repeated(_keys(times, codes)).sum() > _repeated(_keys(times, cell)).sum():
        return names, cell
    commonest_last = np.argsort(np.bincount(cell), kind="stable")
    spellings = {merged[at]: names[at] for at in commonest_last}
    notes.append(f"took {counted(len(names) - len(distinct), 'name')} as other spellings of a cell")
    return [spellings[code] for code in range(len(distinct))], codes


def _is_clock_change(repeated_s: Ints) -> bool:
    """Clocks go back by an hour, at night, once a year."""
    seconds = np.unique(repeated_s)
    steps = np.diff(seconds)
    nights = np.split(seconds, np.flatnonzero(steps > 300 * DAY_S) + 1)
    at_night = ((seconds + HOUR_S) % DAY_S < 5 * HOUR_S).all()
    return bool(at_night) and all(np.ptp(night) < HOUR_S for night in nights)


def _summed(log: Log, keys: Ints, repeated: Mask, traffic_columns: int) -> Log:
    """Traffic adds up, while prices and CO2 factors do not."""
    groups = pd.DataFrame(log.values).groupby(keys, sort=False)
    sums = groups.sum(min_count=1).to_numpy()[:, :traffic_columns]
    means = groups.mean().to_numpy()[:, traffic_columns:]
    return _rows(log, ~repeated)._replace(values=np.hstack([sums, means]))


def _rows(log: Log, kept: Mask) -> Log:
    instants = log.instants
    instants = instants._replace(
        local_s=instants.local_s[kept],
        steady_s=instants.steady_s[kept],
        end_s=None if instants.end_s is None else instants.end_s[kept],
    )
    return log._replace(
        lines=log.lines[kept], instants=instants, cell=log.cell[kept], values=log.values[kept]
    )


def _repeat(log: Log, keys: Ints, row: int) -> InputError:
    first = np.argmax(keys == keys[row])
    cell = f" for {log.cell_names[log.cell[row]]!r:.40}" if log.cell_names else ""
    return InputError(
        f"line {log.lines[row]} repeats the start {log.instants.label(log.instants.local_s[row])} "
        f"of line {log.lines[first]}{cell}; give each time once, name the cells' column with "
        "--cell-column, keep some rows with --where, or add them up with --sum-repeats"
    )
