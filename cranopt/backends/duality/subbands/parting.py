"""From a split that may not be feasible to one in which the users have made room for each other.

Plain fixed-point steps need no solution to exist. Where a subband is too crowded its multipliers
grow, and with them the cost of a nat there, which the water-filling between steps turns away from.
"""

import math

from cranopt._jit.compiling import on_demand
from cranopt.backends.duality.lagrangian import make_ready
from cranopt.backends.duality.subbands.filling import step
from cranopt.backends.duality.subbands.parts import INTERFERENCE, Subbands, part_of
from cranopt.backends.duality.subbands.pricing import load_subband, record
from cranopt.backends.duality.uplink import couple
from cranopt.backends.duality.workspace import Workspace


@on_demand
def part_ways(head: Workspace, subbands: Subbands, stride: float) -> float:
    """One step of the uplink, of the downlink and of the split. Returns Σ λ."""
    users, summed = len(subbands.total), 0.0
    for subband in range(len(subbands.address)):
        part, before = part_of(head, subbands, subband), subbands.state[INTERFERENCE, subband]
        load_subband(head, subbands, subband)
        make_ready(part)
        couple(part)
        uplink = part.uplink
        for user in range(users):
            heard = 1.0 + before[user]
            for beam in range(users):
                heard -= uplink.system.upper[user, beam] * before[beam]
            uplink.multiplier[user], uplink.interference[user] = uplink.need[user], max(heard, 1.0)
        summed += record(part, subbands, subband)
    subbands.passes += len(subbands.address)
    if not summed < math.inf:
        return math.inf
    step(subbands, stride)
    return summed
