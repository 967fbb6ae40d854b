"""How an array's axes are laid out: slices as text, axes by name, and the flags that turn them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real

import numpy as np

from cranopt._base.errors import InputError, counted, unknown_name
from cranopt.files.foreign.containers.variable import Array, Variable, from_parts

Index = list[int | Sequence[int]]
NAMES = ("user", "receive", "station", "antenna", "subband", "part")  # in `Network`'s order

Roles = tuple[str | None, ...]  # a name for each axis that the slice keeps, or None for length 1
VALUES = ("amplitude", "power", "gain-db", "loss-db")
_WORDS = {"receive": "receive antennas", "antenna": "transmit antennas", "other": "other"}
_WORDS |= {"part": "real and imaginary part"}


def parse_slice(text: str | None, shape: tuple[int, ...], name: str) -> Index:
    """For each axis, the one position that drops it or the positions that it keeps."""
    if text is None:
        return [range(length) for length in shape]
    parts = slice_parts(text, shape, name)
    return [_positions(part, axis, shape[axis], name) for axis, part in enumerate(parts)]


def slice_parts(text: str | None, shape: tuple[int, ...], name: str) -> list[str]:
    """The text for each axis."""
    if text is None:
        return [":"] * len(shape)
    if not isinstance(text, str):
        raise InputError(f"slice must be text like ':,:,0', not {text!r:.40}")
    bare = "".join(text.split())
    if re.fullmatch(r"\[[^\[\]]*:[^\[\]]*\]|\(.*\)", bare):
        bare = bare[1:-1]
    parts = re.split(r",(?![^\[]*\])", bare)
    if parts.count("...") == 1:
        at = parts.index("...")
        parts[at : at + 1] = [":"] * (len(shape) - len(parts) + 1)
    # MATLAB drops trailing axes of length one, so position 0 of a further axis exists.
    while len(parts) > len(shape) and parts[-1] == "0":
        parts.pop()
    if len(parts) != len(shape):
        raise InputError(
            f"slice {text!r} has {len(parts)} parts, but {name} has shape {shape}; "
            "give one part per axis, with : to keep an axis whole"
        )
    return parts


def sliced_shape(index: Index) -> tuple[int, ...]:
    """The shape that `take` will give."""
    return tuple(len(kept) for kept in index if not isinstance(kept, int))


def take(values: Array, index: Index) -> Array:
    """Apply each part to its own axis; unlike in NumPy, two lists do not pair up."""
    grid = np.ix_(*(np.atleast_1d(np.asarray(kept, np.intp)) for kept in index))
    return np.asarray(values[grid]).reshape(sliced_shape(index))


def _positions(part: str, axis: int, length: int, name: str) -> int | Sequence[int]:
    try:
        if ":" in part:
            bounds = [int(bound) if bound else None for bound in part.split(":")]
            kept: Sequence[int] = range(length)[slice(*bounds)]
            beyond = any(abs(bound or 0) > length for bound in bounds[:2])
        else:
            kept = [int(item) for item in part.removeprefix("[").removesuffix("]").split(",")]
            beyond = any(not -length <= position < length for position in kept)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"cannot read {part!r} in the slice; write a position (3), a range (0:10, 0:10:2 or :) "
            "or a list ([1,4,7])"
        ) from error
    if beyond or not kept:
        raise InputError(
            f"{part!r} in the slice does not fit axis {axis} of {name}, whose positions run from 0 "
            f"to {length - 1}"
        )
    return kept if ":" in part or "[" in part else kept[0]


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
    every = range(len(index))
    shape = sliced_shape(index)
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


@dataclass(frozen=True)
class Layout:
    """Where a file keeps its channel and by which convention; see `load_network`.

    `subbands` is how many are wanted in the end. `subband_axis` is whether the last axis that the
    slice keeps is subbands, and None while nothing says. `roles` names every axis that the slice
    keeps, where `axes` is given or axes of length 1 are passed over. `reference_dbm` is the power
    that was sent, where the values are received powers in dBm.
    """

    variable: str | None = None
    slice: str | None = None
    antennas_first: bool = False
    conjugate: bool = False
    receive_axis: bool = False
    subbands: int | None = None
    subband_axis: bool | None = None
    axes: str | Sequence[str] | None = None
    values: str | None = None
    roles: Roles | None = None
    reference_dbm: float | None = None

    def __post_init__(self) -> None:
        if self.reference_dbm is None:
            return
        if self.values != "gain-db":
            raise InputError("--reference-dbm turns received dBm into gains; add --values gain-db")
        if not (isinstance(self.reference_dbm, Real) and abs(self.reference_dbm) < 200):
            raise InputError("--reference-dbm must be a power in dBm, such as 15")

    @property
    def mean_gains(self) -> bool:
        """Whether the values are said to be mean gains, and not a channel."""
        return self.values not in (None, "amplitude")

    @property
    def in_decibels(self) -> bool:
        """Whether those are in dB, so that a blocked link has no finite value."""
        return self.values in ("gain-db", "loss-db")

    @property
    def names(self) -> tuple[str, ...]:
        """The axes, in the file's order."""
        if self.roles is not None:
            return tuple(filter(None, self.roles))
        space = ("user", *["receive"] * self.receive_axis, "antenna")
        return space[:: -1 if self.antennas_first else 1] + ("subband",) * bool(self.subband_axis)

    def in_words(self, names: Sequence[str]) -> str:
        """Axes for a message."""
        column = "stations" if self.mean_gains else "antennas of each" if "station" in names else ""
        words = _WORDS | ({"antenna": column} if column else {})
        return f"({', '.join(words.get(name, name + 's') for name in names)})"

    def final_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """What `users_first` makes of a sliced shape. A single axis is one user's row."""
        if self.roles is not None:
            return arranged_shape(self.roles, shape)
        space = shape[:-1] if self.subband_axis else shape
        turned = space[::-1] if self.antennas_first else space
        return (1, 1, *turned)[-max(len(space), 2) :] + shape[len(space) :]

    def users_first(self, values: Array) -> Array:
        """Sliced values with `Network`'s axes."""
        if self.roles is not None:
            return arrange(self.roles, values)
        order = list(range(values.ndim))
        space = values.ndim - bool(self.subband_axis)
        if self.antennas_first:
            order[:space] = reversed(order[:space])
        return values.transpose(order).reshape(self.final_shape(values.shape))


