"""The short cuts give what the long way gives."""

import numpy as np
import pytest

import cranopt
from cranopt.operation.patterns.draws import Draws
from cranopt.operation.patterns.promise import Sample
from cranopt.operation.patterns.serving import Service
from cranopt.operation.patterns.trials import Depth, Item, Job, Trials
from cranopt.power import Backhaul, Linear, PowerModel, Station
from cranopt.solver.request import request_for

SITES = [(0, 0), (400, 0), (0, 400), (400, 400), (200, 200)]
AREA = cranopt.scenarios.Area(
    SITES, users=6, antennas=16, indoor_share=0.8, max_power_w=[2, 20, 5, 20, 1]
)
AWAKE = np.array([True, False, True, False, True])
DRAWS = range(-1, -9, -1)


def job_for(strategy, power=None, rate_mbps=8):
    service = Service.checked(rate_mbps, strategy, power, None, None)
    return Job([Draws(AREA, 0, 1, None)], service, {"method": "mm"})


def outcomes(job, depth):
    return np.array([job(Item(0, AWAKE.tobytes(), depth, draw))[1] for draw in DRAWS])


@pytest.mark.parametrize("strategy", ["data-sharing", "cellular"])
def test_a_draw_comes_to_what_the_patterns_own_plan_does_on_the_whole_network(strategy):
    job = job_for(strategy, PowerModel(Station(3, 9, Linear(2)), Backhaul(Linear(0.1))))
    plans = [job.service.plan(job.network(0, draw), AWAKE, request_for()) for draw in DRAWS]
    lost = np.array([len(plan.rejected_users) for plan in plans])
    assert 0 < np.count_nonzero(lost) < len(plans)
    planned = outcomes(job, Depth.PLAN)
    assert planned[:, 1].tolist() == lost.tolist()
    assert planned[:, 2] == pytest.approx([plan.total_power_w for plan in plans], rel=0.03)
    counted = outcomes(job, Depth.OUTAGE)
    assert (lost <= counted[:, 1]).all() and counted[:, 1].sum() <= lost.sum() + 1
    assert counted[:, 3].tolist() == [2 * 3 + 3 * 9] * len(plans)


@pytest.mark.parametrize(
    ("strategy", "power"),
    [("single-bs", None), (None, "oran-8"), (None, PowerModel([Station()] * 5))],
)
def test_sleeping_stations_stay_in_a_network_where_they_may_matter(strategy, power):
    assert job_for(strategy, power).service.among(AREA(0), AWAKE) is None


def at_most_three(network, rates, power):
    problem = cranopt.strategies.data_sharing(network, rates, power)
    return problem.subject_to(few=problem.active.sum() <= 3)


@pytest.mark.parametrize("strategy", ["cellular", at_most_three])
def test_the_outage_with_all_awake_is_that_on_every_draw(strategy):
    trials = Trials(job_for(strategy, rate_mbps=12), lambda *_: None, np.inf)
    deadline = request_for().deadline
    outage = Sample(trials, 0).all_awake_outage(AWAKE, len(DRAWS), deadline)
    (everyone,) = trials(0, [np.ones(5, bool)], DRAWS, Depth.OUTAGE, deadline)
    assert 0 < outage == pytest.approx(everyone.shares.mean())
