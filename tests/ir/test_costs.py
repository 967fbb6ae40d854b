"""Costs are priced by the caller's own function, and unsound ones are refused by name."""

import math

import numpy as np
import pytest

import cranopt
from cranopt import InputError, majorizers, power
from cranopt.ir import cost
from tests.reference import rayleigh, scattered

NETWORK = scattered(0, 3, 2, (2, 1, 2))
PROBLEM = cranopt.formulate(NETWORK, [10, 15])
TOWARD = rayleigh(1, 2, 5)
BEAMS = rayleigh(2, 5, 2) * [[1, 1], [1, 0], [0, 0], [0, 1], [0, 1]]
ANTENNA_W = (abs(BEAMS) ** 2).sum(1)
HEARD_W = (abs(TOWARD @ BEAMS) ** 2).sum(1)


def priced(watts, problem=PROBLEM):
    report = cranopt.evaluate(problem.plus(mine=watts), beamformers=BEAMS)
    plain = cranopt.evaluate(problem, beamformers=BEAMS)
    assert report.total_power_w == pytest.approx(plain.total_power_w + report.costs_w["mine"])
    return report.costs_w["mine"]


@pytest.mark.parametrize(
    "curve",
    [lambda x: 3 * x + 1, math.sqrt, math.log1p, lambda x: x**3, lambda x: 5 * math.floor(x / 2)],
)
@pytest.mark.parametrize(
    ("quantity", "values"),
    [
        (PROBLEM.active, [1, 0, 1]),
        (PROBLEM.active.sum() + 3, [5]),
        (PROBLEM.active / 2 + [0, 1, 2], [0.5, 1, 2.5]),
        (PROBLEM.clusters.sum(axis=0), [2, 0, 1]),
        (PROBLEM.backhaul_mbps + 2 * PROBLEM.active, [27, 0, 17]),
        (PROBLEM.transmit_w[1:], [0, ANTENNA_W[3:].sum()]),
        (PROBLEM.transmit_w.sum() + 1, [ANTENNA_W.sum() + 1]),
        (PROBLEM.antenna_w, ANTENNA_W),
        (PROBLEM.received_w(TOWARD), HEARD_W),
    ],
    ids=lambda value: str(value) if isinstance(value, cranopt.ir.Quantity) else "",
)
def test_a_cost_is_its_curve_summed_over_the_elements(curve, quantity, values):
    assert priced(cost(curve, quantity)) == pytest.approx(sum(map(curve, values)))


def test_numbers_quantities_and_curves_are_costs_and_add_in_any_order():
    awake, stepped = PROBLEM.active.sum(), cost(power.Step(4.0), PROBLEM.clusters.sum(axis=0))
    assert priced(7) == 7
    assert priced(5 * awake + 1) == pytest.approx(11)
    assert priced(stepped + 5 * awake + 1) == pytest.approx(19)
    assert priced(sum(cost(math.exp, each) for each in PROBLEM.active)) == pytest.approx(
        2 * math.e + 1
    )
    assert priced(1 + 5 * awake + stepped) == pytest.approx(19)


def test_a_count_can_index_a_list_that_ends_at_its_cap():
    awake = PROBLEM.active.sum()
    assert priced(cost([0, 5, 9, 20].__getitem__, awake)) == 9
    assert priced(cost(lambda n: [0, 5, 9][n], awake), PROBLEM.subject_to(few=awake <= 2)) == 9


@pytest.mark.parametrize(
    ("watts", "words"),
    [
        (lambda p: cost(lambda n: 9 - n, p.active.sum()), "'mine'.*must not decrease"),
        (lambda p: cost(lambda w: w - 1, p.transmit_w), "'mine'.*not negative"),
        (lambda p: cost(lambda n: math.nan, p.active), "'mine'.*finite"),
        (lambda p: cost(lambda n: math.inf if n > 2 else 0, p.active.sum()), "'mine'.*finite"),
        (lambda p: cost(math.sqrt, 1 - p.active), "'mine' has a negative weight"),
        (lambda p: cost(math.sqrt, p.transmit_w + p.active), "'mine' is one curve"),
        (lambda p: cost(power.Step(1.0), p.antenna_w), "'mine' jumps at zero"),
        (lambda p: cost(power.Step(1.0), p.received_w(TOWARD)), "'mine' jumps at zero"),
        (lambda p: cost(p.active, math.sqrt), "a curve and then a quantity"),
        (lambda p: cost("steep", p.active), "curve"),
        (lambda p: math.sqrt, "'mine' must be cranopt.ir.cost"),
        (lambda p: p.active <= 1, "'mine' must be cranopt.ir.cost"),
        (lambda p: -1, "'mine'"),
        (lambda p: math.nan, "'mine'"),
        (lambda p: cranopt.formulate(scattered(0, 4, 2), 1).active, "'mine'.*another size"),
    ],
)
def test_an_unsound_cost_is_refused(watts, words):
    with pytest.raises(InputError, match=words):
        PROBLEM.plus(mine=watts(PROBLEM))


@pytest.mark.parametrize("name", ["rent", "sleep", "activation", "load", "backhaul"])
def test_a_name_is_given_once(name):
    with pytest.raises(InputError, match=f"'{name}'"):
        PROBLEM.plus(rent=1).plus(**{name: 1})


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize(
    "watts",
    [
        lambda p: cost(lambda n: 22 * math.ceil(n / 2), p.active.sum()),
        lambda p: cost(lambda n: 9 * n * n, p.clusters.sum(axis=0)),
        lambda p: cost(power.Step(30.0), p.active[1:].sum()),
        lambda p: cost(lambda mbps: 8 * math.sqrt(mbps), p.backhaul_mbps.sum()),
        lambda p: cost(lambda watts: 9 * watts**2, p.transmit_w[:2].sum()),
        lambda p: cost(lambda watts: 40 * math.log1p(watts), p.received_w(TOWARD)),
    ],
)
def test_a_subproblem_lies_above_the_objective_that_it_touches(watts, strategy):
    problem = cranopt.formulate(NETWORK, 10, strategy=strategy)
    problem, rng = problem.plus(mine=watts(problem)), np.random.default_rng(0)
    majorizer = majorizers.resolve("log")
    for seed in range(0, 40, 2):
        beams = rayleigh(seed, 5, 2) * 10 ** rng.uniform(-3, 0, (5, 2))
        noise_w, stride = 10 ** rng.uniform(-4, -1, 5), 10 ** rng.uniform(-3, -0.3)
        here = problem.constraints.point(beams, noise_w)
        there = problem.constraints.point(
            beams * (1 + stride * rayleigh(seed + 1, 5, 2)),
            noise_w * np.exp(stride * rng.normal(size=5)),
        )
        before, bound = problem.majorize(here, majorizer)
        rise = problem.majorize(there, majorizer)[0] - before
        assert rise <= bound.cost(there) - bound.cost(here) + 1e-9
