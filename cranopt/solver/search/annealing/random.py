"""Random numbers that one search owns."""

import math

import numpy as np

from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import inline


class Random(Bundle):
    state: int


def seeded(rng: np.random.Generator) -> Random:
    return Random(int(rng.integers(2**62)))


@inline
def uniform(random: Random) -> float:
    """A draw from (0, 1): the top bits of a 64-bit linear congruential generator."""
    state = np.uint64(random.state) * np.uint64(6364136223846793005) + np.uint64(1)
    random.state = int(np.int64(state))
    return (((random.state >> 24) & (2**40 - 1)) + 0.5) / 2.0**40


@inline
def below(random: Random, count: int) -> int:
    """A whole number from 0 up to, but not including, `count`."""
    return int(uniform(random) * count)


@inline
def allowance(random: Random, temperature_w: float) -> float:
    """How far uphill the Metropolis rule lets the next move go."""
    return -temperature_w * math.log(uniform(random))
