"""The uplink: what is asked of it, and what given combiners make of it, in plain NumPy.

The channel is reciprocal. Under compression an antenna quantises all that it hears, so its
quantisation noise is a share β of that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Mask, frozen, numeric, one_per, require, scalar
from cranopt._base.errors import InputError
from cranopt.ir.radio import rates_for, sinr_for
from cranopt.model.network import Network


@dataclass(frozen=True, init=False, eq=False)
class Uplink:
    """What the users must be able to send, for `formulate(..., uplink=)`.

    Each direction has the whole band and its own backhaul links. They share the awake stations.

    Args:
        rate_mbps: one target, or one per user.
        max_power_w: the most that a user may send, one value or one per user.
        noise_w: at each antenna, one value or one per station. By default the mean of the users'.
        watts_per_w: what a watt that a user sends counts for in the total.
    """

    rate_mbps: Floats
    max_power_w: Floats
    watts_per_w: float
    noise_w: Floats | None = None

    def __init__(
        self,
        rate_mbps: ArrayLike,
        max_power_w: ArrayLike = 0.2,
        noise_w: ArrayLike | None = None,
        watts_per_w: float = 1.0,
    ) -> None:
        vars(self).update(
            rate_mbps=_values("rate_mbps", rate_mbps, may_be_zero=True),
            max_power_w=_values("max_power_w", max_power_w),
            noise_w=None if noise_w is None else _values("noise_w", noise_w),
            watts_per_w=scalar("the uplink's watts_per_w", watts_per_w, "non-negative"),
        )

    def on(self, network: Network) -> "Uplink":
        """With a value for each user and each station."""
        noise_w = network.noise_w.mean() if self.noise_w is None else self.noise_w
        users = network.users
        return Uplink(
            one_per("the uplink's rate_mbps", self.rate_mbps, users, "user", "non-negative"),
            one_per("the uplink's max_power_w", self.max_power_w, users, "user"),
            one_per("the uplink's noise_w", noise_w, network.stations, "station"),
            self.watts_per_w,
        )

    def at(self, rate_mbps: ArrayLike) -> "Uplink":
        """The same with other rates."""
        return Uplink(rate_mbps, self.max_power_w, self.noise_w, self.watts_per_w)


@dataclass(frozen=True, eq=False, kw_only=True)
class UplinkPlan:
    """How the users are heard, as `plan.uplink`.

    Attributes:
        transmit_w: (users,) what each sends.
        combiners: (antennas, users). User k's estimate is the sum of `combiners[:, k]` times what
            the antennas hear. From statistics they are (stations, users), on the local combiners.
        quantization_w: (antennas,) the quantisers' noise; None without compression.
        rates_mbps: (users,) achieved.
        backhaul_mbps: (stations,) link loads towards the processor.
        clusters: (users, stations) mask of who listens to whom.
        target_mbps, max_power_w, noise_w, watts_per_w: what the `Uplink` asked for.
    """

    transmit_w: Floats
    combiners: Complexes
    quantization_w: Floats | None = None
    rates_mbps: Floats
    backhaul_mbps: Floats
    clusters: Mask
    target_mbps: Floats
    max_power_w: Floats
    noise_w: Floats
    watts_per_w: float

    @property
    def asked(self) -> Uplink:
        """The request that it answers."""
        return Uplink(self.target_mbps, self.max_power_w, self.noise_w, self.watts_per_w)


class Coupling(NamedTuple):
    """What each user's combiner collects, for each watt that is sent."""

    wanted: Floats  # (users,)
    unwanted: Floats  # (combiners, senders)
    noise_w: Floats  # (users,)


class UplinkChannel:
    """One network as its stations hear it."""

    def __init__(self, network: Network, uplink: Uplink) -> None:
        assert uplink.noise_w is not None
        self.network = network
        self.channel = network.combined_channel()
        self.noise_w = uplink.noise_w[network.antenna_station]
        self.sinr_targets = sinr_for(network, uplink.rate_mbps)
        self._moments = network.moments()
        self._gains = self._moments.noise_gains(self.channel)

    def heard_w(self, transmit_w: Floats) -> Floats:
        """(antennas,) all that each hears, with its own noise."""
        return np.asarray(transmit_w @ self._gains + self.noise_w)

    def rates_mbps(self, combiners: Complexes, transmit_w: Floats, added_w: Floats) -> Floats:
        """(users,) with this much quantisation noise at each antenna."""
        wanted, unwanted, noise_w = self._coupling(combiners, added_w / self.heard_w(transmit_w))
        sinr = wanted * transmit_w / (unwanted @ transmit_w + noise_w + 1e-300)
        return rates_for(self.network, sinr)

    def least_w(self, combiners: Complexes, shares: Floats) -> Floats | None:
        """(users,) the powers that just meet the targets with these β; None if none do."""
        wanted, unwanted, noise_w = self._coupling(combiners, shares)
        users = np.flatnonzero(self.sinr_targets)
        needs = self.sinr_targets[users] / (wanted[users] + 1e-300)
        matrix = np.eye(len(users)) - needs[:, None] * unwanted[np.ix_(users, users)]
        transmit_w = np.zeros(len(wanted))
        try:
            transmit_w[users] = np.linalg.solve(matrix, needs * noise_w[users])
        except np.linalg.LinAlgError:
            return None
        return transmit_w if (transmit_w[users] > 0).all() else None

    def _coupling(self, combiners: Complexes, shares: Floats) -> Coupling:
        sizes = abs(combiners.T) ** 2
        unwanted = abs(self._moments.heard(self.channel, combiners).T) ** 2
        wanted = np.array(unwanted.diagonal(), float)
        np.fill_diagonal(unwanted, 0)
        unwanted += self._moments.leaked(combiners).T
        if shares.any():
            unwanted += (sizes * shares) @ self._gains.T
        return Coupling(wanted, np.asarray(unwanted, float), sizes @ (self.noise_w * (1 + shares)))


def link_reach(network: Network, uplink: Uplink) -> Floats:
    """(users, stations) the share of its SINR that a user at its limit gets from one link."""
    assert uplink.noise_w is not None
    sent_w = uplink.max_power_w * network.noise_w / (sinr_for(network, uplink.rate_mbps) + 1e-100)
    return np.asarray(network.link_snr() * sent_w[:, None] / uplink.noise_w)


def checked_uplink(value: object, network: Network) -> Uplink:
    if not isinstance(value, Uplink):
        raise InputError(f"uplink must be a cranopt.Uplink, such as Uplink(2), not {value!r:.40}")
    return value.on(network)


def _values(name: str, value: ArrayLike, *, may_be_zero: bool = False) -> Floats:
    label = f"the uplink's {name}"
    values = np.array(numeric(label, value), float, ndmin=1)
    sound = np.isfinite(values) & ((values > 0) | (may_be_zero & (values == 0)))
    require(
        label,
        values,
        sound,
        f"it must be finite and {'not negative' if may_be_zero else 'positive'}",
    )
    return frozen(values)
