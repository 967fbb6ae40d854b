import numpy as np
import pytest

import cranopt
from cranopt import InputError, majorizers
from cranopt.majorizers import Scaled
from cranopt.testing import check_majorizer
from tests.reference import audit

POWERS = np.geomspace(1e-6, 10, 9)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("log", lambda x, tau: np.log(1 + x / tau) / np.log(1 + 1 / tau)),
        ("exp", lambda x, tau: 1 - np.exp(-np.sqrt(x / tau))),
        ("gaussian", lambda x, tau: 1 - np.exp(-x / tau)),
        ("arctan", lambda x, tau: 2 / np.pi * np.arctan(x / tau)),
        ("lp", lambda x, tau: (x + tau) ** 0.1 - tau**0.1),
    ],
)
def test_surrogates_follow_their_formulas(name, formula):
    found = majorizers.resolve(name).value(POWERS, 1e-3)
    assert found == pytest.approx(formula(POWERS, 1e-3), abs=1e-3 if name == "exp" else 1e-12)


def test_log_has_the_papers_widths():
    assert (majorizers.Log().station_tau_w, majorizers.Log().link_tau_w) == (1e-5, 1e-8)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: majorizers.Log(link_tau_w=0), "link_tau_w"),
        (lambda: majorizers.Lp(p=3), "not concave"),
        (lambda: Scaled(unit_w=0), "unit_w"),
        (lambda: Scaled("lg"), "did you mean 'log'"),
        (lambda: majorizers.resolve("gauss"), "did you mean 'gaussian'"),
        (lambda: majorizers.resolve(majorizers.Log), "instance"),
        (lambda: majorizers.resolve(np.log), "has no value"),
    ],
)
def test_bad_majorizers_are_named(make, named):
    with pytest.raises(InputError, match=named):
        make()


def quieter(network, decibels):
    return network.replace(noise_w=network.noise_w * 10 ** (-decibels / 10))


@pytest.mark.parametrize("inner", ["log", "exp", "lp"])
def test_scaled_counts_power_in_its_unit(inner):
    plain, scaled = majorizers.resolve(inner), Scaled(inner, unit_w=1e-4)
    assert scaled.link_tau_w == pytest.approx(1e-4 * plain.link_tau_w)
    height, slope = scaled.majorize(1e-4 * POWERS, scaled.station_tau_w)
    assert height == pytest.approx(plain.value(POWERS, plain.station_tau_w))
    assert slope == pytest.approx(1e4 * plain.slope(POWERS, plain.station_tau_w))


def test_scaled_with_a_given_unit_is_a_sound_bound():
    check_majorizer(Scaled("log", unit_w=1e-2), examples=5)


def test_the_unit_is_a_hundred_times_what_the_median_user_needs_alone():
    network = cranopt.Network([[3, 4], [0, 1], [10, 0]], noise_w=2)
    unit_w = Scaled().fitted_to(cranopt.formulate(network, 20).constraints).unit_w
    assert unit_w == pytest.approx(100 * 3 * 2 / 25)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_the_compiled_bound_of_a_scaled_log_is_the_plain_one(paper, strategy):
    problem = cranopt.formulate(quieter(paper, 20), 20, strategy=strategy)
    ours, plain = (
        cranopt.mm.minimize(problem, majorizer=Scaled(inner), max_iterations=8, tolerance=0)
        for inner in (majorizers.Log(), type("Plain", (majorizers.Log,), {})())
    )
    assert ours.objectives == pytest.approx(plain.objectives, rel=1e-7)


def test_scaled_keeps_its_plan_when_the_noise_falls_while_log_gets_worse(paper):
    def plans(majorizer):
        """Both are so quiet that transmit power costs next to nothing."""
        networks = quieter(paper, 20), quieter(paper, 60)
        return [cranopt.solve(each, 20, method="mm", majorizer=majorizer) for each in networks]

    (loud, quiet), (log_loud, log_quiet) = plans("scaled"), plans("log")
    assert (loud.clusters == quiet.clusters).all() and audit(quiet)[0] <= loud.total_power_w
    assert log_quiet.total_power_w > max(log_loud.total_power_w, quiet.total_power_w) + 28


@pytest.mark.parametrize(
    ("options", "noticed"),
    [
        ({}, True),
        ({"majorizer": "exp"}, True),
        ({"majorizer": "scaled"}, False),
        ({"majorizer": majorizers.Log(station_tau_w=1e-9, link_tau_w=1e-12)}, False),
        ({"method": "search", "effort": 0.01}, False),
        ({"strategy": "single-bs"}, False),
    ],
)
def test_widths_that_do_not_suit_get_a_notice(paper, options, noticed):
    plan = cranopt.solve(quieter(paper, 40), 5, **{"method": "mm"} | options)
    assert plan.found and ("'scaled'" in plan.message) == noticed


def test_large_arrays_get_the_notice():
    network = cranopt.scenarios.hexagonal(2, 0, antennas=64)
    assert "'scaled'" in cranopt.solve(network, 20, method="mm").message


@pytest.mark.parametrize("rate", [10, 20, 40, 70])
@pytest.mark.parametrize("users_per_cell", [1, 2, 3])
def test_the_papers_networks_get_no_notice(users_per_cell, rate):
    for seed in range(20):
        problem = cranopt.formulate(cranopt.scenarios.hexagonal(users_per_cell, seed), rate)
        assert majorizers.misfit(majorizers.Log(), problem.constraints) is None, seed
