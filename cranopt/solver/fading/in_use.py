"""What the channel models share: the plan's part in use, and the form of a trial."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt.ir.band import Band
from cranopt.ir.beams import beams_on
from cranopt.ir.radio import band_of, rates_for
from cranopt.model.network import Network
from cranopt.solver.plan import Plan


class Outcome(NamedTuple):
    """(draws, served users) rates and, where beams are made afresh, how each draw went."""

    rates_mbps: Floats
    fits: Mask | None = None
    unsettled: int = 0  # draws in which the solver neither met the targets nor ruled them out


class Trial(NamedTuple):
    """One way to try one plan.

    Attributes:
        run: gives the outcome of a range of the draws.
        size: the numbers that one draw holds at once; None if draws go one at a time.
        notes: for the result.
    """

    run: Callable[[np.random.Generator, range], Outcome]
    size: int | None
    notes: tuple[str, ...]


class InUse(NamedTuple):
    """A plan without the users it does not serve, and the stations that send nothing.

    Attributes:
        users, stations: those that are left.
        columns: those stations' columns of the network's channel, each once for every subband.
        owner: (columns,) each one's place in `stations`.
        links: (users, stations).
        beams: (columns, users).
        quantization_w: (columns,), zero without compression.
        noise_w: (users,) in one subband.
        band: with the plan's split of the rates.
    """

    network: Network
    users: Ints
    stations: Ints
    columns: Ints
    owner: Ints
    links: Mask
    beams: Complexes
    quantization_w: Floats
    noise_w: Floats
    band: Band

    @classmethod
    def of(cls, plan: Plan) -> "InUse":
        assert plan.clusters is not None and plan.beamformers is not None
        network = plan.network
        owner = plan.network.column_station
        beams, quantization_w, *_ = beams_on(network, plan.beamformers, plan.quantization_w)
        sending = plan.clusters.any(0) | (np.bincount(owner, quantization_w) > 0)
        users = np.flatnonzero(plan.clusters.any(1))
        stations = np.flatnonzero(sending)
        columns = np.flatnonzero(sending[owner])
        if (band := band_of(network).among(users)) and plan.subband_rates_mbps is not None:
            band = replace(band, split=plan.subband_rates_mbps[users])
        return cls(
            network,
            users,
            stations,
            columns,
            stations.searchsorted(owner[columns]),
            plan.clusters[np.ix_(users, stations)],
            beams[np.ix_(columns, users)],
            quantization_w[columns],
            network.noise_w[users] / band.subbands,
            band,
        )

    def of_channel(self, channel: NDArray[Any]) -> NDArray[Any]:
        """(users, receive antennas, columns) of an array in the shape of the network's channel."""
        shaped = channel.reshape(len(channel), -1, self.network.columns_per_station.sum())
        return shaped[self.users][..., self.columns]

    def of_combiners(self, combiners: Complexes) -> Complexes:
        """(users, receive antennas, subbands) of an array in the shape of a plan's combiners."""
        return np.atleast_3d(combiners)[self.users]

    def outcome(self, gains: Complexes, quantization_w: Floats | float = 0.0) -> Outcome:
        """From (draws, users, beams) gains, and the quantisation noise that each user hears."""
        heard = gains.real**2 + gains.imag**2
        own = np.arange(len(self.users))
        wanted = heard[:, own, own]
        heard[:, own, own] = 0
        sinr = wanted / (heard.sum(2) + quantization_w + self.noise_w)
        return Outcome(rates_for(self.network, sinr, self.users))


def combined(channel: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    """(users, columns): each user's receive antennas added up, with weights for each subband."""
    apart = channel.reshape(*channel.shape[:2], -1, weights.shape[2])
    return np.asarray(np.einsum("kmb,kmnb->knb", weights, apart)).reshape(len(channel), -1)


def is_flat(network: Network) -> bool:
    """Whether its channel is the same over the whole band."""
    return not network.subbands or bool((network.channel == network.channel[..., :1]).all())
