"""A study's folder: a SQLite file of settings and finished solves, a lock, and their table."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cranopt._base.errors import InputError
from cranopt._version import __version__
from cranopt.files.csv_writer import write_csv
from cranopt.files.limits import PathLike, as_path, existing_file
from cranopt.studies.rows import COLUMNS, NUMBERS, Row, decoded

FILE_NAME = "study.sqlite"
FORMAT_VERSION = 2  # whose rows may hold arrays. A study without any is written as version 1
_PAGE = 2000  # rows read at once
_APPLICATION_ID = int.from_bytes(b"CRAN")
_SCHEMA = (
    "CREATE TABLE settings (name TEXT PRIMARY KEY, digest TEXT NOT NULL, shown TEXT NOT NULL)",
    "CREATE TABLE solves (number INTEGER PRIMARY KEY, status TEXT NOT NULL, "
    "cells TEXT NOT NULL, trace TEXT, cranopt_version TEXT NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
)
_COUNTS = "active_stations", "serving_links", "overloaded_links", "rejected_users", "mm_steps"
_ROWS_AT_ONCE = 2000


class Setting(NamedTuple):
    """`digest` is compared, and `shown` is for people."""

    digest: str
    shown: str


class Store:
    """Rows are JSON, and a solve's number is its key, so no solve can be stored twice."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.sql = connection

    def add(self, rows: Iterable[Row]) -> None:
        values = [
            (number, cells["status"], json.dumps(cells), trace and json.dumps(trace), __version__)
            for number, cells, trace in rows
        ]
        with self.sql:
            self.sql.executemany("INSERT OR REPLACE INTO solves VALUES (?, ?, ?, ?, ?)", values)

    def numbers_except(self, status: str) -> set[int]:
        found = self.sql.execute("SELECT number FROM solves WHERE status != ?", (status,))
        return {number for (number,) in found}

    def pages(self) -> Iterator[list[dict[str, Any]]]:
        """The rows' cells in order, a few thousand at a time. No lock is held in between."""
        query = f"SELECT number, cells FROM solves WHERE number > ? ORDER BY number LIMIT {_PAGE}"
        last = -1
        while rows := self.sql.execute(query, (last,)).fetchall():
            last = rows[-1][0]
            yield [json.loads(cells) for _, cells in rows]

    def traced(self) -> list[Row]:
        query = "SELECT number, cells, trace FROM solves WHERE trace NOT NULL ORDER BY number"
        return [Row(n, json.loads(c), json.loads(t)) for n, c, t in self.sql.execute(query)]


@contextmanager
def writing(
    folder: Path | None, settings: Mapping[str, Setting], solves_per_network: int
) -> Iterator[Store]:
    """The folder's store: new, or with the same settings and no more drops. Or one in memory."""
    if folder is None:
        with closing(sqlite3.connect(":memory:")) as connection:
            _create(connection, settings)
            yield Store(connection)
        return
    with _connect(folder / FILE_NAME) as connection:
        if connection.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
            _create(connection, settings)
        _check_format(connection, folder / FILE_NAME)
        rows = connection.execute("SELECT name, digest, shown FROM settings")
        stored = {name: Setting(digest, shown) for name, digest, shown in rows}
        had = _drops(stored)
        wanted = _drops(settings)
        grows = 0 < had < wanted
        _check_settings(
            stored | {"drops": settings["drops"]} if grows else stored, settings, folder
        )
        if grows:
            _make_room(connection, had, settings["drops"], solves_per_network)
        yield Store(connection)


@contextmanager
def reading(folder: Path) -> Iterator[Store]:
    with _connect(existing_file(folder / FILE_NAME)) as connection:
        _check_format(connection, folder / FILE_NAME)
        yield Store(connection)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it.

    SQLite's lock works on every system, and ends with the process however that dies.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    with _connect(folder / ".lock", wait_s=1) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(
                f"another study is running in {folder}; wait for it, or use another folder"
            ) from error
        yield


