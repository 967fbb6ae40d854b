"""What the labels of a table of beamformers give away: that it is transposed, or reordered."""

import re

from cranopt._base.errors import InputError
from cranopt.files.foreign.channel_text import ChannelTable
from cranopt.files.foreign.matrix_kinds import ANTENNA, BEAMS, USER
from cranopt.files.foreign.tables.cells import plain
from cranopt.model.network import Network

_AN_ANTENNA = re.compile(rf"({ANTENNA})[ _]?\d+([ _].*)?")
_A_USER = re.compile(rf"({USER})[ _]?(\d+|ids?|index|names?|no\.?|#)?")
_NUMBERED = re.compile(r"\D*(\d{1,9})\D*")


def check_labels(table: ChannelTable, network: Network) -> None:
    """Rows and columns count by position, so refuse labels that say otherwise."""
    corner = table.titles[: table.label_columns]
    columns = table.titles[table.label_columns :]
    rows = [plain(label) for label in table.row_labels]
    # Only its words can show that a square table is transposed.
    if words := [
        *filter(_A_USER.fullmatch, corner + rows),
        *filter(_AN_ANTENNA.fullmatch, columns),
    ]:
        kind = BEAMS if network.statistics is None else BEAMS._replace(row="station")
        raise InputError(
            f"the label {words[0]!r} shows a row per user; transpose the table to {kind.layout}"
        )
    for axis, labels, names in (
        ("columns", columns, network.user_names),
        ("rows", rows, network.station_names),
    ):
        if _is_shuffled(labels, [plain(name) for name in names or ()]):
            raise InputError(
                f"the {axis} are labelled {', '.join(labels[:6]):.80}, which is not the network's "
                "order; sort them, or remove the labels if they are in order"
            )


def _is_shuffled(labels: list[str], names: list[str]) -> bool:
    """Whether these are the network's names, or a count from 0 or 1, in another order."""
    if sorted(labels) == sorted(names):
        return labels != names
    numbers = [int(match[1]) for match in map(_NUMBERED.fullmatch, labels) if match]
    order = list(dict.fromkeys(numbers))  # real and imaginary parts share a number
    if not order or len(numbers) < len(labels) or (first := min(order)) > 1:
        return False
    return order != sorted(order) == list(range(first, first + len(order)))
