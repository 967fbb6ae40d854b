"""Finding the channel among a file's variables, and turning it to `Network`'s axes."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import require
from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Array, Variable, from_parts, known
from cranopt.files.foreign.layout import Layout
from cranopt.files.foreign.readings import check_axes
from cranopt.files.foreign.slices import parse_slice, sliced_shape, take
from cranopt.model.sizes import check_size

CHANNEL_NAME = re.compile(r"(.*\.)?(h|h_.*|chan|channels?|channel_?matrix|csi|cfr)", re.IGNORECASE)
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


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
    roles, shape = layout.roles or (), channel.shape
    kept = [axis for axis, part in enumerate(index) if not isinstance(part, int)]
    if "part" in roles:  # a variance is that of both parts together
        axis, at = kept.pop(roles.index("part")), roles.index("part")
        kept = [other - (other > axis) for other in kept]
        shape, roles = shape[:axis] + shape[axis + 1 :], roles[:at] + roles[at + 1 :]
        channel, layout = replace(channel, shape=shape), replace(layout, roles=roles)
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
