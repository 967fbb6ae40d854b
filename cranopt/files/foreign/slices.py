"""Slices written as text, in NumPy's notation: ":,:,0", "1,0:600:50,:" or "[3,17,40],..."."""

import re
from collections.abc import Sequence

import numpy as np

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Array

Index = list[int | Sequence[int]]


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
