"""The kernels' cache files: their names, and removal of those that are damaged or out of date.

A name has a digest of all that is compiled into the kernel. numba checks only a function's own
file, and would miss a changed constant, helper or bundle from another. A kernel that is called by
symbol counts only by its signature, so its body may change.
"""

import contextlib
import functools
import hashlib
import re
import sys
from collections.abc import Iterator, Mapping
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cranopt._jit.bundles import BundleType
from cranopt._jit.internals import config, njit, types

# numba has its own versions of these modules' functions, and their constants do not change.
_LIBRARIES = sys.stdlib_module_names | {"numpy"}


def digest(function: Any, signature: Any) -> str:
    """Sixteen hexadecimal digits for `function`, compiled with `signature`."""
    parts = _own_source(), _signature(signature), _compiled(function, ())
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _own_source() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _signature(signature: Any) -> list[str]:
    return [_layout(kind) for kind in (signature.return_type, *signature.args)]


@functools.cache
def _layout(kind: Any) -> str:
    if isinstance(kind, BundleType):
        members = [(name, word, _layout(member)) for name, (word, member) in kind.members.items()]
        return f"{kind} {hashlib.sha256(repr(members).encode()).hexdigest()}"
    return str([_layout(part) for part in kind] if isinstance(kind, types.BaseTuple) else kind)


def _compiled(function: FunctionType, path: tuple[object, ...]) -> object:
    """A function whose body is compiled in. `path` holds what led here, to end cycles."""
    # Names of attributes are among these too. One taken for a global costs a rebuild at worst.
    names = sorted(set(_names(function.__code__)))
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    return (
        _value((function.__code__, function.__defaults__, *held), names, path),
        _read(function.__globals__, names, path),
    )


def _read(space: Mapping[str, Any], names: list[str], path: tuple[object, ...]) -> object:
    return [(name, _value(space[name], names, path)) for name in names if name in space]


def _value(value: Any, names: list[str], path: tuple[object, ...]) -> object:
    """Plain data with a stable `repr`. `names` are the attributes that may be read of a module."""
    if isinstance(value, Enum):
        return value.name, _value(value.value, names, path)
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if value is None or isinstance(value, int | float | complex | str | bytes | slice | np.dtype):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_value(item, names, path) for item in value]
    if isinstance(value, frozenset):  # whose order differs between processes
        return sorted(repr(_value(item, names, path)) for item in value)
    if isinstance(value, CodeType):
        body = value.co_code, value.co_exceptiontable, value.co_consts
        return _value(body, names, path), value.co_names, value.co_varnames
    if any(value is earlier for earlier in path):
        return "itself"
    return _reference(value, names, (*path, value))


def _reference(value: Any, names: list[str], path: tuple[object, ...]) -> object:
    if isinstance(value, ModuleType):
        is_library = value.__name__.partition(".")[0] in _LIBRARIES
        return value.__name__ if is_library else _read(vars(value), names, path)
    if isinstance(value, types.Type):
        return _layout(value)
    if isinstance(value, type):
        members = tuple(value.__members__.items()) if issubclass(value, Enum) else ()
        fields = getattr(value, "_fields", ()), tuple(getattr(value, "_field_defaults", {}).items())
        return value.__module__, value.__qualname__, _value((members, fields), names, path)
    if hasattr(value, "_signature"):  # a kernel
        return value._symbol, _signature(value._signature)
    if hasattr(value, "py_func"):  # an `inline` function
        return _compiled(value.py_func, path)
    if isinstance(inner := getattr(value, "__wrapped__", None), FunctionType):
        # Lane operations share their definitions, and differ in what those close over.
        held = (cell.cell_contents for cell in inner.__closure__ or ())
        return _value((inner, *held), names, path)
    if isinstance(value, FunctionType):
        return value.__module__, _value(value.__code__, names, path)
    return type(value).__name__, getattr(value, "__name__", None)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def qualified_name(function: Any, signature: Any) -> str:
    """numba names a cache file by this, and by nothing that tells a checked build from another."""
    return f"{_family(function)}_{digest(function, signature)}"


def remove_older(function: Any, folder: str) -> None:
    """Delete this kernel's other builds for this Python, checked or unchecked as this one is.

    A process that still wants one has read it whole already, or finds it missing and compiles.
    """
    module = Path(function.__code__.co_filename).stem
    python = f"py{sys.version_info.major}{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
    family = re.escape(f"{module}.{_family(function)}")
    builds = re.compile(rf"{family}_[0-9a-f]{{8,16}}-\d+\.{python}\.(nbi|\d+\.nbc)")
    current = _current(function)
    with contextlib.suppress(OSError):  # tidying is never worth a failed solve
        for path in Path(folder).iterdir():
            if builds.fullmatch(path.name) and not path.name.startswith(current):
                path.unlink(missing_ok=True)


def remove_current(function: Any) -> bool:
    """Delete the files of this build of a kernel, and say whether any went."""
    try:
        folder = Path(njit(cache=True)(function).stats.cache_path)
        paths = list(folder.glob(f"{_current(function)}*.nb[ic]"))
        for path in paths:
            path.unlink(missing_ok=True)
    except (RuntimeError, OSError):  # nowhere to write a cache
        return False
    return bool(paths)


def _current(function: Any) -> str:
    code = function.__code__
    return f"{Path(code.co_filename).stem}.{function.__qualname__}-{code.co_firstlineno}."


def _family(function: Any) -> str:
    return f"{'checked.' if config.BOUNDSCHECK else ''}{function.__name__}"
