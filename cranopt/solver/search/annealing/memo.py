"""What the supports that one search has priced are known to cost."""

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import inline

_PLACES = 2**16


class Memo(Bundle):
    keys: Ints  # of supports, each the exclusive or of its parts' random keys
    floors: Floats  # what each of those costs at least


def empty_memo() -> Memo:
    return Memo(np.zeros(_PLACES, np.int64), np.zeros(_PLACES))


@inline
def recall(memo: Memo, key: int) -> float:
    """The least that a support is known to cost, or zero."""
    place = key & (_PLACES - 1)
    return memo.floors[place] if memo.keys[place] == key else 0.0


@inline
def remember(memo: Memo, key: int, floor: float) -> None:
    place = key & (_PLACES - 1)
    memo.keys[place], memo.floors[place] = key, floor
