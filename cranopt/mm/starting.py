"""A first point of a problem that is not convex, from which the steps take their tangents.

It starts from given beams, or from those of plain cones. Each stream that must be heard and is not
gets a beam of random phase. Steps on which a miss costs ever more then bring it within the
constraints. They run on the native solver, which needs no compiled code.
"""

from collections.abc import Iterator

import numpy as np

from cranopt._base.arrays import Complexes, Floats, gaussian, sums
from cranopt._base.deadline import out_of_time
from cranopt.backends.base import Backend, Solution
from cranopt.backends.tangents.solver import TangentSolver
from cranopt.ir import Constraints, Point, signals
from cranopt.ir.bound import ALL_OFF, Majorizer
from cranopt.ir.goal_bound import bound_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.measure import EXACT, PlainMeter
from cranopt.ir.noise import noise_of
from cranopt.mm.steps import solver_for

_PENALTY_STEPS = 40
_STALLED = 0.98  # the share of an earlier miss from which the steps gain nothing
_STARTS, _STEPS_EACH, _FEW_ENTRIES = 8, 6, 64
_TRIED_SHARES = 0.9, 0.6, 0.3, 0.1, 0.01, 1e-4  # of the rates that the cones are tried with
_NEW_SINR, _SUBBAND_SINR = 0.5, 0.01  # of a stream that need carry nothing, and of an idle subband
_UNMET = Solution("unmet", message="no beams that reach every floor and receiver were found")


def first_point(
    problem: LoweredProblem, backend: Backend, start: Point | None = None, *, best: bool = True
) -> Solution:
    """The `best` of several random starts, after a few steps from each; or else the first.

    Only the relaxation can be "infeasible". Constraints that were not met prove nothing.
    """
    base = Solution("solved", start) if start else _on_cones(problem, backend, None)
    if base.point is None:
        return base
    count = max(round(_STARTS * share_of_starts(problem.constraints)), 2)
    starts = _completed(problem.constraints, base.point, every_receiver=start is None)
    steps = _Steps(problem, ALL_OFF)
    found = []
    for _, (point, is_random) in zip(range(count), starts, strict=False):
        if (within := steps.restored(point)) is not None:
            if not best:
                return Solution("solved", within)
            found.append(steps.improved(within, _STEPS_EACH * is_random))
        if not is_random or out_of_time():
            break
    return Solution("solved", min(found, key=lambda pair: pair[0])[1]) if found else _UNMET


def share_of_starts(constraints: Constraints) -> float:
    """A small problem gets them all. A larger one gets fewer, since each takes longer."""
    return min(_FEW_ENTRIES / max(len(constraints.entry_user), 1), 1)


def anchor_near(
    problem: LoweredProblem, majorizer: Majorizer, backend: Backend, start: Point
) -> Solution:
    """One point within the constraints. A start without beams gives only the rates to try."""
    is_cold = not start.coefficients.any()
    base = _on_cones(problem, backend, start.shares) if is_cold else Solution("solved", start)
    if base.point is None:
        return base
    point, _ = next(_completed(problem.constraints, base.point, every_receiver=is_cold))
    within = _Steps(problem, majorizer).restored(point)
    return _UNMET if within is None else Solution("solved", within)


class _Steps:
    def __init__(self, problem: LoweredProblem, majorizer: Majorizer) -> None:
        self._constraints = problem.constraints
        self._majorizer = majorizer
        self._bound = bound_of(problem)
        self._measure = PlainMeter(problem.constraints)
        self._solve = TangentSolver(problem.constraints)

    def restored(self, point: Point) -> Point | None:
        misses: list[float] = []
        least_size = 0.0
        for step in range(_PENALTY_STEPS if _has_beams(self._constraints, point) else 0):
            usage = self._measure(point := self._constraints.clipped(point))
            if usage.violation == np.inf:
                break
            subproblem = self._bound(usage, self._majorizer)[1]
            misses.append(max(usage.violation, subproblem.miss))
            if misses[-1] <= EXACT:
                return point
            if out_of_time() or (step > 8 and misses[-1] > _STALLED * misses[-5]):
                break
            # Beams may shrink under a mild penalty. If it shrank with them, they would end at zero.
            least_size = least_size or subproblem.size
            room = min(3 * misses[0] + 1e-3, 0.1)
            penalty = max(subproblem.size, least_size) * min(3.0**step / room, 1e7)
            found = self._solve(subproblem._replace(room=room * 0.7**step, penalty=penalty)).point
            if found is None:
                break
            point = found
        return None

    def improved(self, point: Point, steps: int) -> tuple[float, Point]:
        value, subproblem = self._bound(self._measure(point), self._majorizer)
        for _ in range(steps):
            if (found := self._solve(subproblem).point) is None:
                break
            usage = self._measure(found := self._constraints.clipped(found))
            lower, following = self._bound(usage, self._majorizer)
            if max(usage.violation, following.miss) > EXACT or lower > value:
                break
            value, subproblem, point = lower, following, found
        return value, point


