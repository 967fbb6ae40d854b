"""The benchmarks' baselines share no code with the package, so they check the whole iteration."""

import pytest

import cranopt
from benchmarks.baselines import cvxpy_script, numpy_user_space, scs_direct


@pytest.mark.parametrize("baseline", [scs_direct, cvxpy_script])
@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_a_script_from_the_paper_takes_the_same_steps(baseline, strategy):
    network = cranopt.scenarios.hexagonal(3, 0, rings=0, antennas=2, cluster_size=3)
    problem = cranopt.formulate(network, 20, strategy=strategy)
    ours = cranopt.mm.minimize(problem, max_iterations=3, tolerance=0).objectives
    assert baseline(network, 20, strategy == "compression", 3) == pytest.approx(ours, rel=2e-3)


@pytest.mark.parametrize("antennas", [1, 4, 16, 64])
def test_plain_numpy_in_user_space_takes_the_same_steps(antennas):
    network = cranopt.scenarios.hexagonal(4, 0, antennas=antennas)
    ours = cranopt.mm.minimize(cranopt.formulate(network, 10), max_iterations=10, tolerance=0)
    assert numpy_user_space(network, 10, False, 10) == pytest.approx(ours.objectives, rel=1e-4)
