"""A channel known with error: the beams and combiners stay, and the true channel is drawn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, gaussian
from cranopt.ir.noise import Correlated
from cranopt.solver.fading.in_use import InUse, Outcome, Trial, combined, is_flat
from cranopt.solver.plan import Plan

_KEPT = "the plan's beams and combiners are kept"
_SHARED = "the estimate is the same in all subbands, and so is each draw of its error"
_INDEPENDENT = (
    "each subband's error is drawn on its own, which flatters the 5% rates if neighbours' errors "
    "are alike; the mean rates do not depend on that"
)


def trial(plan: Plan, used: InUse, channels: NDArray[Any] | None) -> Trial:
    network = used.network
    band = used.band
    combiners = plan.combiners
    assert network.error_variance is not None
    unit = np.ones((len(used.users), 1, 1)) if combiners is None else used.of_combiners(combiners)
    estimate = combined(used.of_channel(network.channel), unit.conj())
    variance = used.of_channel(network.error_variance)
    deviation = np.sqrt(combined(variance, abs(unit) ** 2))
    shared = band and is_flat(network)
    beams = band.apart(used.beams.T).swapaxes(1, 2)
    quantization_w = band.apart(used.quantization_w)
    roots = None
    if (covariance := plan.quantization_covariance_w) is not None:
        kept = used.columns[:: band.subbands] // band.subbands
        blocks = np.moveaxis(np.atleast_3d(covariance[np.ix_(kept, kept)]), -1, 0)
        roots = np.stack([Correlated(block).factor for block in blocks])

    def noise_received(true: Complexes, subband: int) -> Floats:
        if roots is None:
            return np.asarray(abs(true) ** 2 @ quantization_w[subband])
        return np.asarray((abs(true @ roots[subband]) ** 2).sum(-1))

    def error(rng: np.random.Generator, count: int) -> Complexes:
        if not shared:
            return np.asarray(deviation * gaussian(rng, count, *estimate.shape))
        # One error for each pair of antennas, which each subband's combiner hears in its own way.
        spread = np.sqrt(variance).reshape(*variance.shape[:2], -1, band.subbands)
        weights = unit.conj()[:, :, None] * spread
        drawn = gaussian(rng, count, *spread.shape[:3])
        return np.asarray(np.einsum("dkmn,kmnb->dknb", drawn, weights)).reshape(
            count, len(unit), -1
        )

    def run(rng: np.random.Generator, draws: range) -> Outcome:
        if channels is None:
            true = estimate + error(rng, len(draws))
        else:
            true = np.stack(
                [combined(used.of_channel(channels[draw]), unit.conj()) for draw in draws]
            )
        rates_mbps = [
            used.outcome(part @ sent, noise_received(part, subband)).rates_mbps
            for subband, (part, sent) in enumerate(zip(band.apart(true), beams, strict=True))
        ]
        return Outcome(np.mean(rates_mbps, 0))

    drawn = "each draw is the estimate plus Gaussian error, and the estimate itself does not fade"
    notes = [drawn if channels is None else "the true channels are your own", _KEPT]
    if band and channels is None:
        notes.append(_SHARED if shared else _INDEPENDENT)
    return Trial(run, len(estimate) * sum(estimate.shape), tuple(notes))
