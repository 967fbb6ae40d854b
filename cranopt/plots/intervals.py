"""95% confidence intervals."""

import math
from typing import NamedTuple

from scipy.special import ndtri, stdtrit

from cranopt._base.arrays import Floats


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def mean_interval(samples: Floats) -> Estimate:
    """Student's interval. What too few samples cannot give is NaN."""
    count = len(samples)
    mean = float(samples.mean()) if count else math.nan
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(stdtrit(count - 1, 0.975) * samples.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def share_interval(hits: int, count: int) -> Estimate:
    """Wilson's interval, which stays honest at shares of 0 and 1."""
    z, share = float(ndtri(0.975)), hits / count
    centre = (hits + z**2 / 2) / (count + z**2)
    half = z * math.sqrt(count * share * (1 - share) + z**2 / 4) / (count + z**2)
    return Estimate(share, min(centre - half, share), max(centre + half, share))
