"""Passes over one tree, each of which rules out every plan below a cutoff.

The cutoffs rise until they meet the best plan. So the bound climbs steadily, where a single pass
would prove nothing until its end.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from cranopt._base.deadline import Deadline, Pace
from cranopt.backends.duality.interrupting import sliced


class Ladder:
    """Watts here leave out the constant ones.

    Args:
        tree: a bundle with `support`, `best`, `best_w`, `cutoff_w`, `unsettled_w` and `steps`.
        explore: its kernel, which goes on for some steps and says whether the pass has ended.
        root_w: a bound that is known already.
        stride_w: the first rise of the cutoff.
    """

    def __init__(
        self, tree: Any, explore: Callable[[Any, int], bool], root_w: float, stride_w: float
    ) -> None:
        self.tree, self._explore, self._pace = tree, explore, Pace()
        self._reached_w, self._stride_w = root_w, stride_w
        self._started: int | None = None  # the steps at which the pass under way began
        self._last_steps = 1

    @property
    def bound_w(self) -> float:
        return float(min(self._reached_w, self.tree.unsettled_w))

    def is_spent(self, goal_w: float) -> bool:
        """Whether more passes could not raise its bound."""
        return bool(self._reached_w >= min(goal_w, self.tree.unsettled_w))

    def climb(self, goal_w: float, until: int, deadline: Deadline) -> None:
        """One slice of work, which ends by the time that the tree has taken `until` steps."""
        tree = self.tree
        if self._started is None:
            tree.cutoff_w, self._started = self._reached_w + self._stride_w, tree.steps
        tree.cutoff_w = min(tree.cutoff_w, goal_w)
        steps = partial(self._explore, tree, min(self._pace.next(), until - tree.steps))
        if sliced(tree.support.work, steps, deadline.has_passed):
            self._reached_w, taken = max(self._reached_w, tree.cutoff_w), tree.steps - self._started
            # Aim at passes that each take about four times as long as the last.
            growth = math.log(max(taken / self._last_steps, 1.01))
            self._stride_w *= min(max(math.log(4) / growth, 0.5), 2.0)
            self._started, self._last_steps = None, taken + 1
