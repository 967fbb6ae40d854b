"""The backend contract. A backend knows no strategy and no power model."""

from collections.abc import Callable, Set
from typing import Literal, NamedTuple, Protocol

from cranopt._base.arrays import Floats
from cranopt.ir import Constraints, Point, Subproblem

CAPABILITIES = frozenset(
    {
        "compression",
        "convex-loads",
        "backhaul-limits",
        "power-caps",
        "fading",
        "nonnegative",
        "floors",
        "tangents",
        "hybrid",
        "multivariate-compression",
    }
)
QUANTIZING = frozenset({"compression", "hybrid", "multivariate-compression"})  # need logarithms


class Solution(NamedTuple):
    """A backend's answer. The driver verifies points, and `solve` makes its own certificates.

    Attributes:
        status: "solved" comes with a point. A limit that was hit is "failed", never "infeasible".
            Only cranopt says "unmet": it found no rate allocation, or no point within the floors.
        point: the minimiser.
        message: the solver's own word, for people.
        user_prices, station_prices, antenna_prices, cap_prices: multipliers of the SINR, power and
            signal-ratio constraints and of `caps`, if known. With "infeasible" they are the
            certificate.
    """

    status: Literal["solved", "infeasible", "failed", "unmet"]
    point: Point | None = None
    message: str = ""
    user_prices: Floats | None = None
    station_prices: Floats | None = None
    antenna_prices: Floats | None = None
    cap_prices: Floats | None = None


Solver = Callable[[Subproblem], Solution]


class Backend(Protocol):
    """Solves subproblems. Data sharing with linear weights is the minimum that it must do.

    `capabilities` names what else it can do: "compression" (quantisation variables),
    "convex-loads" (`Subproblem.curvatures`), "backhaul-limits" (`max_signal_ratio`),
    "power-caps" (`Constraints.caps` with `cap_weights`, and `cap_curvatures` if it has
    "convex-loads" too), "fading" (`Constraints.moments`), "nonnegative"
    (`Constraints.nonnegative`), "floors" (`Constraints.floors` with `Subproblem.anchor`),
    "tangents" (any subproblem with an anchor, which `ir.rows_of` writes out),
    "hybrid" (`Constraints.coded`) and
    "multivariate-compression" (`Constraints.correlated`).
    """

    @property
    def name(self) -> str: ...

    @property
    def capabilities(self) -> Set[str]: ...

    def prepare(self, constraints: Constraints, /) -> Solver:
        """Build the model once, and return the function that solves it for new weights.

        Raises `UnavailableError` when a package, solver or licence is missing.
        """
        ...


def is_compiled(backend: Backend) -> bool:
    """Whether it runs on cranopt's kernels. Around any other, MM needs no compiled code."""
    return getattr(backend, "_is_compiled", False)
