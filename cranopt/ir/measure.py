"""What a point uses and whether it is feasible, whichever backend it came from."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cranopt._base.arrays import Complexes, Floats, sums
from cranopt._base.errors import InputError
from cranopt.ir import signals
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.noise import noise_of

NOTICEABLE = 1e-4  # share of a user's beam power below which a link does not count as active
EXACT = 1e-8  # a relative miss that needs no repair
Step = tuple[Point, float, int]  # a verified point, its smoothed objective and its active stations
_NO_NOISE = np.zeros(0)


@dataclass(slots=True)
class Usage:
    """What a point transmits, and how well it meets the constraints."""

    link_w: Floats
    budget_w: Floats  # each station's power, then each cap's sum
    signal_w: Floats  # (antennas,) what each quantiser must resolve, as in `signals.signal_ratios`
    noise_w: Floats  # (antennas,) each quantiser's own new noise
    entry_w: Floats | None = None  # which only the plain meter gives
    point: Point | None = None  # likewise
    violation: float = math.inf  # worst relative miss of any constraint
    active_stations: int = 0


class Meter(Protocol):
    """Measures points of one feasible set into `usage`, which the next call may overwrite."""

    usage: Usage

    def __call__(self, point: Point) -> Usage: ...


class PlainMeter:
    """A meter that needs no compiled code."""

    usage: Usage

    def __init__(self, constraints: Constraints) -> None:
        self._constraints, self._shapes = constraints, shapes_of(constraints)
        self._limits = np.concatenate([constraints.max_power_w, constraints.caps.limits])

    @np.errstate(all="ignore")
    def __call__(self, point: Point) -> Usage:
        constraints, (coefficients, given) = self._constraints, arrays_of(point, self._shapes)
        beams, noise_w = constraints.beamformers(point), constraints.noise(point)
        powers, new_w = np.asarray(abs(coefficients) ** 2, float), noise_of(noise_w).innovations
        coded_w = powers * constraints.entry_coded
        signal_w = sums(constraints.entry_antenna, coded_w, constraints.antennas).astype(float)
        signal_w += np.maximum(noise_of(noise_w).variances - new_w, 0) / constraints.quantizer_gap
        link_w = sums(constraints.entry_link, powers, len(constraints.link_user)).astype(float)
        usage = Usage(link_w, constraints.budget_use(point), signal_w, new_w, powers, point)
        beam_w = sums(constraints.link_user, link_w, constraints.users)
        noticed = link_w > NOTICEABLE * beam_w[constraints.link_user]
        usage.active_stations = len(np.unique(constraints.link_station[noticed]))
        if constraints.is_convex:
            sinr = signals.sinr(
                constraints.channel, constraints.moments, beams, noise_w, constraints.band
            )
            short = 1 - sinr / constraints.sinr_targets
        else:
            unmet = constraints.all_receptions.misses(constraints.nats(point), point.shares)
            short = np.r_[unmet, constraints.all_sums.misses(beams, noise_w, constraints.band)]
        misses = np.concatenate([short, usage.budget_w / self._limits - 1])
        given = noise_of(given).variances
        sound = (given > 0) | ((given == 0) & (signal_w[: len(given)] == 0))
        if np.isfinite(misses).all() and sound.all():
            usage.violation = max(float(misses.max()), ratio_miss(constraints, usage))
        self.usage = usage
        return usage


def shapes_of(constraints: Constraints) -> tuple[tuple[int, ...], ...]:
    """The shapes that `arrays_of` gives for a point of this set."""
    return constraints.entry_user.shape, constraints.noise_shape


def arrays_of(point: Point, shapes: tuple[tuple[int, ...], ...]) -> tuple[Complexes, Floats]:
    """A point's coefficients and its quantisation noise, which is empty if it has none."""
    coefficients = np.asarray(point.coefficients, complex)
    noise = _NO_NOISE if point.quantization_w is None else np.asarray(point.quantization_w)
    noise = np.asarray(noise, complex if len(shapes[1]) > 1 else float)
    if (coefficients.shape, noise.shape) != shapes:
        raise InputError(
            f"a point has coefficients and quantization_w of shapes {coefficients.shape} and "
            f"{noise.shape}, where {shapes[0]} and {shapes[1]} are needed"
        )
    return coefficients, noise


def ratio_miss(constraints: Constraints, usage: Usage) -> float:
    """The worst relative miss of a limit on the ratio of signal to quantisation noise."""
    if constraints.max_signal_ratio is None:
        return 0.0
    used = usage.signal_w > 0
    reached = usage.signal_w[used] / usage.noise_w[used] / constraints.max_signal_ratio[used]
    return float(reached.max(initial=1) - 1)
