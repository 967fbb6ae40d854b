"""What a text table is a table of, which decides what its titles mean and how to word a refusal."""

import re
from typing import NamedTuple

USER, ANTENNA = "users?|ue|rx", "bs|ap|tx|station|site|ant|antenna"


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
