"""How kernels are compiled, cached on disk and linked.

numba copies every callee into its caller and optimises it again there, so its compile time grows
with the depth of the calls. Here each kernel is compiled once, for the types in its annotations,
and other kernels call it by its symbol. Nothing is compiled or loaded before the first call.
"""

import functools
import inspect
import logging
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import cgutils, event
from numba.extending import lower_builtin, type_callable

from cranopt import _clock as clock
from cranopt._jit.bundles import numba_type
from cranopt.errors import UnavailableError

Function = TypeVar("Function", bound=Callable[..., Any])

_WAITING: deque[Callable[[], None]] = deque()  # in order of definition, so callees come first
_LOCK = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call."""
    return _declare(function, from_python=False)


def exported(function: Function) -> Function:
    """Compile a function that Python may call too."""
    return _declare(function, from_python=True)


def inline(function: Function) -> Function:
    """A few lines that are copied into each kernel that calls them."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def _declare(function: Function, *, from_python: bool) -> Function:
    *arguments, result = map(numba_type, inspect.get_annotations(function).values())
    symbol, compiled = f"{function.__module__}.{function.__name__}", None

    def build() -> None:
        nonlocal compiled
        # The qualified name also names the cache file.
        folder = Path(function.__code__.co_filename).parent
        function.__qualname__ = f"{function.__name__}_{_digest(folder)}"
        # Without the runtime there is no reference counting, which would dominate small kernels.
        options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
        options |= {"nogil": True} if from_python else {"no_cpython_wrapper": True}
        try:
            dispatcher = numba.njit(result(*arguments), cache=True, **options)(function)
        except (RuntimeError, OSError):  # nowhere to write a cache
            dispatcher = numba.njit(result(*arguments), **options)(function)
        (built,) = dispatcher.overloads.values()
        binding.add_symbol(symbol, built.library.get_pointer_to_function(built.fndesc.mangled_name))
        compiled = dispatcher

    @functools.wraps(function)
    def call(*values: Any) -> Any:
        if not from_python:
            raise TypeError(f"only kernels may call {symbol}")
        if compiled is None:
            _build_all()
        assert compiled is not None
        return compiled(*values)

    def typer(*given: Any) -> Any:
        return result(*arguments) if len(given) == len(arguments) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(result, arguments)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, value = context.call_conv.call_function(builder, callee, result, arguments, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(call)(lambda context: typer)
    lower_builtin(call, *arguments)(emit)
    _WAITING.append(build)
    return cast(Function, call)


def _build_all() -> None:
    if numba.config.DISABLE_JIT:
        raise UnavailableError("cranopt's kernels must be compiled; unset NUMBA_DISABLE_JIT")
    with _LOCK, event.install_listener("numba:compile", _Notice()):
        while _WAITING:
            started = time.monotonic()
            _WAITING[0]()
            _WAITING.popleft()
            clock.pause(time.monotonic() - started)


@functools.cache
def _digest(folder: Path) -> str:
    """numba checks only a function's own file, and would miss a changed bundle or constant."""
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why the first solve waits."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said:
            _Notice.said = True
            logging.getLogger("cranopt").warning(
                "Compiling cranopt's kernels for this machine. This takes up to half a minute, "
                "and later runs load them from a cache."
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""
