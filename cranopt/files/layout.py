"""Which axis of a file's channel is which. Flags or the file say so, and nothing is guessed."""

from dataclasses import dataclass, replace

from cranopt.errors import InputError
from cranopt.files.containers.variable import Array, Variable
from cranopt.files.slices import parse_slice, sliced_shape


@dataclass(frozen=True)
class Layout:
    """Where a file keeps its channel and by which convention; see `load_network`.

    `subbands` is how many are wanted in the end. `subband_axis` is whether the last axis that the
    slice keeps is subbands, and None while nothing says.
    """

    variable: str | None = None
    slice: str | None = None
    antennas_first: bool = False
    conjugate: bool = False
    receive_axis: bool = False
    subbands: int | None = None
    subband_axis: bool | None = None

    def axes(self, *others: str) -> str:
        """The axes in words, in the file's order."""
        names = ["users", *["receive antennas"] * self.receive_axis, "transmit antennas"]
        names = names[:: -1 if self.antennas_first else 1] + ["subbands"] * bool(self.subband_axis)
        return f"({', '.join([*names, *others])})"

    def final_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """What `users_first` makes of a sliced shape. A single axis is one user's row."""
        space = shape[:-1] if self.subband_axis else shape
        turned = space[::-1] if self.antennas_first else space
        return (1, 1, *turned)[-max(len(space), 2) :] + shape[len(space) :]

    def users_first(self, values: Array) -> Array:
        """Sliced values with `Network`'s axes."""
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
    shape, counts = sliced_shape(index), {stated, layout.subbands} - {None}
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
    return layout


def check_axes(channel: Variable, shape: tuple[int, ...], layout: Layout) -> None:
    """Refuse a sliced `shape` with an axis that nothing accounts for."""
    space = len(shape) - bool(layout.subband_axis)
    if space == 3 if layout.receive_axis else space <= 2:
        return
    subject = f"{channel}{f' sliced to {shape}' if layout.slice else ''} has {space} axes"
    subject += " besides its subbands" * bool(layout.subband_axis)
    if space < 3:
        raise InputError(
            f"{subject}, but --receive-axis needs three: users, receive antennas and transmit "
            "antennas; leave it out, or keep them with --slice"
        )
    if layout.subbands and layout.subband_axis is None and shape[-1] != layout.subbands:
        subject += f", and the last is not {layout.subbands} subbands"
    lines = [f"{subject}; say what they are:", *_readings(shape, layout)]
    if not layout.antennas_first:
        lines.append("Add --antennas-first if transmit antennas come first and users after them.")
    if layout.subband_axis is None:
        lines.append("Subbands must be the last axis that is kept; --slice can pick some of them.")
    raise InputError("\n  ".join(lines))


def _readings(shape: tuple[int, ...], layout: Layout) -> list[str]:
    """Each with the axes for which it is right, since the flags would run on others too."""
    lines = []
    for band in (False, True) if layout.subband_axis is None else (layout.subband_axis,):
        for receive in (True,) if layout.receive_axis else (False, True):
            reading = replace(layout, receive_axis=receive, subband_axis=band)
            kept = 2 + receive + band
            if (spare := len(shape) - kept) < 0:
                continue
            axes, parts = reading.axes(*["other"] * spare), [":"] * kept + ["0"] * spare
            if layout.subband_axis:  # known to be last, so the spare axes come before them
                axes = replace(reading, subband_axis=False).axes(*["other"] * spare, "subbands")
                parts = [*parts[1:], ":"]
            flags = ["--receive-axis"] * receive
            if band and not layout.subband_axis:
                flags.append(f"--subbands {shape[kept - 1]}")
            if spare and layout.slice:
                flags.append("with one position of each other axis in --slice")
            elif spare:
                flags.append(f"--slice '{','.join(parts)}'")
            lines.append(f"{axes}: {' '.join(flags)}")
    return lines
