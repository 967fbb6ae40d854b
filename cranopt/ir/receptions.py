"""Who must decode which beam, and what each then hears, in plain NumPy.

A *reception* is a receiver that must decode one stream, with some others already cancelled. A
*share* is the rate that one stream carries for one user, or for all its users if it is multicast.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt.ir import signals
from cranopt.ir.band import Band
from cranopt.ir.noise import Noise, noise_of


class Shares(NamedTuple):
    """Rates as variables, in nats a sample.

    Attributes:
        stream: (shares,) the stream of each.
        delivered: (receivers, shares) mask of who gets it.
        least: (receivers,) the least that each must get in all.
    """

    stream: Ints
    delivered: Mask
    least: Floats

    def within(self, nats: Floats | None, capacity: Floats) -> Floats:
        """These shares, cut down to each stream's `capacity`. With None, they fill it evenly."""
        asked = capacity[self.stream] if nats is None else np.maximum(nats, 0)
        totals = np.bincount(self.stream, asked, len(capacity))[self.stream]
        return np.asarray(asked * np.minimum(capacity[self.stream] / (totals + 1e-300), 1))


class Decoded(NamedTuple):
    combiners: Complexes  # (subbands, receptions, receive antennas) R⁻¹z, which are the MMSE ones
    sinr: Floats  # (subbands, receptions)


@dataclass(frozen=True, eq=False)
class Receptions:
    """With the noise scaled to 1. What a receiver cancels is the mean, and the variance stays.

    Attributes:
        channel: (receivers, receive antennas, antennas).
        mean: (streams, receivers, antennas) in its place where it differs by stream, or empty.
        variance: (streams or 1, receivers, receive antennas, antennas), or empty.
        snr_gap: (receivers,) Γₘ as a ratio.
        receiver, stream: (receptions,).
        coherence: (receptions, streams) the factor on the mean with which each hears each stream.
            It is 0 once that is cancelled, and below 1 for a precoder of other pilots.
        sinr_targets: (receptions,) effective ones, or zeros if there are `shares`.
        shares: the rates, if they are variables.
    """

    channel: Complexes
    mean: Complexes
    variance: Floats
    snr_gap: Floats
    receiver: Ints
    stream: Ints
    coherence: Floats
    sinr_targets: Floats
    shares: Shares | None = None

    def __len__(self) -> int:
        return len(self.stream)

    @property
    def streams(self) -> int:
        return int(self.coherence.shape[1])

    def among(self, streams: Ints) -> "Receptions":
        """With the streams numbered anew. Those left out have no reception and no share."""
        shares = self.shares
        return replace(
            self,
            mean=self.mean[streams] if len(self.mean) else self.mean,
            variance=self.variance[streams] if len(self.variance) > 1 else self.variance,
            stream=streams.searchsorted(self.stream),
            coherence=self.coherence[:, streams],
            shares=shares and shares._replace(stream=streams.searchsorted(shares.stream)),
        )

    def heard(self, beams: Complexes, band: Band) -> Complexes:
        """(subbands, receptions, receive antennas, streams) the mean of what is not cancelled."""
        if len(self.mean):
            heard = np.einsum("skn,ns->ks", self.mean, beams)[None, :, None]
        else:
            heard = band.apart(self.channel) @ band.apart(beams.T).swapaxes(1, 2)[:, None]
        return np.asarray(heard[:, self.receiver] * self.coherence[:, None])

    def decoded(self, beams: Complexes, noise: Noise, band: Band) -> Decoded:
        heard = self.heard(beams, band)
        own = np.arange(len(self))
        wanted = heard[:, own, :, self.stream].swapaxes(0, 1)
        heard[:, own, :, self.stream] = 0
        spread = heard @ heard.conj().swapaxes(2, 3)
        spread += self._background(beams, noise, band)[:, self.receiver]
        if wanted.shape[2] == 1:
            combiners = wanted / spread[..., 0].real
        else:
            # Past 150 dB rounding loses the noise, and would leave the matrix without an inverse.
            spread *= 1 + 1e-15 * np.eye(wanted.shape[2])
            combiners = np.asarray(np.linalg.solve(spread, wanted[..., None])[..., 0], complex)
        return Decoded(combiners, np.maximum((wanted.conj() * combiners).real.sum(2), 0))

    def nats(self, sinr: Floats) -> Floats:
        """(receptions,) the rate of these (subbands, receptions) SINRs."""
        return np.asarray(np.log1p(sinr / self.snr_gap[self.receiver]).mean(0))

    def capacity(self, nats: Floats) -> Floats:
        """(streams,) the most that each can carry to all who decode it; 0 if nobody does."""
        least = np.full(self.streams, np.inf)
        np.minimum.at(least, self.stream, nats)
        return np.where(least < np.inf, least, 0.0)

    def misses(self, nats: Floats, shares: Floats | None) -> Floats:
        """The relative miss of each target, or of each stream's rate and each receiver's least."""
        if self.shares is None:
            needs = self.sinr_targets > 0
            reached = self.snr_gap[self.receiver] * np.expm1(nats)
            return np.asarray(1 - reached[needs] / self.sinr_targets[needs])
        capacity = self.capacity(nats)
        carried = self.shares.within(shares, capacity)
        least = self.shares.least
        short = (least - self.shares.delivered @ carried) / np.clip(least, 1e-300, 1)
        unsound = abs(carried - (carried if shares is None else shares)) / (carried + 1e-12)
        return np.concatenate([short[least > 0], unsound])

    def _background(self, beams: Complexes, noise: Noise, band: Band) -> Complexes:
        """(subbands, receivers, receive antennas, receive antennas) what no one can cancel."""
        quantization = noise_of(noise)
        own = np.ones((band.subbands, *self.channel.shape[:2]))
        if len(self.variance) > 1:
            own += np.einsum("skmn,ns->km", self.variance, abs(beams) ** 2)
        elif len(self.variance):
            sent_w = signals.signal_w(beams) + quantization.variances
            own += band.apart(self.variance[0] * sent_w).sum(3)
        background = own[..., None] * np.eye(own.shape[2], dtype=complex)
        if noise.any():
            channel = band.apart(self.channel)
            background += quantization.coloured(channel, band) @ channel.conj().swapaxes(2, 3)
        return np.asarray(background, complex)
