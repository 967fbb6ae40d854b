"""Interchangeable solvers of the convex subproblem."""

from typing import TYPE_CHECKING, Any

from cranopt.backends import registry
from cranopt.backends.base import Backend, Solution

if TYPE_CHECKING:
    from cranopt.backends.conic.cvxpy import CvxpyBackend
    from cranopt.backends.conic.mosek import MosekBackend
    from cranopt.backends.conic.pyomo import PyomoBackend
    from cranopt.backends.duality.backend import DualityBackend

__all__ = ["Backend", "CvxpyBackend", "DualityBackend", "MosekBackend", "PyomoBackend", "Solution"]


def __getattr__(name: str) -> Any:
    for short, (_, member) in registry.BUILT_IN.items():  # each is imported on first use
        if member == name:
            return registry.factory(short)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
