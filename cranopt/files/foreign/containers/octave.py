"""Octave's default text format, which SciPy does not read. Numbers are parsed on demand."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import (
    Array,
    Variable,
    from_cell,
    from_parts,
    full,
    unreadable,
)
from cranopt.files.foreign.tables.source import read_text
from cranopt.files.limits import MAX_TEXT_CELLS, check_variables

_DEEPEST = 8
_NAME = re.compile(r"^[ \t]*[#%] *name:", re.MULTILINE)
_KEYWORD = re.compile(r"\s*[#%] *(\w+):(.*)\n?")
_LINE = re.compile(r"\s*(.*)\n?")
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_NUMERIC = re.compile(
    r"(null_|sparse )?(float |bool |u?int\d+ )?(complex )?(diagonal )?(scalar|matrix)|bool"
)
_BLANKS = str.maketrans("(),;", "    ")


@contextmanager
def open_octave(path: Path) -> Iterator[list[Variable]]:
    """The file's arrays; those in structs and cells are named like `s.H` and `c{2}`."""
    try:
        reader = _Reader(read_text(path))
    except InputError as error:  # the caller names the file
        raise InputError(str(error).replace(str(path), "it", 1)) from error
    variables = []
    reader.body()
    while reader.at < len(reader.text):
        variables += reader.contents(reader.name(), 0)
    yield variables


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.listed = 0

    def optional(self, keyword: str) -> str | None:
        match = _KEYWORD.match(self.text, self.at)
        if match is None or match[1] != keyword:
            return None
        self.at = match.end()
        return match[2].strip()

    def needed(self, keyword: str) -> str:
        if (value := self.optional(keyword)) is None:
            line = self.text.count("\n", 0, self.at) + 1
            raise ValueError(f"line {line} should give '# {keyword}:'")
        return value

    def count(self, keyword: str) -> int:
        if (count := int(self.needed(keyword))) < 0:
            raise ValueError(f"'# {keyword}:' is negative")
        return count

    def name(self) -> str:
        self.listed += 1
        check_variables(self.listed)
        return self.needed("name")

    def body(self) -> str:
        """All that is left before the next variable."""
        start = self.at
        following = _NAME.search(self.text, self.at)
        self.at = following.start() if following else len(self.text)
        return self.text[start : self.at]

    def axes(self) -> tuple[int, ...] | None:
        """The shape of an array that is written column by column."""
        if (count := self.optional("ndims")) is None:
            return None
        line = _LINE.match(self.text, self.at)
        assert line is not None
        self.at = line.end()
        shape = tuple(map(int, line[1][:1000].split()))
        if len(shape) != int(count) or min(shape) < 0:
            raise ValueError(f"{line[1][:40]!r} is not a shape of {count} axes")
        return shape

    def sides(self) -> tuple[int, int]:
        return self.count("rows"), self.count("columns")

    def contents(self, name: str, depth: int) -> list[Variable]:
        if depth > _DEEPEST:
            raise InputError(f"{name} lies too deep; save the channel at the top level")
        kind = self.needed("type").removeprefix("global ")
        if _NUMERIC.fullmatch(kind):
            return [self._numbers(name, kind)]
        if kind in ("range", "double_range"):
            return [_range(name, self.body())]
        if kind in ("string", "sq_string", "null_string", "null_sq_string"):
            return [self._strings(name)]
        if kind == "cell":
            labels = (f"{name}{{{i + 1}}}" for i in range(self._cell_size()))
            return from_cell(name, [v for label in labels for v in self._part(label, depth)])
        if kind in ("scalar struct", "struct"):
            return self._fields(name, depth, in_cells=self.axes() is not None and kind == "struct")
        # The variables that a function or an object holds must not pass for the file's own.
        held = re.search(r"^[#%] length: (\d+)\s*\Z", self.body(), re.MULTILINE)
        for _ in range(int(held[1]) if held else 0):
            self._part(name, depth)
        return [unreadable(name, f"is of Octave's type {kind[:40]!r}; save a full matrix instead")]

    def _part(self, label: str, depth: int) -> list[Variable]:
        self.name()
        return self.contents(label, depth + 1)

    def _cell_size(self) -> int:
        size = math.prod(self.axes() or self.sides())
        self.body()
        return size

    def _fields(self, name: str, depth: int, *, in_cells: bool) -> list[Variable]:
        """An array of structs keeps each field as a cell."""
        count = self.count("length")
        found = []
        self.body()
        for _ in range(count):
            field = self.name()
            if not in_cells:
                found += self.contents(f"{name}.{field}", depth + 1)
                continue
            self.needed("type")
            for i in range(size := self._cell_size()):
                owner = name if size == 1 else f"{name}({i + 1})"
                found += self._part(f"{owner}.{field}", depth)
        return found

    def _strings(self, name: str) -> Variable:
        if (count := self.optional("elements")) is None:
            self.body()
            return unreadable(name, "is text of more than two axes; save a cellstr instead")
        rows = []
        self.listed = self.listed + max(int(count), 0)
        check_variables(self.listed)
        for _ in range(int(count)):
            size = self.count("length")  # in bytes, and the text may span lines
            self.listed += size // 1000  # text stays in memory, so it counts towards the limit
            check_variables(self.listed)
            row = self.text[self.at : self.at + size].encode()[:size].decode(errors="ignore")
            if not self.text.startswith("\n", self.at + len(row)):  # an editor trimmed it
                row = row.partition("\n")[0]
            self.at += len(row)
            rows.append(row if int(count) == 1 else row.rstrip(" "))
        self.body()
        texts = np.array(rows or [""], object)
        return Variable(name, texts.shape, np.dtype(str), lambda: texts)

    def _numbers(self, name: str, kind: str) -> Variable:
        dtype = np.dtype(complex if "complex" in kind else bool if "bool" in kind else float)
        entries = self.count("nnz") if "sparse" in kind else 0
        by_column = self.axes() if "matrix" in kind else (1, 1)
        shape = by_column or self.sides()
        numbers = partial(_parsed, name, self.body())
        parts = 2 if dtype.kind == "c" else 1

        def joined(columns: Array) -> Array:
            return from_parts(*columns.T) if parts == 2 else columns[:, 0].astype(dtype)

        def fetch() -> Array:
            if "sparse" in kind:
                from scipy.sparse import coo_array

                table = numbers(entries, 2 + parts)
                with np.errstate(invalid="raise"):
                    rows, columns = table[:, :2].T.astype(np.int64) - 1
                return full(coo_array((joined(table[:, 2:]), (rows, columns)), shape))
            if "diagonal" in kind:
                values = np.zeros(shape, dtype)
                values[np.diag_indices(min(shape))] = joined(numbers(min(shape), parts))
                return values
            values = joined(numbers(math.prod(shape), parts))
            return values.reshape(shape, order="F" if by_column else "C")

        return Variable(name, shape, dtype, fetch)


