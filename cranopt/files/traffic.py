"""Loading a day's traffic from a table of start times and shares of the peak."""

import logging
import math
from decimal import Decimal

import numpy as np

from cranopt._arrays import Floats
from cranopt.errors import InputError, counted, named
from cranopt.files.containers import container_kind
from cranopt.files.limits import MAX_TEXT_BYTES, PathLike, existing_file, naming
from cranopt.files.tables.cells import parse_number, plain
from cranopt.files.tables.source import read_text
from cranopt.files.times import HOUR_S
from cranopt.files.traffic_slots import read_slots
from cranopt.files.traffic_table import Column, name_key, read_table
from cranopt.model.network import Network
from cranopt.model.traffic import Traffic


def load_traffic(
    path: PathLike, network: Network | None = None, *, encoding: str | None = None
) -> Traffic:
    """Read a text table with a row for each slot: its start, then one share or one for each user.

    Args:
        path: a table of at most 288 slots.
        network: if it has `user_names` and the header has them too, columns are matched by name.
            Otherwise they are taken in order.
        encoding: for a file that is not Unicode or Windows-1252.
    """
    if network is not None and not isinstance(network, Network):
        raise InputError(f"network must be a cranopt.Network, not {type(network).__name__}")
    file = existing_file(path, MAX_TEXT_BYTES)
    with naming(file):
        if container_kind(file) is not None:
            raise InputError("it is a workbook or other binary file; save the table as CSV")
    text = read_text(file, encoding)
    keys = [name_key(name) for name in (network and network.user_names) or ()]
    with naming(file):
        table = read_table(text, set(keys) - {""})
        slots = read_slots(table)
        shares = np.array([_shares(column, table.lines) for column in table.shares]).T
        _refuse_fractions_as_percent(table.shares, shares)
        order, how = _user_order(table.shares, network, keys)
        shares = shares[[slot.row for slot in slots]][:, order]
        starts_h = [slot.start_s / HOUR_S for slot in slots]
        traffic = Traffic(starts_h, shares[:, 0] if len(order) == 1 else shares)
    unused = ", ".join(column.label for column in table.unused)
    logging.getLogger("cranopt").info(
        "read %s: %s, with %s%s",
        *(file, counted(len(slots), "slot"), how, f"\n  not used: {unused:.300}" * bool(unused)),
    )
    return traffic


def _shares(column: Column, lines: list[int]) -> list[float]:
    cells, titled = [plain(cell) for cell in column.cells], column.in_percent
    signed, shares = any("%" in cell for cell in cells), []
    for line, given, cell in zip(lines, column.cells, cells, strict=True):
        number = parse_number(cell.removesuffix("%").removeprefix("%").strip())
        share = math.nan if number is None or number.imag else number.real + 0.0
        percent = titled or "%" in cell
        if percent and math.isfinite(share):
            share = float(Decimal(repr(share)) / 100)  # the very float that the fraction gives
        if not cell:
            cure = "give every slot a share, with 0 for no traffic"
        elif math.isnan(share):
            cure = "it must be a share of the peak, such as 0.4 or 40%"
        elif share < 0:
            cure = "a load cannot be negative"
        elif share > 1 and percent:
            cure = "a share of the peak is at most 100%"
        elif share > 1:
            cure = "a share of the peak is at most 1; for percentages, put % in the title or cell"
        elif share and signed and not percent:
            cure = "others in its column are percentages, so give it a % sign too"
        else:
            shares.append(share)
            continue
        found = repr(given[:40]) if given else "empty"
        raise InputError(f"line {line}: {column.label} is {found}; {cure}")
    return shares


def _refuse_fractions_as_percent(columns: list[Column], shares: Floats) -> None:
    """A spreadsheet's percent cells lose their format as 0.79, and keep their title."""
    bare = [at for at, c in enumerate(columns) if c.in_percent and "%" not in "".join(c.cells)]
    if bare and 0 < shares[:, bare].max() <= 0.01:
        raise InputError(
            f"{columns[bare[0]].label} names percentages, but none is above 1; "
            "take % out of the title if they are fractions, or else put it in the cells"
        )


def _user_order(
    columns: list[Column], network: Network | None, keys: list[str]
) -> tuple[list[int], str]:
    """Each user's column, and how it was found."""
    titles, in_order = [name_key(column.title) for column in columns], list(range(len(columns)))
    known = set(keys) - {""}
    if network is None or known.isdisjoint(titles):
        if len(columns) == 1:
            return in_order, "one share for all users"
        if network is not None and len(columns) != network.users:
            raise InputError(
                f"it has {len(columns)} columns of shares, from {columns[0].label} to "
                f"{columns[-1].label}; give one, or one per user ({network.users})"
            )
        return in_order, "a column for each user, in order"
    if titles != keys:
        seen: set[str] = set()
        for title, column in zip(titles, columns, strict=True):
            if title not in known:
                raise InputError(f"{column.label} is no user's name, though other titles are")
            if title in seen or keys.count(title) > 1:
                raise InputError(f"{column.label} names more than one column or user")
            seen.add(title)
        if absent := [user for user, key in enumerate(keys) if key not in seen]:
            raise InputError(f"it has no column for {named('user', absent, network.user_names)}")
        in_order = [titles.index(key) for key in keys]
    return in_order, "a column for each user, by name"
