"""Which axis of a file's channel is which. Flags or the file say so, and nothing is guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

from cranopt._base.errors import InputError
from cranopt.files.foreign.axes import Roles, arrange, arranged_shape, length_of, match, parse_axes
from cranopt.files.foreign.containers.variable import Array, Variable
from cranopt.files.foreign.slices import parse_slice, sliced_shape

VALUES = ("amplitude", "power", "gain-db", "loss-db")
_WORDS = {"receive": "receive antennas", "antenna": "transmit antennas", "other": "other"}
_WORDS |= {"part": "real and imaginary part"}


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
        order, space = list(range(values.ndim)), values.ndim - bool(self.subband_axis)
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
    shape, counts = sliced_shape(index), {stated, layout.subbands} - {None}
    fixed, keyed = keyed, keyed and layout.slice is None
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
