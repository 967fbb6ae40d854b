"""How much a file may hold. Readers check these before they take the memory."""

import math
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cranopt._base.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 4 * 2**30
MAX_UNPACKED_BYTES = 2**31
MAX_TEXT_BYTES = 64 * 2**20
MAX_TEXT_LINES = 500_000
MAX_TEXT_CELLS = 4_000_000
MAX_VARIABLES = 100_000
MAX_AXES = 16


class Limit(NamedTuple):
    """The most that a table may hold once it is unpacked, and what to do with a larger one."""

    size_bytes: int
    lines: int
    cells: float
    advice: str = "save only the part you need"

    def check_bytes(self, count: int) -> None:
        if count > self.size_bytes:
            self._refuse(f"{self.size_bytes >> 20:,} MiB")

    def check_lines(self, count: int) -> None:
        if count > self.lines:
            self._refuse(f"{self.lines:,} lines")

    def check_cells(self, count: int) -> None:
        if count > self.cells:
            self._refuse(f"{self.cells:,.0f} cells")

    def _refuse(self, limit: str) -> None:
        raise InputError(f"it is past the limit of {limit}; {self.advice}")


CUT_IT = "take a town from it with --near LAT,LON --radius-km R"

TEXT = Limit(MAX_TEXT_BYTES, MAX_TEXT_LINES, MAX_TEXT_CELLS)
SITE_LIST = Limit(MAX_TEXT_BYTES, MAX_TEXT_LINES, math.inf, CUT_IT)
REGISTER = Limit(MAX_FILE_BYTES, 50_000_000, math.inf)  # a site list that is cut as it is read
TRAFFIC_LOG = Limit(2**31, 20_000_000, math.inf, "save fewer days or cells")


def as_path(path: PathLike) -> Path:
    """A caller's file name as a path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"path must be a file name, not {path!r:.60}")
    return Path(os.path.expanduser(path))


def existing_file(path: PathLike, most_bytes: int = MAX_FILE_BYTES) -> Path:
    """The path of a readable, regular file of at most `most_bytes`."""
    file = as_path(path)
    try:
        facts = file.stat()
        if not stat.S_ISREG(facts.st_mode):
            kind = "a folder" if file.is_dir() else "a pipe or device"
            raise InputError(f"{file} is {kind}; give the name of a file")
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error
    if facts.st_size > most_bytes:
        raise InputError(
            f"{file} has {facts.st_size / 2**20:,.1f} MiB, past the limit of "
            f"{most_bytes / 2**20:g} MiB for this kind of file; save only the part you need"
        )
    return file


def check_unpacked(what: str, size_bytes: int) -> None:
    """Refuse data that would take too much memory once unpacked."""
    if size_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{what} unpacks to {size_bytes // 2**20:,} MiB, past the limit of "
            f"{MAX_UNPACKED_BYTES // 2**20} MiB; save only the part you need"
        )


def check_variables(count: int) -> None:
    """Refuse a file with too many variables."""
    if count > MAX_VARIABLES:
        raise InputError(f"it holds more than {MAX_VARIABLES} variables; save only those you need")


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of any complaint about its contents."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
