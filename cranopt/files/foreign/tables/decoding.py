"""The one place that turns a text file's bytes into a string."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from cranopt._base.errors import InputError

LEGACY_GUESSED = (
    "has bytes that are not UTF-8, which were read as Windows-1252; save it as UTF-8 if names look "
    "wrong"
)
CONTROL_BLANKED = "has stray control characters, which were read as blanks"

# UTF-32 comes first because its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def _legacy(data: bytes) -> str:
    """Windows-1252 throughout, or only for the stray bytes of a file that is mostly UTF-8."""
    mixed = data.decode("utf-8", "surrogateescape")
    others = len(mixed) - len(mixed.encode("ascii", "ignore"))
    if 2 * (len(data) - len(mixed.encode("utf-8", "ignore"))) > others:
        return data.decode("cp1252", "replace")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return mixed.translate(strays)


def _unmarked(data: bytes) -> str:
    """Digits and Latin letters leave every second byte of UTF-16 zero."""
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def text_blocks(chunks: Iterator[bytes], encoding: str | None, notes: set[str]) -> Iterator[str]:
    """The text in pieces, with every line end as "\\n" and stray control characters as blanks.

    A byte-order mark decides the encoding, then `encoding`. Without either the text is UTF-16 or
    UTF-8 if it reads as such, and otherwise Windows-1252. `notes` gains what had to be assumed.
    """
    first = next(chunks, b"")
    named = next((name for mark, name in _MARKS if first.startswith(mark)), encoding)
    codec = named or _unmarked(first)
    ends = ""  # carriage returns whose line feed may be in the next chunk
    try:
        b"\0\0\0\0".decode(codec, "ignore")  # refuses codecs such as zlib, which give no text
        decoder = codecs.getincrementaldecoder(codec)()
    except (LookupError, UnicodeError) as error:
        raise InputError(f"unknown encoding {codec!r}; use a name like cp1251 or gbk") from error
    for chunk in chain([first], chunks, [b""]):
        data = decoder.getstate()[0] + chunk
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            if named or codec != "utf-8":
                raise InputError(f"it is not valid {codec} text; save it again as UTF-8") from error
            # The chunk may end inside a character, which then waits for the next.
            whole = codecs.utf_8_decode(data, "replace", not chunk)[1]
            text = _legacy(data[:whole])
            decoder.setstate((data[whole:], 0))
            notes.add(LEGACY_GUESSED)
        # Joined files carry byte-order marks in the middle.
        text = ends + text.replace("\ufeff", "")
        ends = text[-2:][len(text[-2:].rstrip("\r")) :] if chunk else ""
        text = text.removesuffix(ends)
        if "\r" in text:
            text = re.sub("\r{0,2}\n|\r", "\n", text)
        # Ctrl-Z ends DOS files, and a record separator starts each line of a GeoJSON sequence.
        text, strays = _CONTROL.subn(" ", text.replace("\x1a", " ").replace("\x1e", " "))
        if strays:
            notes.add(CONTROL_BLANKED)
        yield text
