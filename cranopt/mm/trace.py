"""The record of an MM run."""

from dataclasses import dataclass, field

from cranopt._base.arrays import Floats, Ints
from cranopt._base.stop import Stop
from cranopt.ir import Point


@dataclass(frozen=True, eq=False)
class Trace:
    """One entry per MM step.

    Attributes:
        objectives: the smoothed objective after each subproblem, in watts, without constant costs.
        active_stations: stations that carry a noticeable share of some user's beam.
        stop_reason: why the steps ended.
        message: details, when they ended early.
        point: the last verified point, or None. Plans do not keep it.
    """

    objectives: Floats
    active_stations: Ints
    stop_reason: Stop
    message: str = ""
    point: Point | None = field(default=None, repr=False)
