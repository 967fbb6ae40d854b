import itertools

import networkx as nx
import numpy as np
import pytest

import cranopt
from cranopt import PowerModel
from cranopt.model.power import profile
from cranopt.power import (
    Backhaul,
    Linear,
    PiecewiseLinear,
    PowerLaw,
    Station,
    Step,
    backhaul_tree,
    earth,
)
from cranopt.testing import check_power_model

CONVEX = PowerModel(Station(load=lambda watts: 2.8 * watts + 1e5 * watts**2))
TREE = nx.Graph([("hub", 0, {"active_w": 3}), (0, 4, {"active_w": 5})])
SOUND = {
    "square root": "square-root",
    "doherty": "doherty",
    "convex": CONVEX,
    "kinked": PowerModel(Station(load=PiecewiseLinear([0, 1, 2, 20], [0, 1, 9, 12]))),
    "stepped": PowerModel(Station(load=PowerLaw(2, 2) + Step(3, 0.1)), Backhaul(Step(5, 30))),
    "per station": PowerModel([earth("pico"), earth("macro")]),
    "tree": PowerModel(backhaul=backhaul_tree(TREE, "hub")),
    "free": PowerModel(Station(56, 56, Linear(0)), Backhaul(Linear(0))),
}


class WrongSlope(PowerLaw):
    def slope(self, load):
        return 1.01 * super().slope(load)


class WrongCurvature(PowerLaw):
    def curvature(self, load):
        return np.zeros(np.shape(load))


@pytest.mark.parametrize("name", SOUND)
def test_sound_models_pass(name):
    check_power_model(SOUND[name], examples=8)


def test_a_given_network_sets_the_range_of_the_curves():
    power = PowerModel(Station(load=lambda watts: watts * (30 - watts)))
    network = cranopt.Network(np.ones((1, 2)), noise_w=1e-3, max_power_w=2)
    check_power_model(power, network=network, examples=5)
    with pytest.raises(AssertionError, match="must not decrease"):
        check_power_model(power)


@pytest.mark.parametrize(
    ("power", "words"),
    [
        (PowerModel(Station(load=WrongSlope(3, 0.5))), "wrong slope: WrongSlope.* at 15.708 W"),
        (PowerModel(Station(load=Step(1) + WrongCurvature(3, 2))), "wrong curvature: WrongCurv"),
        (PowerModel(backhaul=Backhaul(WrongSlope(1, 0.5))), "wrong slope.* Mbit/s"),
        (PowerModel(Station(load=lambda watts: np.log(watts))), "must be finite"),
    ],
)
def test_faulty_curves_are_named(power, words):
    with pytest.raises(AssertionError, match=words):
        check_power_model(power)


def test_a_curve_with_a_memory_is_caught():
    calls = itertools.count()
    with pytest.raises(AssertionError, match="not repeatable"):
        check_power_model(PowerModel(Station(load=lambda watts: watts + 1e-3 * next(calls))))


def test_too_flat_a_parabola_is_caught(monkeypatch):
    right = profile.Spline.curvature_bound
    monkeypatch.setattr(profile.Spline, "curvature_bound", lambda *given: right(*given) / 2)
    network = cranopt.Network([[1]], noise_w=1e-3)
    with pytest.raises(AssertionError, match="not an upper bound"):
        check_power_model(CONVEX, network=network)
