import numpy as np
import pytest

import cranopt
from cranopt.ir import Point
from cranopt.ir.compiled import CompiledMeter
from cranopt.ir.measure import PlainMeter
from cranopt.majorizers import Log
from tests.reference import scattered


@pytest.fixture(params=[PlainMeter, CompiledMeter])
def meter(request):
    return request.param


def anywhere(constraints, seed=0):
    rng = np.random.default_rng(seed)
    beams = (rng.normal(size=(constraints.antennas, constraints.users, 2)) @ [1, 1j]) / 10
    return constraints.point(
        beams, rng.random(constraints.antennas) / 100 if constraints.compressed else None
    )


def test_data_sharing_has_the_papers_objective_and_weights():
    problem = cranopt.formulate(scattered(0, 3, 2), 20)
    point = anywhere(problem.constraints)
    links = abs(point.coefficients.reshape(2, 3)) ** 2
    sent, c1, c2 = links.sum(0), 1 / np.log(1 + 1e5), 1 / np.log(1 + 1e8)
    value, bound = problem.majorize(point, Log())
    stations = 2.8 * sent + 28 * c1 * np.log(1 + sent / 1e-5)
    assert value == pytest.approx(stations.sum() + 10 * c2 * np.log(1 + links / 1e-8).sum())
    alpha = 2.8 + 28 * c1 / (sent + 1e-5) + 10 * c2 / (links + 1e-8)
    assert bound.beam_weights == pytest.approx(alpha.ravel())


def test_compression_has_the_papers_objective_and_weights():
    problem = cranopt.formulate(scattered(0, 3, 2), 20, strategy="compression")
    point = anywhere(problem.constraints)
    signal, noise = (abs(point.coefficients.reshape(2, 3)) ** 2).sum(0), point.quantization_w
    sent, level, c3 = signal + noise, noise + 10**0.43 * signal, 1 / np.log(1 + 1e5)
    value, bound = problem.majorize(point, Log())
    expected = 2.8 * sent + 28 * c3 * np.log(1 + sent / 1e-5) + 5 * np.log2(level / noise)
    assert value == pytest.approx(expected.sum())
    shared = 2.8 + 28 * c3 / (sent + 1e-5)
    assert bound.beam_weights[:3] == pytest.approx(shared + 5 * 10**0.43 / level / np.log(2))
    assert bound.noise_weights == pytest.approx(shared + 5 / level / np.log(2))
    first = problem.first_subproblem()
    assert first.beam_weights == pytest.approx(2.8) and first.noise_weights == pytest.approx(1000)


@pytest.mark.parametrize("users", [1, 8, 9])
def test_the_meter_agrees_with_matrix_algebra(users, meter):
    network = scattered(users, 3, users, [1, 3, 2]).with_strongest(2)
    constraints = cranopt.formulate(network, 1, strategy="compression").constraints
    point = anywhere(constraints)
    beams = constraints.beamformers(point)
    heard = abs(constraints.channel @ beams) ** 2
    rest = (
        heard.sum(1) - heard.diagonal() + abs(constraints.channel) ** 2 @ point.quantization_w + 1
    )
    usage = meter(constraints)(point)
    assert usage.violation == pytest.approx(
        max(0, *(1 - heard.diagonal() / rest / constraints.sinr_targets))
    )
    sent = (abs(beams) ** 2).sum(1) + point.quantization_w
    assert usage.budget_w == pytest.approx(np.add.reduceat(sent, [0, 1, 4]))


@pytest.mark.parametrize(
    ("beam", "noise"), [(np.nan, 1), (np.inf, 1), (1, 0), (1, -1), (1, np.nan)]
)
def test_broken_numbers_never_pass_the_meter(beam, noise, meter):
    constraints = cranopt.formulate(scattered(0, 1, 1), 1, strategy="compression").constraints
    assert meter(constraints)(Point(np.array([beam]), [noise])).violation == np.inf


def test_a_point_of_the_wrong_shape_is_refused(meter):
    constraints = cranopt.formulate(scattered(0, 2, 2), 1).constraints
    with pytest.raises(cranopt.InputError, match=r"\(3,\)"):
        meter(constraints)(Point(np.ones(3)))


def test_a_problem_prints_its_mathematics(paper):
    text = str(cranopt.formulate(paper, 20))
    for part in (
        "Σ 2.8 · transmit_w",
        "Σ 28 · active",
        "γ = 3",
        "transmit_w ≤ 20",
        "196 candidate",
    ):
        assert part in text
    limited = paper.replace(backhaul_limit_mbps=100)
    text = str(cranopt.formulate(limited, 20, strategy="compression", power="doherty"))
    assert "log₂(1 + 2.69" in text and "doherty" in text and "backhaul_mbps ≤ 100" in text


def test_usual_slips_are_told_what_to_write(paper):
    sent = cranopt.formulate(paper, 1).transmit_w
    for slip, advice in (
        (lambda: sent**2, "ir.cost"),
        (lambda: sent.max() <= 1, "each element"),
        (lambda: cranopt.solve("net.npz", 1), "load_network"),
        (lambda: cranopt.solve(paper, 1, backend="gurobi"), "cvxpy:gurobi"),
        (lambda: cranopt.studies.run(paper, rate=1), "did you mean 'rate_mbps'"),
    ):
        with pytest.raises(cranopt.InputError, match=advice):
            slip()
