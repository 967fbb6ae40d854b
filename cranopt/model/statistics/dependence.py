"""Whether draws show stations whose gains move together, which their moments cannot describe.

This is Wilks' test of independence, on the gain with which a user hears a beam from each station.
What chance alone would show is measured by shifting each station's draws against the others',
which allows for heavy tails and for draws that follow each other in time.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Ints

_MOST_DRAWS, _MOST_BEAMS, _MOST_GROUPS, _DRAWS_PER_GROUP = 1000, 32, 8, 10
_SHIFTS, _DEVIATIONS = 16, 8
_LEAST_NATS = 0.02  # as between two stations with a correlation of 0.14
_RARE_CHI_SQUARED = 25


def stations_depend(channels: NDArray[Any], precoders: NDArray[Any], antennas: Ints) -> bool:
    """Whether the dependence is both beyond chance and large enough to matter."""
    step = -(-len(channels) // _MOST_DRAWS)
    draws = len(channels[::step])
    groups = min(len(antennas), _MOST_GROUPS, draws // _DRAWS_PER_GROUP)
    if groups < 2:
        return False
    gains = _standardised(_gains(channels[::step], precoders[::step], antennas, groups))
    rng = np.random.default_rng(0)
    by_chance = [
        _shared_nats(_shifted(gains, rng.choice(draws, groups, replace=False)))
        for _ in range(_SHIFTS)
    ]
    margin = _DEVIATIONS * np.std(by_chance) + _RARE_CHI_SQUARED / draws / len(gains)
    return bool(_shared_nats(gains) - np.mean(by_chance) > max(margin, _LEAST_NATS))


def _gains(
    channels: NDArray[Any], precoders: NDArray[Any], antennas: Ints, groups: int
) -> Complexes:
    """(pairs, groups, draws) for some beams, as heard by their own user and by the next.

    Sums over groups of independent stations are independent too, and far fewer.
    """
    users = channels.shape[1]
    member = (np.arange(len(antennas)) % groups).repeat(antennas) == np.arange(groups)[:, None]
    gains = []
    for beam in range(0, users, -(-users // _MOST_BEAMS)):
        sent = _aligned(precoders[..., beam], _scaled(channels[:, beam]), antennas)
        for user in sorted({beam, (beam + 1) % users}):
            gains.append(member @ (_scaled(channels[:, user]) * sent).T)
    return np.array(gains)


def _aligned(precoder: NDArray[Any], channel: Complexes, antennas: Ints) -> Complexes:
    """One user's (draws, antennas) precoder, at the amplitudes that give it the most signal.

    So the scale and phase that each station's part came with do not matter.
    """
    starts = np.cumsum(antennas) - antennas
    sent = precoder.astype(complex)
    sent /= np.maximum.reduceat(abs(sent).max(0), starts).repeat(antennas) + 1e-300
    power = np.add.reduceat((abs(sent) ** 2).mean(0), starts)
    mean = np.add.reduceat((channel * sent).mean(0), starts)
    return np.asarray(sent * (mean.conj() / (power + 1e-300)).repeat(antennas))


def _scaled(values: NDArray[Any]) -> Complexes:
    """To a largest size of 1, so that no square overflows."""
    wide = values.astype(complex)
    return np.asarray(wide / (abs(wide).max() + 1e-300))


def _standardised(gains: Complexes) -> Complexes:
    """With no mean and unit norm over the draws, and with outliers drawn in."""
    centred = gains - np.median(gains.real, -1, keepdims=True)
    centred -= 1j * np.median(gains.imag, -1, keepdims=True)
    size = abs(centred)
    centred *= np.minimum(size, 3 * np.median(size, -1, keepdims=True)) / (size + 1e-300)
    centred -= centred.mean(-1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-100))


def _shifted(gains: Complexes, shifts: Ints) -> Complexes:
    return np.stack([np.roll(gains[:, at], shift, -1) for at, shift in enumerate(shifts)], 1)


def _shared_nats(gains: Complexes) -> float:
    """The mean of −ln det of the groups' correlation matrices, which is 0 if they are unrelated."""
    correlation = gains @ gains.conj().swapaxes(1, 2)
    diagonal = np.arange(gains.shape[1])
    correlation[:, diagonal, diagonal] = 1 + 1e-6
    return float(-np.linalg.slogdet(correlation)[1].mean())
