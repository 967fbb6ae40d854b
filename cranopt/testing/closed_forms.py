"""Subproblems with floors, or with amplitudes without signs, whose minimisers have closed forms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt.ir import Constraints, Point, PowerCaps, Subproblem
from cranopt.ir.floors import Floors
from cranopt.model.moments import Moments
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
