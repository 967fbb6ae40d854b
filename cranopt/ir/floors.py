"""Limits on what is heard that are not convex, so that each step takes their tangents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.ir import signals
from cranopt.ir.band import WHOLE, Band
from cranopt.ir.noise import Noise
from cranopt.ir.power_caps import NO_CAPS, PowerCaps


class SignedSums(NamedTuple):
    """Sums of powers with weights of either sign, each at most its limit, which may be inf.

    Each power is what a *probe* hears of some streams. An antenna's own is a probe of it alone.

    Attributes:
        limits: (sums,).
        weights: (sums, probes).
        channel: (probes, antennas).
        streams: (probes, streams) mask of those that count.
        noisy: (probes,) mask of those that hear the quantisation noise too.
    """

    limits: Floats
    weights: Floats
    channel: Complexes
    streams: Mask
    noisy: Mask

    def sides(self, beams: Complexes, noise: Noise, band: Band) -> tuple[Floats, Floats]:
        """(sums,) the positive terms, and the size of the negative ones."""
        if not len(self.limits):
            return self.limits, self.limits
        heard_w = signals.received_w(self.channel, beams, noise, band, self.streams, self.noisy)
        return self.weights.clip(0) @ heard_w, (-self.weights).clip(0) @ heard_w

    def misses(self, beams: Complexes, noise: Noise, band: Band) -> Floats:
        """For each that has a limit, against the larger of that and its negative terms."""
        limited = self.limits < np.inf
        adds, takes = (side[limited] for side in self.sides(beams, noise, band))
        limits = self.limits[limited]
        return np.asarray((adds - takes - limits) / (np.maximum(takes, abs(limits)) + 1e-100))

    def as_floors(self) -> PowerCaps | None:
        """The same as lower limits on all that is heard, if that is what they are."""
        if not len(self.limits):
            return NO_CAPS
        is_whole = self.streams.all() and self.noisy.all()
        if not is_whole or (self.weights > 0).any() or (self.limits >= 0).any():
            return None
        rows, probes = self.weights.nonzero()
        columns = self.channel.shape[1] + probes
        return PowerCaps(-self.limits, rows, columns, -self.weights[rows, probes], self.channel)


NO_SUMS = SignedSums(
    np.zeros(0),
    np.zeros((0, 0)),
    np.zeros((0, 0), complex),
    np.zeros((0, 0), bool),
    np.zeros(0, bool),
)


@dataclass(frozen=True, eq=False)
class Floors:
    """Further *members* who must decode a user's beam, and sums of power that must reach a limit.

    Attributes:
        channel, variance: (members, antennas), with the noise scaled to 1.
        beam: (members,) the user whose beam each wants.
        sinr_targets: (members,).
        powers: the sums, whose `limits` are here lower ones.
    """

    channel: Complexes
    variance: Floats
    beam: Ints
    sinr_targets: Floats
    powers: PowerCaps = NO_CAPS

    def __post_init__(self) -> None:
        rows = {len(self.channel), len(self.variance), len(self.beam), len(self.sinr_targets)}
        if len(rows) > 1 or self.channel.shape != self.variance.shape:
            raise InputError(
                "Floors needs a channel, a variance, a beam and a target for each member"
            )

    @classmethod
    def on_powers(cls, powers: PowerCaps) -> "Floors":
        """With no members."""
        nobody = np.zeros((0, powers.receivers.shape[1]))
        return cls(nobody.astype(complex), nobody, np.zeros(0, np.int64), np.zeros(0), powers)

    def __len__(self) -> int:
        return len(self.beam) + len(self.powers)

    def reached(self, beams: Complexes, noise_w: Noise) -> Floats:
        """Each member's SINR and then each sum, over its floor."""
        sums = self.powers.values(beams, noise_w) / self.powers.limits
        if not len(self.beam):
            return sums
        heard_w = abs(self.channel @ beams) ** 2
        wanted_w = heard_w[np.arange(len(self.beam)), self.beam]
        heard_w[np.arange(len(self.beam)), self.beam] = 0
        spilt_w = signals.received_w(self.channel, 0 * beams, noise_w, WHOLE)
        spilt_w += self.variance @ signals.antenna_w(beams, noise_w)
        return np.concatenate([wanted_w / (heard_w.sum(1) + spilt_w + 1) / self.sinr_targets, sums])

    def as_sums(self, streams: int) -> SignedSums:
        powers = self.powers
        antennas = powers.receivers.shape[1]
        used, probe = np.unique(powers.columns, return_inverse=True)
        weights = np.zeros((len(powers), len(used)))
        np.subtract.at(weights, (powers.rows, probe), powers.weights)
        own = used[used < antennas, None] == np.arange(antennas)
        channel = np.vstack([own, powers.receivers[used[len(own) :] - antennas]])
        every = np.ones((len(used), streams), bool)
        return SignedSums(-powers.limits, weights, channel, every, np.ones(len(used), bool))


NO_FLOORS = Floors.on_powers(NO_CAPS)
