"""From the text of a matrix to rows of cells: comments, brackets and the separator."""

import re
from itertools import dropwhile

from cranopt._base.errors import InputError
from cranopt.files.foreign.matrix_kinds import titles_columns
from cranopt.files.foreign.tables.cells import Row, parse_number
from cranopt.files.foreign.tables.rows import (
    COMMENT_MARK,
    Line,
    numbered_lines,
    separators,
    split_rows,
    whole_lines,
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
    lines = list(numbered_lines(whole_lines([text])))
    _check_side(len(lines), "lines")
    _refuse_displays(lines)
    comments = [(number, line) for number, line in lines[:100] if _COMMENT.match(line)]
    lines = _unbracketed([(number, line) for number, line in lines if not _COMMENT.match(line)])
    sample = [(number, line[:4000]) for number, line in lines[-12:]]
    separator = separators(sample, prepare=_prepared)[0]
    if _is_one_column(sample, separator):
        separator = "\t"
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
    rows = []
    at = 0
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


def _is_one_column(sample: Lines, separator: str) -> bool:
    """Whether the lines are single numbers, which a decimal comma or a blank would cut in two."""
    bare = [(number, line.strip(' "\t;')) for number, line in sample]
    below = list(dropwhile(lambda line: not re.match(r"[-+(.\d]", line[1]), bare))
    if not below or any(line[:1] == "," or parse_number(line) is None for _, line in below):
        return False
    rows = list(split_rows(_prepared(sample[-len(below) :], separator), separator, excerpt=True))
    filled = [list(filter(None, row.cells)) for row in rows]
    if any(parse_number(cell) is None for cells in filled for cell in cells):
        return True
    in_two = all(len(cells) > 1 for cells in filled)
    if in_two and separator == "," and below == bare and any(len(line) > 3 for _, line in bare):
        raise InputError(
            f"line {sample[0][0]} holds {sample[0][1]!r}, which could be two numbers or one with "
            "a decimal comma; write the numbers with decimal points"
        )
    return any(len(row.cells) == 1 for row in rows)
