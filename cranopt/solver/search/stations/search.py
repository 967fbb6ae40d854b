"""Close, open and swap stations, where a move attaches all users afresh.

Around an attachment, the cost is close to that of a facility location problem, in which a user's
cost at a station is the uplink power that it would need there, times its downlink interference.
That problem proposes the moves, and each is then judged at its true cost.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cranopt._base.arrays import Mask
from cranopt._base.deadline import Progress
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.search.schedule import SearchOptions
from cranopt.solver.search.stations.attaching import Attacher, Attachment
from cranopt.solver.search.stations.medians import Medians

_TRIALS = 300  # perturbations at effort 1
_USUAL_WORK = 1e5  # of one pass over users and stations, past which there are fewer trials
_MOVES = 2  # of each kind, that are tried before a descent ends
_TEMPERATURE = 0.1  # at first, as a share of what a station costs
_SETTLING_STEPS = 2


def search(
    problem: LoweredProblem, options: SearchOptions, starts: Iterable[Mask] = ()
) -> Evaluation | None:
    """The best plan with one link for each user that the walk meets; None if it meets none."""
    walk = _Walk(problem, options)
    if (everyone := walk.attach(walk.usable)) is None:
        return None
    others = (walk.attach(start & walk.usable, everyone) for start in starts)
    best = now = walk.descended(min(filter(None, (everyone, *others)), key=lambda at: at.rank))
    size = max(walk.attach.coupling.work / _USUAL_WORK, 1) ** 0.8
    trials = math.ceil(_TRIALS * min(options.effort, 1e6) / size) * bool(walk.free.any())
    for trial in range(trials):
        if walk.is_over(trial / trials, best):
            break
        if (found := walk.perturbed(now)) is None:
            continue
        unit_w = walk.medians(now).open_w[now.awake].mean()
        allowance_w = _TEMPERATURE * unit_w * (1 - trial / trials) * options.rng.exponential()
        if found.rank < (now.excess, now.total_w + allowance_w):
            now = found
        if found.rank < best.rank:
            best = now = walk.descended(found)
    return walk.attach.evaluation(best)


class _Walk:
    def __init__(self, problem: LoweredProblem, options: SearchOptions) -> None:
        self._problem = problem
        self._options = options
        self.attach = Attacher(problem, options.deadline.has_passed)
        self.usable = np.asarray(self.attach.links.any(0))
        self._anchored = self.usable & problem.settled.anchored
        self.free = self.usable & ~self._anchored
        self._tried: set[bytes] = set()
        self._model: tuple[Attachment, Medians] | None = None

    def is_over(self, done: float, best: Attachment) -> bool:
        news = Progress("search", done, None if best.excess else best.total_w)
        return self._options.deadline.report(news)

    def descended(self, at: Attachment) -> Attachment:
        """After the proposed moves that truly gain, until none of the best few does."""
        while not self.is_over(0.0, at):
            trials = (self._tried_once(each, at) for each in self._proposed(at))
            if (
                better := next((one for one in trials if one and one.rank < at.rank), None)
            ) is None:
                break
            at = better
        return at

    def perturbed(self, at: Attachment) -> Attachment | None:
        """A random change, mended by the moves of the facility location problem."""
        medians = self.medians(at)
        awake = at.awake | self._anchored
        changed = medians.perturbed(awake, self._options.rng)
        return self._tried_once(medians.descent(changed, excluded=changed != awake)[-1], at)

    def medians(self, at: Attachment) -> Medians:
        if self._model is None or self._model[0] is not at:
            self._model = at, self._linearized(at)
        return self._model[1]

    def _proposed(self, at: Attachment) -> Iterator[Mask]:
        """The end of the model's own descent, then ever less of it, and then single moves."""
        medians = self.medians(at)
        awake = at.awake | self._anchored
        path = medians.descent(awake)
        steps = len(path) - 1
        while steps > 1:
            yield path[steps]
            steps //= 2
        for move in medians.best_moves(awake, _MOVES):
            if move.gain > 0 or at.excess:
                yield move.applied(awake)

    def _tried_once(self, awake: Mask, near: Attachment) -> Attachment | None:
        if awake.tobytes() in self._tried:
            return None
        self._tried.add(awake.tobytes())
        return self.attach(awake, near)

    def _linearized(self, at: Attachment) -> Medians:
        attach = self.attach
        stations = np.arange(len(at.awake))
        prices = attach.load_prices(at)
        uplink = at.balance.uplink[:, None]
        needs = attach.coupling.needs(uplink, prices, stations)
        for _ in range(_SETTLING_STEPS):  # those who would move to a station would be quieter there
            settled = np.where(attach.links, np.minimum(uplink, needs), uplink)
            needs = attach.coupling.needs(settled, prices, stations)
        costs_w = at.balance.interference[:, None] * needs + attach.link_w
        open_w = self._problem.objective.switching_w(at.awake)
        present_w = costs_w[np.arange(len(costs_w)), at.server].max()
        return Medians(costs_w, open_w, 2 * (present_w + open_w.max()), self.free)
