"""`solve`'s options, checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt import majorizers
from cranopt._base.arrays import Floats, numeric, one_per, require, scalar, whole
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.errors import InputError, unknown_name
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.ir.bound import Majorizer
from cranopt.mm.driver import MAX_ITERATIONS


class Method(NamedTuple):
    """How far a solve goes, and the shares of the time left that its stages may take."""

    name: str
    searches: bool
    proves: bool
    mm_share: float
    rounding_share: float
    search_share: float


MM = Method("mm", False, False, mm_share=0.7, rounding_share=1.0, search_share=0.0)
SEARCH = Method("search", True, False, mm_share=0.35, rounding_share=0.1, search_share=0.95)
EXACT = Method("exact", True, True, mm_share=0.25, rounding_share=0.1, search_share=0.5)
METHODS = {method.name: method for method in (SEARCH, MM, EXACT)}
LEAST_OUTAGE, MOST_OUTAGE = 1e-4, 0.5
_OUTAGE_RANGE = f"it is a share from {LEAST_OUTAGE:g} to {MOST_OUTAGE:g}, such as 0.01 for 1%"
OPTIONS = "method", "backend", "majorizer", "seed", "effort", "time_limit_s", "max_iterations"


@dataclass(frozen=True)
class Request:
    method: Method
    backend: Backend
    majorizer: Majorizer
    seed: int
    effort: float
    max_iterations: int
    deadline: Deadline
    admit: bool = False
    outage: Floats | None = None  # for each user
    is_draft: bool = False  # whether its plan only starts another solve, and so needs no prices

    @property
    def searches(self) -> bool:
        """Whether there is a search, with any effort."""
        return self.method.searches and self.effort > 0

    def aside(self, share: float = 1.0, stage: str = "search") -> "Request":
        """For solving another problem than the user's, in this share of the time left."""
        return replace(self, deadline=self.deadline.part(share, stage=stage))

    def draft(self) -> "Request":
        return replace(self, is_draft=True)


def checked_outage(value: float) -> float:
    if not LEAST_OUTAGE <= (outage := scalar("outage", value)) <= MOST_OUTAGE:
        raise InputError(f"outage is {outage:g}; {_OUTAGE_RANGE}")
    return outage


def checked_user_outages(value: ArrayLike, users: int) -> Floats:
    if numeric("outage", value).size == 1:
        return np.full(users, checked_outage(scalar("outage", value)))
    outages = one_per("outage", value, users, "user")
    require("outage", outages, (outages >= LEAST_OUTAGE) & (outages <= MOST_OUTAGE), _OUTAGE_RANGE)
    return outages


def request_for(
    method: str = "search",
    backend: Backend | str = "duality",
    majorizer: Majorizer | str = "log",
    seed: int = 0,
    effort: float = 1.0,
    time_limit_s: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    progress: Callable[[Progress], object] | None = None,
) -> Request:
    """Check `solve`'s options, and start the clock."""
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise unknown_name("method", method, METHODS)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument, not {progress!r}")
    if time_limit_s is not None:
        time_limit_s = scalar("time_limit_s", time_limit_s, "non-negative", infinite=True)
    return Request(
        method=METHODS[method.lower()],
        backend=registry.resolve(backend),
        majorizer=majorizers.resolve(majorizer),
        seed=whole("seed", seed),
        effort=scalar("effort", effort, "non-negative"),
        max_iterations=whole("max_iterations", max_iterations, 1),
        deadline=Deadline(time_limit_s, progress),
    )
