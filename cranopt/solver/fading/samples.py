"""Local precoders of any kind: the caller's own draws, or Gaussian gains with the kept moments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, gaussian
from cranopt._base.errors import InputError
from cranopt.model import precoding
from cranopt.model.moments import Moments
from cranopt.model.statistics import SampleMoments
from cranopt.model.statistics.local_precoders import root_mean_power
from cranopt.solver.fading.in_use import InUse, Outcome, Trial
from cranopt.solver.plan import Plan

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
