import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cranopt
from cranopt import PowerModel, power, solve
from tests.brute_force import every_support
from tests.reference import audit, scattered

MIXED = PowerModel(
    [power.earth("macro"), power.earth("micro"), power.Station(5, 5, lambda watts: 900 * watts)],
    [power.fixed_plus_per_bit_link(9, 0.1), power.Backhaul(), power.optical_link()],
)
MIXED_IN_NUMBERS = {
    "sleep_w": [75, 39, 5],
    "active_w": [130, 56, 5],
    "load": [lambda watts: 4.7 * watts, lambda watts: 2.6 * watts, lambda watts: 900 * watts],
    "link": [
        lambda mbps: 9 + 0.1 * mbps if mbps else 0,
        lambda mbps: 0.5 * mbps,
        lambda mbps: 3.85 if mbps else 0.75,
    ],
}
# Either station alone gives 10 Mbit/s, which is an SINR of 1, with 1 W or with 4 W.
PAIR = cranopt.Network([[1, 0.5j]], noise_w=1)


@pytest.mark.parametrize("seed", range(10))
def test_it_agrees_with_brute_force_without_help_from_the_search(seed):
    options = [{}, {"max_power_w": 0.02}, {"backhaul_limit_mbps": 30}, {"antennas": [2, 1, 1]}, {}]
    network, model = scattered(seed, 3, 3, **options[seed % 5]), MIXED if seed % 5 == 4 else None
    if model:
        best = every_support(
            network.replace(max_power_w=[20, 6.3, 20]), [8, 12, 16], **MIXED_IN_NUMBERS
        )
    else:
        best = every_support(network, [8, 12, 16])
    plan = solve(network, [8, 12, 16], method="exact", power=model, effort=0, max_iterations=1)
    assert (plan.status, plan.stop_reason) == ("optimal", "proven")
    assert best - 0.01 <= plan.lower_bound_w <= best + 1e-5
    assert best - 1e-5 <= plan.total_power_w <= best + 0.01


@pytest.mark.parametrize(
    ("options", "watts"),
    [
        ({}, 145 + 2.8),
        ({"allowed": lambda links, awake: not links[0, 0]}, 145 + 2.8 * 4),
        ({"allowed": lambda links, awake: awake.all()}, 178 + 2.8 / 1.25),
        ({"extra_w": lambda links, awake: 5 * awake[0]}, 150 + 2.8),
        ({"extra_w": lambda links, awake: 9 * awake[0]}, 145 + 2.8 * 4),
        ({"caps": [([2, 0], 1.9)]}, 145 + 2.8 * 4),
        ({"caps": [([1, 1], 0.9)]}, 178 + 2.8 / 1.25),
        ({"caps": [([1, 1], 0.7)]}, None),
        ({"receivers": [([3j, 0], 8.9)]}, 145 + 2.8 * 4),
        # Amplitudes a and b, with a + b/2 = 1 and a - b = 0.1.
        ({"receivers": [([1, -1j], 0.01)]}, 178 + 2.8 * (0.7**2 + 0.6**2)),
        # Amplitudes in proportion to the cube roots of the gains.
        (
            {"load": lambda watts: 500 * watts**2},
            178 + 500 / (1 + 0.5 ** (4 / 3)) ** 3,
        ),
    ],
)
def test_brute_force_itself_meets_closed_forms(options, watts):
    assert every_support(PAIR, 10, **options) == pytest.approx(watts, abs=1e-3)


@pytest.mark.parametrize(
    ("limit_mbps", "options", "most_w"),
    [
        (np.inf, {}, 20),
        (22, {}, 20),
        (np.inf, {"caps": [([2], 3)]}, 1.5),
        (np.inf, {"receivers": [([2j], 6)]}, 1.5),
    ],
)
def test_brute_force_itself_meets_a_scan_of_one_compressed_link(limit_mbps, options, most_w):
    noise_w = np.geomspace(1e-3, 10, 10**6)
    watts, mbps = 1 + 2 * noise_w, 10 * np.log2(1 + 10**0.43 * (1 + noise_w) / noise_w)
    scanned = (84 + 2.8 * watts + 0.5 * mbps)[(watts <= most_w) & (mbps <= limit_mbps)].min()
    network = cranopt.Network([[1]], noise_w=1, backhaul_limit_mbps=limit_mbps)
    assert every_support(network, 10, "compression", **options) == pytest.approx(scanned, abs=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(3, 7), st.floats(2, 30), st.integers(0, 12))
def test_the_bound_never_exceeds_a_verified_plan_wherever_it_stops(seed, stations, rate, ticks):
    network, seen = scattered(seed, stations, 3), []

    def stop(progress):
        seen.extend([progress.lower_bound_w] if progress.stage == "exact" else [])
        return len(seen) > ticks

    plan = solve(network, rate, method="exact", effort=0, progress=stop)
    if (other := solve(network, rate)).found:
        assert max([plan.lower_bound_w, *seen]) <= audit(other)[0] + 1e-6


@pytest.mark.parametrize("limit", [0, 0.3])
def test_a_time_limit_gives_a_plan_and_a_bound_at_the_papers_size(paper, limit):
    plan = solve(paper, 20, method="exact", time_limit_s=limit)
    assert (plan.status, plan.stop_reason) == ("feasible", "time-limit")
    assert 28 * 56 + 11 * 28 + 14 * 10 <= plan.lower_bound_w < audit(plan)[0]


@pytest.mark.slow
def test_it_proves_that_no_links_fit_the_backhaul():
    # Each user needs both stations to null the other, but a link carries only one user.
    network = cranopt.Network([[1, 0.9], [0.9, 1]], noise_w=1e-3, backhaul_limit_mbps=30)
    for method in ("exact", "mm"):  # a small network gets branch and bound as a last resort
        assert solve(network, 30, method=method, effort=0.05).status == "infeasible"
    unprovable = solve(network, 30, power="square-root", effort=0.05)
    assert unprovable.status == "failed" and unprovable.blamed_stations


@pytest.mark.parametrize("seed", range(3))
def test_a_shared_hop_is_part_of_the_proof(seed):
    network = scattered(seed, 3, 2)
    edges = [("cloud", "hub", {"active_w": 40}), ("cloud", 2, {"active_w": 0})]
    edges += [("hub", station, {"active_w": 0}) for station in (0, 1)]
    tree = power.backhaul_tree(nx.Graph(edges), "cloud")
    plan = solve(network, 10, method="exact", effort=0, power=tree)
    least = every_support(network, 10, extra_w=lambda links, awake: 40 * awake[:2].any())
    assert plan.status == "optimal" and plan.total_power_w == pytest.approx(least, abs=0.011)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"strategy": "compression"}, "not 'compression'"),
        ({"strategy": "single-bs"}, "not 'single-bs'"),
        ({"power": "doherty"}, "doherty.* in cost 'load'"),
        (
            {"power": PowerModel(backhaul=power.Backhaul(power.PowerLaw(1, 0.5)))},
            "PowerLaw.* in cost 'backhaul'",
        ),
    ],
)
def test_what_the_bound_does_not_cover_is_refused_by_name(options, named):
    with pytest.raises(cranopt.InputError, match=named):
        solve(scattered(0, 3, 2), 10, method="exact", **options)