def _has_beams(constraints: Constraints, point: Point) -> bool:
    """Whether all who need a rate have a stream with a beam, as no step can make one."""
    receptions = constraints.all_receptions
    is_sent = sums(constraints.entry_user, abs(point.coefficients), constraints.users) > 0
    if (shares := receptions.shares) is None:
        return bool(is_sent[receptions.stream[receptions.sinr_targets > 0]].all())
    return bool((shares.delivered @ is_sent[shares.stream])[shares.least > 0].all())


def _on_cones(problem: LoweredProblem, backend: Backend, rates: Floats | None) -> Solution:
    """The least power for as much of the streams' rates as plain cones can carry."""
    constraints = problem.constraints
    least = constraints.sinr_targets
    found = _solved(problem, backend, least)
    gaps, nats = _rates_to_try(problem, rates)
    if found.point is None or (gaps * np.expm1(nats) <= least * (1 + 1e-9)).all():
        return found
    for share in _TRIED_SHARES:
        other = _solved(problem, backend, np.maximum(gaps * np.expm1(share * nats), least))
        if other.point is not None:
            return Solution("solved", other.point._replace(shares=rates))
        if out_of_time():
            break
    return found


def _solved(problem: LoweredProblem, backend: Backend, targets: Floats) -> Solution:
    """The cones with these targets, as a point of the whole problem."""
    constraints, cones = problem.constraints, problem.on_cones(targets)
    beams, noise = np.zeros((constraints.antennas, constraints.users), complex), np.zeros(0)
    if not cones.constraints.is_reachable:
        return Solution("infeasible")
    if targets.any():
        solution = solver_for(cones.constraints, backend)(cones.bound.first)
        if solution.point is None:
            return solution
        beams[:, targets > 0] = cones.constraints.beamformers(solution.point)
        noise = cones.constraints.noise(solution.point)
    noise = noise if len(noise) else np.zeros(constraints.antennas)
    return Solution("solved", constraints.point(beams, noise))


def _rates_to_try(problem: LoweredProblem, rates: Floats | None) -> tuple[Floats, Floats]:
    """Each stream's gap and nats. A stream that users divide among them starts with none."""
    constraints = problem.constraints
    receptions, gaps = constraints.all_receptions, np.ones(constraints.users)
    gaps[receptions.stream] = receptions.snr_gap[receptions.receiver]
    gains = sums(constraints.entry_link, abs(constraints.channel[constraints.allowed]) ** 2, 0)
    amplitudes = np.sqrt(gains * constraints.max_power_w[constraints.link_station])
    alone = np.log1p(sums(constraints.link_user, amplitudes, constraints.users) ** 2 / gaps)
    nats = np.zeros(constraints.users)
    if (shares := receptions.shares) is None:
        needed = np.log1p(receptions.sinr_targets / receptions.snr_gap[receptions.receiver])
        np.maximum.at(nats, receptions.stream, needed)
        return gaps, nats * (alone > 1e-100)
    is_whole = np.bincount(shares.stream)[shares.stream] == 1
    if rates is None and problem.goal is not None:
        rates = alone[shares.stream]
    elif rates is None:
        counts = np.maximum(shares.delivered @ (1 * is_whole), 1)
        rates = (shares.delivered.T * shares.least / counts).max(1)
    nats[shares.stream[is_whole]] = rates[is_whole]
    return gaps, nats * (alone > 1e-100)


