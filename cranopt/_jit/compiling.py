"""How kernels are compiled, cached on disk and linked.

numba copies every callee into its caller and optimises it again there, so its compile time grows
with the depth of the calls. Here each kernel is compiled once, for the types in its annotations,
and other kernels call it by its symbol. Nothing is compiled or loaded before the first call.
"""

import ctypes
import functools
import gc
import importlib
import inspect
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar, cast

from cranopt._base import clock
from cranopt._base.deadline import out_of_time
from cranopt._base.errors import UnavailableError
from cranopt._jit import ahead, assumptions, cache, is_enabled
from cranopt._jit.bundles import numba_type, widened
from cranopt._jit.internals import (
    EXPORTED_OPTIONS,
    INNER_OPTIONS,
    Listener,
    add_symbol,
    call_by_symbol,
    config,
    cpu_target,
    install_listener,
    lower_builtin,
    njit,
    type_callable,
)

Function = TypeVar("Function", bound=Callable[..., Any])

_PROGRESS = logging.getLogger("cranopt.compiling")  # the command line shows it
_WAITING: deque[ahead.Build] = deque()  # in order of definition, so callees come first
_ON_DEMAND: dict[str, list[ahead.Build]] = {}  # by module
_LOCK = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels may call."""
    return _declare(function, from_python=False)


def on_demand(function: Function) -> Function:
    """A kernel that most problems never reach. It is compiled only once its module is demanded."""
    return _declare(function, from_python=False, optional=True)


def demand(*modules: str) -> None:
    """Compile all that is waiting, with the `on_demand` kernels of these modules."""
    for module in modules:
        importlib.import_module(module)
    with _LOCK:
        for module in modules:
            _WAITING.extend(_ON_DEMAND.pop(module, ()))
    if _WAITING:
        _build_all()


def exported(function: Function) -> Function:
    """Compile a function that Python may call too."""
    return _declare(function, from_python=True)


def inline(function: Function) -> Function:
    """A few lines that are copied into each kernel that calls them."""
    return cast(Function, njit(function, **INNER_OPTIONS))


def _declare(function: Function, *, from_python: bool, optional: bool = False) -> Function:
    *arguments, result = map(numba_type, inspect.get_annotations(function).values())
    signature = result(*arguments)
    symbol = name = f"{function.__module__}.{function.__name__}"
    compiled = None
    pointer = ctypes.c_void_p()
    if optional:
        symbol = f"{name}.pointer"
    # Any other kernel's own address replaces this one, with which `serve` links callers first.
    add_symbol(symbol, ctypes.addressof(pointer))

    def build() -> None:
        nonlocal compiled
        function.__qualname__ = cache.qualified_name(function, signature)
        options = EXPORTED_OPTIONS if from_python else INNER_OPTIONS
        dispatcher = _load_or_compile(function, signature, options)
        (built,) = dispatcher.overloads.values()
        pointer.value = built.library.get_pointer_to_function(built.fndesc.mangled_name)
        if not optional:
            add_symbol(symbol, pointer.value)
        compiled = dispatcher

    @functools.wraps(function)
    def call(*values: Any) -> Any:
        if not from_python:
            raise TypeError(f"only kernels may call {symbol}")
        if compiled is None:
            _build_all()
        assert compiled is not None
        try:
            return compiled(*values)
        except TypeError:  # no match for the signature, so nothing has run
            # What a kernel wrote into a copy would be lost, so only what it reads is widened.
            read = [getattr(kind, "mutable", True) is False for kind in arguments]
            pairs = zip(values, read, strict=True)
            return compiled(*(widened(value) if given else value for value, given in pairs))

    def typer(*given: Any) -> Any:
        return signature if len(given) == len(arguments) else None

    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        return call_by_symbol(context, builder, symbol, signature, values, indirect=optional)

    vars(call).update(_symbol=symbol, _signature=signature)  # all that a caller's digest needs
    vars(call).update(_pointer=pointer)  # callers hold its address
    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(call)(lambda context: typer)
    lower_builtin(call, *arguments)(emit)
    waiting = _ON_DEMAND.setdefault(function.__module__, []) if optional else _WAITING
    waiting.append(ahead.Build(name, build, is_open=name.startswith("cranopt.")))
    return cast(Function, call)


def _load_or_compile(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    """A cache that is damaged or cannot be written costs time, and never the solve."""
    for _ in range(2):
        try:
            dispatcher = njit(signature, cache=True, **options)(function)
        except Exception:  # reading a damaged file may fail in any way
            if not cache.remove_current(function):
                break
        else:
            if dispatcher.stats.cache_misses:
                cache.remove_older(function, dispatcher.stats.cache_path)
            return dispatcher
    return njit(signature, **options)(function)  # a fault of the kernel itself is raised here


def _build_all() -> None:
    config.reload_config()  # as the compiler will, after the cache files have been named
    if not is_enabled():
        raise UnavailableError("cranopt's kernels must be compiled; unset NUMBA_DISABLE_JIT")
    with install_listener("numba:compile", notice := _Notice()):
        assumptions.check()
        done = 0
        while _WAITING:
            started = time.monotonic()
            with _LOCK:
                if _WAITING:
                    with (build := _WAITING[0]).busy:
                        build.run()
                        build.is_open = False
                    _WAITING.popleft()
            clock.pause(time.monotonic() - started)
            done += 1
            if notice.has_compiled:
                _PROGRESS.debug("built %d of %d kernels", done, done + len(_WAITING))
            out_of_time()  # which lets a progress callback run


def serve() -> None:
    """Compile each kernel that standard input names into the cache, and run none of them."""
    gc.set_threshold(200_000)  # compiling makes many objects that stay
    cpu_target.target_context.refresh()
    print(flush=True)
    for line in sys.stdin:
        name = line.strip()
        module = name.rpartition(".")[0]
        importlib.import_module(module)
        declared = *_WAITING, *_ON_DEMAND.get(module, ())
        next(build for build in declared if build.name == name).run()
        print(flush=True)


class _Notice(Listener):  # type: ignore[misc]
    """Hears that a kernel is not in the cache. It says why the solve waits, and shortens that."""

    said = False
    has_compiled = False

    def on_start(self, started: Any) -> None:
        if not self.has_compiled:
            self.has_compiled = True
            ahead.start(_WAITING, config.NUMBA_NUM_THREADS)
        if not self.said:
            _Notice.said = True
            logging.getLogger("cranopt").warning(
                "Compiling the kernels that this problem is the first to use. This takes up to "
                "half a minute, and later runs load them from a cache."
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""
