"""Who sends which pilot, and the share of the time that pilots leave for data."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, frozen, numeric, one_per, require, whole
from cranopt._base.errors import InputError

_SWEEPS = 4


def checked(pilots: ArrayLike, users: int) -> tuple[int, Ints | None]:
    """The number of pilots, and each user's own if `pilots` gives those."""
    array = numeric("pilots", pilots)
    if array.ndim == 0 or (array.size == 1 and users > 1):
        return whole("pilots", array, 1), None
    index = one_per("pilots", array, users, "user", "non-negative")
    require("pilots", index, (index == np.rint(index)) & (index < 2**31), "it must be an index")
    return int(index.max()) + 1, frozen(index.astype(np.int64))


def checked_block(coherence_length: object, pilots: int) -> int:
    """The samples in a coherence block, of which the pilots must leave some."""
    samples = whole("coherence_length", coherence_length, 1)
    if pilots >= samples:
        raise InputError(
            f"{pilots} pilots leave no data in a coherence_length of {samples} samples; use fewer "
            "pilots or a longer block"
        )
    return samples


def assign(gain: Floats, count: int) -> Ints:
    """Each user in turn takes the pilot of those whose stations overlap least with its own."""
    users = len(gain)
    if count >= users:
        return frozen(np.arange(users))
    profile = np.sqrt(gain / (gain.sum(1, keepdims=True) + 1e-300))
    summed = np.zeros((count, gain.shape[1]))
    # Lists of rows are indexed faster than arrays, and an area assigns pilots in every draw.
    profiles, sums, index = list(profile), list(summed), [-1] * users
    for user in np.argsort(gain.sum(1), kind="stable").tolist() * _SWEEPS:
        if index[user] >= 0:
            sums[index[user]] -= profiles[user]
        index[user] = int(summed.dot(profiles[user]).argmin())
        sums[index[user]] += profiles[user]
    return frozen(np.array(index))
