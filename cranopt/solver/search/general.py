"""Simulated annealing over any problem's switches. All that it needs is to solve on a support.

A switch is a group of coefficients that costs something as soon as one of them is not zero. MM
steps choose what the switches leave open: a user's links, a station's antennas and subbands.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.deadline import Progress
from cranopt.ir import Evaluation, signals
from cranopt.ir.beams import Beams
from cranopt.ir.evaluation import best_of, rank
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import Matrix
from cranopt.solver import proxies
from cranopt.solver.polishing import is_one_step
from cranopt.solver.search import schedule
from cranopt.solver.search.links import search as link_annealing
from cranopt.solver.search.rates import SCREENING, RateMoves, other_divisions
from cranopt.solver.search.supports import drop_weakest, reweight_on, rounded, solve_on
from cranopt.strategies import data_sharing

_TRIALS = 100  # at effort 1, on up to 1,600 coefficients
_TRIALS_UNDER_FLOORS = 40  # where each must first find a point within them
_CONVEX_TRIALS = 400  # where each is one convex solve
_STEPS = 6  # of MM, in each trial
_TEMPERATURE = 1.0  # at first, in units of a typical move
_SHARE = 0.25  # of the finest switches in use, in the first batch that is dropped
_SPREAD = 0.5  # of a beam
_RETURN = 0.7  # the share done at which the walk goes back to its best
_SHARING_EFFORT = 0.2
_CLOSE, _OPEN = 0.35, 0.1  # shares of the moves; the rest are swaps


def has_groups(problem: LoweredProblem) -> bool:
    """Whether there are switches within switches, which the compiled searches do not know."""
    return problem.chooses_antennas or any(
        (members.stations.sum(1) > 1).any() for members, _ in problem.objective.gates
    )


class Switches:
    """The antennas that may sleep, the stations, and each group that shares a cost, such as a site.

    Attributes:
        members: (switches, entries) sparse, with 1 for each entry of a switch.
        kind: (switches,) only those of one kind are swapped for each other.
    """

    def __init__(self, problem: LoweredProblem) -> None:
        from scipy import sparse

        self._problem = problem
        constraints = problem.constraints
        stations = _grouped(constraints.entry_station, constraints.stations)
        links = _grouped(constraints.entry_link, len(constraints.link_user))
        antenna = constraints.entry_antenna // constraints.band.subbands
        count = problem.network.ports.sum()
        kinds = [_grouped(antenna, count), stations] if problem.chooses_antennas else [stations]
        for members, _ in problem.objective.gates:
            kinds.append(members.stations @ stations + members.on(problem.link_index).links @ links)
        self.members = 1.0 * (sparse.csr_array(sparse.vstack(kinds)) > 0)
        self.kind = np.repeat(np.arange(len(kinds)), [each.shape[0] for each in kinds])
        self._users = _grouped(constraints.entry_user, constraints.users).T
        gains = np.asarray(abs(constraints.channel[constraints.allowed]) ** 2, float)
        strength = self._by_user(gains)
        self._strength = (strength / (strength[self.kind == 0].max(0) + 1e-300)) ** 0.7

    def support(self, at: Evaluation, closed: Sequence[int] = ()) -> Mask:
        """The entries that are in no switch that these beams leave off, or that is `closed`."""
        is_on = self._served(at).sum(1) > 0
        is_on[list(closed)] = False
        return self._as_support(self._open_entries(is_on))

    def moved(self, at: Evaluation, rng: np.random.Generator) -> tuple[Mask, bool]:
        """Close a switch, a lightly used one more likely; open one that its users hear; or both.

        Returns the support, and whether what was opened is a group of finer switches.
        """
        served = self._served(at)
        is_on = served.sum(1) > 0
        move = rng.random()
        kind = self.kind == rng.choice(np.unique(self.kind[is_on]))
        closed = _drawn((is_on & kind) / (served.sum(1) + 0.3), rng)
        nearness = self._strength @ served[closed] * (kind & ~is_on)
        is_on[closed] = move < _OPEN
        entries = self._open_entries(is_on)
        opens = bool(move < 1 - _CLOSE and nearness.any())
        if opens:
            entries[self.members[[_drawn(nearness, rng)]].indices] = True
        return self._as_support(entries), opens and bool(self.kind[closed])

    def weakest(self, at: Evaluation) -> list[int]:
        """The finest switches in use, from the least used."""
        use = self._served(at).sum(1)
        finest = np.flatnonzero((use > 0) & (self.kind == 0))
        return [int(switch) for switch in finest[np.argsort(use[finest], kind="stable")]]

    def _served(self, at: Evaluation) -> Floats:
        """(switches, users) each one's share of each user's beam power."""
        powers = abs(at.beams.beamformers[:, self._problem.served].T) ** 2
        shares = powers / (powers.sum(1, keepdims=True) + 1e-300)
        return self._by_user(shares[self._problem.constraints.allowed])

    def _by_user(self, values: Floats) -> Floats:
        return np.asarray((self.members.multiply(values) @ self._users).toarray())

    def _open_entries(self, is_on: Mask) -> Mask:
        return np.asarray((1.0 * ~is_on) @ self.members == 0)

    def _as_support(self, entries: Mask) -> Mask:
        support = np.zeros_like(allowed := self._problem.constraints.allowed)
        support[allowed] = entries
        return support


def _grouped(group: Ints, count: int) -> Matrix:
    from scipy import sparse

    entries = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, entries)), (count, len(group)))


def _drawn(odds: Floats, rng: np.random.Generator) -> int:
    return int(rng.choice(len(odds), p=odds / odds.sum()))


def search(
    problem: LoweredProblem, start: Evaluation, options: schedule.SearchOptions
) -> Evaluation:
    """The best plan that the walk meets, which is never worse than `start`."""
    switches = Switches(problem)
    moves: _SwitchMoves | RateMoves
    if problem.goal is not None and problem.constraints.has_shares:
        moves, best = RateMoves(problem, options.rng), start
    elif not start.beams.beamformers.any():  # there is nothing to switch off
        return start
    else:
        moves = _SwitchMoves(problem, switches, options.rng)
        best = _first(problem, switches, start, options)
    now = best
    trials = math.ceil(moves.trials * min(options.effort, 1e6))
    carriers = 2 * int(np.count_nonzero(best.transmit_w))
    unit_w = 0.0 if problem.goal or not carriers else schedule.unit_w(problem, best, carriers)
    for trial in range(trials):
        known = best_of(start, best) or best
        done = trial / trials
        progress = Progress("search", done, None if known.excess else known.total_power_w)
        if options.deadline.report(progress) or options.is_met_by(known):
            break
        now = best if trial == int(_RETURN * trials) else now
        if (found := moves.tried(now)) is not None:
            allowance_w = _TEMPERATURE * unit_w * (1 - done) * options.rng.exponential()
            now = found if rank(found) < (now.excess, now.score + allowance_w) else now
            best = best_of(best, found) or best
    for divided in other_divisions(problem, options.effort, options.rng):
        if options.deadline.stop or options.is_met_by(best):
            break
        found = solve_on(problem, switches.support(best), divided, tolerance=SCREENING)
        best = best_of(best, found) or best
    if best is start:
        return start
    is_free = problem.constraints.has_shares
    narrow = problem.within(problem.support_near(best.beams) if is_free else switches.support(best))
    polished = solve_on(narrow, narrow.constraints.allowed, best.beams)
    return best_of(start, rounded(narrow, best_of(polished, best) or best)) or start


class _SwitchMoves:
    """Attributes: `trials` is how many are worth trying at effort 1."""

    def __init__(
        self, problem: LoweredProblem, switches: Switches, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._switches = switches
        self._rng = rng
        self._visits = Counter[bytes]()
        self._most_visits = 2 if is_one_step(problem) else 4  # where the start matters
        trials = _CONVEX_TRIALS if is_one_step(problem) else _TRIALS
        if not problem.constraints.is_convex:
            trials = _TRIALS_UNDER_FLOORS
        size = max(len(problem.constraints.entry_user) / 1600, 1) ** 0.7
        self.trials = trials * problem.support_matters / size

    def tried(self, at: Evaluation) -> Evaluation | None:
        support, opens_group = self._switches.moved(at, self._rng)
        if self._visits[key := support.tobytes()] >= self._most_visits:
            return None
        self._visits[key] += 1
        found = _solve_near(self._problem, support, at)
        return thinned(self._problem, self._switches, found) if found and opens_group else found


def thinned(problem: LoweredProblem, switches: Switches, at: Evaluation) -> Evaluation:
    """Without the least used of the finest switches, in batches, for as long as that gains."""
    most = math.ceil(_SHARE * len(switches.weakest(at)))  # no batch is larger than the last

    def weakest(at: Evaluation, needed: set[int]) -> list[int]:
        in_use = switches.weakest(at)
        count = min(math.ceil(_SHARE * len(in_use)), most)
        return [switch for switch in in_use if switch not in needed][:count] if in_use[1:] else []

    def without(at: Evaluation, batch: list[int]) -> Evaluation | None:
        nonlocal most
        most = len(batch)
        support = switches.support(at, batch)
        found = _solve_near(problem, support, at)
        if found and rank(found) >= rank(at) and problem.strategy.quantizes and len(batch) > 1:
            # That revived all faded quantisers, and a few steps cannot fade so many again.
            found = solve_on(problem, support, at.beams, _STEPS)
        return found if found is not None and rank(found) < rank(at) else None

    # Enough failures to halve the batch down to one, and then to try two on their own.
    return drop_weakest(at, weakest, without, failures=most.bit_length() + 1)


def _solve_near(problem: LoweredProblem, support: Mask, near: Evaluation) -> Evaluation | None:
    """A few steps on a support, from the rate allocation of `near`."""
    is_convex = problem.constraints.is_convex
    if is_convex and problem.constraints.band and problem.streams is None:
        problem = problem.allocated(
            problem.constraints.band.nats(near.subband_sinr[problem.served])
        )
    if problem.goal is not None:
        return solve_on(problem, support & problem.support_near(near.beams), near.beams, _STEPS)
    if problem.strategy.quantizes:
        return _with_quantizers(problem, support, near)
    costs_links = problem.bound.link_w.any() or problem.objective.per_mbps.any()
    if not (costs_links or problem.counts_links or problem.objective.curved):
        return solve_on(problem, support, near.beams, _STEPS)
    owner = problem.constraints.antenna_station
    if problem.chooses_antennas and set(owner[support.any(0)]) == set(near.transmit_w.nonzero()[0]):
        links = near.clusters[problem.served][:, owner]
        return solve_on(problem, support & links, near.beams, _STEPS)
    start = None if is_convex else _spread(problem, support, near)
    return reweight_on(problem, support, start, 2 * _STEPS, 1e-3)


def _spread(problem: LoweredProblem, support: Mask, near: Evaluation) -> Evaluation:
    """The beams of `near`, with a little on every other link, so that the steps can choose it."""
    constraints = problem.constraints
    beams = near.beams.beamformers.copy()
    towards = (constraints.channel.conj() * support).T
    sizes = np.linalg.norm(beams[:, problem.served], axis=0) / (
        np.linalg.norm(towards, axis=0) + 1e-300
    )
    beams[:, problem.served] += _SPREAD * towards * sizes
    return Evaluation(problem, near.beams._replace(beamformers=beams, shared=None))


def _with_quantizers(problem: LoweredProblem, support: Mask, near: Evaluation) -> Evaluation | None:
    """Every quantiser starts within reach of the steps, and those of a new station in use."""
    owner = problem.constraints.antenna_station
    variance = near.noise_w + problem.bound.gap * signals.signal_w(near.beams.beamformers)
    typical = float(np.median(variance[variance > 1e-3 * variance.max()]))
    woken = support.any(0) & (near.transmit_w == 0)[owner]
    variance = np.maximum(variance, np.where(woken, 1.0, 0.03) * typical)
    if problem.counts_links:
        support = support & (near.clusters[problem.served][:, owner] | woken)
    # Only the variances shape the first step, and silent beams leave them to the noise.
    sent = near.beams.beamformers * (not problem.constraints.is_convex)  # which are their anchor
    start = near.beams._replace(beamformers=sent, noise=variance)
    return solve_on(problem, support, start, _STEPS)


def _first(
    problem: LoweredProblem, switches: Switches, start: Evaluation, options: schedule.SearchOptions
) -> Evaluation:
    """Over subbands, few stations suit only users who take turns, which data sharing's finds."""
    best = _solve_near(problem, switches.support(start), start) or start
    if problem.chooses_antennas:
        return thinned(problem, switches, best_of(best, start) or start)
    is_plain = problem.constraints.is_convex and problem.streams is None
    if not (problem.strategy.quantizes and problem.constraints.band and is_plain):
        return best
    proxy = proxies.under(data_sharing, problem)
    if not proxy.constraints.is_reachable:
        return best
    shared = Evaluation(proxy, Beams(start.beams.beamformers, 0 * start.noise_w))
    brief = options._replace(
        effort=_SHARING_EFFORT * options.effort,
        deadline=options.deadline.part(0.4, stage="search"),
        goal_w=0.0,
    )
    shared = link_annealing.search(proxy, rounded(proxy, shared), brief)
    if options.deadline.stop:
        return best
    return best_of(best, _solve_near(problem, switches.support(shared), shared)) or best
