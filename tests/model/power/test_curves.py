import math

import numpy as np
import pytest

from cranopt import InputError
from cranopt.model.power.curves import as_curve
from cranopt.power import Linear, PiecewiseLinear, PowerLaw, Step


def test_sums_know_their_value_slope_and_curvature():
    curve = 2 * PowerLaw(3, 0.5) + Linear(1) + Step(5, above=4) + 7 + (lambda x: x**2)
    assert curve([4, 9]) == pytest.approx([12 + 4 + 7 + 16, 18 + 9 + 5 + 7 + 81])
    assert curve.slope(9.0) == pytest.approx(1 + 1 + 18, rel=1e-5)
    assert curve.curvature(9.0) == pytest.approx(-1.5 / 27 + 2, rel=1e-4)


def test_piecewise_lines_carry_on_past_their_ends():
    curve = PiecewiseLinear([1, 2, 4], [1, 2, 10])
    assert curve([0, 1.5, 3, 5]).tolist() == [0, 1.5, 6, 14]
    assert curve.slope([0, 2, 5]).tolist() == [1, 4, 4]


def only_arrays(watts):
    result = watts.copy()
    result[watts > 1] = 1
    return result


@pytest.mark.parametrize(
    "function",
    [lambda x: min(x, 1), lambda x: x if x < 1 else 1, only_arrays, lambda x: -max(-x, -1)],
)
def test_plain_functions_may_take_numbers_or_arrays(function):
    assert as_curve(function, "load")(np.array([[0.5, 3]])).tolist() == [[0.5, 1]]


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: PiecewiseLinear([0, 2, 1], [0, 1, 2]), r"loads\[2\].*must increase"),
        (lambda: PowerLaw(1, -1), "exponent"),
        (lambda: Linear(math.nan), "gain is nan"),
        (lambda: as_curve(2.8, "load"), "must be a function"),
        (lambda: as_curve(math.log, "load")(0.0), "the curve log fails at 0: ValueError"),
        (lambda: as_curve(lambda x: None, "load")(1.0), "fails at 1"),
    ],
)
def test_bad_curves_are_named(make, named):
    with pytest.raises(InputError, match=named):
        make()
