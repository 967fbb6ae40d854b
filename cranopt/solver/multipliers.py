"""The dual variables at a plan's amplitudes on local precoders, from the optimality conditions."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.ir import Evaluation
from cranopt.solver.shadow_prices import shadow_prices


class Multipliers(NamedTuple):
    uplink: Floats  # (network users,) λ, with the noise scaled to 1
    per_watt: Floats  # (stations,) what a transmitted watt costs, with the price of any limit
    per_gain: Floats  # (stations,) what the cost falls by, as the logarithm of its array gain rises


def multipliers(at: Evaluation) -> Multipliers:
    """A beam's cost, with its leaks priced, is λ times its user's interference and noise."""
    problem = at.problem
    constraints, moments = problem.constraints, problem.constraints.moments
    budget_w = np.concatenate([at.transmit_w, at.sums_w])
    slopes = problem.objective.load_bounds.tangent(budget_w)[1][: constraints.stations]
    per_watt = slopes + shadow_prices(problem, at)[problem.power_rows[0].name]
    beams = at.beams.beamformers[:, problem.served]
    sent_w = abs(beams) ** 2
    leaks = abs(moments.heard(constraints.channel, beams)) ** 2
    np.fill_diagonal(leaks, 0)
    leaks += moments.leaked(beams)
    own = np.linalg.solve(np.diag(leaks.sum(1) + 1) - leaks.T, per_watt @ sent_w).clip(0)
    uplink = np.zeros(problem.network.users)
    uplink[problem.served] = own
    heard = per_watt + own @ moments.variance  # (beams or 1, stations)
    return Multipliers(uplink, per_watt, (heard.T * sent_w).sum(1))
