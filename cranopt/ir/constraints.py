"""The feasible set, which stays the same through all MM steps, and points in it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask, sums
from cranopt._base.errors import InputError
from cranopt._base.lazy import cached_property
from cranopt.ir import signals
from cranopt.ir.band import WHOLE, Band
from cranopt.ir.floors import NO_FLOORS, NO_SUMS, Floors, SignedSums
from cranopt.ir.noise import Noise, noise_of
from cranopt.ir.power_caps import NO_CAPS, PowerCaps
from cranopt.ir.receptions import Receptions
from cranopt.model.moments import KNOWN, Moments

_NONE = np.zeros(0, np.int64)


class Point(NamedTuple):
    """Values of the variables.

    Attributes:
        coefficients: (entries,) beamformer coefficients, in the order of `Constraints.entry_user`.
        quantization_w: (antennas,) q², zero on antennas with no entry; None without compression.
            Where the noises are `correlated`, it is their (antennas, antennas) covariance Q.
        shares: (shares,) the rates that are variables, in nats a sample; None if there are none.
    """

    coefficients: Complexes
    quantization_w: Noise | None = None
    shares: Floats | None = None


@dataclass(frozen=True, eq=False)
class Constraints:
    """SINR cones and budgets over the users that have a rate. Noise is scaled to 1.

    There is one complex variable, an *entry*, for each true element of `allowed`, sorted by user
    and then antenna. A *link* is a (user, station) pair with at least one entry.

    Attributes:
        channel: (users, antennas), each row divided by its noise amplitude.
        sinr_targets: (users,) γ.
        antenna_station: (antennas,) owner of each antenna, ascending.
        allowed: (users, antennas) mask of the beamformer coefficients that may be non-zero.
        max_power_w: (stations,) limit on signal plus quantisation power.
        compressed: makes `quantized` all of `fed`, where it is otherwise empty.
        max_signal_ratio: (antennas,) c in Σₖ|wₙₖ|² ≤ c q², inf where free; None if all are.
        caps: further limits on power, of which there may be none.
        moments: what users hear beyond `channel`, of which there may be nothing.
        coded: (users, antennas) mask of the coefficients that are quantised, if not all are.
            Only those count in `max_signal_ratio`, and only their antennas are `quantized`.
        correlated: whether the noise is any covariance Q. Then ln q² stands for the logarithm of
            Q's Cholesky pivot sₙ, and a limit is Σₖ|wₙₖ|² + (Qₙₙ − sₙ)/Γq ≤ c sₙ.
        quantizer_gap: that Γq.
        nonnegative: whether the coefficients must be real and not negative.
        floors: lower limits on what is heard, of which there may be none.
        receptions: who must decode which beam, where `floors` cannot say it. The "users" are then
            streams, and their cones are only a relaxation, with a target of 0 for no cone.
        sums: limits on signed sums of powers, where `floors` cannot say them.
        band: its subbands. Without "tangents", a backend is only ever given a whole band.
    """

    channel: Complexes
    sinr_targets: Floats
    antenna_station: Ints
    allowed: Mask
    max_power_w: Floats
    compressed: bool = False
    max_signal_ratio: Floats | None = None
    caps: PowerCaps = field(default=NO_CAPS, kw_only=True)
    moments: Moments = field(default=KNOWN, kw_only=True)
    coded: Mask | None = field(default=None, kw_only=True)
    correlated: bool = field(default=False, kw_only=True)
    quantizer_gap: float = field(default=1.0, kw_only=True)
    band: Band = field(default=WHOLE, kw_only=True)
    nonnegative: bool = field(default=False, kw_only=True)
    floors: Floors = field(default=NO_FLOORS, kw_only=True)
    receptions: Receptions | None = field(default=None, kw_only=True)
    sums: SignedSums = field(default=NO_SUMS, kw_only=True)
    entry_user: Ints = field(init=False)
    entry_antenna: Ints = field(init=False)
    entry_station: Ints = field(init=False)

    def __post_init__(self) -> None:
        # Compiled code reads these without bounds checks.
        channel, allowed = np.asarray(self.channel, complex), np.asarray(self.allowed, bool)
        targets, limits = np.asarray(self.sinr_targets, float), np.asarray(self.max_power_w, float)
        owner = np.asarray(self.antenna_station, np.int64)
        if not channel.shape == allowed.shape == (*targets.shape, *owner.shape):
            raise InputError(
                "channel and allowed must be (users, antennas) for the targets and owners"
            )
        if (
            not len(owner)
            or owner[0]
            or owner[-1] + 1 != len(limits)
            or np.count_nonzero((owner[1:] - owner[:-1]) >> 1)
        ):
            raise InputError("antenna_station must count up through every station of max_power_w")
        if len(self.caps) and self.caps.receivers.shape[1] != len(owner):
            raise InputError("caps.receivers must have a column for each antenna")
        if self.moments is not KNOWN:
            self.moments.check(*channel.shape)
            if self.compressed and self.moments.by_beam:
                raise InputError("quantisers need moments that are the same for every beam")
        if self.nonnegative and not (self.moments.by_beam and len(self.moments.variance)):
            raise InputError("nonnegative needs the moments of local precoders, with variances")
        if self.band is not WHOLE and (
            (np.bincount(owner) % self.band.subbands).any() or (self.band and self.moments.by_beam)
        ):
            raise InputError(
                "subbands need every antenna in each, and the same moments for all beams"
            )
        if self.coded is not None:
            if np.shape(self.coded) != allowed.shape or self.correlated:
                raise InputError("coded must have the shape of allowed, and noise not correlated")
            coded = np.asarray(self.coded, bool)
            vars(self).update(coded=coded, compressed=bool((coded & allowed).any()))
        user, antenna = allowed.nonzero()
        vars(self).update(
            channel=channel,
            sinr_targets=targets,
            antenna_station=owner,
            allowed=allowed,
            max_power_w=limits,
            entry_user=user,
            entry_antenna=antenna,
            entry_station=owner[antenna],
        )

    @cached_property
    def _opens_link(self) -> Mask:
        pair = self.entry_user * self.stations + self.entry_station
        opens = pair >= 0
        np.not_equal(pair[1:], pair[:-1], out=opens[1:])
        return opens

    @cached_property
    def entry_link(self) -> Ints:
        return np.cumsum(self._opens_link, dtype=np.int64) - 1

    @cached_property
    def link_user(self) -> Ints:
        return self.entry_user[self._opens_link]

    @cached_property
    def link_station(self) -> Ints:
        return self.entry_station[self._opens_link]

    @cached_property
    def widest(self) -> int:
        """The most entries that one user has, or 1 if there are none."""
        return int(max(np.bincount(self.entry_user).tolist(), default=1))

    @cached_property
    def fed(self) -> Ints:
        """The antennas that have an entry."""
        return np.flatnonzero(self.allowed.any(0))

    @property
    def quantized(self) -> Ints:
        """The antennas that have a quantisation variable q²."""
        if self.coded is not None:
            return np.flatnonzero((self.allowed & self.coded).any(0))
        return self.fed if self.compressed else _NONE

    @property
    def entry_coded(self) -> Mask:
        """(entries,) mask of those that go through a quantiser."""
        if self.coded is None:
            return np.full(len(self.entry_user), self.compressed)
        return self.coded[self.allowed]

    @property
    def entry_shared(self) -> Mask | None:
        """(entries,) mask of those that carry data, if each entry has been given its route."""
        return None if self.coded is None else ~self.entry_coded

    @property
    def users(self) -> int:
        return len(self.sinr_targets)

    @property
    def antennas(self) -> int:
        return len(self.antenna_station)

    @property
    def stations(self) -> int:
        return len(self.max_power_w)

    @property
    def links(self) -> Mask:
        """(users, stations) mask of the links."""
        links = np.zeros((self.users, self.stations), bool)
        links[self.link_user, self.link_station] = True
        return links

    @cached_property
    def reachable(self) -> Mask:
        """(users,) mask of those that hear an antenna allowed to serve them, or have no cone."""
        hears = (abs(self.channel[self.allowed]) > 1e-100).nonzero()[0]
        reached = self.sinr_targets == 0
        reached[self.entry_user[hears]] = True
        return np.asarray(reached)

    @cached_property
    def is_reachable(self) -> bool:
        """Whether all are."""
        return bool(np.count_nonzero(self.reachable) == self.users)

    @cached_property
    def is_convex(self) -> bool:
        """Whether the cones say it all. Otherwise each subproblem has an anchor."""
        return not (self.floors or self.receptions is not None or len(self.sums.limits))

    @property
    def has_shares(self) -> bool:
        """Whether the rates are variables."""
        return self.receptions is not None and self.receptions.shares is not None

    @cached_property
    def all_receptions(self) -> Receptions:
        """`receptions`, or else the users and then the members of `floors` in that form."""
        if self.receptions is not None:
            return self.receptions
        floors, moments, own = self.floors, self.moments, np.arange(self.users)
        channel, variance = self.channel, moments.variance
        if len(floors.beam):
            channel = np.vstack([channel, floors.channel])
            first = variance[0] if len(variance) else np.zeros(self.channel.shape)
            variance = np.vstack([first, floors.variance])[None]
        coherence = np.ones((len(channel), self.users))
        if len(moments.pilot):
            coherence[own] = moments.pilot[:, None] == moments.pilot
        stream = np.concatenate([own, floors.beam])
        return Receptions(
            channel=channel[:, None],
            mean=moments.mean,
            variance=variance[:, :, None],
            snr_gap=self.band.snr_gaps(self.users)[stream],
            receiver=np.arange(len(channel)),
            stream=stream,
            coherence=coherence,
            sinr_targets=np.concatenate([self.sinr_targets, floors.sinr_targets]),
        )

    @cached_property
    def all_sums(self) -> SignedSums:
        """`sums`, or else the powers of `floors` in that form."""
        return self.floors.as_sums(self.users) if len(self.floors.powers) else self.sums

    def cones(self, sinr_targets: Floats) -> "Constraints":
        """Only cones with these targets, for the users whose target is positive."""
        kept = np.flatnonzero(sinr_targets)
        return replace(
            self,
            channel=self.channel[kept],
            sinr_targets=sinr_targets[kept],
            allowed=self.allowed[kept],
            moments=self.moments.among(kept),
            coded=None if self.coded is None else self.coded[kept],
            band=self.band.among(kept),
            nonnegative=self.nonnegative and len(kept) > 0,
            floors=NO_FLOORS,
            receptions=None,
            sums=NO_SUMS,
        )

    @property
    def entry_means(self) -> Complexes:
        """(users, entries) the mean gain with which each user hears each entry."""
        return self.moments.means(self.channel, self.entry_user, self.entry_antenna)

    @property
    def entry_variances(self) -> Floats:
        """(users, entries) the variance of that gain."""
        return self.moments.variances(self.users, self.entry_user, self.entry_antenna)

    @property
    def noise_gains(self) -> Floats:
        """(users, antennas) what each user hears of a watt of quantisation noise."""
        return self.moments.noise_gains(self.channel)

    def subband(self, index: int) -> "Constraints":
        """One subband as a whole band, with the effective targets and all of each budget."""
        if not self.band:
            return self
        own, ratio = slice(index, None, self.band.subbands), self.max_signal_ratio
        return Constraints(
            self.channel[:, own],
            self.sinr_targets,
            self.antenna_station[own],
            self.allowed[:, own],
            self.max_power_w,
            self.compressed,
            None if ratio is None else ratio[own],
            caps=self.caps.subband(index, self.band),
            moments=Moments(self.moments.variance[..., own]) if self.moments else KNOWN,
            coded=None if self.coded is None else self.coded[:, own],
            correlated=self.correlated,
            quantizer_gap=self.quantizer_gap,
        )

    @property
    def noise_shape(self) -> tuple[int, ...]:
        """Of a point's `quantization_w`; (0,) if it has none."""
        return (self.antennas,) * (1 + self.correlated) if self.compressed else (0,)

    @property
    def is_plain(self) -> bool:
        """Whether it is a convex whole band, with independent noise and one route."""
        return self.is_convex and not (self.band or self.correlated or self.coded is not None)

    def flattened(self, sinr: Floats) -> "tuple[Constraints, Ints]":
        """A whole band for these (users, subbands) targets, and each entry's place in this set.

        It has a user for each positive target, who hears only that subband.
        """
        user, subband = sinr.nonzero()
        count = self.band.subbands
        within = (np.arange(count)[:, None] == np.arange(self.antennas) % count)[subband]
        variance = self.moments.variance
        flat = replace(
            self,
            channel=self.channel[user] * within,
            sinr_targets=sinr[user, subband],
            allowed=self.allowed[user] & within,
            caps=self.caps.flattened(self.band),
            moments=Moments(variance[:, user] * within) if len(variance) else KNOWN,
            coded=None if self.coded is None else self.coded[user],
            band=WHOLE,
        )
        place = self.allowed.cumsum().reshape(self.allowed.shape) - 1
        return flat, place[user[flat.entry_user], flat.entry_antenna]

    def on_links(self, links: Mask) -> Mask:
        """The part of `allowed` that lies on these links."""
        support = np.zeros_like(self.allowed)
        support[self.allowed] = links[self.entry_link]
        return support

    def beamformers(self, point: Point) -> Complexes:
        """The point as an (antennas, users) matrix."""
        dense = np.zeros((self.antennas, self.users), complex)
        dense[self.entry_antenna, self.entry_user] = point.coefficients
        return dense

    def point(self, beamformers: Complexes, quantization_w: Noise | None = None) -> Point:
        """The point that an (antennas, users) matrix gives; what is not allowed is left out."""
        coefficients = beamformers[self.entry_antenna, self.entry_user]
        if quantization_w is None or not self.compressed:
            return Point(coefficients)
        given = noise_of(np.asarray(quantization_w))
        noise = given.covariance if self.correlated else given.variances
        return Point(coefficients, noise_of(noise).on(self.quantized))

    def clipped(self, point: Point) -> Point:
        """The nearest point with the signs that it must have, and no more rate than it carries."""
        if self.nonnegative:
            point = point._replace(coefficients=np.maximum(np.real(point.coefficients), 0) + 0j)
        if self.receptions is None or self.receptions.shares is None:
            return point
        capacity = self.receptions.capacity(self.nats(point))
        return point._replace(shares=self.receptions.shares.within(point.shares, capacity))

    def nats(self, point: Point) -> Floats:
        """(receptions,) the rate at which each of `all_receptions` can decode."""
        receptions = self.all_receptions
        decoded = receptions.decoded(self.beamformers(point), self.noise(point), self.band)
        return receptions.nats(decoded.sinr)

    def by_antenna(self, values: Floats, elsewhere: float = 0.0) -> Floats | None:
        """Values on `quantized`, as points and subproblems hold them: None without compression."""
        if not self.compressed:
            return None
        dense = np.full(self.antennas, elsewhere)
        dense[self.quantized] = values
        return dense

    def noise(self, point: Point) -> Noise:
        """The point's quantisation noise or its covariance, which is zero off `quantized`."""
        if point.quantization_w is None:
            return np.zeros(self.antennas)
        return noise_of(np.asarray(point.quantization_w)).on(self.quantized)

    def noise_w(self, point: Point) -> Floats:
        """(antennas,) each one's own quantisation noise."""
        return noise_of(self.noise(point)).variances

    def signal_ratios(self, point: Point) -> Floats:
        """(antennas,) what `max_signal_ratio` limits."""
        coded_w = abs(point.coefficients) ** 2 * self.entry_coded
        signal_w = sums(self.entry_antenna, coded_w, self.antennas)
        return signals.signal_ratios(signal_w, self.noise(point), self.quantizer_gap)

    def budget_use(self, point: Point) -> Floats:
        """Each station's transmit power, and then each sum of `caps`."""
        if point.quantization_w is None and self.caps is NO_CAPS:
            return sums(self.entry_station, abs(point.coefficients) ** 2, self.stations)
        beams, noise = self.beamformers(point), self.noise(point)
        sent = sums(self.antenna_station, signals.antenna_w(beams, noise), self.stations)
        return np.concatenate([sent, self.caps.values(beams, noise, self.band)])
