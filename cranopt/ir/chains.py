"""RF chains in the lowered forms, which know only stations and links.

Where a plan on mean gains has chosen its arrays, an awake station has just that many chains on.
Elsewhere it has at least one. Counting one is then a relaxation, so bounds and proofs still hold,
and `Evaluation` has the true count.
"""

import numpy as np

from cranopt._base.arrays import Mask
from cranopt._base.errors import InputError
from cranopt.ir.quantities import Field, Quantity
from cranopt.model.network import Network
from cranopt.model.statistics import MeanGains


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
