"""Every backend on means and variances, against a dense model of their own on Clarabel."""

import functools
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag

import cranopt
from cranopt.backends import DualityBackend, registry
from cranopt.backends.conic import scales
from cranopt.backends.conic.cvxpy import _padded
from cranopt.backends.conic.lowering import Lowering
from cranopt.backends.conic.powers import Powers
from cranopt.backends.duality.workspace import workspace_for
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.compiled import CompiledMeter
from cranopt.ir.measure import PlainMeter
from cranopt.model.moments import KNOWN, Moments
from tests import reference_fading as fading
from tests.reference import rayleigh

RATES = np.array([7.0, 10, 5])


def weighted(problem, unit_w=1.0):
    constraints, rng = problem.constraints, np.random.default_rng(0)
    quantizers = len(constraints.quantized)
    weights = rng.uniform(1, 3, len(constraints.link_user))[constraints.entry_link]
    if quantizers:
        weights = rng.uniform(1, 3, constraints.antennas)[constraints.entry_antenna]
    noise = constraints.by_antenna(rng.uniform(2, 4, quantizers), 1.0)
    logs = constraints.by_antenna(np.full(quantizers, 0.002 * unit_w), 1.0)
    return Subproblem(constraints, constraints.max_power_w, weights, noise, logs)


def used(subproblem):
    constraints = subproblem.constraints
    return constraints.budget_use(DualityBackend().prepare(constraints)(subproblem).point)


def squeezed(subproblem, share=0.9):
    """With the busiest station held below what it would send."""
    sent_w = used(subproblem)[: subproblem.constraints.stations]
    limits = np.where(sent_w == sent_w.max(), share * sent_w, subproblem.max_power_w)
    return subproblem._replace(max_power_w=limits)


def known(truth, rates, subproblem, unit_w=1.0):
    """A check that a backend's point is feasible and costs what the reference's does."""
    constraints, targets = subproblem.constraints, truth.targets(rates)
    given = truth, targets, constraints.allowed, subproblem.beam_weights
    least = fading.least_cost(*given, unit_w=unit_w, subproblem=subproblem)

    def check(backend):
        solution = registry.resolve(backend).prepare(constraints)(subproblem)
        assert solution.status == "solved", solution.message
        point = solution.point
        sinr = truth.sinr(constraints.beamformers(point), point.quantization_w)
        assert sinr == pytest.approx(targets, rel=1e-4)
        assert (constraints.budget_use(point) <= subproblem.budgets.limits * (1 + 1e-4)).all()
        assert subproblem.cost(point) == pytest.approx(least, rel=1e-4, abs=0)

    return check


@functools.cache
def case(name):
    model, *parts = name.split(", ")
    unit_w = 1e-7 if "microwatts" in parts else 1.0
    limit = 45 if "ratios" in parts else None
    antennas = (2, 1, 3) if model == "error" else (8, 5, 6)
    truth = fading.example(model, 3, antennas, unit_w=unit_w, backhaul_limit_mbps=limit)
    strategy = "compression" if "compression" in parts else "data-sharing"
    problem = cranopt.formulate(truth.network, RATES, strategy=strategy)
    if "caps" not in parts:
        return known(truth, RATES, squeezed(weighted(problem, unit_w)), unit_w)
    sums = {"pair": problem.transmit_w[1:].sum()}
    if model == "error":
        sums["radar"] = problem.received_w(1e-7 * rayleigh(1, 6))
    loose = {"pair": 30, "radar": 1e-13}
    free = used(weighted(problem.subject_to(**{name: sums[name] <= loose[name] for name in sums})))[
        3:
    ]
    caps = {name: sums[name] <= 0.95 * watts for name, watts in zip(sums, free, strict=True)}
    bends = {"curvatures": np.array([3, 0, 1.0]), "knees_w": np.array([0, 0, 0.01])}
    return known(truth, RATES, weighted(problem.subject_to(**caps))._replace(**bends))


CASES = [
    "error, microwatts",
    "error, caps",
    "error, compression, microwatts",
    "error, compression, caps, ratios",
    "mr",
    "zf, microwatts",
    "zf, caps",
    "samples",
]


@pytest.mark.parametrize("backend", ["duality", "cvxpy", "cvxpy:clarabel", "pyomo", "mosek"])
@pytest.mark.parametrize("name", CASES)
def test_backends_match_the_dense_model(name, backend, request):
    case(name)(request.getfixturevalue("read_back") if backend == "mosek" else backend)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("name", ["user-space", "shared"])
def test_deep_routes_match_the_dense_model(name, strategy, route):
    if name == "shared":
        route(name)
    truth = fading.example("error", 3, (2, 18, 3) if name == "user-space" else (2, 4, 3))
    subproblem = squeezed(weighted(cranopt.formulate(truth.network, RATES, strategy=strategy)))
    work = workspace_for(subproblem.constraints)
    assert work.clusters.in_user_space if name == "user-space" else len(work.beams.covariance.value)
    known(truth, RATES, subproblem)("duality")


def test_a_crowd_matches_the_direct_route(route):
    truth = fading.example("error", 97, (3, 2, 3))
    subproblem = weighted(cranopt.formulate(truth.network, 0.2))
    constraints = subproblem.constraints
    assert len(workspace_for(constraints).beams.covariance.value)
    point = DualityBackend().prepare(constraints)(subproblem).point
    assert truth.sinr(constraints.beamformers(point)) == pytest.approx(truth.targets(0.2))
    route("direct")
    direct = DualityBackend().prepare(constraints)(subproblem).point
    assert subproblem.cost(point) == pytest.approx(subproblem.cost(direct), rel=1e-7)


