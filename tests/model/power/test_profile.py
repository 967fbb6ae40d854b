import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cranopt.model.power.curves import as_curve
from cranopt.model.power.profile import Spline, sample
from cranopt.power import Linear, PiecewiseLinear, PowerLaw, Step

CURVES = [
    PowerLaw(40, 0.5),
    PowerLaw(3, 1.5),
    PowerLaw(9, 0.5) + PowerLaw(1, 3),
    PiecewiseLinear([0, 1, 2], [0, 1, 100]),
    Linear(1) + Step(10, above=0.5),
]


def profile_of(load, top=20):
    return sample(as_curve(load, "load"), top, 9, "load", "W")


def test_a_plain_line_is_recognised_with_its_jump():
    profile = profile_of(lambda x: 3 + (5 + 0.1 * x if x > 0 else 0))
    assert profile.is_line
    assert (profile.idle_w, profile.jump_w, profile.chord(1.0)) == pytest.approx((3, 5, 0.1))
    assert not profile_of(lambda x: x + 1e-9 * x * x).is_line


def test_jumps_are_located_to_the_last_bit():
    profile = profile_of(lambda mbps: 10 * math.ceil(mbps / 100), top=450)
    at = [100, np.nextafter(100, 200), 300, 300.001]
    assert np.interp(at, profile.loads, profile.rise_w) + profile.jump_w == pytest.approx(
        [10, 20, 30, 40]
    )


@pytest.mark.parametrize("curve", CURVES[:4])
def test_the_spline_stays_close_to_a_continuous_curve(curve):
    at = np.array([1e-3, 0.3, 0.9, 5, 20])
    spline = Spline(profile_of(curve), concave_hull=False, least_slope=0)
    assert spline.tangent(at)[0] == pytest.approx(curve(at), rel=1e-3)
    assert spline.is_concave == (curve is CURVES[0])


SPLINES = [Spline(profile_of(curve), concave_hull=False, least_slope=0) for curve in CURVES]


@given(st.sampled_from(SPLINES), st.floats(-10, 1.3))
def test_the_parabola_at_any_anchor_lies_above_the_spline(spline, decade):
    anchor, at = np.array([10**decade]), np.r_[0, np.geomspace(1e-10, 20, 3001)]
    value, slope = spline.tangent(anchor)
    bend = spline.curvature_bound(anchor, slope)
    parabola = value + slope * (at - anchor) + bend / 2 * (at - anchor) ** 2
    assert (parabola >= spline.tangent(at)[0] - 1e-9 * (1 + value)).all()


def test_a_stepped_backhaul_gets_its_concave_hull():
    profile = profile_of(Step(30, above=5) + Step(10, above=15))
    value, _ = Spline(profile, concave_hull=True, least_slope=0).tangent(np.array([2.5, 10, 18]))
    assert value == pytest.approx([15, 35, 40], rel=1e-3)
