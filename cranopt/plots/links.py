"""How much of each user's beam each station sends."""

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.solver.plan import Plan

# Under compression every awake station carries a little of nearly every beam.
LEAST_SHARE = 0.05


def link_shares(plan: Plan) -> Floats:
    """(users, stations) shares of each user's beam power, over the whole band."""
    assert plan.user_beamformers is not None
    ports = plan.network.ports
    antenna_w = (abs(np.atleast_3d(plan.user_beamformers)) ** 2).sum(2)
    watts = np.add.reduceat(antenna_w.T, np.cumsum(ports) - ports, axis=1)
    return np.asarray(watts / np.maximum(watts.sum(1, keepdims=True), np.finfo(float).tiny))
