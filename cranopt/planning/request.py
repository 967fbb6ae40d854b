"""Everything about a solve except its network and rates, checked once."""

from dataclasses import dataclass

from cranopt._arrays import Floats
from cranopt.backends.base import Backend
from cranopt.ir import Problem
from cranopt.ir.terms import Majorizer
from cranopt.network import Network
from cranopt.power.model import PowerModel
from cranopt.stages.watch import Watch
from cranopt.strategies import Strategy, formulate

METHODS = ("search", "mm", "exact")


@dataclass(frozen=True)
class Request:
    strategy: Strategy | str
    method: str
    power: PowerModel
    backend: Backend
    majorizer: Majorizer
    seed: int
    effort: float
    max_iterations: int
    watch: Watch

    def formulate(self, network: Network, rates_mbps: Floats) -> Problem:
        return formulate(network, rates_mbps, strategy=self.strategy, power=self.power)
