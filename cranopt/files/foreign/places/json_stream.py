"""JSON too long to hold, read one value at a time by the standard decoder."""

import json
import re
from collections.abc import Iterator
from typing import Any

from cranopt._base.errors import InputError

_LONGEST_VALUE = 2**22
_FILLED = re.compile(r"\S")


class JsonStream:
    """A position in JSON text."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks, self._decoder = blocks, json.JSONDecoder(strict=False)
        self._text, self._at, self._lines = "", 0, 1

    def peek(self) -> str:
        """The next character that is not blank, or "" at the end."""
        while not (found := _FILLED.search(self._text, self._at)):
            self._at = len(self._text)
            if not self._extend():
                return ""
        self._at = found.start()
        return found[0]

    def value(self) -> Any:
        """The next value, whole."""
        self.peek()
        while len(self._text) - self._at < _LONGEST_VALUE and self._extend():
            pass
        try:
            value, self._at = self._decoder.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            cut = error.pos > len(self._text) - 40 or error.msg.startswith("Unterminated")
            if cut and len(self._text) - self._at >= _LONGEST_VALUE:
                raise self._error(
                    f"a value is past the limit of {_LONGEST_VALUE:,} characters"
                ) from error
            self._at = error.pos
            raise self._error(f"it is not valid JSON ({error.msg})") from error
        except (ValueError, RecursionError) as error:
            raise self._error("a value is too long or nested too deeply") from error
        return value

    def entries(self, brackets: str) -> Iterator[None]:
        """Stop before each entry of the array or object that starts here; the caller reads it."""
        self.skip(brackets[0])
        while self.peek() != brackets[1]:
            yield
            if self.peek() != brackets[1]:
                self.skip(",")
        self._at += 1

    def skip(self, sign: str) -> None:
        """Pass a sign that must come next."""
        if self.peek() != sign:
            raise self._error(f"it is not valid JSON, or is cut short ({sign!r} should be next)")
        self._at += 1

    def _extend(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        self._lines += self._text.count("\n", 0, self._at)
        self._text, self._at = self._text[self._at :] + block, 0
        return True

    def _error(self, why: str) -> InputError:
        line = self._lines + self._text.count("\n", 0, self._at)
        return InputError(f"line {line}: {why}")
