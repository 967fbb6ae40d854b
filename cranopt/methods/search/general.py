"""The search for compression over subbands: close, swap and open stations, by MM steps.

Those steps choose each station's antennas and subbands, and the split follows. Few stations suit
only a split in which users take turns, which the search over data sharing's links finds.
"""

import math

import numpy as np

from cranopt._arrays import Floats, Mask
from cranopt.deadline import Progress
from cranopt.ir import Evaluation, Problem, signals
from cranopt.ir.evaluation import best_of, rank
from cranopt.methods.polishing import beams_of, native, polish
from cranopt.methods.proxies import with_quantizers
from cranopt.methods.run import Beams
from cranopt.methods.search.annealing import schedule
from cranopt.methods.search.links import search as link_annealing
from cranopt.methods.stages.rounding import round_off

_TRIALS, _STEPS = 100, 6  # at effort 1 and 8 subbands; MM steps in each
_CLOSE, _OPEN = 0.35, 0.1  # shares of the moves; the rest are swaps
_HEAT, _RETURN = 1.0, 0.7  # in units; the share done at which the walk goes back to its best
_SHARING_EFFORT = 0.2


def search(problem: Problem, start: Evaluation, options: schedule.SearchOptions) -> Evaluation:
    """The best plan that the walk meets, which is never worse than `start`."""
    rng, effort, watch, _, until_within_caps = options
    best = _on(problem, start.transmit_w > 0, start) or start
    shared = _by_sharing(problem, start, options._replace(watch=watch.share(0.4).aside("search")))
    if shared is not None and not watch.stop:
        best = best_of(best, _on(problem, shared.transmit_w > 0, shared)) or best
    size = max(len(problem.constraints.entry_user) / 1600, 1) ** 0.7
    trials, now = math.ceil(_TRIALS * min(effort, 1e6) / size), best
    heat_w = _HEAT * schedule.unit_w(problem, best, 2 * int(np.count_nonzero(best.transmit_w)))
    for trial in range(trials):
        known, done = best_of(start, best) or best, trial / trials
        progress = Progress("search", done, None if known._excess else known.total_power_w)
        if watch.tick(progress) or (until_within_caps and not known._excess):
            break
        now = best if trial == int(_RETURN * trials) else now
        if (found := _on(problem, _moved(problem, now, rng), now)) is not None:
            allowance_w = heat_w * (1 - done) * rng.exponential()
            now = found if rank(found) < (now._excess, now.total_power_w + allowance_w) else now
            best = best_of(best, found) or best
    narrow = problem._within((best.transmit_w > 0)[problem.constraints.antenna_station])
    best = polish(narrow, narrow.constraints.allowed, native(), beams_of(best)) or best
    return best_of(start, round_off(narrow, best, native())) or start


def _by_sharing(
    problem: Problem, start: Evaluation, options: schedule.SearchOptions
) -> Evaluation | None:
    proxy = with_quantizers(problem, np.zeros(0, np.int64))
    if not proxy.constraints.reachable.all():
        return None
    first = round_off(proxy, Evaluation(proxy, start._beams, 0 * start._noise_w), native())
    brief = options._replace(effort=_SHARING_EFFORT * options.effort, until_within_caps=False)
    return link_annealing.search(proxy, first, brief)


def _on(problem: Problem, awake: Mask, near: Evaluation) -> Evaluation | None:
    """A few steps on these stations from the split of `near`, with every quantiser within reach."""
    constraints, bound = problem.constraints, problem._bound
    variance = near._noise_w + bound.gap * signals.signal_w(near._beams)
    typical = float(np.median(variance[variance > 1e-3 * variance.max()]))
    woken = (awake & (near.transmit_w == 0))[constraints.antenna_station]
    variance = np.maximum(variance, np.where(woken, 1.0, 0.03) * typical)
    narrow = problem._split(constraints.band.nats(near._subband_sinr[problem.served]))
    support = constraints.allowed & awake[constraints.antenna_station]
    if problem._counts_links:
        support &= near.clusters[problem.served][:, constraints.antenna_station] | woken
    # Only the variances shape the first step, and silent beams leave them to the noise.
    return polish(narrow, support, native(), Beams(0 * near._beams, variance), _STEPS)


def _moved(problem: Problem, at: Evaluation, rng: np.random.Generator) -> Mask:
    """Close a station, a lightly used one more likely; open one that its users hear; or both."""
    constraints, awake = problem.constraints, at.transmit_w > 0
    powers = abs(at._beams[:, problem.served]) ** 2
    served = np.add.reduceat(
        powers / powers.sum(0), np.searchsorted(constraints.antenna_station, range(len(awake)))
    )
    kind, station = rng.random(), _drawn(awake / (served.sum(1) + 0.3), rng)
    strength = problem.network.link_snr()[problem.served] * constraints.links
    nearness = served[station] @ (strength / strength.max(1, keepdims=True)) ** 0.7 * ~awake
    awake[station] = kind < _OPEN
    if kind < 1 - _CLOSE and nearness.any():
        awake[_drawn(nearness, rng)] = True
    return awake


def _drawn(odds: Floats, rng: np.random.Generator) -> int:
    return int(rng.choice(len(odds), p=odds / odds.sum()))
