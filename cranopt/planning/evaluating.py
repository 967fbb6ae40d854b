"""`evaluate`: price and check anyone's beamformers."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import numeric, one_per, require
from cranopt.errors import InputError
from cranopt.ir import Evaluation, Problem
from cranopt.network import Network
from cranopt.planning import combiners, verifying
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
        beamformers: (transmit antennas, users) in √W. Any non-zero entry wakes its station.
        quantization_w: (transmit antennas,) q², for compression.
        power: as for `solve`.
        strategy: by default compression if there is `quantization_w`, and else data sharing.

    Users with several antennas and no fixed combiners get the best ones for these beams.
    """
    if strategy is None and quantization_w is not None and not isinstance(network, Problem):
        strategy = "compression"
    problem = problem_for(network, rate_mbps, strategy, power)
    antennas, users = shape = problem.constraints.antennas, problem.network.users
    if beamformers is None:
        raise InputError("evaluate needs beamformers; a plan that was not found has none")
    beams = numeric("beamformers", beamformers, "iufc")
    if beams.shape != shape:
        hint = "; transpose it" if beams.shape == (users, antennas) else ""
        raise InputError(
            f"beamformers has shape {beams.shape}; it must be (transmit antennas, users) = "
            f"{shape}{hint}"
        )
    require("beamformers", beams, abs(beams) < 1e100, "it must be finite")
    beams, noise_w = beams.astype(complex), np.zeros(antennas)
    if (quantization_w is not None) != (len(problem.variables.quantizers) > 0):
        verb = "needs" if quantization_w is None else "takes no"
        raise InputError(f"strategy {problem.strategy!r} {verb} quantization_w")
    if quantization_w is not None:
        noise_w = one_per("quantization_w", quantization_w, antennas, "antenna", "non-negative")
        mend = "an antenna with signal needs some noise, or its backhaul rate is infinite"
        require("quantization_w", noise_w, (noise_w > 0) | ~beams.any(1), mend)
    if combiners.is_free(asked := problem.origin.network):
        best = combiners.mmse(asked.replace(combiners=problem.network.combiners), beams, noise_w)
        problem = from_origin(problem.origin._replace(network=asked.replace(combiners=best)))
    return Evaluation(verifying.as_asked(problem), beams, noise_w, foreign=True)
