"""What the built-in strategies are not built for, for callers that run several of them."""

from cranopt.backends.base import Backend
from cranopt.model.network import Network
from cranopt.strategies import multivariate as correlating

PAPER = ("data-sharing", "compression", "single-bs", "per-cell-comp")
# Each is also the capability that a backend declares for it.
BEYOND_PAPER = ("hybrid", correlating.NAME)


def unbuilt_for(strategy: str, network: Network, backend: Backend) -> str | None:
    """What stands in its way, in words that follow "not built for"."""
    if strategy in ("compression", *BEYOND_PAPER) and network.statistics is not None:
        return f"a network {network.statistics}"
    if strategy not in BEYOND_PAPER:
        return None
    if network.subbands is not None:
        return "subbands"
    if strategy == correlating.NAME and network.antennas.sum() > correlating.MAX_ANTENNAS:
        return f"more than {correlating.MAX_ANTENNAS:,} antennas"
    return None if strategy in backend.capabilities else f"backend {backend.name!r}"
