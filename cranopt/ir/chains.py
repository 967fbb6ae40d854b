"""RF chains in the lowered forms, which know only stations and links.

Where a plan on mean gains has chosen its arrays, an awake station has just that many chains on.
Elsewhere it has at least one. Counting one is then a relaxation, so bounds and proofs still hold,
and `Evaluation` has the true count.

Each chain has its own amplifier, so a station's hardware limit falls with the chains that are off.
Arrays on mean gains are laid over the hardware with that limit. On a known channel it is a
constraint, which is convex on any one support.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cranopt._base.arrays import Floats, Mask, sums
from cranopt._base.errors import InputError
from cranopt.ir.constraints import Constraints
from cranopt.ir.costs import Term
from cranopt.ir.quantities import PROMISE, Cap, Field, Quantity, shown
from cranopt.model.network import Network
from cranopt.model.statistics import MeanGains

LIMIT = "chain_max_w"


@dataclass(frozen=True, eq=False, repr=False)
class ChainLimit(Cap):
    """A station sends at most `each_w` for each of its antennas that is on."""

    each_w: Floats = field(kw_only=True)

    def on(self, constraints: Constraints) -> Floats:
        """The stations' limits, if all antennas that the feasible set allows are on."""
        subbands = constraints.band.subbands
        on = np.asarray(constraints.allowed.any(0).reshape(-1, subbands).any(1))
        counts = sums(constraints.antenna_station[::subbands], on, constraints.stations)
        return np.minimum(constraints.max_power_w, self.each_w * np.maximum(counts, 1))


def limits(
    network: Network, each_w: Floats, caps: Mapping[str, Cap], costs: Mapping[str, tuple[Term, ...]]
) -> dict[str, Cap]:
    """The limit for each chain, if these constraints and costs let a known channel's sleep."""
    if network.statistics is not None or not np.count_nonzero(is_limited := each_w < np.inf):
        return {}
    quantities = [cap.quantity for cap in caps.values()]
    quantities += [term.quantity for terms in costs.values() for term in terms]
    if not any("active_chains" in each.field_names for each in quantities):
        return {}
    sent = Quantity.of(Field("transmit_w", each_w.shape))
    on = Quantity.of(Field("active_chains", each_w.shape))
    over = sent - np.where(is_limited, each_w * (1 + PROMISE), 0.0) * on
    text = f"transmit_w ≤ {shown(each_w)} × active_chains"
    return {LIMIT: ChainLimit(over, np.where(is_limited, 0.0, np.inf), text, each_w=each_w)}


def on_stations(label: str, quantity: Quantity, network: Network, anchored: Mask) -> Quantity:
    """The quantity with `active` in place of `active_chains`. An anchored station may be silent."""
    if "active_chains" not in quantity.field_names:
        return quantity
    known = network.statistics
    if known is not None and not isinstance(known, MeanGains):
        raise InputError(
            f"{label} is on active_chains, which is not built for a network {known}: its draws are "
            "those of whole arrays"
        )
    if (quantity.weights()[Field("active_chains", anchored.shape)].data < 0).any():
        raise InputError(f"{label} is a lower limit on active_chains, which takes only upper ones")
    counted = 1 if known is None or known.chains is None else network.chains
    return quantity.replacing(
        "active_chains", Field("active", anchored.shape), np.where(anchored, 0.0, counted)
    )
