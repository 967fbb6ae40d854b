"""A table's bytes and text, unpacked a little at a time and within a limit."""

import gzip
import io
import logging
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import damage_reported
from cranopt.files.foreign.tables.decoding import CONTROL_BLANKED, LEGACY_GUESSED, text_blocks
from cranopt.files.limits import MAX_TEXT_BYTES, TEXT, Limit, PathLike, existing_file, naming

ZIP = b"PK\x03\x04"

_CHUNK_BYTES = 2**19
_MOST_MEMBERS = 10_000


@dataclass(frozen=True)
class Source:
    """Bytes that can be read more than once. `notes` gathers what decoding them had to assume."""

    open: Callable[[], IO[bytes] | gzip.GzipFile]
    limit: Limit = TEXT
    encoding: str | None = None
    notes: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, file: Path, limit: Limit = TEXT, encoding: str | None = None) -> "Source":
        """A file's bytes, which are unpacked if it is gzipped."""
        if is_gzipped(file):
            return cls(partial(gzip.GzipFile, file), limit, encoding)
        return cls(partial(io.FileIO, file), limit, encoding)

    def member(self, archive: zipfile.ZipFile, name: str) -> "Source":
        """A file in an archive, read in the same way."""
        return replace(self, open=partial(archive.open, name))

    def head(self) -> bytes:
        """The first bytes, which tell the format."""
        return next(self.chunks(), b"")[:4096]

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, in pieces."""
        size_bytes = 0
        with damage_reported("it"), self.open() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                size_bytes += len(chunk)
                self.limit.check_bytes(size_bytes)
                yield chunk

    def blocks(self) -> Iterator[str]:
        """All the text, in pieces."""
        return text_blocks(self.chunks(), self.encoding, self.notes)

    def count_lines(self) -> int:
        """Far faster than reading them, so a file past the limit is refused at once."""
        feeds = 0
        returns = 0
        for chunk in self.chunks():
            feeds += chunk.count(b"\n")
            if not feeds:
                returns += chunk.count(b"\r")
            self.limit.check_lines(feeds or returns)
        return feeds or returns

    @contextmanager
    def reported(self, file: Path) -> Iterator[None]:
        """Name the file in any error, and say what was assumed about its encoding."""
        with naming(file):
            try:
                yield
            except InputError as error:
                if self.notes != {LEGACY_GUESSED}:
                    raise
                advice = "it was read as Windows-1252; name another code page with --encoding"
                raise InputError(f"{error}\n  {advice}") from error
        self.log_notes(file)

    def log_notes(self, file: Path) -> None:
        """Say what was assumed about the encoding."""
        for note in sorted(self.notes):
            logging.getLogger("cranopt").info("%s %s", file, note)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The whole text of a small file."""
    file = existing_file(path, MAX_TEXT_BYTES)
    source = Source.of(file, TEXT, encoding)
    with naming(file):
        text = "".join(source.blocks())
        if CONTROL_BLANKED in source.notes:
            raise InputError("it holds binary data, not text; save it as UTF-8 text")
    source.log_notes(file)
    return text


def is_gzipped(file: Path) -> bool:
    """By its first bytes, whatever its suffix."""
    with file.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def open_archive(file: Path) -> zipfile.ZipFile:
    """A zip file whose members are safe to read in pieces."""
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"it is past the limit of {MAX_TEXT_BYTES >> 20} MiB; save it as CSV")
    data = file.read_bytes()
    if data.count(b"PK\x01\x02") > _MOST_MEMBERS:
        raise InputError(f"it holds more than the limit of {_MOST_MEMBERS:,} files")
    with damage_reported("it"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    # Python unpacks the other methods without a bound.
    if {m.compress_type for m in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError("it is packed by an unusual method; unpack it, or save it again")
    return archive


def member_names(archive: zipfile.ZipFile) -> list[str]:
    """The files in an archive, without folders and the extra files that macOS adds."""
    return [name for name in archive.namelist() if not re.search("^__MACOSX|/$", name)]
