"""Random numbers and a memory of priced supports, both owned by one search."""

import math

import numpy as np

from cranopt._arrays import Floats, Ints
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import inline

_PLACES = 2**16


class Chance(Bundle):
    state: int
    keys: Ints  # of supports, each the exclusive or of its parts' random keys
    floors: Floats  # what each of those is known to cost at least


def seeded(rng: np.random.Generator) -> Chance:
    return Chance(int(rng.integers(2**62)), np.zeros(_PLACES, np.int64), np.zeros(_PLACES))


@inline
def uniform(chance: Chance) -> float:
    """A draw from (0, 1): the top bits of a 64-bit linear congruential generator."""
    state = np.uint64(chance.state) * np.uint64(6364136223846793005) + np.uint64(1)
    chance.state = int(np.int64(state))
    return (((chance.state >> 24) & (2**40 - 1)) + 0.5) / 2.0**40


@inline
def below(chance: Chance, count: int) -> int:
    """A whole number from 0 up to, but not including, `count`."""
    return int(uniform(chance) * count)


@inline
def recall(chance: Chance, key: int) -> float:
    """The least that a support is known to cost, or zero."""
    place = key & (_PLACES - 1)
    return chance.floors[place] if chance.keys[place] == key else 0.0


@inline
def allowance(chance: Chance, temperature_w: float) -> float:
    """How far uphill the Metropolis rule lets the next move go."""
    return -temperature_w * math.log(uniform(chance))


@inline
def remember(chance: Chance, key: int, floor: float) -> None:
    place = key & (_PLACES - 1)
    chance.keys[place], chance.floors[place] = key, floor
