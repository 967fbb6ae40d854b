"""A list's bytes and text, unpacked a little at a time and within the limits."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from cranopt.errors import InputError
from cranopt.files.containers.variable import damage_reported
from cranopt.files.limits import MAX_FILE_BYTES, MAX_TEXT_BYTES, MAX_TEXT_LINES
from cranopt.files.text import text_blocks

CUT_IT = "take a town from it with --near LAT,LON --radius-km R"

_CHUNK_BYTES = 2**19
_MOST_MEMBERS = 10_000
_MOST_REGISTER_LINES = 50_000_000


@dataclass(frozen=True)
class Source:
    """Bytes that can be read more than once. A `register` is cut as it is read, so may be long."""

    open: Callable[[], IO[bytes] | gzip.GzipFile]
    encoding: str | None = None
    register: bool = False
    notes: set[str] = field(default_factory=set)

    def head(self) -> bytes:
        """The first bytes, which tell the format."""
        return next(self.chunks(), b"")[:4096]

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, in pieces."""
        room = MAX_FILE_BYTES if self.register else MAX_TEXT_BYTES
        with damage_reported("it"), self.open() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                if (room := room - len(chunk)) < 0:
                    raise self._past(f"{MAX_TEXT_BYTES >> 20} MiB", f"{MAX_FILE_BYTES >> 30} GiB")
                yield chunk

    def blocks(self) -> Iterator[str]:
        """All the text, in pieces."""
        return text_blocks(self.chunks(), self.encoding, self.notes)

    def check_lines(self, count: int) -> None:
        """Refuse too many lines or features."""
        if count > (_MOST_REGISTER_LINES if self.register else MAX_TEXT_LINES):
            raise self._past(f"{MAX_TEXT_LINES:,} lines", f"{_MOST_REGISTER_LINES:,} lines")

    def _past(self, of_list: str, of_register: str) -> InputError:
        if self.register:
            return InputError(f"it is past the limit of {of_register}; save only the part you need")
        return InputError(f"it is past the limit of {of_list}; {CUT_IT}")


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
