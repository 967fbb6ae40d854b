"""The ways to read an array with an axis that nothing accounts for, each with its flags."""

from collections.abc import Iterator

from cranopt._base.errors import InputError
from cranopt.files.foreign.axes import NAMES
from cranopt.files.foreign.containers.variable import Variable
from cranopt.files.foreign.layout import Layout, may_hold_parts
from cranopt.files.foreign.slices import slice_parts

_OTHER = "other"
_PLAIN = ("user", "antenna"), ("user", "receive", "antenna")
_BY_STATION = ("user", "station", "antenna"), ("user", "receive", "station", "antenna")
_TURNED = ("antenna", "user"), ("antenna", "user", "station")  # as is usual in MATLAB


def check_axes(channel: Variable, shape: tuple[int, ...], layout: Layout) -> None:
    """Refuse a sliced `shape` with an axis that nothing accounts for."""
    space = len(shape) - bool(layout.subband_axis)
    if layout.roles is not None or (space == 3 if layout.receive_axis else space <= 2):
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
    lines, long = [f"{subject}; say what they are:"], [length for length in shape if length > 1]
    if 1 in shape:
        lines[0] = f"{subject}; say what they are (one of length 1 may be left out):"
    if len(channel.shape) in (6, 7) and channel.dtype.kind == "c" and layout.slice is None:
        raise InputError(_as_sionna(channel))
    # A lone axis of length 1 may be one user or antenna, or no axis at all.
    for lengths in (long, [*shape]) if len(long) == len(shape) - 1 < 3 else (long,):
        for names in dict.fromkeys(_readings(channel, lengths, shape, layout)):
            if lengths is long or _OTHER not in names:
                lines.append(f"{layout.in_words(names)}: {_flags(names, channel, shape, layout)}")
    known = ("user", "station") if layout.mean_gains else NAMES
    lines.append(f"Or name them in any order with --axes, from {', '.join(known)}.")
    raise InputError("\n  ".join(lines))


def _as_sionna(channel: Variable) -> str:
    """No other tool writes so many axes."""
    batched = len(channel.shape) == 7
    receivers = channel.shape[-5] > 1
    names = f"user,{'receive,' * receivers}station,antenna"
    first = f"{'0,' * batched}:,{':' if receivers else '0'},:,:,0"
    return (
        f"{channel} has {len(channel.shape)} axes, like "
        + ("Sionna's h_freq: (batch, " if batched else "Sionna RT's cfr(): (")
        + "user, its antenna, station, its antenna, time, subcarrier). If it is that, give:\n"
        f"  for subcarrier 0: --axes {names} --slice '{first},0'\n"
        f"  for every subcarrier as a subband: --axes {names},subband --slice '{first},:'\n"
        + "  The ray tracer must have run with normalize_delays=False.\n" * (not batched)
        + f"  Or name them in any order with --axes, from {', '.join(NAMES)}."
    )


def _readings(
    channel: Variable, long: list[int], shape: tuple[int, ...], layout: Layout
) -> Iterator[tuple[str, ...]]:
    """Names for the axes of lengths `long`. No slice is offered that ignores what may be parts."""
    paired = may_hold_parts(channel, layout) and 2 in long[:1] + long[-1:]
    ends: list[tuple[tuple[str, ...], tuple[str, ...]]] = [((), ())]
    if paired and not layout.subband_axis:
        ends = [((), ("part",))] * (long[-1:] == [2]) + [(("part",), ())] * (long[:1] == [2]) + ends
    cores: list[tuple[str, ...]] = [*_PLAIN, *_BY_STATION]
    if len(long) < 4 and not layout.antennas_first:
        cores += _TURNED
    if len(long) < 3:
        cores += [("user",), ("antenna",)]
    if layout.mean_gains:
        cores = [("user", "station"), *[("station", "user")] * (not layout.antennas_first)]
        cores += [("user",), ("station",)]
    cores = [core for core in cores if "receive" in core or not layout.receive_axis]
    last = ("subband",) * (bool(layout.subband_axis) and (shape[-1] > 1 or len(long) == len(shape)))
    bands = [(), ("subband",)] if layout.subband_axis is None else [()]
    for before, after in ends:
        for core, band in ((core, band) for band in bands for core in cores):
            named = core[:: -1 if layout.antennas_first else 1] + band
            spare = len(long) - len(before + named + last + after)
            if spare < 0 or (spare and ({"station", "antenna"} <= {*core} or len(core) < 2)):
                continue
            for middle in (named + (_OTHER,) * spare, (_OTHER,) * spare + named):
                names = before + middle + last + after
                if not (paired and spare and "part" not in names):
                    yield names


def _flags(
    names: tuple[str, ...], channel: Variable, shape: tuple[int, ...], layout: Layout
) -> str:
    named, flags = [name for name in names if name != _OTHER], []
    column = "station" if layout.mean_gains else "antenna"
    plain = {*named} - {"receive", "subband"} == {"user", column}
    aside = len(names) < len(shape)  # whether the axes of length 1 have no names
    if not plain:
        flags.append(f"--axes {','.join(named)}")
    else:
        flags += ["--antennas-first"] * (named[0] != "user")
        flags += ["--receive-axis"] * ("receive" in names)
        if "subband" in names and not layout.subband_axis:
            flags.append(
                f"--subbands {[n for n in shape if n > 1 or not aside][names.index('subband')]}"
            )
    if _OTHER in names or (plain and aside):
        parts = slice_parts(layout.slice, channel.shape, channel.name)
        kept = [axis for axis, part in enumerate(parts) if ":" in part or "[" in part]
        roles = iter(names)
        for axis, length in zip(kept, shape, strict=True):
            if length == 1 or next(roles) == _OTHER:
                parts[axis] = parts[axis].strip("[]").replace(":", ",").split(",")[0] or "0"
        flags.append(f"--slice '{','.join(parts)}'")
    return " ".join(flags)