def _parsed(name: str, body: str, entries: int, width: int) -> Array:
    """(entries, width) real numbers."""
    if entries * width > MAX_TEXT_CELLS:
        raise InputError(
            f"{name} is past the limit of {MAX_TEXT_CELLS:,} numbers as text; save it with -v7"
        )
    body = _COMMENT.sub("", body)
    count = entries * width
    if body.count("(") != body.count(")"):
        raise ValueError("a complex number is not closed")
    words = re.sub(r"\bNA\b", "nan", body).replace("−", "-").translate(_BLANKS).split(None, count)
    if len(words) != count:
        amount = "more" if len(words) > count else "fewer"
        raise ValueError(f"it has {amount} numbers than the {count} that its header gives")
    return np.array(words, float).reshape(entries, width)


def _range(name: str, body: str) -> Variable:
    """Octave keeps `1:5` as its ends and its step, and a step of 0 with a length."""
    base, limit, step = _parsed(name, body, 1, 3)[0].tolist()
    length = (limit - base) / step + 1 + 1e-9 if step else limit
    if not math.isfinite(length):
        return unreadable(name, "is an endless range; save a matrix instead")
    count = max(int(length), 0)
    return Variable(name, (1, count), np.dtype(float), lambda: base + step * np.arange(count)[None])
