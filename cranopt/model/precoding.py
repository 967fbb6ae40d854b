"""From a plan's amplitudes and the stations' estimates to the beams that are sent."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, numeric, require
from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.model.statistics import SampleMoments
from cranopt.model.statistics.samples import MAX_DRAWN_ENTRIES


def beams(network: Network, amplitudes: Complexes, estimates: ArrayLike) -> Complexes:
    known = network.statistics
    if known is None or (isinstance(known, SampleMoments) and not known.adapts):
        raise InputError(
            "precode is for the built-in local precoders of Network.from_gains and from_samples; "
            "multiply your own, at unit mean power, by plan.beamformers"
        )
    rows, shape = (
        numeric("estimates", estimates, "iufc"),
        (network.users, int(network.antennas.sum())),
    )
    if rows.ndim != 3 or rows.shape[1:] != shape:
        raise InputError(
            f"estimates has shape {rows.shape}; it must be (draws, users, antennas), with "
            f"{shape[0]} users and {shape[1]} antennas"
        )
    if rows.size > MAX_DRAWN_ENTRIES:
        raise InputError(
            f"estimates has {rows.size} entries, past the limit of {MAX_DRAWN_ENTRIES}"
        )
    require("estimates", rows, np.isfinite(rows), "it must be finite")
    sent = np.zeros((len(rows), *shape[::-1]), complex)
    starts = np.cumsum(network.antennas) - network.antennas
    for station in np.flatnonzero(amplitudes.any(1)):
        own = slice(starts[station], starts[station] + network.chains[station])
        precoder = known.precoder_of(int(station), network.antennas, network.noise_w)
        sent[:, own] = precoder(rows[..., own].astype(complex)) * amplitudes[station]
    return sent
