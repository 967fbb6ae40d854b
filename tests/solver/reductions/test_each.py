"""Each reduction alone: what it asks of the planner after it, and what it makes of the answers."""

from dataclasses import replace

import numpy as np
import pytest

import cranopt
from cranopt import Network, formulate
from cranopt.power import Station
from cranopt.solver.pipeline import plan_for
from cranopt.solver.reductions import (
    admission,
    backhaul_shares,
    chains,
    crowds,
    free_rates,
    outage,
    plain_first,
    special_cases,
    subbands,
    tuning,
    uplink,
)
from cranopt.solver.reductions.chain import REDUCTIONS
from cranopt.solver.request import request_for

CHANNEL = np.array([[2, 0.3j, 0.2, 0.1], [0.1, 0.4, 1.5j, 1]])
RADIO = {"noise_w": 1, "bandwidth_hz": 1e6}
NETWORK = Network(CHANNEL, 2, **RADIO)


def alone(reduction, problem, method="mm", **options):
    """Its plan with only the stages after it, and the (problem, starts) that it handed on."""
    asked = []

    def inner(problem, request, starts):
        asked.append((problem, starts))
        return plan_for(problem, request, starts)

    request = replace(request_for(method, effort=0.02), **options)
    assert reduction.applies(problem, request)
    plan = reduction.solve(inner, problem, request, ())
    assert plan.found, plan.message
    return plan, asked


@pytest.mark.parametrize("reduction", REDUCTIONS, ids=lambda each: each.__name__)
def test_none_applies_to_the_paper_s_problem(reduction):
    assert not reduction.applies(formulate(NETWORK, 1), request_for())


def test_the_uplink_hands_on_a_downlink_with_its_stations_pinned():
    plan, asked = alone(uplink, formulate(NETWORK, [1, 0], uplink=cranopt.Uplink(1, 0.5)))
    assert asked[-1][0].lowered.settled.anchored.tolist() == [True, True]
    assert plan.transmit_w[1] == 0
    assert plan.active.all()


def test_admission_hands_on_fewer_users():
    plan, asked = alone(admission, formulate(NETWORK, [1, 30]), admit=True)
    assert asked[-1][0].target_mbps.tolist() == [1, 0]
    assert plan.target_mbps.tolist() == [1, 30]
    assert plan.rejected_users == (1,)


def test_outage_hands_on_margins():
    problem = formulate(NETWORK.replace(error_variance=0.05), 1)
    plan, asked = alone(outage, problem, outage=np.full(2, 0.1))
    assert (asked[-1][0].constraints.sinr_targets > 1).all()
    assert plan.target_mbps.tolist() == [1, 1]


def test_special_cases_start_the_hybrid_from_the_better_of_its_two():
    plan, asked = alone(special_cases, formulate(NETWORK, 1, strategy="hybrid"), "search")
    assert [each.strategy for each, _ in asked] == ["data-sharing", "compression", "hybrid"]
    assert plan.total_power_w <= asked[-1][1][0].total_power_w + 1e-9


def test_streams_start_from_a_beam_for_each_user():
    plan, asked = alone(plain_first, formulate(NETWORK, 1, streams="rate-splitting"))
    assert [len(each.lowered.links) for each, _ in asked] == [2, 3]
    assert plan.total_power_w <= asked[-1][1][0].total_power_w + 1e-9


def test_free_rates_hand_on_the_goal_with_a_start():
    problem = formulate(NETWORK, 0.5)
    plan, asked = alone(free_rates, problem.maximize(problem.rates_mbps.sum()))
    assert asked[0][0].lowered.goal is None
    assert asked[-1][0].lowered.goal is not None
    assert plan.objective >= asked[-1][1][0].objective * (1 - 1e-6)


def test_equal_subbands_start_from_the_whole_band():
    plan, asked = alone(subbands, formulate(NETWORK.with_subbands(2), 1), "search")
    assert [each.network.subbands for each, _ in asked] == [None, 2]
    assert plan.total_power_w <= asked[-1][1][0].total_power_w + 1e-9


def test_chains_hand_on_arrays_of_fixed_sizes():
    network = Network.from_gains([[5.0]], 8, pilot_power_w=10, **RADIO)
    plan, asked = alone(chains, formulate(network, 1, power=Station(0, 1, chain_w=5)), "search")
    sizes = {int(each.network.chains[0]) for each, _ in asked}
    assert {8, plan.active_chains[0]} <= sizes
    assert plan.active_chains[0] < 8


def test_tuning_hands_on_fixed_combiners():
    network = Network(np.stack([CHANNEL, CHANNEL[::-1].conj()], 1), 2, **RADIO)
    plan, asked = alone(tuning, formulate(network, 1, power="transmit"))
    assert all(each.origin.network.combiners is not None for each, _ in asked)
    assert plan.network.combiners is None
    assert plan.combiners.shape == (2, 2)


def test_backhaul_shares_hand_on_a_start_within_the_limit():
    problem = formulate(NETWORK.replace(backhaul_limit_mbps=4), 1, strategy="compression")
    _, ((same, (start,)),) = alone(backhaul_shares, problem)
    assert same is problem
    assert start.backhaul_mbps.max() <= 4 * (1 + 1e-6)


def test_crowds_hand_on_a_start_with_single_links():
    _, ((_, (start,)),) = alone(crowds, formulate(NETWORK, 1, strategy="cellular"))
    assert start.clusters.sum(1).tolist() == [1, 1]