def _completed(
    constraints: Constraints, base: Point, *, every_receiver: bool
) -> Iterator[tuple[Point, bool]]:
    """The base with beams added where it has none, without end; and whether any were random.

    Beams from cones ignore the further receivers, so `every_receiver` adds a beam for those too.
    """
    rng = np.random.default_rng(0)
    beams, noise = constraints.beamformers(base), constraints.noise(base)
    while True:
        added, is_random = _for_receptions(constraints, base, rng, every_receiver)
        for_probes = _for_probes(constraints, base, rng, every_receiver)
        added = added + for_probes
        sent_w = sums(constraints.antenna_station, signals.signal_w(added), constraints.stations)
        added /= np.sqrt(max((sent_w / constraints.max_power_w).max(), 1))
        # A quantiser that was idle would otherwise start at a rate without end.
        idle_w = 0.05 * signals.signal_w(added) - noise_of(noise).variances
        silent = (noise_of(noise).variances == 0) * 1e-9 * signals.signal_w(beams + added).max()
        point = constraints.point(beams + added, noise_of(noise).plus(np.maximum(idle_w, silent)))
        shares = None if added.any() and not beams.any() else base.shares
        yield point._replace(shares=shares), is_random or bool(for_probes.any())


def _for_receptions(
    constraints: Constraints, base: Point, rng: np.random.Generator, every_receiver: bool
) -> tuple[Complexes, bool]:
    """(antennas, streams) towards the receivers who hear too little, and whether that is random."""
    receptions, band = constraints.all_receptions, constraints.band
    beams, noise = constraints.beamformers(base), constraints.noise(base)
    sinr = receptions.decoded(beams, noise, band).sinr
    wanted = np.where(receptions.sinr_targets > 0, receptions.sinr_targets, _NEW_SINR)
    is_new = ~beams.T[receptions.stream].any(1)
    reached = receptions.snr_gap[receptions.receiver] * np.expm1(receptions.nats(sinr))
    is_short = is_new | (every_receiver & (reached < 0.99 * receptions.sinr_targets))
    wanted = np.where(is_short, wanted, _SUBBAND_SINR * (sinr == 0))
    combiners = gaussian(rng, len(receptions), receptions.channel.shape[1])
    combiners /= np.linalg.norm(combiners, axis=1, keepdims=True)
    channel = (combiners[:, None] @ receptions.channel[receptions.receiver])[:, 0]
    if len(receptions.mean):
        channel = combiners * receptions.mean[receptions.stream, receptions.receiver]
    towards = band.apart(channel.conj() * constraints.allowed[receptions.stream])
    towards = abs(towards) + 0j if constraints.nonnegative else towards
    heard_w = (abs(combiners[:, None] @ receptions.heard(beams, band)) ** 2).sum((2, 3))
    gains = (abs(towards) ** 2).sum(2) + 1e-200
    towards = towards * (np.sqrt(wanted * (1 + heard_w)) / gains)[..., None]
    added = np.zeros((constraints.users, constraints.antennas), complex)
    np.add.at(added, receptions.stream, np.moveaxis(towards, 0, -1).reshape(channel.shape))
    has_rivals = np.bincount(receptions.stream)[receptions.stream] > 1
    is_random = is_short & (has_rivals | (receptions.channel.shape[1] > 1))
    return added.T, bool(is_random.any())


def _for_probes(
    constraints: Constraints, base: Point, rng: np.random.Generator, every_receiver: bool
) -> Complexes:
    """(antennas, streams) towards the probes that are to hear more, on a silent stream if any."""
    probes, beams = constraints.all_sums, constraints.beamformers(base)
    added = np.zeros_like(beams)
    adds, takes = probes.sides(beams, constraints.noise(base), constraints.band)
    taken = (-probes.weights).clip(0)
    short = (adds - takes - probes.limits).clip(0) / (taken.sum(1) + 1e-300)
    is_silent = ~beams.any(0)
    least_w = (
        1e-2 * (abs(beams) ** 2).sum() / constraints.users or 1e-2 * constraints.max_power_w.min()
    )
    for probe in np.flatnonzero(taken.any(0)):
        usable = probes.streams[probe] & (
            constraints.allowed @ (abs(probes.channel[probe]) > 1e-50)
        )
        is_new = (usable & is_silent).any()
        if not (is_new or (every_receiver and usable.any())):
            continue
        stream = rng.choice(np.flatnonzero(usable & is_silent if is_new else usable))
        towards = probes.channel[probe].conj() * constraints.allowed[stream]
        gain = (abs(towards) ** 2).sum()
        sent_w = max(short[taken[:, probe] > 0].max() / gain, least_w)
        towards = towards * gaussian(rng, 1) * np.sqrt(sent_w / gain)
        added[:, stream] += abs(towards) if constraints.nonnegative else towards
    return added
