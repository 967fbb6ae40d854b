"""From the text of a matrix to rows of cells: comments, brackets and the separator."""

import re

from cranopt._base.errors import InputError
from cranopt.files.foreign.channel_titles import titles_columns
from cranopt.files.foreign.tables.cells import parse_number
from cranopt.files.foreign.tables.rows import (
    COMMENT_MARK,
    SEPARATORS,
    Line,
    Row,
    best_separator,
    numbered_lines,
    split_rows,
)

Lines = list[Line]

_LONGEST_SIDE = 40_000  # twice the most antennas, for parts in separate columns, and some labels

# MATLAB's comments start with %, and #1 before a number labels a row.
_COMMENT = re.compile(rf'\s*(%|(?!#\w{{0,20}}\d[,;|\s]+[-+(."\d]){COMMENT_MARK})')
_DISPLAY = re.compile(r"\s*(Columns? \d+( (through|and) \d+)?:?|[\d.]+e[+-]\d+ +\*)\s*")
_OPENING = re.compile(r"\s*(\w+\s*=\s*)?((np\.)?array\()?\[(?=[-+\[\d.(\s]|$)")
_IMAGINARY = r"[\d.,]{0,40}(?:[eE][+-]?\d+)?\*?[ijIJ](?!\w)"
_SPACED_SIGN = re.compile(rf"(?<=[\d.])\s{{0,40}}([+-])\s{{1,40}}(?={_IMAGINARY})")
_LOOSE_SIGN = re.compile(rf"(?<=[\d.])\s{{1,40}}([+-])(?={_IMAGINARY})")
_PARENTHESES = re.compile(r'(?<!")\([^()"]{1,200}\)(?!")')


def channel_rows(text: str) -> list[Row]:
    """The rows of a table, split by the separator under which most cells are numbers."""
    lines = list(numbered_lines([text]))
    _check_side(len(lines), "lines")
    _refuse_displays(lines)
    comments = [(number, line) for number, line in lines[:100] if _COMMENT.match(line)]
    lines = _unbracketed([(number, line) for number, line in lines if not _COMMENT.match(line)])
    sample = [(number, line[:4000]) for number, line in lines[-12:]]
    scores = {separator: _score(sample, separator) for separator in SEPARATORS}
    separator = best_separator(scores.__getitem__)
    whole_lines = [line.strip(' "\t;') for _, line in sample]
    alone = [line[:1] != "," and parse_number(line) is not None for line in whole_lines]
    if scores[separator] < 1 and alone and sum(alone) / len(alone) > scores[separator]:
        separator = "\t"  # one column
    elif separator == "," and alone and all(alone) and any(len(line) > 3 for _, line in sample):
        raise InputError(
            f"line {sample[0][0]} holds {sample[0][1]!r}, which could be two numbers or one with "
            "a decimal comma; write the numbers with decimal points"
        )
    prepared = _prepared(lines, separator)
    if separator == " ":
        for number, line in prepared:
            if _LOOSE_SIGN.search(line):
                raise InputError(
                    f"line {number} has a blank before a signed imaginary part, which could be "
                    "one number or two; remove the blank, or separate the numbers by commas"
                )
    rows = list(split_rows(prepared, separator))
    _check_side(len(rows), "rows")
    _check_side(max((len(row.cells) for row in rows), default=0), "columns")
    return _with_header(rows, comments)


def _with_header(rows: list[Row], comments: Lines) -> list[Row]:
    """Put a commented header back above the numbers. It may have a separator of its own."""
    numeric = (
        row.line
        for row in rows
        if 2 * sum(parse_number(cell) is not None for cell in row.cells[:50]) >= len(row.cells[:50])
    )
    first = next(numeric, 0)
    for number, line in reversed(comments):
        words = re.findall(r"[^,;|\s]+", line.lstrip("#%/ \t"))
        if number < first and titles_columns(words):
            return sorted([Row(number, words), *rows], key=lambda row: row.line)
    return rows


def _check_side(count: int, what: str) -> None:
    if count > _LONGEST_SIDE:
        raise InputError(
            f"it has {count:,} {what}, past the limit of {_LONGEST_SIDE:,} for a matrix as text; "
            "save only the part you need, or use .npy"
        )


def _refuse_displays(lines: Lines) -> None:
    names = 0
    for number, line in lines:
        names += line.startswith("# name: ")
        if names > 1 or line.startswith(("# ndims: ", "# nnz: ")):
            raise InputError(
                f"line {number}: it is in Octave's text format, but its headers are not whole; "
                "save the file again, or with save -v7"
            )
        if len(line) < 200 and _DISPLAY.fullmatch(line):
            raise InputError(
                f"line {number} is from MATLAB's rounded screen display; write the matrix with "
                "writematrix or save"
            )


def _unbracketed(lines: Lines) -> Lines:
    """The rows of a MATLAB literal, a nested list or a printed NumPy array."""
    first = next((i for i, (_, line) in enumerate(lines[:20]) if _OPENING.match(line)), None)
    if first is None:
        return [(number, line.rstrip().removesuffix(";")) for number, line in lines]
    numbers = [number for number, _ in lines[first:]]
    body = "\n".join(line for _, line in lines[first:])
    body = body[body.index("[") + 1 :]
    if body.count("]") != body.count("[") + 1:
        raise InputError(f"the bracket on line {numbers[0]} does not enclose one whole matrix")
    body, _, after = body.rpartition("]")
    if not re.fullmatch(r"[\s;)]*|,\s*dtype=\w+\)\s*", after):
        raise InputError(f"{after.strip()[:20]!r} follows the matrix; remove it")
    nested = "[" in body
    if re.search(r"\[\s*\[", body) or (nested and not body.lstrip().startswith("[")):
        raise InputError("text holds a matrix of two axes at most; save it as .npy or .mat")
    rows, at = [], 0
    for piece in re.split(r"(?<=\])" if nested else r"(?<=[;\n])", body):
        leading = piece[: len(piece) - len(piece.lstrip(", \t\n"))].count("\n")
        row = " ".join(piece.strip(",;[] \t\n").split())
        if row:  # NumPy pads the real part of what it prints
            rows.append((numbers[at + leading], _LOOSE_SIGN.sub(r"\1", row) if nested else row))
        at += piece.count("\n")
    return rows


def _prepared(lines: Lines, separator: str) -> Lines:
    """Keep each number in one piece where the separator also occurs inside numbers."""

    def quoted(match: re.Match[str]) -> str:
        return '"' + "".join(match[0].split()) + '"'

    if separator not in ", ":
        return lines
    lines = [(number, _PARENTHESES.sub(quoted, line)) for number, line in lines]
    if separator == ",":
        return lines
    # The plain search first, since the full pattern is slow and seldom needed.
    return [
        (number, _SPACED_SIGN.sub(r"\1", line) if re.search(r"[+-]\s", line) else line)
        for number, line in lines
    ]


def _score(sample: Lines, separator: str) -> float:
    """The share of numbers, leaving out a row's label and the cell that sampling may have cut."""
    cells: list[str] = []
    for number, line in sample:
        for row in split_rows(_prepared([(number, line)], separator), separator, excerpt=True):
            if any(parse_number(cell) is not None for cell in row.cells[:50]):
                cells += [cell for cell in row.cells[1 : -1 if len(line) == 4000 else None] if cell]
            elif cells:  # only lines above the numbers may be titles
                cells.append(line)
    return sum(parse_number(cell) is not None for cell in cells) / max(len(cells), 1)