@contextmanager
def _connect(file: Path, wait_s: float = 60) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(file, timeout=wait_s)) as connection:
            yield connection
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise InputError(f"cannot use {file} as a study's store: {error}") from error


def _create(connection: sqlite3.Connection, settings: Mapping[str, Setting]) -> None:
    with connection:
        connection.execute("BEGIN")  # all or nothing, even if killed now
        for statement in _SCHEMA:
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION if 'keep' in settings else 1}")
        rows = [(name, *setting) for name, setting in settings.items()]
        connection.executemany("INSERT INTO settings VALUES (?, ?, ?)", rows)


def _check_format(connection: sqlite3.Connection, file: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
        raise InputError(f"{file} is not a cranopt study; use another folder")
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {version}, and this cranopt reads up to version "
            f"{FORMAT_VERSION}; upgrade cranopt"
        )


def _drops(settings: Mapping[str, Setting]) -> int:
    shown = str(settings["drops"].shown) if "drops" in settings else ""
    return int(shown) if shown.isdecimal() else 0


def _make_room(connection: sqlite3.Connection, had: int, drops: Setting, per_network: int) -> None:
    """Renumber the solves, as each network setting's new drops come before the next setting."""
    sizes = {"block": had * per_network, "added": (int(drops.shown) - had) * per_network}
    with connection:  # all or nothing, and by way of negative numbers, so that no two ever meet
        connection.execute(
            "UPDATE solves SET number = -(number + number / :block * :added) "
            "WHERE number >= :block",
            sizes,
        )
        connection.execute("UPDATE solves SET number = -number WHERE number < 0")
        connection.execute("UPDATE settings SET digest = ?, shown = ? WHERE name = 'drops'", drops)


def _check_settings(
    stored: Mapping[str, Setting], settings: Mapping[str, Setting], folder: Path
) -> None:
    changes = []
    absent = Setting("", "not set")
    for name in dict.fromkeys([*stored, *settings]):
        old = stored.get(name, absent)
        new = settings.get(name, absent)
        if old.digest != new.digest:
            same_look = old.shown == new.shown
            how = "has other code or values" if same_look else f"was {old.shown}, now {new.shown}"
            changes.append(f"{name} {how}")
    if changes:
        raise InputError(
            f"{folder} holds a study with different settings: {'; '.join(changes)}. "
            "Use another folder, or the old settings to resume"
        )


def load(folder: PathLike) -> pd.DataFrame:
    """The solves stored in a study's folder so far, one a row. The study may still be running."""
    with reading(as_path(folder)) as store:
        return table(store)


def table(store: Store) -> pd.DataFrame:
    columns: dict[str, list[Any]] = {}
    count = 0
    texts: dict[str, str] = {}  # so that a status is one string, however many rows have it
    for page in store.pages():
        for name in dict.fromkeys([*columns, *(name for cells in page for name in cells)]):
            column = columns.setdefault(name, [None] * count)
            column.extend(_value(cells.get(name), texts) for cells in page)
        count += len(page)
    frame = pd.DataFrame(columns) if count else pd.DataFrame(columns=COLUMNS)
    return frame.astype(dict.fromkeys(NUMBERS, float))


def _value(cell: Any, texts: dict[str, str]) -> Any:
    if isinstance(cell, dict):
        return decoded(cell)
    return texts.setdefault(cell, cell) if isinstance(cell, str) else cell


def write_results(results: pd.DataFrame, folder: Path) -> None:
    write_csv(folder / "results.csv", results.columns, _rows(results))


def _rows(results: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(results), _ROWS_AT_ONCE):
        part = results.iloc[start : start + _ROWS_AT_ONCE]
        cells = part.astype(dict.fromkeys(_COUNTS, "Int64")).astype(object)
        yield from cells.where(cells.notna(), None).itertuples(index=False, name=None)
