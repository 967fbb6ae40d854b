"""The hybrid and multivariate compression, against brute force and their special cases."""

import itertools
import math

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, evaluate, formulate, solve
from cranopt.power import Backhaul, Station
from cranopt.solver import pipeline
from cranopt.solver.reductions import attempts
from cranopt.solver.request import request_for
from cranopt.strategies import BUILT_IN
from tests.reference import rayleigh, scattered
from tests.reference_strategies import audit, every_route

JOINT = "multivariate-compression"
PARTS = {"hybrid": ("data-sharing", "compression"), JOINT: ("compression",)}
BOTH = pytest.mark.parametrize("strategy", PARTS)
BRIEF = {"effort": 0.02, "max_iterations": 5}
SMALL = scattered(3, 4, 3, (2, 1, 1, 1), noise_w=1e-9)
# At 20 Mbit/s the first link has no room for a quantiser, and the others none for two users' data.
NEITHER = Network(
    [[3, 0.1, 0.1, 0.1], [0.1, 3, 2.7, -2.7], [0.1, -2.7, 3, 2.7], [0.1, 2.7, -2.7, 3]],
    noise_w=1,
    backhaul_limit_mbps=[21, 37, 37, 37],
)


@pytest.fixture(scope="module")
def mixed():
    return solve(NEITHER, 20, strategy="hybrid", method="mm")


@pytest.mark.parametrize(("seed", "limits"), [(0, None), (2, [42, 42])])
@pytest.mark.slow
def test_the_hybrid_against_every_route(seed, limits):
    channel = 3 * np.eye(2) + 1.5 * np.random.default_rng(seed).normal(size=(2, 2))
    network = Network(channel, noise_w=0.3, backhaul_limit_mbps=limits)
    plan = solve(network, [18, 26], strategy="hybrid", effort=0.1)
    audit(plan)
    assert plan.total_power_w == pytest.approx(every_route(network, [18, 26]), abs=0.01)


@pytest.mark.slow
def test_the_hybrid_serves_where_neither_pure_strategy_can(mixed):
    audit(mixed)
    assert mixed.shared_links.any() and mixed.quantization_w.any()
    for strategy in PARTS["hybrid"]:
        plan = pipeline.plan_for(formulate(NEITHER, 20, strategy=strategy), request_for("mm"))
        assert plan.status == "infeasible"


@pytest.mark.slow
def test_the_hybrids_largest_rate_and_admission_keep_to_backhaul_limits():
    network = Network(np.eye(2), noise_w=1e-3, backhaul_limit_mbps=[12, 30])
    plan = solve(network, 20, strategy="hybrid", method="mm", admit=True)
    audit(plan)
    assert plan.rejected_users == (0,)
    origin, request = formulate(network, 1, strategy="hybrid").origin, request_for()
    works = [attempts.attempt(origin, np.full(2, mbps), request).works for mbps in (11.9, 12.1)]
    assert works == [True, False]


@pytest.mark.parametrize(
    ("sinr", "strategy", "watts"),
    [
        (1, "compression", 7.529106),
        (1, JOINT, 6.630713),
        (3, "compression", None),
        (3, JOINT, 96.58686),
    ],
)
def test_least_transmit_power_with_three_bits_a_link(sinr, strategy, watts):
    """The watts are from a semidefinite model, in which the last antenna is compressed first."""
    channel = np.array([[1, 0.5, 0.2], [0.4, 1, 0.5], [0.3, 0.6, 1]]).T[:, ::-1]
    network = Network(
        channel, noise_w=1, max_power_w=200, quantizer_gap_db=0, backhaul_limit_mbps=30
    )
    power = cranopt.PowerModel(Station(0, 0, lambda w: w, 200), Backhaul(lambda mbps: 0))
    plan = solve(network, 10 * math.log2(1 + sinr), strategy=strategy, power=power, method="mm")
    assert plan.status == ("feasible" if watts else "infeasible")
    assert not watts or plan.total_power_w == pytest.approx(watts, rel=1e-5)


def steps(mbps):
    return 15 * math.ceil(mbps / 50)


def capped(strategy):
    """One strategy of a user's around another, each with a constraint."""

    def inner(network, rates, power):
        problem = BUILT_IN[strategy](network, rates, power)
        return problem.subject_to(cut=problem.backhaul_mbps[0] <= 0)

    def outer(network, rates, power):
        problem = formulate(network, rates, strategy=inner, power=power)
        return problem.subject_to(twice=problem.clusters[0].sum() >= 2)

    return outer


@BOTH
@pytest.mark.parametrize("setting", ["stepped", "combiners", "wrapped", "warm"])
def test_never_worse_than_a_special_case(strategy, setting):
    network, link = SMALL, steps if setting == "stepped" else lambda mbps: 0.5 * mbps
    if setting == "combiners":
        channel = np.stack([SMALL.channel, abs(SMALL.channel) * rayleigh(0, 3, 5)], 1)
        network = SMALL.replace(channel=channel, error_variance=1e-3 * abs(channel) ** 2)

    def planned(name, **options):
        chosen = capped(name) if setting == "wrapped" else name
        return solve(network, [20, 8, 0], strategy=chosen, power=Backhaul(link), **BRIEF | options)

    options = {}
    if setting == "warm":  # with too few steps to leave a poor start
        options = {"effort": 0, "max_iterations": 1}
    warm = {"warm_start": planned(strategy, method="mm", **options)} if options else {}
    plan = planned(strategy, **options, **warm)
    found = audit(plan, link=link)
    assert setting != "wrapped" or (found.clusters[0].sum() >= 2 and not found.active[0])
    for part in PARTS[strategy]:
        assert plan.total_power_w <= planned(part, **options).total_power_w + 1e-6


