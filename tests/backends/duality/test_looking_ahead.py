"""Steps that the solver takes ahead, against the same steps taken one at a time."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cranopt
from cranopt.backends.duality import backend, looking_ahead


@pytest.fixture
def runs(monkeypatch):
    """The traces with and without looking ahead, and the number of steps in each look."""

    def run(problem, **options):
        taken = []

        def counted(*arguments):
            steps, subproblem = looking_ahead.look_ahead(*arguments)
            taken.append(len(steps))
            return steps, subproblem

        monkeypatch.setattr(backend, "look_ahead", counted)
        ahead = cranopt.mm.minimize(problem, **options)
        monkeypatch.setattr(backend, "_FEW_ENTRIES", 0)
        return ahead, cranopt.mm.minimize(problem, **options), taken

    return run


@pytest.mark.parametrize("tolerance", [0, 1e-3])
@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("changes", [{}, {"max_power_w": 0.03}, {"error_variance": 1e-14}], ids=str)
def test_they_are_the_same_to_the_last_bit(paper, strategy, tolerance, changes, runs):
    problem = cranopt.formulate(paper.replace(**changes), 20, strategy=strategy)
    ahead, plain, taken = runs(problem, tolerance=tolerance, max_iterations=50)
    assert sum(taken) > 5 and ahead.stop_reason == plain.stop_reason
    assert_array_equal(ahead.objectives, plain.objectives)
    assert_array_equal(ahead.active_stations, plain.active_stations)
    for found, expected in zip(ahead.point, plain.point, strict=True):
        assert_array_equal(found, expected)


def test_a_callback_sees_each_of_them_and_may_stop_among_them(paper, runs):
    seen = []

    def callback(step):
        seen.append(step.point.coefficients)
        return step.index == 4

    ahead, _, taken = runs(cranopt.formulate(paper, 20), callback=callback)
    assert taken[0] > 4 and (ahead.stop_reason, len(ahead.objectives)) == ("callback", 5)
    assert_array_equal(seen[:5], seen[5:])
    assert_array_equal(ahead.point.coefficients, seen[4])


def test_when_their_passes_run_out_the_driver_goes_on_by_itself(paper, runs, monkeypatch):
    whole = looking_ahead.look_ahead
    monkeypatch.setattr(looking_ahead, "look_ahead", lambda work, _, *rest: whole(work, 1, *rest))
    ahead, plain, taken = runs(cranopt.formulate(paper, 20), tolerance=0, max_iterations=10)
    assert taken == [0]
    np.testing.assert_allclose(ahead.objectives, plain.objectives, rtol=1e-5)
