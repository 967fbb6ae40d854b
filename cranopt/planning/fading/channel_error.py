"""A channel known with error: the beams and combiners stay, and the true channel is drawn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._arrays import Complexes
from cranopt.planning.fading.parts import InUse, Outcome, Trial, gaussian

_KEPT = "the plan's beams and combiners are kept"


def trial(used: InUse, combiners: Complexes | None, channels: NDArray[Any] | None) -> Trial:
    network = used.network
    assert network.error_variance is not None
    unit = np.ones((len(used.users), 1)) if combiners is None else combiners[used.users]

    def combined(channel: NDArray[Any]) -> Complexes:
        return np.asarray(np.einsum("km,kmn->kn", unit.conj(), used.of_channel(channel)))

    estimate = combined(network.channel)
    variance = np.einsum("km,kmn->kn", abs(unit) ** 2, used.of_channel(network.error_variance))

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        if channels is None:
            true = estimate + np.sqrt(variance) * gaussian(rng, len(draws), *estimate.shape)
        else:
            true = np.stack([combined(channels[draw]) for draw in draws])
        return used.outcome(true @ used.beams, abs(true) ** 2 @ used.quantization_w)

    drawn = "each draw is the estimate plus Gaussian error, and the estimate itself does not fade"
    notes = drawn if channels is None else "the true channels are your own", _KEPT
    return Trial("channel-error", run, len(estimate) * sum(estimate.shape), notes)
