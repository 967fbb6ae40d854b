"""The fast copies of an MM step's measurement and bound.

At the paper's size, the NumPy calls of the plain ones cost more than the solve that they feed.
"""

import math
from typing import Annotated

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._jit import arena
from cranopt._jit.bundles import (
    Bundle,
    GivenComplexes,
    GivenComplexes2,
    GivenFloats,
    GivenInts,
)
from cranopt._jit.compiling import exported
from cranopt._jit.lanes import WIDTH, abs2, complex_lanes, load, load_complex, real_lanes, store
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.bound import SETTLED, Bound, Majorizer
from cranopt.ir.measure import NOTICEABLE, Usage, arrays_of, ratio_miss, shapes_of


class Ledger(Bundle):
    """The constraints, with users in lanes, and room for sums."""

    channel: Annotated[Floats, "means", "blocks", "antennas", "pair"]  # for all beams, or for each
    variance: Annotated[Floats, "variances", "blocks", "antennas", "lanes"]  # or for none
    hears: Annotated[Floats, "piloted", "padded"]  # by beam, 1 for the users on its pilot
    targets: Annotated[Floats, "users"]
    limits: Annotated[Floats, "stations"]
    owner: Annotated[Ints, "antennas"]
    start: Annotated[Ints, "fences"]  # each user's first coefficient
    antenna: Annotated[Ints, "entries"]
    link: Annotated[Ints, "entries"]
    link_station: Annotated[Ints, "links"]
    heard: Annotated[Floats, "three", "padded"]  # of one beam, of the user's own, and of all else
    noticed: Annotated[Floats, "stations"]
    link_w: Annotated[Floats, "links"]
    budget_w: Annotated[Floats, "budgets"]
    signal_w: Annotated[Floats, "antennas"]
    noise_w: Annotated[Floats, "antennas"]


@exported
def enter(
    ledger: Ledger,
    channel: GivenComplexes2,
    targets: GivenFloats,
    limits: GivenFloats,
    owner: GivenInts,
    entry_user: GivenInts,
    entry_antenna: GivenInts,
    entry_link: GivenInts,
) -> None:
    """Copy in the constraints."""
    for antenna in range(len(owner)):
        ledger.owner[antenna] = owner[antenna]
        ledger.limits[owner[antenna]] = limits[owner[antenna]]
        for user in range(len(targets)):
            block = user // WIDTH
            lane = user % WIDTH
            coefficient = channel[user, antenna]
            ledger.channel[0, block, antenna, lane] = coefficient.real
            ledger.channel[0, block, antenna, WIDTH + lane] = coefficient.imag
    for at in range(len(entry_user)):
        ledger.antenna[at] = entry_antenna[at]
        ledger.link[at] = entry_link[at]
        ledger.link_station[entry_link[at]] = owner[entry_antenna[at]]
        ledger.start[entry_user[at] + 1] += 1
    for user in range(len(targets)):
        ledger.targets[user] = targets[user]
        ledger.start[user + 1] += ledger.start[user]


