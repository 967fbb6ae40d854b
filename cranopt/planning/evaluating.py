"""`evaluate`: price and check anyone's beamformers."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import Complexes, Floats, Mask, numeric, one_per, require
from cranopt.errors import InputError
from cranopt.ir import Evaluation, Problem, signals
from cranopt.ir.signals import Noise
from cranopt.methods import verifying
from cranopt.methods.regridding import beams_on
from cranopt.methods.run import Beams
from cranopt.model.network import Network
from cranopt.model.power.catalog import PowerChoice
from cranopt.planning.solving import problem_for
from cranopt.reductions import combiners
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
    shared_links: ArrayLike | None = None,
) -> Evaluation:
    """The rates that these beams give on this network, their true watts, and what they miss.

    Args:
        network: any network of the beams' shape, or a `Problem` with constraints and costs of
            your own. A problem brings its rates, so give the beams by name.
        rate_mbps: one target, or one per user.
        beamformers: (transmit antennas, users) in √W. Any non-zero entry wakes its station. A last
            axis gives subbands. If the network has more, each beam is held over those it covers.
        quantization_w: (transmit antennas,) q², or (transmit antennas, subbands), for compression.
            For multivariate compression, their (transmit antennas, transmit antennas) covariance.
        power: as for `solve`.
        strategy: by default the hybrid if there are `shared_links`, multivariate compression for a
            covariance, compression for other `quantization_w`, and else data sharing.
        shared_links: (users, stations) mask of the hybrid's links that carry data. By default each
            station takes the routes that load its backhaul least.

    Users with several antennas and no fixed combiners get the best ones for these beams.
    """
    if strategy is None and isinstance(network, Network):
        strategy = _strategy_for(network, quantization_w, shared_links)
    problem = problem_for(network, rate_mbps, strategy, power)
    if beamformers is None:
        raise InputError("evaluate needs beamformers; a plan that was not found has none")
    sent = _checked(problem, beamformers, quantization_w, shared_links)
    if combiners.is_free(asked := problem.origin.network):
        best = combiners.mmse(asked.replace(combiners=problem.network.combiners), sent)
        problem = from_origin(problem.origin._replace(network=asked.replace(combiners=best)))
    return Evaluation(verifying.as_asked(problem), *sent, foreign=True)


def _strategy_for(network: Network, noise: ArrayLike | None, shared: ArrayLike | None) -> str:
    if shared is not None:
        return "hybrid"
    if noise is None:
        return "data-sharing"
    return "multivariate-compression" if _is_covariance(noise, network) else "compression"


def _is_covariance(noise: ArrayLike, network: Network) -> bool:
    """With subbands, a second axis is theirs. One real number is a variance in any shape."""
    given = numeric("quantization_w", noise, "iufc")
    square = not network.subbands and given.shape == (network.ports.sum(),) * 2
    return square and (given.size > 1 or given.dtype.kind == "c")


def _checked(
    problem: Problem, beamformers: ArrayLike, noise: ArrayLike | None, shared: ArrayLike | None
) -> Beams:
    """What the strategy sends. The hybrid needs no noise where it shares every link."""
    network, variables, name = problem.network, problem.variables, repr(problem.strategy)
    beams = _checked_beams(beamformers, network)
    if shared is not None and not variables.routable:
        raise InputError(f"strategy {name} takes no shared_links; 'hybrid' does")
    if noise is not None and not variables.correlated and _is_covariance(noise, network):
        raise InputError(
            f"strategy {name} takes no covariance as quantization_w; "
            "'multivariate-compression' does"
        )
    if variables.routable:
        links = None if shared is None else _checked_links(shared, network)
        coded = 0 * beams if links is None else (beams.T * ~links[:, network.column_station]).T
        noise_w = _checked_noise(0.0 if noise is None else noise, coded)
        return beams_on(network, beams, noise_w)._replace(shared=links)
    if (noise is not None) != (len(variables.quantizers) > 0):
        verb = "needs" if noise is None else "takes no"
        raise InputError(f"strategy {name} {verb} quantization_w")
    if noise is None:
        return beams_on(network, beams, None)
    if variables.correlated and (given := numeric("quantization_w", noise, "iufc")).ndim > 1:
        return beams_on(network, beams, None)._replace(noise=_checked_covariance(given, beams))
    return beams_on(network, beams, _checked_noise(noise, beams))


def _checked_links(value: ArrayLike, network: Network) -> Mask:
    links, shape = numeric("shared_links", value, "biuf"), network.candidates.shape
    if links.shape != shape:
        raise InputError(
            f"shared_links has shape {links.shape}; it must be (users, stations) = {shape}"
        )
    require("shared_links", links, (links == 0) | (links == 1), "it must be true or false")
    return links.astype(bool)


def _checked_covariance(given: Noise, beams: Complexes) -> Complexes:
    if given.shape != (shape := (len(beams), len(beams))):
        raise InputError(
            f"quantization_w has shape {given.shape}; a covariance must be (transmit antennas, "
            f"transmit antennas) = {shape}"
        )
    require("quantization_w", given, abs(given) < 1e100, "it must be finite")
    if not signals.is_covariance(covariance := given.astype(complex)):
        raise InputError(
            "quantization_w must be Hermitian, and positive definite on the antennas that have "
            "noise, or a backhaul rate is infinite"
        )
    _checked_noise(signals.variances(covariance), beams.reshape(len(beams), -1))
    return covariance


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
