"""Mean gains: Rayleigh fading, with local precoders made from the pilots of each draw.

A station sees z ~ CN(0, I) on each pilot, and a user's channel is √γ z + √(β − γ) e, where γ is
the estimated part of its gain β. Only the span of the precoders in use is drawn, so the size of an
array costs nothing: in a basis of that span their z form a Bartlett factor.
"""

from collections.abc import Callable

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, gaussian
from cranopt.model.statistics import MeanGains
from cranopt.solver.fading.in_use import InUse, Outcome, Trial

_NOTES = (
    "each draw has Rayleigh fading, and precoders made afresh from noisy pilots",
    "the plan's amplitudes are kept",
)


def trial(used: InUse, known: MeanGains) -> Trial:
    nulled = known.nulled(used.network.antennas)[1][used.stations]
    is_plain = known.has_closed_form() and np.isin(nulled, (0, known.pilot_count)).all()
    gains = Gains(used, known) if is_plain else _simulated(used, known)

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        return used.outcome(gains(rng, len(draws)))

    size = 3 * len(used.users) ** 2 if is_plain else len(known.gain) * used.network.chains.max()
    return Trial(run, max(size, len(used.users) ** 2), _NOTES)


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
        self.used, self.known, among = used, known, np.ix_(used.users, used.stations)
        estimated = known.estimated(used.network.noise_w)[among]
        self.seen: Floats = np.sqrt(estimated)
        self.unseen: Floats = np.sqrt(np.maximum(known.gain[among] - estimated, 0))
        self.pilot: Ints = np.unique(known.pilot_index[used.users], return_inverse=True)[1]

    def __call__(self, rng: np.random.Generator, draws: int) -> Complexes:
        """(draws, users, beams)."""
        used, users = self.used, len(self.pilot)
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
        every, count = int(self.pilot.max()) + 1, len(pilots)
        if (
            self.known.precoder == "zf" and antennas > 1
        ):  # in the null space of the other pilots, used or not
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