@pytest.mark.parametrize("backend", ["duality", "cvxpy:clarabel"])
def test_the_edge_of_one_users_sinr(backend):
    """With power to spare, the SINR tends to Σ |h|²/v, which is 2 + 3 here."""

    def answer(target):
        moments, ones = Moments(np.array([[[0.5, 3.0]]])), np.ones(2)
        given = np.array([[1, 3j]]), [target], [0, 1], np.ones((1, 2), bool), 1e5 * ones
        constraints = Constraints(*given, moments=moments)
        subproblem = Subproblem(constraints, constraints.max_power_w, ones)
        return registry.resolve(backend).prepare(constraints)(subproblem)

    assert answer(5 * 1.001).status == "infeasible"
    beam = answer(5 * 0.999).point.coefficients
    sinr = abs(beam @ [1, 3j]) ** 2 / (abs(beam) ** 2 @ [0.5, 3] + 1)
    assert sinr == pytest.approx(5 * 0.999, rel=1e-6)


@pytest.mark.parametrize("model", fading.MODELS)
def test_a_certificate_of_infeasibility_is_dual_feasible(model):
    truth = fading.example(model)
    subproblem = weighted(cranopt.formulate(truth.network, 60))
    constraints, weights = subproblem.constraints, subproblem.beam_weights
    solution = DualityBackend().prepare(constraints)(subproblem)
    assert solution.status == "infeasible"
    prices, station_prices = solution.user_prices, solution.station_prices
    for beam, target in enumerate(truth.targets(60)):
        mean, own = truth.mean[beam], weights[constraints.entry_user == beam]
        diagonal = own + station_prices[truth.owner] + prices @ truth.variance[beam]
        others = prices * (np.arange(3) != beam)
        matrix = np.diag(diagonal) + mean.conj().T * others @ mean
        reach = (mean[beam] @ np.linalg.solve(matrix, mean[beam].conj())).real
        assert prices[beam] * reach <= target * (1 + 1e-6)
    limits = constraints.max_power_w
    dearest = [weights[constraints.entry_station == station].max() for station in range(3)]
    assert prices.sum() - station_prices @ limits > dearest @ limits


@pytest.mark.parametrize("users", [1, 9])
@pytest.mark.parametrize("model", [*fading.MODELS, "compression"])
def test_both_meters_read_the_true_sinr(model, users):
    truth = fading.example(model.replace("compression", "error"), users, (11, 9, 10))
    truth = truth.but(candidates=(np.arange(users)[:, None] + np.arange(3)) % 4 < 3)
    strategy = "compression" if model == "compression" else "data-sharing"
    constraints = cranopt.formulate(truth.network, 30, strategy=strategy).constraints
    noise_w = constraints.by_antenna(0.1 * abs(rayleigh(1, len(constraints.quantized))))
    point = Point(0.1 * rayleigh(0, len(constraints.entry_user)), noise_w)
    sinr = truth.sinr(constraints.beamformers(point), noise_w)
    for user in range(users):  # each in turn is the worst off
        targets = sinr * np.where(np.arange(users) == user, 2, 1)
        for meter in (PlainMeter, CompiledMeter):
            usage = meter(replace(constraints, sinr_targets=targets))(point)
            assert usage.violation == pytest.approx(0.5, rel=1e-9)


def test_a_backend_without_the_capability_is_refused():
    backend = SimpleNamespace(name="old", capabilities=set(), prepare=DualityBackend().prepare)
    with pytest.raises(cranopt.CranoptError, match="fading"):
        cranopt.solve(fading.example("mr").network, 5, backend=backend)


def layout(constraints):
    ones = constraints.by_antenna(np.ones(len(constraints.quantized)))
    weights = np.ones(len(constraints.entry_user))
    subproblem = Subproblem(constraints, constraints.max_power_w, weights, ones, ones)
    powers = Powers(constraints)
    units = scales.around(powers, subproblem, scales.guess(powers, subproblem))
    return Lowering(powers, units.interference, bent=False).layout


def blocks(count, users, antennas, varied=False, compressed=False):
    """Groups of users and antennas that do not hear each other."""
    channel = block_diag(*rayleigh(0, count, users, antennas))
    moments = Moments(0.01 * abs(channel[None]) ** 2) if varied else KNOWN
    given = np.full(len(channel), 0.2), np.arange(count * antennas), channel != 0
    return Constraints(channel, *given, np.full(count * antennas, 9.0), compressed, moments=moments)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("varied", [False, True])
def test_blocks_that_do_not_hear_each_other_add_up(varied, compressed):
    one, five = (layout(blocks(count, 3, 4, varied, compressed)) for count in (1, 5))
    assert five.mix.shape[0] == 5 * one.mix.shape[0] and five.mix.nnz == 5 * one.mix.nnz


def test_no_matrix_of_users_by_entries_is_made():
    constraints = blocks(60, 16, 1, varied=True)
    tracemalloc.start()
    layout(constraints)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * constraints.users * len(constraints.entry_user)


def test_a_variance_that_beams_share_takes_one_row_for_each_station():
    truth = fading.example("mr", 12, (8,) * 5)
    sizes = layout(cranopt.formulate(truth.network, 1).constraints).cone_sizes
    assert sizes[:12].max() == 2 + 2 + 5  # two users share a pilot, and no others


def test_padding_keeps_to_a_few_times_the_rows():
    channel = np.tril(rayleigh(0, 60, 60))  # every user's cone has a size of its own
    given = np.ones(60), np.arange(60), np.eye(60, dtype=bool), np.ones(60)
    cones = layout(Constraints(channel, *given)).cones_by_size()
    padded = _padded(cones)
    assert len(cones) >= 60 and len(padded) <= 3
    assert sum(each.size for each in padded) <= 5 * sum(each.size for each in cones)
