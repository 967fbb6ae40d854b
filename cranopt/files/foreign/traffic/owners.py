"""Whose traffic the columns are: everyone's, each user's, or each cell's."""

from typing import NamedTuple

from cranopt._base.errors import InputError, counted, named
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.columns import Column, listed
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.repeats import MAX_CELLS
from cranopt.model.network import Network
from cranopt.model.sizes import MAX_USERS
from cranopt.scenarios import Area

_CHOOSE = "choose the traffic with --value-column"


class Known(NamedTuple):
    """Whom a column may be for. An area's users come and go, so it has none."""

    users: int
    user_names: tuple[str, ...] | None
    station_names: tuple[str, ...] | None

    @classmethod
    def of(cls, given: Network | Area) -> "Known":
        if isinstance(given, Area):
            return cls(0, None, given.station_names + given.site_names)
        if not isinstance(given, Network):
            raise InputError(f"network must be a Network or an Area, not {type(given).__name__}")
        return cls(given.users, given.user_names, given.station_names)


class Owners(NamedTuple):
    """`order` lists the columns as `Traffic` takes them, and `meaning` says whom they are for."""

    order: list[int]
    cells: list[str] | None
    meaning: str


def name_keys(names: tuple[str, ...] | None) -> list[str]:
    """What titles must be to match these users or stations."""
    return [titles.name_key(name) for name in names or ()]


def of_columns(columns: list[Column], network: Known | None, options: Options) -> Owners:
    """For a table with a column for each user or cell, or one for all."""
    in_order = list(range(len(columns)))
    keys = [titles.name_key(column.title) for column in columns]
    if not options.by_cell and (by_name := _users_by_name(columns, network)):
        return by_name
    stations = set(name_keys(network and network.station_names)) - {""}
    if len(columns) == 1:
        return Owners(in_order, None, "one share for all users")
    named_cells = stations.issuperset(keys)
    unlike = len({titles.metrics(column.title) for column in columns}) > 1
    if unlike and not (named_cells or options.chosen["value"] or options.by_cell):
        raise InputError(
            f"the columns {listed(columns)} look like different quantities, and not like users; "
            f"{_CHOOSE}"
        )
    fits = network is None or len(columns) == network.users
    titled_cells = all(titles.names_a_cell(column.title) for column in columns)
    if options.by_cell or named_cells or (titled_cells and not fits):
        if len(columns) > MAX_CELLS:
            raise InputError(f"it has {len(columns):,} cells, past the limit of {MAX_CELLS:,}")
        return _cells([column.name for column in columns])
    if network is not None and not fits:
        per_user = f"give one per user ({network.users}), " * (network.users > 0)
        raise InputError(
            f"it has {len(columns)} columns of shares, {listed(columns)}; "
            f"{per_user}{_CHOOSE}, or give --by-cell if they are cells"
        )
    if len(columns) > MAX_USERS:
        raise InputError(f"it has {len(columns):,} columns, past the limit of {MAX_USERS:,} users")
    return Owners(in_order, None, "a column for each user, in order (--value-column chooses one)")


def of_rows(
    names: list[str], values: list[Column], network: Known | None, options: Options
) -> Owners:
    """For a long table, whose rows name their cell or user."""
    if len(values) > 1:
        raise InputError(f"each cell has the columns {listed(values)}; {_CHOOSE}")
    users = name_keys(network and network.user_names)
    if not options.by_cell and set(users).issuperset(name_keys(tuple(names))):
        columns = [Column(at, name, []) for at, name in enumerate(names)]
        if by_name := _users_by_name(columns, network):
            return by_name
    return _cells(names)


def _cells(names: list[str]) -> Owners:
    return Owners(list(range(len(names))), names, f"the traffic of {counted(len(names), 'cell')}")


def _users_by_name(columns: list[Column], network: Known | None) -> Owners | None:
    users = name_keys(network and network.user_names)
    keys = [titles.name_key(column.title) for column in columns]
    known = set(users) - {""}
    if network is None or known.isdisjoint(keys):
        return None
    order = list(range(len(columns)))
    if keys != users:
        seen: set[str] = set()
        for key, column in zip(keys, columns, strict=True):
            if key not in known:
                raise InputError(f"{column.label} is no user's name, though other titles are")
            if key in seen or users.count(key) > 1:
                raise InputError(f"{column.label} names more than one column or user")
            seen.add(key)
        if absent := [user for user, key in enumerate(users) if key not in seen]:
            raise InputError(f"it has no column for {named('user', absent, network.user_names)}")
        order = [keys.index(key) for key in users]
    return Owners(order, None, "a column for each user, by name")