def ends_in(channel: Variable, subbands: int | None) -> bool:
    """Whether a file's `subbands` is the channel's last axis. Two axes are always flat."""
    return len(channel.shape) > 2 and channel.shape[-1] == subbands


def settled(layout: Layout, channel: Variable, stated: int | None, *, keyed: bool) -> Layout:
    """With the axes that the flags and the file's `stated` subbands identify.

    A file that is `keyed` like `Network`'s arguments has its axes, unless it is sliced.
    """
    channel.check()
    index = parse_slice(layout.slice, channel.shape, channel.name)
    if layout.axes is not None:
        return _named(layout, match(parse_axes(layout.axes), channel, index))
    shape = sliced_shape(index)
    counts = {stated, layout.subbands} - {None}
    fixed = keyed
    keyed = keyed and layout.slice is None
    if ends_in(channel, stated):
        layout = replace(layout, subband_axis=not isinstance(index[-1], int))
    elif layout.subband_axis is None:
        axes = 4 if layout.receive_axis or (keyed and len(shape) == 4) else 3
        if len(shape) == axes and shape[-1] in counts:
            layout = replace(layout, subband_axis=True)
    # A count that fits no axis may be a slip, so a third axis is not then put down to receivers.
    certain = layout.subband_axis is not None or not counts
    if keyed and certain and len(shape) - bool(layout.subband_axis) == 3:
        layout = replace(layout, receive_axis=True)
    return layout if fixed else _without_single_axes(layout, channel, shape, counts)


def _named(layout: Layout, roles: Roles) -> Layout:
    """The older flags may repeat what the names say, but not contradict them."""
    order = [role for role in roles if role in ("user", "station", "antenna")]
    if layout.antennas_first and len(order) > 1 and order[0] == "user":
        raise InputError("--axes puts users first, against --antennas-first; give only --axes")
    if layout.receive_axis and "receive" not in roles:
        raise InputError("--axes names no axis 'receive', against --receive-axis; give only --axes")
    band = "subband" in roles
    return replace(layout, roles=roles, receive_axis="receive" in roles, subband_axis=band)


def _without_single_axes(
    layout: Layout, channel: Variable, shape: tuple[int, ...], counts: set[int | None]
) -> Layout:
    """Pass over spare axes of length 1, if the others are just those that are expected."""
    if len(shape) <= len(layout.names) or 1 not in shape:
        return layout
    named = [length > 1 for length in shape]
    named[-1] |= bool(layout.subband_axis)
    long = [length for length, has_name in zip(shape, named, strict=True) if has_name]
    in_band = layout.subband_axis is None and bool(long) and long[-1] in counts
    names = layout.names + ("subband",) * in_band
    if len(long) != len(names) or (may_hold_parts(channel, layout) and 2 in (shape[0], shape[-1])):
        return layout
    given = iter(names)
    return _named(layout, tuple(next(given) if has_name else None for has_name in named))


def may_hold_parts(channel: Variable, layout: Layout) -> bool:
    """Whether an axis of length 2 could be the real and the imaginary part."""
    return channel.dtype.kind != "c" and not layout.mean_gains


def named_antennas(channel: Variable, layout: Layout) -> int | None:
    """The antennas of each station, if an axis is named as the stations."""
    if layout.roles is None or "station" not in layout.roles:
        return None
    shape = sliced_shape(parse_slice(layout.slice, channel.shape, channel.name))
    return length_of("antenna", layout.roles, shape)
