"""Each bound by itself against brute force, since a plan's is cut off at the plan's own watts."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import cranopt
from cranopt import PowerModel, formulate, power, solve
from cranopt._base.arrays import Ints
from cranopt._base.deadline import Deadline
from cranopt._jit.compiling import exported
from cranopt.backends import DualityBackend, Solution
from cranopt.backends.duality.lagrangian import charge
from cranopt.ir import Evaluation
from cranopt.solver.bounds import proof, sizes
from cranopt.solver.bounds.counting import counted_w, least_ties, most_users
from cranopt.solver.bounds.proof import Ladder
from cranopt.solver.request import request_for
from cranopt.solver.run import Run, follow
from cranopt.solver.search.links.support import Support, empty
from cranopt.solver.stages import bounding, feasibility
from tests import reference_fading as fading
from tests.brute_force import every_support
from tests.reference import rayleigh, scattered
from tests.reference_subbands import selective
from tests.solver.bounds.test_exact import MIXED, MIXED_IN_NUMBERS

RATES = [6, 12, 18]


def plain(seed, rates=RATES, stations=3, **options):
    network = scattered(seed, stations, len(rates), **{"noise_w": 1e-9} | options)
    return formulate(network, rates), every_support(network, rates)


def priced(seed, model, **numbers):
    network = scattered(seed, 3, 3, noise_w=1e-9, max_power_w=6)
    return formulate(network, RATES, power=model), every_support(network, RATES, **numbers)


def capped(seed, cap, **rules):
    network = scattered(seed, 3, 3, noise_w=1e-9)
    problem = formulate(network, RATES)
    return problem.subject_to(own=cap(problem)), every_support(network, RATES, **rules)


def squeezed(seed, kind):
    """With a limit that the plan without it would miss."""
    network, row = scattered(seed, 3, 3, noise_w=1e-9), rayleigh(seed, 1, 3)
    plan = solve(network, RATES, effort=0)
    if kind == "stations":
        return plain(seed, max_power_w=0.8 * plan.transmit_w.max())
    if kind == "sum":
        top = 0.8 * plan.transmit_w.sum()
        return capped(seed, lambda p: p.transmit_w.sum() <= top, caps=[([1, 1, 1], top)])
    top = 0.5 * (abs(row @ plan.beamformers) ** 2).sum()
    return capped(seed, lambda p: p.received_w(row) <= top, receivers=[(row[0], top)])


def behind_a_hop(seed):
    edges = [("cloud", "hub", {"active_w": 40}), ("cloud", 2, {"active_w": 0})]
    edges += [("hub", station, {"active_w": 0}) for station in (0, 1)]
    tree = power.backhaul_tree(nx.Graph(edges), "cloud")
    return priced(seed, tree, extra_w=lambda links, awake: 40 * awake[:2].any())


def faded(seed, model):
    truth = fading.example(model, 3, (1, 1, 1) if model == "error" else (8, 5, 6), seed)
    return formulate(truth.network, [4, 6, 9]), fading.every_support(truth, [4, 6, 9])


def few_candidates(seed):
    network = scattered(seed, 5, 4, noise_w=1e-9).with_strongest(2)
    return formulate(network, 12), every_support(network, 12)


CASES = {
    "unequal rates": plain,
    "whole shares": lambda seed: plain(seed, [10, 10], 4),
    "nearly whole shares": lambda seed: plain(seed, [9.9, 9.9], 4),
    "an SNR gap": lambda seed: plain(seed, [3, 6, 9], snr_gap_db=4),
    "a user with no rate": lambda seed: plain(seed, [25, 0, 15], 4),
    "more candidates than are tried": lambda seed: plain(seed, [35], 7, max_power_w=0.005),
    "few candidates": few_candidates,
    "unequal arrays": lambda seed: plain(seed, [15, 20, 30], antennas=[2, 1, 1]),
    "backhaul limits": lambda seed: plain(seed, backhaul_limit_mbps=25),
    "unequal costs": lambda seed: priced(seed, MIXED, **MIXED_IN_NUMBERS),
    "free power": lambda seed: priced(
        seed, power.Station(load=lambda watts: 0 * watts), load=lambda watts: 0 * watts
    ),
    "free backhaul": lambda seed: priced(
        seed, PowerModel(backhaul=power.Backhaul(lambda mbps: 0 * mbps)), link=lambda mbps: 0 * mbps
    ),
    "a shared hop": behind_a_hop,
    "power limits": lambda seed: squeezed(seed, "stations"),
    "a cap on power": lambda seed: squeezed(seed, "sum"),
    "a receiver": lambda seed: squeezed(seed, "receiver"),
    "a cap on links": lambda seed: capped(
        seed, lambda p: p.clusters.sum(axis=0) <= 2, allowed=lambda links, _: links.sum(0).max() < 3
    ),
    "an anchor": lambda seed: capped(
        seed, lambda p: p.active[0] >= 1, extra_w=lambda _, awake: 28 * (not awake[0])
    ),
} | {model: lambda seed, model=model: faded(seed, model) for model in fading.MODELS}


def started(problem, backend="duality"):
    request = request_for("mm", backend)
    return follow((feasibility, bounding), Run(problem.lowered, request, request.backend))


def cheap_bound_w(problem, backend="duality"):
    return started(problem, backend).bound_w


def proven(problem):
    """From a plan with every link: its watts at the end, and each bound that was told."""
    start, told = Evaluation.at(problem.lowered, started(problem).first.point), []
    deadline = Deadline(None, lambda progress: told.append(progress.lower_bound_w))
    best, bound_w, closed = proof.prove(problem.lowered, start, deadline)
    assert closed and best.total_power_w - bound_w <= proof.GAP_W
    return best.total_power_w, [bound_w, *filter(None, told)]


def by_sizes(problem):
    """From no plan at all: the bound where the tree ends, and the watts of its best plan."""
    constraints, constant_w = problem.constraints, problem.lowered.objective.constant_w
    support = empty(problem.lowered, constraints.links, np.random.default_rng(0))
    ties = least_ties(most_users(problem.lowered), constraints.users)
    tree = sizes.planted(support, ties, np.zeros(len(support.used), bool), math.inf, 0.005)
    ladder = Ladder(tree, sizes.explore, 0.0, 3.0)
    while not ladder.is_spent(goal_w := min(tree.best_w - 0.005, 1e4)):
        ladder.climb(goal_w, tree.steps + 7, Deadline(None, None))
    return constant_w + ladder.bound_w, constant_w + tree.best_w


def check(problem, least_w):
    slack_w = 1e-4 + problem.lowered.objective.least_w_per_w * problem.constraints.max_power_w.sum()
    assert cheap_bound_w(problem) <= least_w + 1e-4
    if problem.constraints.antennas == problem.constraints.stations:
        bound_w, best_w = by_sizes(problem)
        assert bound_w - slack_w <= least_w <= best_w + 2e-3
    best_w, bounds_w = proven(problem)
    assert best_w == pytest.approx(least_w, abs=0.011) and max(bounds_w) <= least_w + 1e-4


@pytest.mark.parametrize("name", CASES)
def test_no_bound_passes_the_optimum(name):
    check(*next(case for case in map(CASES[name], range(20)) if case[1] is not None))


@pytest.mark.parametrize("seed", range(3))
def test_the_tree_over_sizes_closes_the_gap_where_links_cost_alike(seed):
    problem, least_w = plain(seed, [20, 20, 20])
    assert by_sizes(problem) == pytest.approx((least_w, least_w), abs=0.011)


def test_the_two_trees_share_their_best_plan(monkeypatch):
    problem = formulate(scattered(1, 6, 4, noise_w=1e-9), 22)
    alone = solve(problem, method="exact", effort=0)
    monkeypatch.setattr(proof, "_FIRST_TURN", 1)
    monkeypatch.setattr(proof, "_SIZES_STEP", 1e-6)  # it ends within its first turn
    assert proven(problem)[0] == pytest.approx(alone.total_power_w, abs=0.011)


@exported
def chosen_gain(choices: sizes.Choices, support: Support, size: int, shut: Ints) -> float:
    charge(support.work)
    return sizes.choose_cluster(choices, support, 1, size, shut)


@pytest.mark.parametrize("size", range(1, sizes.LARGEST + 1))
def test_the_best_cluster_is_the_best_of_all_combinations(size):
    channel, rng = rayleigh(size, 9, 9), np.random.default_rng(size)
    variance, multiplier = rng.uniform(0, 0.1, (9, 9)), rng.uniform(0, 5, 9)
    problem = formulate(cranopt.Network(channel, noise_w=1, error_variance=variance), 1)
    support = empty(problem.lowered, problem.constraints.links, rng)
    support.work.uplink.multiplier[:9] = multiplier
    others = np.delete(channel * multiplier[:, None] ** 0.5, 1, axis=0)
    matrix = others.conj().T @ others + np.diag(2.8 + multiplier @ variance)

    def gain(links):
        own = channel[1, links]
        return (own @ np.linalg.solve(matrix[np.ix_(links, links)], own.conj())).real

    shut = -1 * (np.arange(9) == 4)
    best = max(map(list, itertools.combinations(np.flatnonzero(shut == 0), size)), key=gain)
    assert chosen_gain(sizes.room_for(support), support, size, shut) == pytest.approx(gain(best))
    assert support.station[support.used].tolist() == best


def test_a_backend_is_not_trusted_to_have_found_the_least_power():
    class Loud:
        name, capabilities = "loud", frozenset()

        def prepare(self, constraints):
            def twice(subproblem):
                point = DualityBackend().prepare(constraints)(subproblem).point
                return Solution("solved", point._replace(coefficients=2 * point.coefficients))

            return twice

    network = cranopt.Network([[1]], noise_w=1)
    bound_w = cheap_bound_w(formulate(network, 10), Loud())
    assert bound_w == pytest.approx(every_support(network, 10), abs=1e-4)


def test_subbands_are_counted_as_antennas():
    # Two users cannot share one antenna at 20 Mbit/s, unless each has a subband to itself.
    network = selective(0, 3, 2, 2)
    plan = solve(network, 20, effort=0.1)
    assert plan.active.sum() == 1
    assert counted_w(formulate(network, 20).lowered) == plan.lower_bound_w == 84 + 2 * 56 + 2 * 10


def test_the_bound_for_free_combiners_holds_for_fixed_ones():
    network = cranopt.Network(rayleigh(0, 2, 2, 3), noise_w=0.1)
    plan = solve(network, 15, effort=0.1)
    combined = np.einsum("kr,krn->kn", plan.combiners.conj(), network.channel)
    assert plan.lower_bound_w == 2 * 84 + 56 + 15  # one antenna cannot serve both
    assert plan.lower_bound_w < every_support(cranopt.Network(combined, noise_w=0.1), 15)


def test_with_admission_the_bound_is_for_those_admitted():
    network = scattered(0, 2, 4, noise_w=1e-9)
    plan, rates = solve(network, 25, admit=True, effort=0.1), np.full(4, 25)
    rates[list(plan.rejected_users)] = 0
    assert plan.rejected_users
    assert cheap_bound_w(formulate(network, rates)) <= plan.lower_bound_w
    assert plan.lower_bound_w <= every_support(network, rates) + 1e-6


def test_a_strategy_that_fixes_the_links_has_no_bound():
    plan = solve(scattered(0, 3, 2), 3, method="mm", strategy="single-bs")
    assert plan.found and plan.lower_bound_w is None


@pytest.mark.parametrize("strategy", ["compression", "hybrid", "multivariate-compression"])
def test_quantisers_are_bounded_by_their_antennas_and_the_sum_of_the_rates(strategy):
    """Three users at an SINR of 3 need more than 3 × 3/4 antennas."""
    plan = solve(scattered(0, 5, 3), 20, strategy=strategy, effort=0.1)
    assert 5 * 56 + 3 * 28 + 0.5 * 60 <= plan.lower_bound_w <= plan.total_power_w


@pytest.mark.parametrize("curve", [np.sqrt, np.square, lambda watts: 5 * np.log1p(watts)])
def test_a_curved_load_is_bounded_below_its_true_optimum(curve):
    """With one station and one user, the plan is 3 W whatever it costs."""
    network = cranopt.Network([[1.0]], noise_w=1)
    plan = solve(network, 20, power=cranopt.power.Station(0, 6, curve))
    assert plan.total_power_w == pytest.approx(16 + curve(3.0))
    assert 16 <= plan.lower_bound_w <= plan.total_power_w
