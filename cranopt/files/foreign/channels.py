"""Finding the channel among a file's variables, and turning it to `Network`'s axes.

An axis that nothing accounts for is refused, with the flags for each way to read it.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import require
from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Array, Variable, from_parts, known
from cranopt.files.foreign.layout import (
    NAMES,
    Layout,
    may_hold_parts,
    parse_slice,
    slice_parts,
    sliced_shape,
    take,
)
from cranopt.model.sizes import check_size

CHANNEL_NAME = re.compile(r"(.*\.)?(h|h_.*|chan|channels?|channel_?matrix|csi|cfr)", re.IGNORECASE)
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_OTHER = "other"
_PLAIN = ("user", "antenna"), ("user", "receive", "antenna")
_BY_STATION = ("user", "station", "antenna"), ("user", "receive", "station", "antenna")
_TURNED = ("antenna", "user"), ("antenna", "user", "station")  # as is usual in MATLAB


def choose_channel(
    variables: Mapping[str, Variable], wanted: str | None, reserved: Collection[str]
) -> Variable:
    """The variable asked for, or the only plausible one that is not named in `reserved`."""
    if wanted is not None:
        return named_variable(variables, wanted)
    choices = with_parts_joined(variables)
    arrays = [v for name, v in choices.items() if name not in reserved and v.size]
    plausible = _plausible([v for v in arrays if v.dtype.kind in "iufc"])
    # Beside a matrix, a lone number called `channel` is the radio channel's number.
    if "channel" in choices and (choices["channel"].size > 1 or not plausible):
        return choices["channel"]
    if not plausible and len(arrays) == 1:
        return arrays[0]
    if len(plausible) == 1:
        return plausible[0]
    if plausible:
        raise InputError(
            f"several variables could be the channel: {listing(plausible)}; "
            "choose one with --variable"
        )
    for variable in arrays:
        if variable.dtype.kind == "O":
            variable.read()  # says why it cannot be read
    raise InputError(
        f"no variable looks like a channel matrix; it holds {listing(choices.values())}"
    )


def named_variable(variables: Mapping[str, Variable], wanted: str) -> Variable:
    """The variable of that name, which may be a pair like `H_real+H_imag`."""
    choices = with_parts_joined(variables)
    every = {v.name: v for v in [*variables.values(), *choices.values()]}
    if wanted not in every and "/" in wanted:  # as HDF5 writes a path
        wanted = "+".join(part.strip("/").replace("/", ".") for part in wanted.split("+"))
    if wanted not in every:
        raise InputError(f"it has no variable {wanted!r}; it holds {listing(choices.values())}")
    return every[wanted]


def read_channel(variable: Variable, layout: Layout) -> Array:
    """The channel with y = channel @ x. Its shape is checked before its values are read."""
    if variable.dtype.kind == "O":
        variable.read()
    if variable.dtype.kind not in "iufc" or not variable.size:
        raise InputError(f"{variable} is not a channel; it must hold numbers")
    variable.check()
    index = parse_slice(layout.slice, variable.shape, variable.name)
    shape = sliced_shape(index)
    check_axes(variable, shape, layout)
    final = layout.final_shape(shape)
    *space, subbands = final if layout.subband_axis else (*final, 1)
    receivers = space[1] if layout.receive_axis else 1
    check_size(space[0], space[-1], receivers, max(subbands, layout.subbands or 1))
    values = take(variable.read(), index)
    place = variable.name + (f"[{layout.slice}]" if layout.slice else "")
    mend = "gains must be finite (0 for a blocked link); mend it or leave it out with --slice"
    if np.isnan(values).any():
        mend = f"NaN marks a missing entry, and {mend}"
    if values.dtype.kind != "c" and layout.values is None:
        mend += "; decibels take --values gain-db or loss-db"
    if not layout.in_decibels:
        require(place, values, np.isfinite(values), mend)
    if layout.reference_dbm is not None:  # a zero may still stand for a blocked link
        values = np.where(values == 0, 0, values - layout.reference_dbm)
    values = layout.users_first(values)
    return values.conj() if layout.conjugate else values


def read_variance(variance: Variable, channel: Variable, layout: Layout) -> Array:
    """One value, or one for each entry that `read_channel` keeps."""
    if variance.size == 1:
        return variance.read().reshape(())
    index = parse_slice(layout.slice, channel.shape, channel.name)
    roles = layout.roles or ()
    shape = channel.shape
    kept = [axis for axis, part in enumerate(index) if not isinstance(part, int)]
    if "part" in roles:  # a variance is that of both parts together
        at = roles.index("part")
        axis = kept.pop(at)
        kept = [other - (other > axis) for other in kept]
        shape = shape[:axis] + shape[axis + 1 :]
        roles = roles[:at] + roles[at + 1 :]
        channel = replace(channel, shape=shape)
        layout = replace(layout, roles=roles)
        del index[axis]
    if layout.subband_axis:
        band = kept[roles.index("subband")] if roles else kept[-1]
        if variance.shape == shape[:band] + shape[band + 1 :]:  # the same in each
            spread = np.broadcast_to(np.expand_dims(variance.read(), band), shape)
            variance = known(variance.name, spread)
    # MATLAB drops trailing axes of length one.
    axes = max(len(variance.shape), len(channel.shape))
    if len({(*v.shape, *[1] * (axes - len(v.shape))) for v in (variance, channel)}) > 1:
        raise InputError(
            f"{variance} must be one value or have the shape of {channel}, so that both can be "
            "read alike"
        )
    return layout.users_first(take(variance.read().reshape(channel.shape), index))


def listing(variables: Collection[Variable]) -> str:
    """The first few variables, for a message."""
    shown = [str(variable) for variable in variables][:12]
    more = f" and {len(variables) - len(shown)} more" if len(variables) > len(shown) else ""
    return ", ".join(shown) + more or "nothing"


def _plausible(numbers: list[Variable]) -> list[Variable]:
    """Complex matrices and arrays named like a channel; failing those, anything close."""
    close = [v for v in numbers if v.size > 1 and (_complex(v) or _matrix(v))]
    likely = [v for v in close if CHANNEL_NAME.fullmatch(v.name) or (_complex(v) and _matrix(v))]
    return likely or close


def _complex(variable: Variable) -> bool:
    return variable.dtype.kind == "c"


def _matrix(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) > 1


def with_parts_joined(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Pairs like `H_real` and `H_imag` become one complex variable, `H_real+H_imag`."""
    joined = dict(variables)
    lowered = {name.lower(): v for name, v in variables.items() if v.dtype.kind in "iuf"}
    for name, real in lowered.items():
        partners = [name.removesuffix(a) + b for a, b in _PARTS if name.endswith(a)]
        partners += [b + name.removeprefix(a) for a, b in _PARTS[:2] if name.startswith(a)]
        imaginary = next((lowered[other] for other in partners if other in lowered), None)
        if imaginary is not None and imaginary.shape == real.shape:
            for part in (real, imaginary):
                joined.pop(part.name, None)
            pair = _pair(real, imaginary)
            joined[pair.name] = pair
    return joined


def _pair(real: Variable, imaginary: Variable) -> Variable:
    name = f"{real.name}+{imaginary.name}"
    return Variable(
        name, real.shape, np.dtype(complex), lambda: from_parts(real.read(), imaginary.read())
    )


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
    lines = [f"{subject}; say what they are:"]
    long = [length for length in shape if length > 1]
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
    named = [name for name in names if name != _OTHER]
    flags = []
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
