"""Backends by name: ours, and those that other packages register under `cranopt.backends`."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from cranopt._base.errors import InputError, UnavailableError, unknown_name
from cranopt.backends.base import Backend
from cranopt.ir import Constraints

ENTRY_POINT_GROUP = "cranopt.backends"
BUILT_IN = {
    "duality": ("duality.backend", "DualityBackend"),
    "cvxpy": ("conic.cvxpy", "CvxpyBackend"),
    "mosek": ("conic.mosek", "MosekBackend"),
    "pyomo": ("conic.pyomo", "PyomoBackend"),
}


def _plugins() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def names() -> list[str]:
    """Every backend that can be asked for by name, usable or not."""
    return list(dict.fromkeys([*BUILT_IN, *_plugins()]))


@functools.cache
def _built_in(module: str, member: str) -> Callable[..., Backend]:
    found = getattr(importlib.import_module(f"cranopt.backends.{module}"), member)
    return cast("Callable[..., Backend]", found)


def factory(name: str) -> Callable[..., Backend]:
    """What builds the backend of this name. A plugin cannot replace a built-in one."""
    if (short := name.lower()) in BUILT_IN:
        return _built_in(*BUILT_IN[short])
    if name not in (plugins := _plugins()):
        unknown = unknown_name("backend", name, names())
        raise InputError(f"{unknown}, or a solver as in cvxpy:gurobi")
    try:
        return cast("Callable[..., Backend]", plugins[name].load())
    except Exception as error:
        raise UnavailableError(f"backend {name!r} does not load: {error}") from error


def resolve(backend: Backend | str) -> Backend:
    """A backend from itself, or from "name" or "name:solver"."""
    if isinstance(backend, str):
        name, _, solver = backend.partition(":")
        build = factory(name)
        try:
            backend = build(solver) if solver else build()
        except TypeError as error:
            raise InputError(f"backend {name!r} cannot be built as {backend!r}: {error}") from error
    if isinstance(backend, type):
        raise InputError(f"backend must be an instance: pass {backend.__name__}()")
    for member in ("name", "capabilities", "prepare"):
        if not hasattr(backend, member):
            raise InputError(f"backend {backend!r} has no {member}; see cranopt.backends.Backend")
    return backend


def require_capabilities(backend: Backend, needs: frozenset[str]) -> None:
    """Refuse a backend that has not declared all that a problem needs."""
    if missing := needs.difference(backend.capabilities):
        raise InputError(
            f"backend {backend.name!r} cannot do {' or '.join(sorted(missing))}, "
            "which this problem needs; 'duality' can"
        )


def require_usable(backend: Backend) -> None:
    """Prepare a single link: that is where a backend finds its package or licence missing."""
    one = np.ones((1, 1))
    link = Constraints(one.astype(complex), one[0], np.zeros(1, np.int64), one > 0, 2 * one[0])
    backend.prepare(link)
