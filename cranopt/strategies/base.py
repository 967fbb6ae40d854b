"""What all strategies share: they turn a network, rates and a power model into a problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.ir import Cap, Evaluation, Problem, chains
from cranopt.ir.beams import Beams, is_covariance
from cranopt.ir.bound import Bound
from cranopt.ir.built_in import limits, power_costs
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.lowering import lower
from cranopt.ir.noise import noise_of
from cranopt.ir.problem import Origin
from cranopt.ir.strategy import TransmissionStrategy
from cranopt.model.network import Network
from cranopt.model.power.hardware import lay_over
from cranopt.model.power.model import PowerModel


class Strategy(Protocol):
    """Any function that builds a problem, usually by way of `data_sharing` or `compression`."""

    def __call__(self, network: Network, target_mbps: Floats, power: PowerModel, /) -> Problem: ...


class Obstacle(NamedTuple):
    """What a strategy is not built for, and what to do about it."""

    what: str
    advice: str


class BaseStrategy(TransmissionStrategy):
    """A strategy as an object. Calling it builds the problem."""

    fixed = False
    chooses_routes = False

    def links(self, network: Network, target_mbps: Floats) -> Mask:
        """(users, stations) mask of who may serve whom. By default, the network's candidates."""
        return network.candidates

    def constraints(self, problem: Problem) -> dict[str, Cap]:
        """The strategy's own constraints by name, as `Problem.subject_to` takes them."""
        return {}

    def obstacle(self, network: Network) -> Obstacle | None:
        return None

    def __call__(self, network: Network, target_mbps: Floats, power: PowerModel) -> Problem:
        if (obstacle := self.obstacle(network)) is not None:
            what, advice = obstacle
            raise InputError(f"strategy {self.name!r} is not built for {what}; {advice}")
        origin = Origin(self, network, target_mbps, power)
        network = with_combiners(network)
        hardware = lay_over(power, network, self.top_mbps(network, target_mbps))
        caps = limits(network, hardware.max_power_w)
        costs = power_costs(network, hardware)
        caps |= chains.limits(network, hardware.chain_max_w, caps, costs)
        links = self._checked_links(network, target_mbps)
        lowered = lower(self, network, target_mbps, links, caps, costs)
        problem = Problem(
            network,
            target_mbps,
            caps,
            costs,
            hardware.capacity_mbps,
            origin,
            lowered,
            hardware.chain_max_w,
        )
        if own := self.constraints(problem):
            problem = problem.subject_to(**own)
        if power.costs is not None:
            if not isinstance(added := power.costs(problem), Mapping):
                raise InputError(
                    f"a power model's costs must return a dict by name, not {added!r:.40}"
                )
            problem = problem.plus(**added)
        return problem if problem.origin is origin else replace(problem, origin=origin)

    def _checked_links(self, network: Network, target_mbps: Floats) -> Mask:
        links = np.asarray(self.links(network, target_mbps))
        if links.dtype != bool or links.shape != network.candidates.shape:
            raise InputError(
                f"the links of strategy {self.name!r} must be a mask of shape (users, stations) = "
                f"{network.candidates.shape}, not {links.dtype} of shape {links.shape}"
            )
        return links

    def special_cases(self) -> "tuple[BaseStrategy, ...]":
        return ()

    def bound(self, problem: LoweredProblem) -> Bound:
        given = problem.constraints, problem.objective, problem.network
        return Bound(*given, problem.served, problem.target_mbps, not self.quantizes)

    def restricted(
        self, problem: LoweredProblem, support: Mask, start: Beams | None
    ) -> LoweredProblem | None:
        return problem.within(support)

    def backhaul_claims(self, network: Network) -> Ints:
        return network.columns_per_station

    def with_backhaul_shares(self, problem: LoweredProblem, antenna_mbps: Floats) -> LoweredProblem:
        return problem

    def takes(self, *, quantized: bool) -> bool:
        return quantized == self.quantizes

    def adopted(self, beams: Beams) -> Beams:
        return beams._replace(noise=noise_of(beams.noise).variances)

    def plan_fields(self, at: Evaluation) -> dict[str, Any]:
        return {}

    def refuse_routes(self, shared: ArrayLike | None) -> None:
        if shared is not None:
            raise InputError(f"strategy {self.name!r} takes no shared_links; 'hybrid' does")

    def refuse_covariance(self, noise: ArrayLike | None, network: Network) -> None:
        if noise is not None and is_covariance(noise, network):
            raise InputError(
                f"strategy {self.name!r} takes no covariance as quantization_w; "
                "'multivariate-compression' does"
            )

    @property
    def __name__(self) -> str:
        """As a strategy function has one. It labels results."""
        return self.name.replace("-", "_")

    def __repr__(self) -> str:
        return f"<strategy {self.name}>"


def has_free_combiners(network: Network) -> bool:
    """Whether the combiners are ours to choose."""
    return (network.receive_antennas or 1) > 1 and network.combiners is None


def with_combiners(network: Network) -> Network:
    """Users with free combiners take the direction that collects most from their candidates."""
    if network.receive_antennas is None or network.combiners is not None:
        return network
    channel = network.channel if network.subbands else network.channel[..., None]
    heard = np.moveaxis(channel, -1, 0) * network.candidates[:, None, network.antenna_station]
    best = np.moveaxis(np.linalg.svd(heard, full_matrices=False)[0][..., 0], 0, -1)
    return network.replace(combiners=best if network.subbands else best[..., 0])
