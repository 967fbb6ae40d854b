"""Users with several antennas: their MMSE combiners, as a `Tuner`."""

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.ir import Evaluation
from cranopt.ir.problem import Origin
from cranopt.model.network import Network
from cranopt.solver.combining import mmse
from cranopt.solver.plan import Plan
from cranopt.strategies.base import has_free_combiners, with_combiners
from cranopt.strategies.formulating import from_origin

WHAT = "combiners"
LEAST_GAIN = 2e-5

is_free = has_free_combiners


def first(origin: Origin) -> Network:
    tuned = with_combiners(origin.network)
    problem = from_origin(origin._replace(network=tuned))
    if not len(deaf := problem.served[~problem.constraints.reachable]):
        return tuned
    # Its strongest direction may null all the stations that are left to it.
    assert tuned.combiners is not None
    turned = tuned.combiners.copy()
    turned.swapaxes(1, -1)[deaf] = np.exp(1j * np.arange(1, turned.shape[1] + 1) ** 2)
    return tuned.replace(combiners=turned)


def remade(tuned: Network, at: Evaluation) -> Network:
    return tuned.replace(combiners=mmse(tuned, at.beams))


def of_plan(plan: Plan, network: Network) -> Network | None:
    if plan.combiners is None:
        return None
    before = plan.network.replace(combiners=plan.combiners)
    return network.replace(combiners=before.with_subbands(network.subbands).combiners)


def reported(plan: Plan, asked: Network) -> Network:
    return asked


def best_snr(network: Network) -> Floats:
    return network.link_snr()
