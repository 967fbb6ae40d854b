"""A table's bytes and text, unpacked a little at a time and within a limit."""

import codecs
import gzip
import io
import logging
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import damage_reported
from cranopt.files.limits import MAX_TEXT_BYTES, TEXT, Limit, PathLike, existing_file, naming

ZIP = b"PK\x03\x04"
CONTROL_BLANKED = "has stray control characters, which were read as blanks"

_CHUNK_BYTES = 2**20
_MOST_MEMBERS = 10_000
_LEGACY_GUESSED = "is not UTF-8, and was read as Windows-1252; save it as UTF-8 if names look wrong"
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 32))]
_HIGH_BYTES = bytes(range(128, 256))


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
                if self.notes != {_LEGACY_GUESSED}:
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


def text_blocks(chunks: Iterable[bytes], encoding: str | None, notes: set[str]) -> Iterator[str]:
    """The text in pieces, with every line end as "\\n" and stray control characters as blanks."""
    ends = ""  # carriage returns whose line feed may be in the next piece
    for text in _decoded(chunks, encoding, notes):
        # Joined files carry byte-order marks in the middle.
        text = ends + text.replace("\ufeff", "")
        ends = text[-2:][len(text[-2:].rstrip("\r")) :]
        text = text.removesuffix(ends)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        for control in filter(text.__contains__, _CONTROLS):
            text = text.replace(control, " ")
            # Ctrl-Z ends DOS files, and a record separator starts each line of a GeoJSON sequence.
            if control not in "\x1a\x1e":
                notes.add(CONTROL_BLANKED)
        yield text
    yield "\n" * len(ends)


def _decoded(chunks: Iterable[bytes], named: str | None, notes: set[str]) -> Iterator[str]:
    """The first piece that is more than ASCII shows the encoding."""
    try:
        b"\0\0\0\0".decode(named or "ascii", "ignore")  # also refuses codecs such as zlib
    except (LookupError, UnicodeError) as error:
        raise InputError(f"unknown encoding {named!r}; use a name like cp1251 or gbk") from error
    chunks = iter(chunks)
    for chunk in chunks:
        if not named and chunk.isascii() and b"\0" not in chunk:
            yield chunk.decode()
            continue
        codec = _encoding(chunk, named)
        if codec == "cp1252" and not named:
            notes.add(_LEGACY_GUESSED)
        errors = "replace" if codec == "cp1252" else "strict"
        try:
            yield from codecs.iterdecode(chain([chunk], chunks), codec, errors)
        except UnicodeError as error:
            raise InputError(
                f"it is not valid {codec} text throughout; save it again as UTF-8"
            ) from error


def _encoding(data: bytes, named: str | None) -> str:
    """A byte-order mark decides, and then the caller's choice."""
    from charset_normalizer import from_bytes

    wide = 4 * data.count(0) > len(data)
    if len(data) == _CHUNK_BYTES and not wide:
        data = data.rstrip(_HIGH_BYTES) or data  # it may end inside a character
    tried = ["utf_16", "utf_32", *(["utf_16_le", "utf_16_be"] if wide else ["utf_8", "cp1252"])]
    # Tables are no prose, so none is rejected for looking odd, and valid UTF-8 always wins.
    found = from_bytes(data, cp_isolation=tried, threshold=math.inf, preemptive_behaviour=False)
    best = next((match for match in found if match.encoding == "utf_8"), found.best())
    if best is None or (named and not best.bom):
        return named or ("utf-16" if wide else "cp1252")
    return best.encoding.replace("_", "-")
