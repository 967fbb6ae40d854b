import itertools
import math

import numpy as np
import pytest

import cranopt
from cranopt.ir import cost
from cranopt.model.power.curve_set import CurveSet, Tangents
from cranopt.power import Curve, Linear, PiecewiseLinear, PowerLaw, Step
from cranopt.testing import check_cost

NETWORK = cranopt.Network([[1, 0.5j, 0.2], [0.3, 1, 1j]], [2, 1], noise_w=1e-3, max_power_w=2)
PROBLEM = cranopt.formulate(NETWORK, 10)
TOTAL_W = PROBLEM.transmit_w.sum()


class Cube(Curve):
    def __call__(self, load):
        return np.asarray(load, float) ** 3

    def slope(self, load):
        return 3 * load**2

    def curvature(self, load):
        return 6 * load


class WrongSlope(Cube):
    def slope(self, load):
        return 2 * load**2


class WrongCurvature(Cube):
    def curvature(self, load):
        return 3 * load


class Normalised(Curve):
    """Right on the whole range at once, and wrong for one load."""

    def __call__(self, load):
        return np.asarray(load) / (np.max(load, initial=0) + 1)


def drifting():
    calls = itertools.count()
    return lambda load: load + 1e-3 * next(calls)


SOUND = {
    "convex": lambda p: cost(Cube(), p.transmit_w.sum() + 1),
    "concave": lambda p: cost(math.sqrt, p.transmit_w),
    "heard": lambda p: cost(PowerLaw(1, 2), p.received_w([1, 1j, 0])),
    "table": lambda p: cost(lambda count: [0, 5, 6, 20][count], p.active.sum() + 1),
    "rates": lambda p: cost(PiecewiseLinear([0, 15, 40], [0, 1, 9]), p.backhaul_mbps),
    "sum": lambda p: cost(Step(4) + Linear(2), p.transmit_w[0]) + 3 * p.clusters.sum() + 1,
}


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("name", SOUND)
def test_sound_costs_pass(name, strategy):
    problem = cranopt.formulate(NETWORK, 10, strategy=strategy)
    check_cost(problem, SOUND[name](problem), examples=8)


def test_a_cap_narrows_the_range():
    only_to_1 = cost(lambda watts: 1 - math.sqrt(1 - watts), TOTAL_W)
    check_cost(PROBLEM.subject_to(grid=TOTAL_W <= 1).plus(checked=1), only_to_1, examples=8)
    with pytest.raises(AssertionError, match=r"fails at 1\.0"):
        check_cost(PROBLEM, only_to_1)


def test_it_works_at_the_size_of_the_paper(paper):
    problem = cranopt.formulate(paper, 20)
    check_cost(problem, cost(lambda n: 22 * math.ceil(n / 3), problem.active.sum()), examples=5)


@pytest.mark.parametrize(
    ("curve", "quantity", "said"),
    [
        (np.log, TOTAL_W, "gives -inf W at 0"),
        (lambda watts: watts - 1, TOTAL_W, "gives -1 W at 0"),
        (lambda count: [0, 5, 4][count], PROBLEM.active.sum(), "falls from 5 W to 4 W at 2"),
        (lambda count: [0, 5][count], PROBLEM.active.sum(), "fails at 2"),
        (drifting(), TOTAL_W, "not repeatable"),
        (drifting(), PROBLEM.active.sum(), "not repeatable"),
        (Normalised(), TOTAL_W, "not repeatable"),
        (WrongSlope(), TOTAL_W, "wrong slope"),
        (WrongSlope() + Linear(1), TOTAL_W + 1, "wrong slope"),
        (WrongCurvature(), PROBLEM.backhaul_mbps, "wrong curvature"),
    ],
)
def test_broken_costs_are_caught(curve, quantity, said):
    with pytest.raises(AssertionError, match=said):
        check_cost(PROBLEM, cost(curve, quantity), examples=5)


def test_watts_that_are_not_the_curves_are_caught(monkeypatch):
    right = CurveSet.watts
    monkeypatch.setattr(CurveSet, "watts", lambda self, loads, **_: right(self, 0.99 * loads))
    with pytest.raises(AssertionError, match=r"wrong watts: .* where transmit_w.sum\(\) is"):
        check_cost(PROBLEM, cost(Cube(), TOTAL_W), examples=5)


def test_a_bound_that_cuts_the_cost_is_caught(monkeypatch):
    monkeypatch.setattr(Tangents, "bend", lambda self, loads, slopes: (0 * loads, 0 * loads))
    with pytest.raises(AssertionError, match="not an upper bound"):
        check_cost(PROBLEM, cost(100 * Cube(), TOTAL_W), examples=50)


def test_bad_arguments():
    for arguments, options, said in [
        ((NETWORK, TOTAL_W), {}, "not Network"),
        ((PROBLEM, math.sqrt), {}, r"ir.cost\(curve, quantity\)"),
        ((PROBLEM, TOTAL_W), {"examples": 0}, "examples"),
    ]:
        with pytest.raises(cranopt.InputError, match=said):
            check_cost(*arguments, **options)
