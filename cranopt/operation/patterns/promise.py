"""An upper confidence bound on the outage, by betting against it.

A gambler stakes a share c of its wealth on each draw, and wins if that draw's outage is below m.
If the true outage is m or more, its wealth is a supermartingale. By Ville's inequality it then
ever reaches 1/α with a probability of at most α. So the bound holds whenever the draws are
stopped, and however the users within one draw depend on each other.
"""

import math

import numpy as np

from cranopt._base.arrays import Floats

# The wealth is spread over these stakes. The boldest is best unless whole draws fail.
_STAKES = np.array([0.999, 0.7, 0.4, 0.2, 0.1, 0.04])
_SPREAD = np.array([0.6, 0.15, 0.1, 0.07, 0.05, 0.03])


def upper_bound(shares: Floats, weights: Floats, risk: float) -> float:
    """On the weighted mean of independent shares from 0 to 1, with weights from 0 to 1.

    It is too low with a probability of at most `risk`.
    """
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        wins = weights * (middle - shares) / (1 - middle)
        growth = np.log1p(np.outer(_STAKES, wins)).sum(1)
        if np.logaddexp.reduce(growth + np.log(_SPREAD)) >= -math.log(risk):
            high = middle
        else:
            low = middle
    return high


def fewest_draws(outage: float, risk: float) -> int:
    """That are enough for the bound if no user is ever lost."""
    return math.ceil(-math.log(risk * _SPREAD[0]) / math.log1p(_STAKES[0] * outage / (1 - outage)))
