"""Cones on the Cholesky factor, and the duality solver, against a semidefinite model."""

from dataclasses import replace

import numpy as np
import pytest

from cranopt.backends import CvxpyBackend, DualityBackend
from cranopt.ir import Constraints, PowerCaps, Subproblem
from cranopt.ir.measure import PlainMeter
from cranopt.model.moments import Moments
from tests.reference import rayleigh
from tests.reference_strategies import bearable_noise, semidefinite


def subproblem_with(parts):
    """Each part binds. The weights differ by antenna, so that no closed form holds."""
    rng, everyone = np.random.default_rng(0), np.ones((2, 4), bool)
    given = rayleigh(1, 2, 4), np.array([2.0, 1.0]), np.array([0, 0, 1, 2]), everyone
    constraints = Constraints(*given, np.full(3, 30.0), True, correlated=True, quantizer_gap=2.7)
    weights, more = (rng.uniform(1, 3, 8), rng.uniform(1, 3, 4), rng.uniform(0.1, 1, 4)), {}
    if "ratios" in parts:
        constraints = replace(constraints, max_signal_ratio=np.array([1.0, 2.0, 0.5, 3.0]))
    if "error" in parts:
        constraints = replace(constraints, moments=Moments(rng.uniform(0, 0.05, (1, 2, 4))))
    if "caps" in parts:
        caps = PowerCaps(np.array([10.0, 9]), [0, 1, 1], [4, 0, 2], np.ones(3), rayleigh(2, 1, 4))
        constraints = replace(constraints, caps=caps)
        more = {"cap_weights": np.array([0, 0.5]), "curvatures": np.ones(3), "knees_w": np.ones(3)}
    return Subproblem(constraints, constraints.max_power_w, *weights, **more)


@pytest.mark.parametrize("parts", ["", "ratios", "ratios error caps"])
def test_no_loss_against_the_semidefinite_model(parts, read_back):
    subproblem = subproblem_with(parts)
    least, constraints = semidefinite(subproblem), subproblem.constraints
    for backend in (DualityBackend(), CvxpyBackend("clarabel"), read_back):
        point = backend.prepare(constraints)(subproblem).point
        assert PlainMeter(constraints)(point).violation < 1e-4
        assert subproblem.cost(point) == pytest.approx(least, rel=1e-4)
    apart = replace(constraints, correlated=False)
    point = DualityBackend().prepare(apart)(subproblem._replace(constraints=apart)).point
    assert point is None or subproblem._replace(constraints=apart).cost(point) > 1.01 * least


def test_infeasible_just_where_the_semidefinite_model_is():
    subproblem, verdicts = subproblem_with("ratios"), []
    for ratio in (0.1, 0.2, 0.4, 0.8):
        constraints = replace(subproblem.constraints, max_signal_ratio=np.full(4, ratio))
        subproblem = subproblem._replace(constraints=constraints)
        bearable = bearable_noise(subproblem)
        assert abs(bearable - 1) > 0.01  # so the verdict owes nothing to a tolerance
        verdicts.append("infeasible" if bearable < 1 else "solved")
        assert DualityBackend().prepare(constraints)(subproblem).status == verdicts[-1]
    assert len(set(verdicts)) == 2
