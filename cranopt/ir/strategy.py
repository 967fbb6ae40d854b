"""What the IR and the methods ask of a strategy. `strategies/` has the answers."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt.ir.beams import Beams
from cranopt.ir.bound import Bound
from cranopt.model.network import Network

if TYPE_CHECKING:  # a problem holds its strategy, which is then asked about that problem
    from cranopt.ir.evaluation import Evaluation
    from cranopt.ir.lowered import LoweredProblem


class Carried(NamedTuple):
    """What the backhaul carries."""

    shared_links: Mask  # (users, stations) the links that carry their user's data
    nats: Floats  # (antennas,) each quantiser's rate, in nats a sample


class Formulas(NamedTuple):
    """The strategy's part of a printed problem."""

    variables: str  # beside the coefficients
    heard: str  # beside interference
    sent: str  # beside the beams' power
    carried: str  # the backhaul rate


class TransmissionStrategy(Protocol):
    """Owns its variables, its backhaul rate, its MM bound and its restriction to a support.

    Attributes:
        name: as plans report it.
        fixed: whether every link is used, which leaves only the beams to choose.
        quantizes: whether antennas are sent quantised signals.
        chooses_routes: whether a link may carry data or go through quantisers. The compiled
            search has moves for that.
        needs: the capabilities that a backend must have for it.
    """

    name: str
    fixed: bool
    quantizes: bool
    chooses_routes: bool
    needs: frozenset[str]

    def special_cases(self) -> "tuple[Any, ...]":
        """The strategies whose plans are plans of this one too."""

    def variables(self, network: Network) -> dict[str, Any]:
        """The arguments of `Constraints` that give it its variables beyond the coefficients."""

    def top_mbps(self, network: Network, target_mbps: Floats) -> float:
        """The most that one backhaul link is expected to carry."""

    def backhaul(self, problem: "LoweredProblem", beams: Beams, clusters: Mask) -> Carried:
        """For these beams, which use the (users, stations) `clusters`."""

    def bound(self, problem: "LoweredProblem") -> Bound:
        """What majorizes its objective."""

    def restricted(
        self, problem: "LoweredProblem", support: Mask, start: Beams | None
    ) -> "LoweredProblem | None":
        """The problem on a (served users, antennas) support; None if it cannot be met there."""

    def backhaul_claims(self, network: Network) -> Ints:
        """(stations,) among how many a limit on each one's backhaul must be shared."""

    def with_backhaul_shares(
        self, problem: "LoweredProblem", antenna_mbps: Floats
    ) -> "LoweredProblem":
        """The problem with a limit on each antenna's rate."""

    def takes(self, *, quantized: bool) -> bool:
        """Whether it can price, or start from, beams with or without quantisation noise."""

    def adopted(self, beams: Beams) -> Beams:
        """Another strategy's beams, in this one's form."""

    def checked(
        self, network: Network, beams: Complexes, noise: ArrayLike | None, shared: ArrayLike | None
    ) -> Beams:
        """From the arguments of `evaluate`."""

    def plan_fields(self, at: "Evaluation") -> dict[str, Any]:
        """The fields of a plan that only this strategy fills."""

    def formulas(self, problem: "LoweredProblem") -> Formulas: ...