@exported
def tally(ledger: Ledger, coefficients: GivenComplexes, noise: GivenFloats) -> tuple[float, int]:
    """Add up the powers. Returns the worst relative miss and the active stations.

    `noise` is empty without compression.
    """
    users = len(ledger.targets)
    heard = ledger.heard
    blocks = ledger.channel.shape[1]
    variance = ledger.variance
    link_w = ledger.link_w
    station_w = ledger.budget_w
    signal_w = ledger.signal_w
    for antenna in range(len(signal_w)):
        signal_w[antenna] = station_w[ledger.owner[antenna]] = 0.0
    for user in range(users):
        first = max(ledger.start[user], 0)  # an index that may be negative costs a test
        end = ledger.start[user + 1]
        beam_w = 0.0
        link = ledger.link[first] if end > first else 0
        summed = 0.0
        for at in range(first, end):
            value = coefficients[at]
            power = value.real * value.real + value.imag * value.imag
            summed = (summed if ledger.link[at] == link else 0.0) + power
            link = ledger.link[at]
            link_w[np.uint64(link)] = summed
            signal_w[np.uint64(ledger.antenna[at])] += power
        for each in range(ledger.link[first] if end > first else 1, link + 1):
            beam_w += link_w[each]
        for each in range(ledger.link[first] if end > first else 1, link + 1):
            if link_w[each] > NOTICEABLE * beam_w:
                ledger.noticed[ledger.link_station[each]] = 1.0
    for block in range(blocks):  # outermost, so that its part of the channel stays in the cache
        rest = real_lanes(1.0)
        for user in range(users):
            channel = ledger.channel[user if len(ledger.channel) > 1 else 0, block]
            first = np.uint64(ledger.start[user])
            end = np.uint64(ledger.start[user + 1])
            by_real = by_imag = complex_lanes(0.0)  # each product is then one fused step
            for at in range(first, end):
                gains = load_complex(channel, (ledger.antenna[at],))
                by_real += gains * coefficients[at].real
                by_imag += gains * coefficients[at].imag
            leak = abs2(by_real + by_imag * 1j)
            if len(ledger.hears):
                leak = leak * load(ledger.hears, (user, block * WIDTH))
            for at in range(first, end if len(variance) else first):
                own = load(variance, (user if len(variance) > 1 else 0, block, ledger.antenna[at]))
                rest += own * (coefficients[at].real ** 2 + coefficients[at].imag ** 2)
            if user >> 3 == block:
                store(heard, (0, 0), leak)
                heard[1, user] = heard[0, user & 7]
                heard[0, user & 7] = 0.0
                leak = load(heard, (0, 0))
            rest += leak
        store(heard, (2, block * WIDTH), rest)
    miss = 0.0
    active = 0
    for antenna in range(len(signal_w)):
        station_w[ledger.owner[antenna]] += signal_w[antenna]
    for antenna in range(len(noise)):
        if not (noise[antenna] > 0 or noise[antenna] == signal_w[antenna] == 0):
            miss = math.inf
        station_w[ledger.owner[antenna]] += noise[antenna]
        ledger.noise_w[antenna] = noise[antenna]
        for block in range(blocks):
            spill = abs2(load_complex(ledger.channel, (0, block, antenna))) * noise[antenna]
            if len(variance):
                spill += load(variance, (0, block, antenna)) * noise[antenna]
            store(heard, (2, block * WIDTH), load(heard, (2, block * WIDTH)) + spill)
    for station in range(len(ledger.limits)):
        share = station_w[station] / ledger.limits[station]
        miss = max(miss, share - 1) if share < math.inf else math.inf
        active += ledger.noticed[station] > 0
        ledger.noticed[station] = 0.0
    for user in range(users):
        miss = max(miss, 1 - heard[1, user] / (ledger.targets[user] * heard[2, user]))
    return miss, active


