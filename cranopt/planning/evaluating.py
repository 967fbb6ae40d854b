"""`evaluate`: price and check anyone's beamformers."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import Complexes, Floats, numeric, one_per, require
from cranopt.errors import InputError
from cranopt.ir import Evaluation, Problem
from cranopt.network import Network
from cranopt.planning import combiners, verifying
from cranopt.planning.regridding import beams_on
from cranopt.planning.solving import problem_for
from cranopt.power.catalog import PowerChoice
from cranopt.strategies import Strategy
from cranopt.strategies.formulating import from_origin


def evaluate(
    network: Network | Problem,
    rate_mbps: ArrayLike | None = None,
    beamformers: ArrayLike | None = None,
    quantization_w: ArrayLike | None = None,
    power: PowerChoice = None,
    *,
    strategy: Strategy | str | None = None,
) -> Evaluation:
    """The rates that these beams give on this network, their true watts, and what they miss.

    Args:
        network: any network of the beams' shape, or a `Problem` with constraints and costs of
            your own. A problem brings its rates, so give the beams by name.
        rate_mbps: one target, or one per user.
        beamformers: (transmit antennas, users) in √W. Any non-zero entry wakes its station. A last
            axis gives subbands. If the network has more, each beam is held over those it covers.
        quantization_w: (transmit antennas,) q², or (transmit antennas, subbands), for compression.
        power: as for `solve`.
        strategy: by default compression if there is `quantization_w`, and else data sharing.

    Users with several antennas and no fixed combiners get the best ones for these beams.
    """
    if strategy is None and quantization_w is not None and not isinstance(network, Problem):
        strategy = "compression"
    problem = problem_for(network, rate_mbps, strategy, power)
    if beamformers is None:
        raise InputError("evaluate needs beamformers; a plan that was not found has none")
    beams, noise_w = _checked_beams(beamformers, problem.network), None
    if (quantization_w is not None) != (len(problem.variables.quantizers) > 0):
        verb = "needs" if quantization_w is None else "takes no"
        raise InputError(f"strategy {problem.strategy!r} {verb} quantization_w")
    if quantization_w is not None:
        noise_w = _checked_noise(quantization_w, beams)
    sent = beams_on(problem.network, beams, noise_w)
    if combiners.is_free(asked := problem.origin.network):
        best = combiners.mmse(asked.replace(combiners=problem.network.combiners), sent)
        problem = from_origin(problem.origin._replace(network=asked.replace(combiners=best)))
    return Evaluation(verifying.as_asked(problem), *sent, foreign=True)


def _checked_beams(value: ArrayLike, network: Network) -> Complexes:
    beams, shape = numeric("beamformers", value, "iufc"), (int(network.ports.sum()), network.users)
    most = network.subbands or 1
    if beams.shape[:2] != shape or beams.ndim > 3 or not 0 < np.atleast_3d(beams).shape[2] <= most:
        hint = "; transpose it" if beams.shape[:2] == shape[::-1] != shape else ""
        band = f", and then up to {most} subbands" if network.subbands else ""
        raise InputError(
            f"beamformers has shape {beams.shape}; it must be (transmit antennas, users) = "
            f"{shape}{band}{hint}"
        )
    require("beamformers", beams, abs(beams) < 1e100, "it must be finite")
    return beams.astype(complex)


def _checked_noise(value: ArrayLike, beams: Complexes) -> Floats:
    sending, given = np.asarray(beams.any(1)), numeric("quantization_w", value)
    if sending.ndim == 2 and given.size > 1 and given.shape != sending.shape:
        raise InputError(
            f"quantization_w has shape {given.shape}; it must be (transmit antennas, subbands) = "
            f"{sending.shape}"
        )
    given = given.ravel() if sending.ndim == 2 else given
    noise_w = one_per("quantization_w", given, sending.size, "antenna", "non-negative")
    noise_w = noise_w.reshape(sending.shape)
    mend = "an antenna with signal needs some noise, or its backhaul rate is infinite"
    require("quantization_w", noise_w, (noise_w > 0) | ~sending, mend)
    return noise_w
