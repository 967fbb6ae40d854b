"""Axes that the caller names, like "antenna,user,station", turned into `Network`'s."""

import math
from collections.abc import Sequence
from itertools import combinations

from cranopt._base.errors import InputError, counted, unknown_name
from cranopt.files.foreign.containers.variable import Array, Variable, from_parts
from cranopt.files.foreign.slices import Index, sliced_shape

NAMES = ("user", "receive", "station", "antenna", "subband", "part")  # in `Network`'s order

Roles = tuple[str | None, ...]  # a name for each axis that the slice keeps, or None for length 1


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    """The names, from a list or from text with commas."""
    words = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    if not isinstance(words, Sequence) or not words or not all(isinstance(w, str) for w in words):
        raise InputError(f"axes must be names like 'user,antenna', not {axes!r:.40}")
    names = tuple(word.strip().lower().removesuffix("s") for word in words)
    for word, name in zip(words, names, strict=True):
        if name not in NAMES:
            raise unknown_name("axis", word, NAMES)
        if names.count(name) > 1:
            raise InputError(f"--axes names {name} twice; pick one of those axes with --slice")
    return names


def match(names: tuple[str, ...], channel: Variable, index: Index) -> Roles:
    """Give the names to the axes in order. They may cover those that the slice drops, or not."""
    every, shape = range(len(index)), sliced_shape(index)
    kept = [axis for axis in every if not isinstance(index[axis], int)]
    long = {axis for axis, length in zip(kept, shape, strict=True) if length > 1}
    whole = {axis for axis in every if channel.shape[axis] > 1}
    readings: dict[Roles, Roles] = {}
    for pool, needed in ((kept, long), (every, whole)):
        for chosen in combinations(pool, len(names)):
            if needed.issubset(chosen):
                given = dict(zip(chosen, names, strict=True))
                roles = tuple(given.get(axis) for axis in kept)
                readings.setdefault(tuple(given[axis] for axis in sorted(long)), roles)
    subject = f"{channel}{f' sliced to {shape}' if shape != channel.shape else ''}"
    if len(readings) != 1:
        raise InputError(
            f"--axes {','.join(names)} {'fits' if readings else 'does not fit'} {subject}"
            f"{' in several ways' * bool(readings)}; give {counted(len(long), 'name')}, one for "
            "each axis longer than 1, or drop an axis with one position in --slice"
        )
    (roles,) = readings.values()
    if "part" in names and channel.dtype.kind == "c":
        raise InputError(f"{channel} is complex already, so it has no axis 'part'")
    if "part" in names and (length := length_of("part", roles, shape)) != 2:
        raise InputError(
            f"the axis 'part' of {subject} has length {length}; it must hold two, the real and "
            "the imaginary part"
        )
    return roles


def length_of(name: str, roles: Roles, shape: tuple[int, ...]) -> int:
    """An axis that is not named has length 1."""
    return math.prod(length for role, length in zip(roles, shape, strict=True) if role == name)


def arranged_shape(roles: Roles, shape: tuple[int, ...]) -> tuple[int, ...]:
    """What `arrange` makes of a sliced shape."""
    users, receive, stations, antennas, subbands, _ = (length_of(n, roles, shape) for n in NAMES)
    return (
        users,
        *[receive] * ("receive" in roles),
        stations * antennas,
        *[subbands] * ("subband" in roles),
    )


def arrange(roles: Roles, values: Array) -> Array:
    """Sliced values with `Network`'s axes, in which a station's antennas are adjacent."""
    order = sorted(range(values.ndim), key=lambda axis: (None, *NAMES).index(roles[axis]))
    turned = values.transpose(order)
    if "part" in roles:
        turned = from_parts(turned[..., 0], turned[..., 1])
    return turned.reshape(arranged_shape(roles, values.shape))
