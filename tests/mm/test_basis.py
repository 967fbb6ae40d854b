"""Steps in the span of the users' channels, against the same steps on all the antennas."""

import numpy as np
import pytest

import cranopt
from cranopt import InputError
from cranopt.ir import Point, signals
from cranopt.majorizers import Log
from cranopt.mm import driver, minimize
from cranopt.mm.basis import Basis, is_reducible
from tests.reference import rayleigh, scattered

WIDTHS = (24, 1, 3, 40, 9)


def arrays(kind="plain"):
    network, rates = scattered(0, 5, 4, WIDTHS).with_strongest(4), [30, 20, 0, 25]
    if kind == "twins":
        network, rates = network.replace(channel=network.channel[[0, 1, 2, 0]]), 6
    if kind == "deaf":  # one user hears nothing of a wide station, and two hear another alike
        channel = network.channel.copy()
        channel[0, :24] = 0
        channel[1, 28:68] = 1e3 * channel[3, 28:68]
        network = network.replace(channel=channel)
    if kind == "limits":
        sent = cranopt.solve(network, rates, method="mm").transmit_w
        network = network.replace(max_power_w=0.4 * sent.max())
    return cranopt.formulate(network, rates)


def steps(problem, **options):
    return minimize(problem, max_iterations=6, tolerance=0, **options)


def check(problem, point, objective):
    constraints = problem.constraints
    beams = constraints.beamformers(point)
    reached = signals.sinr(constraints.channel, constraints.moments, beams, np.zeros(len(beams)))
    assert len(beams) == sum(WIDTHS) and reached == pytest.approx(constraints.sinr_targets)
    assert (constraints.budget_use(point) <= constraints.max_power_w * (1 + 1e-6)).all()
    assert problem.majorize(point, Log())[0] == pytest.approx(objective, rel=1e-9)


@pytest.mark.parametrize("kind", ["plain", "twins", "deaf", "limits"])
def test_the_steps_are_the_same_and_each_point_has_full_size(kind, monkeypatch):
    problem, seen = arrays(kind), []
    assert is_reducible(problem.constraints)
    trace = steps(problem, callback=seen.append)
    assert len(seen) == 6
    for step in seen:
        check(problem, step.point, step.objective)
    check(problem, trace.point, trace.objectives[-1])
    monkeypatch.setattr(driver, "is_reducible", lambda constraints: False)
    assert trace.objectives == pytest.approx(steps(problem).objectives, rel=1e-6)


@pytest.mark.parametrize("apart", [1, 2e-2, 5e-3, 1e-5])
def test_users_who_are_nearly_alike_hear_in_full_what_they_hear_in_the_basis(apart):
    channel = rayleigh(0, 4, 24)
    channel[3] = 1e3 * (channel[0] + apart * channel[3])
    network = cranopt.Network(channel, 24, noise_w=1)
    basis = Basis(cranopt.formulate(network, 1).constraints)
    point = Point(rayleigh(1, 16))
    inside = basis.reduced.channel @ basis.reduced.beamformers(point)
    beams = basis.full.beamformers(basis.lift(point))
    assert channel @ beams == pytest.approx(inside, rel=1e-8)
    assert np.linalg.norm(beams) == pytest.approx(np.linalg.norm(point.coefficients), rel=1e-7)


def test_a_run_that_a_callback_stopped_goes_on_from_its_point():
    problem = arrays()
    head = steps(problem, callback=lambda step: step.index == 1)
    assert head.stop_reason == "callback" and len(head.objectives) == 2
    tail = steps(problem, start=head.point)
    assert tail.objectives[:4] == pytest.approx(steps(problem).objectives[2:], rel=1e-6)
    check(problem, tail.point, tail.objectives[-1])


def test_a_start_outside_the_span_gives_the_first_bound_that_it_would_on_all_antennas(monkeypatch):
    problem = arrays()
    start = Point(1e-3 * rayleigh(0, len(problem.constraints.entry_user)))
    reduced = steps(problem, start=start)
    monkeypatch.setattr(driver, "is_reducible", lambda constraints: False)
    assert reduced.objectives == pytest.approx(steps(problem, start=start).objectives, rel=1e-6)


def test_a_bad_start_is_refused():
    problem = arrays()
    for coefficients in (np.ones(3, complex), np.full(len(problem.constraints.entry_user), np.nan)):
        with pytest.raises(InputError):
            steps(problem, start=Point(coefficients))


def test_no_station_keeps_more_antennas_than_there_are_users():
    reduced = Basis(arrays().constraints).reduced
    assert np.bincount(reduced.antenna_station).tolist() == [3, 1, 3, 3, 3]


def test_what_tells_antennas_apart_keeps_them_all():
    problem = arrays()
    compressed = cranopt.formulate(problem.network, 20, strategy="compression")
    for other in (compressed, problem.subject_to(each=problem.antenna_w <= 1e-4)):
        assert not is_reducible(other.constraints)


def test_targets_out_of_reach_give_no_point():
    trace = steps(cranopt.formulate(scattered(0, 5, 4, WIDTHS, max_power_w=1e-9), 20))
    assert (trace.stop_reason, trace.point) == ("infeasible", None)