@BOTH
def test_a_special_case_stands_in_when_its_own_stages_fail(strategy, monkeypatch):
    def stages(all_stages, run):
        return run if run.problem.strategy.name == strategy else follow(all_stages, run)

    follow = pipeline.follow
    monkeypatch.setattr(pipeline, "follow", stages)
    plan, parts = (
        solve(SMALL, 10, strategy=strategy, method="mm", **BRIEF),
        [solve(SMALL, 10, strategy=part, method="mm", **BRIEF) for part in PARTS[strategy]],
    )
    audit(plan)
    assert plan.strategy == strategy
    assert plan.total_power_w <= min(part.total_power_w for part in parts) + 1e-6


@BOTH
def test_mm_descends_alike_on_a_conic_backend(strategy):
    problem = formulate(SMALL, 20, strategy=strategy)
    native, conic = (
        cranopt.mm.minimize(problem, backend=backend, max_iterations=5, tolerance=0).objectives
        for backend in ("duality", "cvxpy:clarabel")
    )
    assert len(native) == 5 and (np.diff(native) < 0).all()
    assert conic == pytest.approx(native, rel=1e-3)


@BOTH
@pytest.mark.parametrize("name", ["fibre", "radar"])
@pytest.mark.slow
def test_shadow_prices_are_slopes(strategy, name, mixed):
    network = NEITHER if strategy == "hybrid" else NEITHER.replace(backhaul_limit_mbps=None)
    problem, toward = formulate(network, 20, strategy=strategy), np.array([0.2, 1, 0.5j, 0.1])
    free = mixed if strategy == "hybrid" else solve(problem, method="mm")
    quantity, used = problem.backhaul_mbps[1], free.backhaul_mbps[1]
    if name == "radar":
        quantity, used = (
            problem.received_w(toward),
            (toward @ audit(free).sent @ toward.conj()).real,
        )
    low, high = (
        solve(problem.subject_to(cap=quantity <= share * used), method="mm")
        for share in (0.979, 0.981)
    )
    price = (low.shadow_prices["cap"] + high.shadow_prices["cap"]) / 2
    slope = (low.total_power_w - high.total_power_w) / (0.002 * used)
    assert slope > 0 and price == pytest.approx(slope, rel=0.03)


@BOTH
def test_nobody_is_served(strategy):
    plan = solve(NEITHER, 0, strategy=strategy)
    assert not audit(plan).active.any()


@BOTH
def test_refusals_come_before_any_solving(strategy, monkeypatch):
    monkeypatch.setattr(pipeline, "follow", None)
    with pytest.raises(InputError, match=f"covers data sharing, not '{strategy}'"):
        solve(NEITHER, 20, strategy=strategy, method="exact")
    with pytest.raises(InputError, match=f"strategy '{strategy}' is not built for"):
        solve(Network.from_gains(np.ones((2, 2)), 4, noise_w=1), 1, strategy=strategy)


def test_evaluate_tells_the_strategy_from_what_it_is_given(mixed):
    joint = solve(SMALL, 20, strategy=JOINT, method="mm", **BRIEF)
    audit(joint)
    for plan, noise in ((mixed, mixed.quantization_w), (joint, joint.quantization_covariance_w)):
        found = evaluate(plan.network, 20, plan.beamformers, noise, shared_links=plan.shared_links)
        assert found.feasible and found.backhaul_mbps == pytest.approx(plan.backhaul_mbps)
        assert found.total_power_w == pytest.approx(plan.total_power_w)
    assert not evaluate(SMALL, 20, joint.beamformers, joint.quantization_w).meets_targets


@pytest.mark.parametrize("antennas", [1, 3])
def test_evaluate_takes_the_cheapest_routes(antennas):
    network, rng = Network(np.ones((4, antennas)), antennas, noise_w=1), np.random.default_rng(0)
    for _ in range(15):
        beams, noise = 10 ** rng.uniform(-2, 2, (antennas, 4)), rng.uniform(0.1, 1, antennas)
        rates = rng.uniform(5, 60, 4)
        least = min(
            rates @ shared + 10 * np.log2(1 + 10**0.43 * (beams**2 @ ~shared) / noise).sum()
            for shared in map(np.array, itertools.product([False, True], repeat=4))
        )
        found = evaluate(network, rates, beams, noise, strategy="hybrid")
        assert found.backhaul_mbps[0] == pytest.approx(least)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"quantization_w": [[1, 2], [2, 1]]}, "positive definite"),
        ({"quantization_w": [[1, 0.5j], [0.5j, 1]]}, "Hermitian"),
        ({"quantization_w": [[1, np.nan], [0, 1]]}, "finite"),
        ({"quantization_w": np.diag([1, 0])}, "needs some noise"),
        ({"quantization_w": np.eye(3), "strategy": JOINT}, r"must be .* = \(2, 2\)"),
        ({"quantization_w": np.eye(2), "strategy": "hybrid"}, "takes no covariance"),
        ({"shared_links": np.eye(2)}, "needs some noise"),
        ({"shared_links": np.ones(2)}, r"shared_links has shape \(2,\)"),
        ({"shared_links": np.full((2, 2), 0.5)}, "true or false"),
        ({"shared_links": np.eye(2), "strategy": "data-sharing"}, "takes no shared_links"),
    ],
)
def test_evaluate_refuses(given, words):
    with pytest.raises(InputError, match=words):
        evaluate(Network(np.eye(2), noise_w=1), 1, np.ones((2, 2)), **given)
