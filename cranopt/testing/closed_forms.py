"""Subproblems with floors, streams or signs, whose minimisers have closed forms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats
from cranopt.ir import Constraints, Point, PowerCaps, Subproblem
from cranopt.ir.floors import Floors
from cranopt.ir.streams import Stream
from cranopt.ir.subproblem import Slopes, Terms
from cranopt.model.moments import Moments
from cranopt.model.network import Network
from cranopt.strategies.formulating import formulate, from_origin
from cranopt.testing.planted import Known

_TURN = np.array([[0.6, 0.8j], [0.8j, 0.6]])  # unitary, so that no gain is zero


def with_floors() -> Iterator[tuple[str, list[str], Known]]:
    """Each has a name, the capabilities that it needs, and an anchor with room to spare.

    A user hears one direction with gain 1 and needs an SINR of 3. A member of its group, or a
    receiver with a floor, hears the other direction with gain 4.
    """
    other, first = np.array([[0, 2j]]), np.zeros(1, np.int64)
    for name, turn in (("", _TURN), ("compression, ", np.eye(2))):
        member = Floors(other @ turn, np.zeros((1, 2)), first, np.array([8.0]))
        powers = PowerCaps(np.array([12.0]), first, first + 2, np.ones(1), other @ turn)
        # With quantisers, q² is κ over its price: ψ = 2, plus what it adds to the beam's cost.
        cases = {
            "a group": (member, 2.0, 1 / 10, 8),
            "a floor": (Floors.on_powers(powers), 3.0, 1, -1),
        }
        for what, (floors, sent_w, noise_w, per_noise) in cases.items():
            constraints = replace(_lone_user(turn), floors=floors, compressed=bool(name))
            subproblem = Subproblem(constraints, constraints.max_power_w, np.ones(2))
            noises = np.array([1 / 5, noise_w]) * bool(name)
            beam = turn.conj().T @ np.sqrt([3, sent_w] + noises * [3, per_noise])
            optimum, anchor = Point(beam), Point(2 * beam)
            if name:
                subproblem = subproblem._replace(
                    noise_weights=np.full(2, 2.0), log_weights=np.ones(2)
                )
                optimum, anchor = Point(beam, noises), Point(2 * beam, noises / 2)
            needs = ["floors", *["compression"] * bool(name)]
            yield name + what, needs, Known(subproblem._replace(anchor=anchor), optimum)
    unsure = Floors(other, np.array([[0, 0.25]]), first, np.array([8.0]))
    constraints = replace(_lone_user(np.eye(2)), floors=unsure)
    beam = np.sqrt([3, 8 / (4 - 8 * 0.25)]) + 0j
    subproblem = Subproblem(
        constraints, constraints.max_power_w, np.ones(2), anchor=Point(2 * beam)
    )
    yield "channel error, a group", ["floors", "fading"], Known(subproblem, Point(beam))


def with_tangents() -> Iterator[tuple[str, list[str], Known]]:
    """As `with_floors`, for subproblems that only `rows_of` writes out."""
    yield "a cancelled stream", ["tangents"], _superposed(compressed=False)
    yield (
        "compression, a cancelled stream",
        ["tangents", "compression"],
        _superposed(compressed=True),
    )
    yield "a signed sum", ["tangents"], _sensing()
    yield "variable rates", ["tangents"], _two_modes()
    yield "a goal over subbands", ["tangents"], _paid_by_rate()


def _superposed(*, compressed: bool) -> Known:
    """Users with gains 1 and 4 each need an SINR of 3, and the second cancels the first's stream.

    A watt of quantisation noise costs ψ = 2, and 3 and 12 in the two beams.
    """
    strategy = "compression" if compressed else "data-sharing"
    problem = formulate(
        _network(np.array([[1], [2j]])), 2, strategy=strategy, streams="superposition"
    )
    noise_w = compressed / 17
    last_w = 3 * (noise_w + 1 / 4)
    beams = np.sqrt([[3 * (last_w + noise_w + 1), last_w]]) + 0j
    subproblem, best = _least_power(problem.constraints, beams)
    if not compressed:
        return Known(subproblem, best)
    best = best._replace(quantization_w=np.array([noise_w]))
    anchor = Point(2 * best.coefficients, np.array([noise_w / 2]))
    subproblem = subproblem._replace(noise_weights=np.array([2.0]), log_weights=np.ones(1))
    return Known(subproblem._replace(anchor=anchor), best)


def _sensing() -> Known:
    """A target with gain 4 must hear of the probe 6 W and twice what the user hears of its beam."""
    user, target = np.diag([1, 2j]) @ _TURN
    problem = formulate(_network([user]), 2, streams=[Stream([0]), Stream()])
    echo = problem.received_w(target, streams=[1])
    problem = problem.subject_to(echo=echo >= 2 * problem.received_w(user, streams=[0]) + 6)
    return _least_power(problem.constraints, np.sqrt(3) * _TURN.conj().T)


def _two_modes() -> Known:
    """A user gets 4 bits from modes with gains 1 and 4, which water-filling fills to 2 W."""
    problem = formulate(_network([np.diag([1, 2j]) @ _TURN]), 4, streams=2)
    beams = _TURN.conj().T * np.sqrt([1, 1.75])
    return _least_power(problem.constraints, beams, shares=np.log([2, 8]))


def _paid_by_rate() -> Known:
    """A nat is worth 4 W, so subbands with gains 1 and 4 are filled to 2 W as well."""
    problem = formulate(_network([[[1, 2j]]], subbands=2), 0)
    origin = problem.maximize(problem.rates_mbps.sum()).origin
    constraints = from_origin(origin._replace(pursued=True)).constraints
    subproblem, best = _least_power(constraints, np.sqrt([[1.0], [1.75]]) + 0j, np.log([4.0]))
    none = np.zeros(0)
    terms = Terms(np.array([-4.0]), none, (), Slopes.zeros(constraints, 0), none, none, 4.0)
    return Known(subproblem._replace(terms=terms), best)


def _network(channel: ArrayLike, subbands: int | None = None) -> Network:
    """With unit noise in each subband, on 1 MHz."""
    return Network(
        channel, noise_w=subbands or 1, max_power_w=99, bandwidth_hz=1e6, subbands=subbands
    )


def _least_power(constraints: Constraints, beams: Complexes, shares: Floats | None = None) -> Known:
    """Anchored at twice the minimiser's beams."""
    best = constraints.point(beams)._replace(shares=shares)
    anchor = best._replace(coefficients=2 * best.coefficients)
    weights = np.ones(len(best.coefficients))
    return Known(Subproblem(constraints, constraints.max_power_w, weights, anchor=anchor), best)


def without_signs() -> Known:
    """Two users of one pilot. Each would use its weaker station with a negative sign."""
    channel, moments = (
        np.array([[1, 0.5], [0.5, 1]]) + 0j,
        Moments(np.zeros((1, 2, 2)), pilot=np.zeros(2, np.int64)),
    )
    constraints = Constraints(
        channel,
        np.full(2, 2.0),
        np.arange(2),
        np.ones((2, 2), bool),
        np.full(2, 20.0),
        moments=moments,
        nonnegative=True,
    )
    best = Point(np.array([2, 0, 0, 2], complex))
    return Known(Subproblem(constraints, constraints.max_power_w, np.ones(4)), best)


def _lone_user(turn: np.ndarray) -> Constraints:
    channel = np.array([[1, 0j]]) @ turn
    return Constraints(
        channel, np.array([3.0]), np.arange(2), np.ones((1, 2), bool), np.full(2, 99.0)
    )
