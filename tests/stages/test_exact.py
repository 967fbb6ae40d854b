import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cranopt
from cranopt import PowerModel, power, solve
from tests.reference import audit, every_support, scattered

MIXED = PowerModel(
    [power.earth("macro"), power.earth("micro"), power.Station(5, 5, lambda watts: 900 * watts)],
    [power.fixed_plus_per_bit_link(9, 0.1), power.Backhaul(), power.optical_link()],
)


@pytest.mark.parametrize("seed", range(10))
def test_it_agrees_with_brute_force_without_help_from_the_search(seed):
    options = [{}, {"max_power_w": 0.02}, {"backhaul_limit_mbps": 30}, {"antennas": [2, 1, 1]}, {}]
    network, model = scattered(seed, 3, 3, **options[seed % 5]), MIXED if seed % 5 == 4 else None
    best = every_support(network, [8, 12, 16], power=model)
    plan = solve(network, [8, 12, 16], method="exact", power=model, effort=0, max_iterations=1)
    assert (plan.status, plan.stop_reason) == ("optimal", "proven")
    assert best - 0.01 <= plan.lower_bound_w <= best <= plan.total_power_w + 1e-6 <= best + 0.01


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


def test_it_proves_that_no_links_fit_the_backhaul():
    # Each user needs both stations to null the other, but a link carries only one user.
    network = cranopt.Network([[1, 0.9], [0.9, 1]], noise_w=1e-3, backhaul_limit_mbps=30)
    for method in ("exact", "mm"):  # a small network gets branch and bound as a last resort
        assert solve(network, 30, method=method).status == "infeasible"
    unprovable = solve(network, 30, power="square-root")
    assert unprovable.status == "failed" and unprovable.blamed_stations


def tree():
    return power.backhaul_tree(nx.Graph([("cloud", 0, {"active_w": 5})]), "cloud")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"strategy": "compression"}, "not 'compression'"),
        ({"strategy": "single-bs"}, "not 'single-bs'"),
        ({"power": "doherty"}, "station load doherty"),
        (
            {"power": PowerModel(backhaul=power.Backhaul(power.PowerLaw(1, 0.5)))},
            "backhaul load PowerLaw",
        ),
        ({"power": PowerModel(backhaul=tree())}, "backhaul tree"),
    ],
)
def test_what_the_bound_does_not_cover_is_refused_by_name(options, named):
    with pytest.raises(cranopt.InputError, match=named):
        solve(scattered(0, 3, 2), 10, method="exact", **options)