class CompiledMeter:
    """The fast copy of `PlainMeter`. It takes limited sums from that one's formula."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        self._shapes = shapes_of(constraints)
        blocks = -(-constraints.users // WIDTH)
        self._capped = len(constraints.caps) > 0
        moments = constraints.moments
        self.ledger = ledger = arena.zeros(
            Ledger,
            users=constraints.users,
            fences=constraints.users + 1,
            padded=blocks * WIDTH,
            blocks=blocks,
            antennas=constraints.antennas,
            stations=constraints.stations,
            budgets=constraints.stations + len(constraints.caps),
            links=len(constraints.link_user),
            entries=len(constraints.entry_user),
            means=len(moments.mean) or 1,
            variances=len(moments.variance),
            piloted=len(moments.pilot),
            lanes=WIDTH,
            pair=2 * WIDTH,
            three=3,
        )
        enter(
            ledger,
            constraints.channel,
            constraints.sinr_targets,
            constraints.max_power_w,
            constraints.antenna_station,
            constraints.entry_user,
            constraints.entry_antenna,
            constraints.entry_link,
        )
        if len(moments.mean):
            parts = _in_lanes(moments.mean.real), _in_lanes(moments.mean.imag)
            ledger.channel[:] = np.concatenate(parts, axis=-1)
        if len(moments.variance):
            ledger.variance[:] = _in_lanes(moments.variance)
        if len(moments.pilot):
            ledger.hears[:, : constraints.users] = moments.pilot[:, None] == moments.pilot
        self.usage = Usage(ledger.link_w, ledger.budget_w, ledger.signal_w, ledger.noise_w)

    def __call__(self, point: Point) -> Usage:
        usage = self.usage
        constraints = self._constraints
        miss, usage.active_stations = tally(self.ledger, *arrays_of(point, self._shapes))
        if self._capped and miss < math.inf:
            caps = constraints.caps
            sums_w = usage.budget_w[constraints.stations :]
            sums_w[:] = caps.values(constraints.beamformers(point), usage.noise_w)
            miss = max(miss, float(np.max(sums_w / caps.limits)) - 1)
        usage.violation = max(miss, ratio_miss(constraints, usage)) if miss < math.inf else miss
        return usage


def _in_lanes(gains: Floats) -> Floats:
    """(beams, users, antennas) as (beams, blocks, antennas, lanes)."""
    beams, users, antennas = gains.shape
    padded = np.zeros((beams, users + -users % WIDTH, antennas))
    padded[:, :users] = gains
    return padded.reshape(beams, -1, WIDTH, antennas).swapaxes(2, 3)


class Reweighting(Bundle):
    per_watt: Floats  # (budgets)
    wake_w: Floats  # (stations)
    link_w: Floats
    quantized: Ints
    per_nat: Floats  # (antennas)
    slope: Floats  # (stations + links + antennas) scratch
    station_tau: float
    link_tau: float
    unit_w: float  # where the surrogate reaches 1
    gap: float
    settled_w: float  # of the switches, if they are all taken to be on


@exported
def reweight(
    model: Reweighting, ledger: Ledger, beam_weights: Floats, noise_weights: Floats
) -> float:
    """Tangent weights at the point last tallied, and the smoothed objective there."""
    stations = len(model.wake_w)
    links = len(model.link_w)
    slope = model.slope
    total = model.settled_w
    for budget in range(len(model.per_watt)):
        total += model.per_watt[budget] * ledger.budget_w[budget]
    tau = model.station_tau
    scale = 1 / math.log1p(model.unit_w / tau)
    for station in range(stations):
        power = ledger.budget_w[station]
        wake = model.wake_w[station] * scale
        total += wake * math.log(1 + power / tau)
        slope[station] = model.per_watt[station] + wake / (power + tau)
    tau = model.link_tau
    scale = 1 / math.log1p(model.unit_w / tau)
    for link in range(links):
        power = ledger.link_w[link]
        cost = model.link_w[link] * scale
        slope[stations + link] = slope[ledger.link_station[link]]
        if cost:
            total += cost * math.log(1 + power / tau)
            slope[stations + link] += cost / (power + tau)
    for antenna in model.quantized:
        noise = max(ledger.noise_w[antenna], 1e-200)
        variance = noise + model.gap * ledger.signal_w[antenna]
        total += model.per_nat[antenna] * math.log(variance / noise)
        noise_weights[antenna] = slope[ledger.owner[antenna]] + model.per_nat[antenna] / variance
        slope[stations + links + antenna] = model.gap * model.per_nat[antenna] / variance
    for at in range(len(beam_weights)):
        by_antenna = slope[stations + links + ledger.antenna[at]]
        beam_weights[at] = slope[stations + ledger.link[at]] + by_antenna
    return total


class CompiledBound:
    """Called, it majorizes at the point last tallied in `ledger`, under `Log` or `SETTLED`."""

    def __init__(self, bound: Bound, ledger: Ledger, majorizer: Majorizer, unit_w: float) -> None:
        constraints = bound.constraints
        first = bound.first
        per_nat = np.zeros(0) if first.log_weights is None else first.log_weights
        self.ledger = ledger
        self._first = first
        self._blank = np.ones(len(per_nat))
        wake_w = bound.objective.wake_w
        link_w = bound.link_w
        settled_w = 0.0
        if majorizer is SETTLED:
            settled_w = wake_w.sum() + link_w.sum()
            wake_w = np.zeros(len(wake_w))
            link_w = np.zeros(len(link_w))
        self.model = Reweighting(
            bound.objective.load_bounds.lines,
            wake_w,
            link_w,
            constraints.quantized,
            per_nat,
            np.zeros(constraints.stations + len(bound.link_w) + constraints.antennas),
            majorizer.station_tau_w,
            majorizer.link_tau_w,
            unit_w,
            bound.gap,
            settled_w,
        )

    def __call__(self) -> tuple[float, Subproblem]:
        beams = np.empty(len(self._first.beam_weights))
        noise = self._blank.copy()
        return reweight(self.model, self.ledger, beams, noise), self.subproblem(beams, noise)

    def subproblem(self, beam_weights: Floats, noise_weights: Floats) -> Subproblem:
        """Only these weights change from step to step. The second are empty without quantisers."""
        first = self._first
        noise = noise_weights if len(noise_weights) else None
        return Subproblem._make((*first[:2], beam_weights, noise, *first[4:]))
