"""What a text table is a table of, and what its header then says about its columns."""

import re
from typing import NamedTuple

from cranopt._base.arrays import Complexes, Mask
from cranopt._base.errors import InputError
from cranopt.files.foreign.decibels import RECEIVED_HINT
from cranopt.files.foreign.tables.cells import plain

_WORD = "(?<![a-z])({})(?![a-z])"
_PART = re.compile(_WORD.format("re|real|im|imag|imaginary"))
# Single letters name the parts only if every title has one. The real part's comes first.
_LETTERS = {pair: re.compile(_WORD.format("|".join(pair))) for pair in ("iq", "ri")}
_NOT_GAINS = re.compile(
    _WORD.format("dbm?|phase|magnitude|angle|noise|rate|mbps|[xyz]_m|latitude|longitude")
)
_DECIBELS = re.compile(_WORD.format("db"))
_DBM = re.compile(_WORD.format("dbm"))
_NUMBERED = re.compile(r"^[a-z][a-z_]*\d+$")

USER = "users?|ue|rx"
ANTENNA = "bs|ap|tx|station|site|ant|antenna"


class MatrixKind(NamedTuple):
    """`label_title` heads the labels of the rows, and `column_title` the numbers of columns."""

    name: str
    entry: str
    row: str
    column: str
    zero: str
    label_title: re.Pattern[str]
    column_title: re.Pattern[str]
    in_decibels: bool = False

    @property
    def layout(self) -> str:
        return f"a row per {self.row} and a column per {self.column}"


def _titles(rows: str, columns: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    return (
        re.compile(rf"unnamed: \d+(\.\d+)?|level_0|({rows}|row)?[ _]?(ids?|index|names?|no\.?|#)?"),
        re.compile(rf"({columns}|col|column)[ _]?(id|index|no\.?)?"),
    )


CHANNEL = MatrixKind(
    "a channel", "gain", "user", "antenna", "0 for a blocked link", *_titles(USER, ANTENNA)
)
DECIBELS = CHANNEL._replace(zero="NaN for a blocked link", in_decibels=True)
BEAMS = MatrixKind(
    "a table of beamformers",
    "coefficient",
    "antenna",
    "user",
    "0 for an unused link",
    *_titles(f"{ANTENNA}|antennas", USER),
)


def titles_columns(words: list[str]) -> bool:
    """Whether these words are the titles of columns, and not prose."""
    telling = (_NUMBERED, _PART, _NOT_GAINS, *_LETTERS.values())
    titles = [plain(word) for word in words[:100] if word[:1].isalpha()]
    clear = [CHANNEL.column_title.fullmatch(t) or any(p.search(t) for p in telling) for t in titles]
    return sum(map(bool, clear)) > max(1, len(words[:100]) / 2)


def by_titles(
    gains: Complexes,
    written_complex: Mask,
    titles: list[str],
    line: int,
    notes: list[str],
    kind: MatrixKind,
) -> Complexes:
    """Refuse columns that hold no gains, and join those that are real and imaginary parts."""
    for title, column, is_complex in zip(titles, gains.T, written_complex, strict=True):
        if is_complex:
            continue
        if kind.column_title.fullmatch(title) and (column == column.round()).all():
            raise InputError(
                f"the column {title!r} on line {line} numbers the {kind.column}s, so the table "
                f"lists one link a row; pivot it to {kind.layout}"
            )
        bare = _DECIBELS.sub("", title)
        if kind == CHANNEL and bare != title and not written_complex.any():
            raise InputError(
                f"the column {title!r} on line {line} is not a gain as an amplitude; if all "
                "columns are mean gains in dB give --values gain-db, or for path losses loss-db"
            )
        if kind.entry == "gain" and _DBM.search(title) and not written_complex.any():
            raise InputError(
                f"the column {title!r} on line {line} is not a gain; {RECEIVED_HINT}, and take "
                "dBm out of the titles"
            )
        if _NOT_GAINS.search(bare if kind.in_decibels else title):
            wanted = "gains in dB" if kind.in_decibels else "complex amplitudes"
            raise InputError(
                f"the column {title!r} on line {line} is not a {kind.entry}; keep only {wanted}, "
                f"with a row per {kind.row}"
            )
    if written_complex.any():
        _refuse_strangers(gains, written_complex, titles, line, kind)
        return gains
    return _joined(gains, titles, line, notes, kind)


def _refuse_strangers(
    gains: Complexes, written_complex: Mask, titles: list[str], line: int, kind: MatrixKind
) -> None:
    """A real column among complex ones must be titled like them, as `bs3` is like `bs1`."""
    stems = [re.sub(r"\d+", "", title) for title in titles]
    usual = {stem for stem, is_complex in zip(stems, written_complex, strict=True) if is_complex}
    for title, stem, column in zip(titles, stems, gains.T, strict=True):
        if stem not in usual and column.any():
            raise InputError(
                f"the column {title!r} on line {line} is real, and the others are complex; remove "
                f"it, or if it holds {kind.entry}s write them like {column[0].real:g}+0i"
            )


def _joined(
    gains: Complexes, titles: list[str], line: int, notes: list[str], kind: MatrixKind
) -> Complexes:
    for letters, pattern in {"": _PART, **_LETTERS}.items():
        parts = [match[1][0] if (match := pattern.search(title)) else "" for title in titles]
        if set(parts) == set(letters) if letters else any(parts):
            break
    else:
        return gains
    real, imaginary = (
        [i for i, part in enumerate(parts) if part == letter] for letter in letters or "ri"
    )
    stems = [pattern.sub("", title) for title in titles]
    if not all(parts) or [stems[i] for i in real] != [stems[i] for i in imaginary]:
        raise InputError(
            f"the real and imaginary columns on line {line} do not pair up; give a row per "
            f"{kind.row}, and both parts of each {kind.column}, like re1, im1, re2, im2"
        )
    if len(real) == 1 < len(gains):
        raise InputError(
            f"line {line} names one real and one imaginary column, which does not tell users from "
            f"antennas; give a row per {kind.row}, with columns like re1, im1, re2, im2"
        )
    notes.append("joined the real and imaginary columns")
    return gains[:, real] + 1j * gains[:, imaginary]
