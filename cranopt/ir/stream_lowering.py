"""From a table of streams and the users' rates to receptions, shares and cones."""

from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.lazy import cached_property
from cranopt.ir.beams import Beams
from cranopt.ir.floors import Floors
from cranopt.ir.power_caps import PowerCaps
from cranopt.ir.radio import (
    band_of,
    effective_channel,
    effective_moments,
    mbps_per_nat,
    snr_gaps,
)
from cranopt.ir.receptions import Receptions, Shares
from cranopt.ir.streams import StreamTable
from cranopt.model.network import Network
from cranopt.model.sizes import check_moments_size
from cranopt.model.statistics import MeanGains


@dataclass(frozen=True, eq=False)
class LoweredStreams:
    """Streams on one network, at given rates.

    Attributes:
        stated: as they were given.
        user_mbps: (users,) their rates, which are the least ones if `free_rates`.
        user_links: (users, stations) mask of who may serve whom.
    """

    network: Network
    stated: StreamTable
    user_mbps: Floats
    user_links: Mask
    free_rates: bool = False

    @cached_property
    def table(self) -> StreamTable:
        """Without the users who get no data."""
        return self.stated if self.free_rates else self.stated.among(self.user_mbps > 0)

    @property
    def served(self) -> Ints:
        """The streams that may have a beam."""
        return np.flatnonzero(self.table.carries.any(0) | self.table.is_probe)

    @property
    def links(self) -> Mask:
        """(streams, stations)."""
        return self.stated.links(self.user_links)

    @cached_property
    def has_shares(self) -> bool:
        return self.free_rates or bool((self.table.carries.sum(1) > 1).any())

    @cached_property
    def least_mbps(self) -> Floats:
        """(users, streams) all that they carry, unless there are shares."""
        return self.table.least_mbps(self.user_mbps)

    @cached_property
    def leader(self) -> Ints:
        """(streams,) the user who needs the highest rate of each, and among equals the weakest.

        That makes the leaders alone a tight relaxation.
        """
        strength = self.network.link_snr().sum(1)
        order = np.argsort(strength, kind="stable")
        claims = np.where(self.stated.carries, self.least_mbps + self.table.carries, -1)
        return np.asarray(order[claims[order].argmax(0)])

    @cached_property
    def receptions(self) -> Receptions:
        """Of all streams, served or not."""
        network, table = self.network, self.table
        stream, receiver = table.decodes.T.nonzero()
        is_earlier = np.arange(len(table.multicast)) < stream[:, None]
        channel, mean, variance, coherence = self._hearing()
        gap = snr_gaps(network)
        needed = self._needed_mbps()[receiver, stream] / mbps_per_nat(network)
        return Receptions(
            channel=channel,
            mean=mean,
            variance=variance,
            snr_gap=gap,
            receiver=receiver,
            stream=stream,
            coherence=coherence[receiver] * ~(table.decodes[receiver] & is_earlier),
            sinr_targets=gap[receiver] * np.expm1(needed) * (not self.has_shares),
            shares=self._shares() if self.has_shares else None,
        )

    @cached_property
    def cone_targets(self) -> Floats:
        """(streams,) for those leaders who cancel none of the others' streams; 0 for the rest.

        Every plan meets these cones once its other streams are silent, so they can prove a problem
        infeasible.
        """
        streams = np.arange(len(self.leader))
        nats = self._needed_mbps()[self.leader, streams] / mbps_per_nat(self.network)
        kept = (nats > 0) & (self.precoders.max(1) == 1) & (not self.table.free_combiners)
        if (self.table.decodes.sum(1) > 1).any():
            for stream in streams:
                cancelled = self.table.decodes[self.leader[stream], :stream]
                kept[stream] &= not (cancelled & kept[:stream]).any()
        return np.asarray(snr_gaps(self.network)[self.leader] * np.expm1(nats) * kept)

    @cached_property
    def precoders(self) -> Floats:
        """(streams, users) each stream's local precoder, as a sum of the users' own.

        On mean gains it has one for each pilot among its decoders. Those are uncorrelated, so the
        sum has unit mean power. Of other statistics only its leader's precoder is known.
        """
        users = np.arange(self.network.users)
        chosen = self.leader[:, None] == users
        if isinstance(known := self.network.statistics, MeanGains):
            same = known.pilot_index[:, None] == known.pilot_index
            others = self.table.decodes.T & ~same[self.leader]
            chosen |= others & ~(others @ np.triu(same, 1))
        return np.asarray(chosen / np.sqrt(chosen.sum(1, keepdims=True)))

    def leading_channel(self) -> Complexes:
        """(streams, antennas) each leader's. Its further streams take its further directions."""
        rows = effective_channel(self.network)[self.leader] * ~self.table.is_probe[:, None]
        if not self.table.free_combiners:
            return np.asarray(rows)
        band, alone = band_of(self.network), self.table.carries & (self.table.carries.sum(0) == 1)
        rank = (alone.cumsum(1) - 1)[self.leader, np.arange(len(rows))]
        for stream in np.flatnonzero((rank > 0) & alone.any(0)):
            allowed = self.links[stream, self.network.column_station]
            own = band.apart(self.receptions.channel[self.leader[stream]] * allowed)
            _, singular, directions = np.linalg.svd(own, full_matrices=False)
            mode = min(rank[stream], singular.shape[1] - 1)
            rows[stream] = (singular[:, mode, None] * directions[:, mode]).T.ravel()
        return np.asarray(rows)

    @property
    def members(self) -> Mask:
        """(receptions,) mask of those that are not their stream's leader's."""
        return np.asarray(self.receptions.receiver != self.leader[self.receptions.stream])

    def as_floors(self, powers: PowerCaps) -> Floors | None:
        """The receptions beyond the cones as members, if each stream has a cone and that is all."""
        receptions, served = self.receptions, self.served
        is_uneven = len(receptions.mean) or len(receptions.variance) > 1
        has_cones = self.cone_targets[served].all() and not self.has_shares
        if is_uneven or not has_cones or (receptions.coherence != 1).any():
            return None
        if band_of(self.network) and np.ptp(receptions.snr_gap):  # a member has no gap of its own
            return None
        members = self.members
        channel = receptions.channel[receptions.receiver[members], 0]
        variance = np.zeros(channel.shape)
        if len(receptions.variance):
            variance = receptions.variance[0, receptions.receiver[members], 0]
        beam = served.searchsorted(receptions.stream[members])
        return Floors(channel, variance, beam, receptions.sinr_targets[members], powers)

    def to_mbps(self, nats: Floats) -> Floats:
        """(users, streams) from the shares."""
        shares = self.receptions.shares
        assert shares is not None
        own = shares.stream[:, None] == np.arange(len(self.leader))
        return np.asarray((shares.delivered * nats) @ own * mbps_per_nat(self.network))

    def to_nats(self, stream_mbps: Floats) -> Floats:
        """(shares,) the other way."""
        shares = self.receptions.shares
        assert shares is not None
        mbps = (stream_mbps[:, shares.stream] * shares.delivered).max(0, initial=0)
        return np.asarray(mbps / mbps_per_nat(self.network))

    def within(self, stream_mbps: Floats, beams: Beams) -> Floats:
        """(users, streams) these rates, cut down to what the beams carry."""
        shares = self.receptions.shares
        assert shares is not None
        return self.to_mbps(shares.within(self.to_nats(stream_mbps), self.capacity(beams)))

    def capacity(self, beams: Beams) -> Floats:
        """(streams,) the nats that each can carry."""
        receptions = self.receptions
        sinr = receptions.decoded(beams.beamformers, beams.noise, band_of(self.network)).sinr
        return receptions.capacity(receptions.nats(sinr))

    def _needed_mbps(self) -> Floats:
        """(users, streams) the least rate at which each must be able to decode each."""
        if self.table.own_rates:
            return self.least_mbps
        return np.broadcast_to(self.table.totals(self.least_mbps), self.least_mbps.shape)

    def _shares(self) -> Shares:
        carries, multicast = self.table.carries, self.table.multicast
        is_first = carries & (carries.cumsum(0) == 1)
        stream, user = np.where(multicast, is_first, carries).T.nonzero()
        alone = np.arange(len(carries))[:, None] == user
        delivered = np.where(multicast[stream], carries[:, stream], alone)
        return Shares(stream, delivered, self.user_mbps / mbps_per_nat(self.network))

    def _hearing(self) -> tuple[Complexes, Complexes, Floats, Floats]:
        """The channel, the mean and the variance of `Receptions`, and coherence by user."""
        network, precoders = self.network, self.precoders
        coherence = np.ones(precoders.shape[::-1])
        no_mean = np.zeros((0, 0, 0), complex)
        if self.table.free_combiners:
            noise_w = network.noise_w[:, None, None] / (network.subbands or 1)
            shape = *network.channel.shape[:2], -1
            variance = np.zeros((0, 0, 0, 0))
            if network.error_variance is not None:
                variance = (network.error_variance.reshape(shape) / noise_w)[None]
            return network.channel.reshape(shape) / np.sqrt(noise_w), no_mean, variance, coherence
        channel, moments = effective_channel(network)[:, None], effective_moments(network)
        same_pilot = coherence[:, :1] > 0
        if len(moments.pilot):
            same_pilot = moments.pilot[:, None] == moments.pilot
        mean, variance = moments.mean, moments.variance
        if len(mean):
            check_moments_size(max(precoders.shape), network.stations)
            mean = np.tensordot(precoders, mean * same_pilot[..., None], 1)
        elif len(moments.pilot):
            coherence = same_pilot @ precoders.T
        if len(variance) > 1:
            variance = np.tensordot(precoders**2, variance, 1)
        return channel, mean, variance[:, :, None], coherence
