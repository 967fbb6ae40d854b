"""A network's arrays on another number of subbands."""

from typing import Any

import numpy as np

from cranopt._base.arrays import whole
from cranopt.model.sizes import check_size


def regridded(network: Any, subbands: int | None) -> dict[str, Any]:
    """By name. Each new subband has the values that the network has at its centre."""
    if network.statistics is not None:
        return {}  # which the new network refuses
    count = 1 if subbands is None else whole("subbands", subbands, 1)
    check_size(network.users, int(network.antennas.sum()), network.receive_antennas or 1, count)
    centres = (2 * np.arange(count) + 1) * (network.subbands or 1) // (2 * count)
    kept = centres if subbands else centres[0]
    return {
        name: (array if network.subbands else array[..., None])[..., kept]
        for name in ("channel", "error_variance", "combiners")
        if (array := getattr(network, name)) is not None
    }
