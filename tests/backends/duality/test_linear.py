import numpy as np
import pytest

from cranopt._base.arrays import Floats
from cranopt._jit.compiling import exported
from cranopt.backends.duality.linear import eliminate, solve_left, solve_right
from cranopt.backends.duality.workspace import System, padded


@exported
def both_ways(system: System, left: Floats, right: Floats) -> None:
    eliminate(system, len(right))
    solve_left(system, len(right), left)
    solve_right(system, len(right), right)


def system_of(matrix):
    upper = np.zeros((len(matrix), padded(len(matrix))))
    upper[:, : len(matrix)] = matrix
    return System(
        upper, np.zeros_like(upper), np.zeros((len(matrix), 16)), np.zeros(len(matrix), bool)
    )


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 16, 25, 37, 48, 67, 130])
def test_elimination_matches_lapack(size):
    rng = np.random.default_rng(size)
    matrix, vector = np.eye(size) - rng.random((size, size)) / size, rng.random(size)
    left, right = np.resize(vector, padded(size)), vector.copy()
    both_ways(system_of(matrix), left, right)
    assert left[:size] == pytest.approx(np.linalg.solve(matrix.T, vector))
    assert right == pytest.approx(np.linalg.solve(matrix, vector))


@pytest.mark.parametrize("culprit", range(1, 6))
def test_an_unknown_with_no_positive_solution_is_pinned(culprit):
    matrix = np.eye(6) - 0.05
    matrix[0, culprit] = matrix[culprit, 0] = -2
    system, left = system_of(matrix), np.ones(8)
    both_ways(system, left, np.ones(6))
    assert np.flatnonzero(system.pinned).tolist() == [culprit]
    matrix[:, culprit] = np.eye(6)[culprit]
    assert left[:6] == pytest.approx(np.linalg.solve(matrix.T, np.ones(6)))


@pytest.mark.parametrize("culprits", [[7], [8], [16], [23], [24, 31], [15, 33, 42]])
def test_pinning_works_in_every_panel(culprits):
    rng = np.random.default_rng(0)
    matrix, vector = np.eye(43) - rng.random((43, 43)) / 86, rng.random(43)
    for partner, culprit in enumerate(culprits):
        matrix[partner, culprit] = matrix[culprit, partner] = -2
    system, left = system_of(matrix), np.resize(vector, 48)
    both_ways(system, left, vector.copy())
    assert np.flatnonzero(system.pinned).tolist() == culprits
    matrix[:, culprits] = np.eye(43)[:, culprits]
    assert left[:43] == pytest.approx(np.linalg.solve(matrix.T, vector))


def test_a_bundle_refuses_an_array_that_its_kernels_would_misread():
    with pytest.raises(TypeError, match=r"System\.upper"):
        System(np.zeros((8, 8), order="F"), np.zeros((8, 8)), np.zeros((8, 16)), np.zeros(8, bool))


def test_python_cannot_call_an_inner_kernel():
    with pytest.raises(TypeError, match="only kernels"):
        eliminate(system_of(np.eye(2)), 2)
