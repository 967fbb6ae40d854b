"""A whole tree of zeroed bundles from one allocation.

Building sixty small arrays one by one costs more than several solves. The layout for a set of
sizes is worked out once; an instance is then one buffer, with its tables copied in and relocated.
"""

import functools
import inspect
import math
from typing import Any, NamedTuple, TypeVar, cast, get_args

import numpy as np

from cranopt._base.arrays import Ints
from cranopt._base.errors import InputError
from cranopt._jit.bundles import Bundle

MAX_BYTES = 8 * 2**30
_LINE = 64  # each array starts on a cache line, so that no vector straddles two

Kind = TypeVar("Kind", bound=Bundle)


class _Node(NamedTuple):
    kind: type[Bundle]
    table: slice  # in words
    members: dict[str, Any]  # a _Node, or an array's (shape, dtype, byte offset)


class _Layout(NamedTuple):
    root: _Node
    words: Ints  # all tables, with addresses counted from the start of the buffer
    is_address: Ints
    size: int


def zeros(kind: type[Kind], **sizes: int) -> Kind:
    """A bundle whose arrays have the axes that their annotations name, with these `sizes`.

    An inner bundle's annotation may map the names of its axes to those of the outer one.
    """
    root, words, is_address, size = _layout(cast(Any, kind), tuple(sizes.items()))
    check_bytes(size)
    raw = np.zeros(size // 8 + _LINE // 8, np.int64)
    address = raw.__array_interface__["data"][0]
    skipped = -address % _LINE
    buffer = raw[skipped // 8 :]
    address = address + skipped
    buffer[: len(words)] = words + is_address * address
    bundle: Kind = _view(root, buffer, address)
    return bundle


def check_bytes(size: int) -> None:
    """Refuse to take this much memory, if it is past the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"the solver would need {size / 2**30:.0f} GiB, past its limit of "
            f"{MAX_BYTES // 2**30} GiB; give each user fewer candidates (--cluster-size, or "
            "network.with_strongest)"
        )


def _view(node: _Node, buffer: Ints, address: int) -> Any:
    def member(name: str) -> Any:
        place = node.members[name]
        if isinstance(place, _Node):
            return _view(place, buffer, address)
        return np.ndarray(place[0], place[1], buffer, place[2])

    bundle = object.__new__(node.kind)
    vars(bundle).update(
        _table=buffer[node.table], _address=address + 8 * node.table.start, _member=member
    )
    return bundle


@functools.lru_cache(maxsize=256)
def _layout(kind: type[Bundle], sizes: tuple[tuple[str, int], ...]) -> _Layout:
    end = 0
    words: list[int] = []
    addresses: list[int] = []
    head = _whole_lines(8 * _table_words(cast(Any, kind)))

    def lay(kind: type[Bundle], lengths: dict[str, int]) -> _Node:
        nonlocal end
        fields = _fields(cast(Any, kind))
        members = dict[str, Any]()
        for name, layout, renamed in fields:
            if isinstance(renamed, dict):
                inner = lengths | {axis: lengths[outer] for axis, outer in renamed.items()}
                members[name] = lay(layout, inner)
        start = len(words)
        for name, layout, axes in fields:
            if axes is None:
                words.append(0)
            elif name in members:
                addresses.append(len(words))
                words.append(8 * members[name].table.start)
            else:
                shape = [lengths[axis] for axis in axes]
                strides = [layout[0].itemsize]
                for length in shape[:0:-1]:
                    strides.insert(0, strides[0] * length)
                members[name] = shape, layout[0], head + end
                addresses.append(len(words) + 4)
                words.extend([0, 0, math.prod(shape), strides[-1], head + end, *shape, *strides])
                end += _whole_lines(strides[0] * shape[0])
        return _Node(kind, slice(start, len(words)), members)

    root = lay(kind, dict(sizes))
    is_address = np.zeros(len(words), np.int64)
    is_address[addresses] = 1
    return _Layout(root, np.array(words, np.int64), is_address, head + end)


@functools.cache
def _fields(kind: type[Bundle]) -> list[tuple[str, Any, Any]]:
    """Each member's name and layout, and an array's axes, a bundle's renamed ones, or None."""
    fields = []
    for name, annotation in inspect.get_annotations(kind).items():
        layout = kind._layouts[name]
        axes: Any = get_args(annotation)[1:]
        if not isinstance(layout, tuple):
            axes = None if layout in (int, float) else dict(*axes)
        fields.append((name, layout, axes))
    return fields


@functools.cache
def _table_words(part: Any) -> int:
    """The words that a member takes in its bundle's table, with those of its own if it has one."""
    if isinstance(part, tuple):
        return int(5 + 2 * part[1])
    return 1 if part in (int, float) else 1 + sum(map(_table_words, part._layouts.values()))


def _whole_lines(size: int) -> int:
    return -(-size // _LINE) * _LINE
