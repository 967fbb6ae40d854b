import numpy as np
import pytest

import cranopt
from cranopt.ir import Point
from cranopt.ir.bound import Bound
from cranopt.majorizers import BUILT_IN, Concave, Log
from cranopt.testing import check_majorizer
from cranopt.testing.objectives import Case, check_bound


class Loose(Log):
    def majorize(self, anchor_w, tau_w):
        return self.value(anchor_w, tau_w) + 1e-4, self.slope(anchor_w, tau_w)


class WrongSlope(Log):
    def slope(self, power_w, tau_w):
        return 1.001 * super().slope(power_w, tau_w)


class Unnormalised(Log):
    def slope(self, power_w, tau_w):
        return 1 / (power_w + tau_w)


class Sigmoid(Concave):
    """Its tangents are right, but it is convex near zero."""

    def value(self, power_w, tau_w):
        return power_w**2 / (power_w**2 + tau_w**2)

    def slope(self, power_w, tau_w):
        return 2 * power_w * tau_w**2 / (power_w**2 + tau_w**2) ** 2


class Capped(Concave):
    def value(self, power_w, tau_w):
        return np.minimum(power_w / (3 * tau_w), 1)

    def slope(self, power_w, tau_w):
        return (power_w < 3 * tau_w) / (3 * tau_w)


class Root(Concave):
    def value(self, power_w, tau_w):
        return np.sqrt(power_w)

    def slope(self, power_w, tau_w):
        with np.errstate(divide="ignore"):
            return 0.5 / np.sqrt(power_w)


class WrongForLinks(Log):
    def slope(self, power_w, tau_w):
        return super().slope(power_w, self.station_tau_w)


class OneSlopeForAll(Log):
    """Right for a single term, wrong as soon as there are two."""

    def slope(self, power_w, tau_w):
        return super().slope(power_w, tau_w) if len(power_w) == 1 else 0 * power_w + 1


class TypedLog(Concave):
    """The paper's, as it is printed. Adding 1 loses the digits of a small power."""

    def value(self, power_w, tau_w):
        return np.log(1 + power_w / tau_w) / np.log(1 + 1 / tau_w)

    def slope(self, power_w, tau_w):
        return 1 / ((power_w + tau_w) * np.log(1 + 1 / tau_w))


class ShiftedRoot(Concave):
    def value(self, power_w, tau_w):
        return np.sqrt(power_w + tau_w) - np.sqrt(tau_w)

    def slope(self, power_w, tau_w):
        return 0.5 / np.sqrt(power_w + tau_w)


@pytest.mark.parametrize("typed", [TypedLog, ShiftedRoot])
@pytest.mark.slow
def test_round_off_passes_but_a_slope_that_is_one_percent_off_does_not(typed):
    widths = {"station_tau_w": 100, "link_tau_w": 1}
    check_majorizer(typed(**widths), examples=15)
    problem = cranopt.formulate(cranopt.Network([[1.0]], noise_w=1), 10)
    points = [Point(np.array([amplitude + 0j]), None) for amplitude in np.geomspace(1e-7, 1, 30)]
    for point in points:
        check_bound(typed(**widths), Case(problem, point, points[0]))
    for factor in (0.99, 1.01):

        class Off(typed):
            def slope(self, power_w, tau_w, factor=factor):
                return factor * super().slope(power_w, tau_w)

        for wrong in (Off(), Off(**widths)):
            with pytest.raises(AssertionError, match="not the same gradient"):
                check_majorizer(wrong)
        with pytest.raises(AssertionError, match=r"not an upper bound|not the same gradient"):
            check_bound(Off(**widths), Case(problem, points[15], points[0]))


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_majorizers_pass(name):
    check_majorizer(name, examples=15)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (Loose, r"not tight.*anchor 1e-05 W"),
        (WrongSlope, r"not the same gradient.*anchor 1e-05 W"),
        (Unnormalised, "not the same gradient"),
        (Sigmoid, r"not an upper bound.*anchor 0 W"),
        (Capped, r"not continuous: the slope jumps.*anchor 3e-05 W"),
        (Root, r"not finite.*anchor 0 W"),
        (WrongForLinks, "tau 1e-08 W"),
        (OneSlopeForAll, r"data-sharing: [12] users, [12] stations"),
    ],
)
def test_wrong_majorizers_are_caught_on_a_small_case(wrong, words):
    with pytest.raises(AssertionError, match=words):
        check_majorizer(wrong(), examples=15)


def test_a_wrong_term_of_the_objective_is_caught_repeatably(monkeypatch):
    right = Bound.subproblem

    def with_cheap_bits(self, beam_weights, noise_weights, log_weights, *rest):
        return right(self, beam_weights, noise_weights, 0.9 * log_weights, *rest)

    monkeypatch.setattr(Bound, "subproblem", with_cheap_bits)
    messages = set()
    for _ in range(2):
        with pytest.raises(AssertionError, match="compression: 1 users, 1 stations") as caught:
            check_majorizer("log", examples=10)
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_bad_arguments():
    with pytest.raises(cranopt.InputError, match="examples"):
        check_majorizer("log", examples=0)
    with pytest.raises(cranopt.InputError, match="must be an instance"):
        check_majorizer(Log)
