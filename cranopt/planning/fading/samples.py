"""Local precoders of any kind: the caller's own draws, or Gaussian gains with the kept moments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._arrays import Floats
from cranopt.errors import InputError
from cranopt.model.moments import Moments
from cranopt.model.statistics import SampleMoments
from cranopt.planning.fading.parts import InUse, Outcome, Trial, gaussian

_KEPT = "the plan's amplitudes are kept"
_GAUSSIAN = (
    "the network keeps only moments, so each gain is drawn as Gaussian with those; the 5% rates "
    "are rough unless you give cranopt.fade channels and precoders"
)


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
        size = _root_mean_power(precoders[:, rows][..., beams])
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


def _root_mean_power(precoders: NDArray[Any]) -> Floats:
    """(users,) of one station's (draws, antennas, users) precoders."""
    size = abs(precoders.astype(complex))
    largest = size.max((0, 1))
    size /= largest + 1e-300  # so that no square overflows
    return np.asarray(largest * np.sqrt((size**2).sum(1).mean(0)))
