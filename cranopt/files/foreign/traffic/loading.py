"""`load_traffic` and `load_readings`: their arguments, and the file's form."""

import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from cranopt._base.errors import InputError, unknown_name
from cranopt.files.foreign.containers import container_kind
from cranopt.files.foreign.tables.rows import Where
from cranopt.files.foreign.tables.source import ZIP, Source, is_gzipped, member_names, open_archive
from cranopt.files.foreign.tables.workbook import is_workbook, sheet_text
from cranopt.files.foreign.traffic.options import ColumnChoice, Options
from cranopt.files.foreign.traffic.readings import Readings
from cranopt.files.limits import TRAFFIC_LOG, PathLike, existing_file
from cranopt.model.network import Network
from cranopt.model.traffic import Traffic
from cranopt.scenarios import Area

_OPTIONS = {field.name for field in fields(Options)}
_FOR_TRAFFIC = {"price_column", "co2_column", "week", "percentile", "scale_to_peak"}


def load_traffic(
    path: PathLike,
    network: Network | Area | None = None,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    time_column: ColumnChoice = None,
    value_column: ColumnChoice = None,
    cell_column: ColumnChoice = None,
    price_column: str | int | None = None,
    co2_column: str | int | None = None,
    by_cell: bool = False,
    sum_repeats: bool = False,
    zone: str | None = None,
    date_order: str | None = None,
    step_min: float | None = None,
    week: bool = False,
    slot_min: int | None = None,
    percentile: float | None = None,
    scale_to_peak: bool = False,
    where: Where | None = None,
    time_format: str | None = None,
    gaps: str | None = None,
    unit: str | None = None,
) -> Traffic:
    """Read a table of one day, or a log of many, as shares of the peak.

    What was read is in the result's `record`, and goes to the "cranopt" logger at level INFO.
    A column is chosen by its title, or by its number from 1.

    Args:
        path: a text table, which may be gzipped or zipped, or an xlsx workbook.
        network: or an area. Titles that name its users, stations or sites are matched by name.
        encoding: for a file that is not Unicode or Windows-1252.
        sheet: the one to read of a workbook.
        time_column: the column of times, or a list such as ["date", "hour"].
        value_column: the column of traffic, or a list with one for each user or cell.
        cell_column: the column that names each row's cell. Several are joined with "-".
        price_column, co2_column: the columns of prices and CO2 factors, which are otherwise unused.
        by_cell: the columns of traffic are cells or sites, and not users.
        sum_repeats: add up rows that have the same time and cell.
        zone: such as "Europe/Berlin", for epoch times and those in UTC or with an offset.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        step_min: the times are the numbers of steps of so many minutes, from 0 or 1.
        week: give a week from Monday, and not a day.
        slot_min: the slots' length. By default they are the file's, but at least 5 minutes in a day
            and an hour in a week.
        percentile: take this percentile of each slot over the days or weeks, and not the mean.
        scale_to_peak: divide by the peak even if the values could be shares.
        where: keep only the rows that have these values under these titles, like {"band": 800}.
        time_format: `strptime`'s codes, for times in an unusual spelling.
        gaps: "zero" counts a missing reading as no traffic. "hold" leaves it out of the mean, and
            a slot without any keeps the value of the one before. By default it is left out, but a
            cell that never has a reading in a slot, while others do, is taken to be off.
        unit: "share" or "percent", where neither the title nor the cells say.
    """
    options = Options(**{name: value for name, value in locals().items() if name in _OPTIONS})
    from cranopt.files.foreign.traffic.shares import Known, read_traffic  # pandas is slow to import

    known = None if network is None else Known.of(network)
    with _opened(path, options) as (file, source):
        traffic = read_traffic(file, source, known, options)
    logging.getLogger("cranopt").info("%s", traffic.record)
    return traffic


def load_readings(path: PathLike, names: Iterable[str] = (), **options: Any) -> Readings:
    """Read a log by day, slot and cell, in its own unit: loads, metered energy, or 0 and 1.

    Args:
        names: those of the cells. A title that is one of them has no other meaning.
        options: those of `load_traffic` that say how to read the file, and `slot_min`.
    """
    from cranopt.files.foreign.traffic.folding import by_day  # pandas is slow to import
    from cranopt.files.foreign.traffic.log import open_log, read_log

    for name in sorted(set(options) - (_OPTIONS - _FOR_TRAFFIC)):
        raise unknown_name("option for readings", name, sorted(_OPTIONS - _FOR_TRAFFIC))
    given = Options(**options)
    notes: list[str] = []
    with _opened(path, given) as (file, source):
        table, columns = open_log(source, names, given, notes)
        readings = by_day(str(file), read_log(table, columns, given, notes), columns, given, notes)
    logging.getLogger("cranopt").info("%s", readings)
    return readings


@contextmanager
def _opened(path: PathLike, options: Options) -> Iterator[tuple[Path, Source]]:
    file = existing_file(path, TRAFFIC_LOG.size_bytes)
    source = Source.of(file, TRAFFIC_LOG, options.encoding)
    with source.reported(file):
        yield file, _unpacked(file, source, options.sheet)


def _unpacked(file: Path, source: Source, sheet: str | None) -> Source:
    """The text of a workbook's sheet, or of the one file in a zip file."""
    if is_workbook(file):
        data = sheet_text(file, sheet, "choose one with --traffic-sheet").encode("utf-8", "replace")
        return replace(source, open=partial(io.BytesIO, data), encoding="utf-8")
    if sheet is not None:
        raise InputError(f"it is no workbook, so it has no sheet {sheet!r}")
    if is_gzipped(file):
        return source
    if source.head().startswith(ZIP):
        archive = open_archive(file)
        names = member_names(archive)
        if len(names) == 1 and not names[0].endswith(".npy"):
            return source.member(archive, names[0])
    if container_kind(file) is not None:
        raise InputError("it is a binary file, or an archive of several; save it as CSV or xlsx")
    return source
