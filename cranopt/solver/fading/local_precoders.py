"""Networks from statistics: the plan's amplitudes stay, and local precoders follow the fading.

On mean gains a station sees z ~ CN(0, I) on each pilot, and a user's channel is √γ z + √(β − γ) e,
where γ is the estimated part of its gain β. Only the span of the precoders in use is drawn, so the
size of an array costs nothing: in a basis of that span their z form a Bartlett factor.

From samples, the draws are the caller's own, or else Gaussian gains with the kept moments.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, Ints, gaussian
from cranopt._base.errors import InputError
from cranopt.model import precoding
from cranopt.model.moments import Moments
from cranopt.model.statistics import MeanGains, SampleMoments
from cranopt.model.statistics.local_precoders import root_mean_power
from cranopt.solver.fading.in_use import InUse, Outcome, Trial
from cranopt.solver.plan import Plan

_RAYLEIGH = "each draw has Rayleigh fading, and precoders made afresh from noisy pilots"
_KEPT = "the plan's amplitudes are kept"
_GAUSSIAN = (
    "the network keeps only moments, so each gain is drawn as Gaussian with those; the 5% rates "
    "are rough unless you give cranopt.fade channels and precoders"
)


def mean_gain_trial(used: InUse, known: MeanGains) -> Trial:
    nulled = known.nulled(used.network.antennas)[1][used.stations]
    is_plain = known.has_closed_form() and np.isin(nulled, (0, known.pilot_count)).all()
    gains = Gains(used, known) if is_plain else _simulated(used, known)

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        return used.outcome(gains(rng, len(draws)))

    size = 3 * len(used.users) ** 2 if is_plain else len(known.gain) * used.network.chains.max()
    return Trial(run, max(size, len(used.users) ** 2), (_RAYLEIGH, _KEPT))


def _simulated(used: InUse, known: MeanGains) -> Callable[[np.random.Generator, int], Complexes]:
    """For any precoder and correlation, with every antenna drawn."""
    given = used.network.antennas, used.network.noise_w
    stations = [
        (known.estimation(at, *given), known.precoder_of(at, *given)) for at in used.stations
    ]

    def gains(rng: np.random.Generator, draws: int) -> Complexes:
        heard = np.zeros((draws, len(used.users), len(used.users)), complex)
        for (estimation, precoder), amplitudes in zip(stations, used.beams, strict=True):
            estimates = estimation.estimates(rng, draws)
            sent = precoder(estimates)[..., used.users] * amplitudes
            heard += estimation.channels(rng, estimates)[:, used.users] @ sent
        return heard

    return gains


class Gains:
    """Draws the gains with which the users hear the beams."""

    def __init__(self, used: InUse, known: MeanGains) -> None:
        self.used = used
        self.known = known
        among = np.ix_(used.users, used.stations)
        estimated = known.estimated(used.network.noise_w)[among]
        self.seen: Floats = np.sqrt(estimated)
        self.unseen: Floats = np.sqrt(np.maximum(known.gain[among] - estimated, 0))
        self.pilot: Ints = np.unique(known.pilot_index[used.users], return_inverse=True)[1]

    def __call__(self, rng: np.random.Generator, draws: int) -> Complexes:
        """(draws, users, beams)."""
        used = self.used
        users = len(self.pilot)
        by_beam = np.zeros((draws, users, users), complex)
        for at, antennas in enumerate(used.network.chains[used.stations]):
            beams = np.flatnonzero(used.links[:, at])
            pilots, which = np.unique(self.pilot[beams], return_inverse=True)
            observed, precoders = self._station(rng, draws, int(antennas), pilots)
            channel = self.seen[:, at, None] * observed[:, self.pilot]
            channel += self.unseen[:, at, None] * gaussian(rng, *channel.shape)
            sent = precoders[..., which] * used.beams[at, beams]
            by_beam[:, beams] += sent.swapaxes(1, 2) @ channel.swapaxes(1, 2)
        return by_beam.swapaxes(1, 2)

    def _station(
        self, rng: np.random.Generator, draws: int, antennas: int, pilots: Ints
    ) -> tuple[Complexes, Complexes]:
        """z of every pilot, (draws, all, span), and precoders for these, (draws, span, pilots)."""
        every = int(self.pilot.max()) + 1
        count = len(pilots)
        if self.known.precoder == "zf" and antennas > 1:
            # In the null space of the other pilots, used or not.
            spare = antennas - self.known.pilot_count
            own = _bartlett(rng, draws, count, spare + count)
            observed = np.zeros((draws, every, count), complex)
            precoders = np.linalg.inv(own) * np.sqrt(spare)
        else:
            own = _bartlett(rng, draws, count, antennas)
            observed = gaussian(rng, draws, every, own.shape[2])
            precoders = own.conj().swapaxes(1, 2) / np.sqrt(antennas)
        observed[:, pilots] = own
        return observed, precoders


def _bartlett(rng: np.random.Generator, draws: int, rows: int, columns: int) -> Complexes:
    """L, in Z = LQ of a Gaussian (rows, columns) matrix Z, where Q has orthonormal rows."""
    rank = np.arange(min(rows, columns))
    factor = np.tril(gaussian(rng, draws, rows, len(rank)))
    factor[:, rank, rank] = np.sqrt(rng.standard_gamma(columns - rank, (draws, len(rank))))
    return factor


def gaussian_trial(used: InUse, known: SampleMoments) -> Trial:
    among = np.ix_(used.users, used.users, used.stations)
    moments = Moments(known.variance[among], known.mean[among])
    mean = moments.heard(moments.mean.diagonal().T, used.beams)
    spread = np.sqrt(moments.leaked(used.beams))

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        return used.outcome(mean + spread * gaussian(rng, len(draws), *mean.shape))

    return Trial(run, mean.size, (_GAUSSIAN, _KEPT))


def given_trial(used: InUse, channels: NDArray[Any], precoders: NDArray[Any]) -> Trial:
    network = used.network
    ends = np.cumsum(network.antennas)
    weights = np.zeros(precoders.shape[1:], complex)
    for at, station in enumerate(used.stations):
        rows = slice(ends[station] - network.antennas[station], ends[station])
        beams = used.users[used.links[:, at]]
        size = root_mean_power(precoders[:, rows][..., beams].astype(complex))
        if not size.all():
            raise InputError(
                f"the precoders of station {station} for user {beams[size.argmin()]} are zero in "
                "every draw, but the plan uses that link"
            )
        weights[rows, beams] = used.beams[at, used.links[:, at]] / size

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        sent = precoders[draws.start : draws.stop] * weights
        return used.outcome(channels[draws.start : draws.stop, used.users] @ sent[..., used.users])

    notes = "the channels and precoders are your own, the latter at unit mean power", _KEPT
    return Trial(run, 2 * weights.size + len(used.users) ** 2, notes)


def kept_draws(plan: Plan, known: SampleMoments) -> tuple[Complexes, Complexes]:
    """The network's own channels, and its precoders for them."""
    assert known.channels is not None
    if known.precoders is not None:
        return known.channels, known.precoders
    rows = known.channels if known.estimates is None else known.estimates
    assert plan.clusters is not None
    return known.channels, precoding.beams(plan.network, plan.clusters.T.astype(complex), rows)
