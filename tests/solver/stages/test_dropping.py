"""The stages that drop stations, links and antennas, each alone on a rounded plan."""

import numpy as np
import pytest

import cranopt
from cranopt import ir
from cranopt.power import Station
from cranopt.solver import pipeline
from cranopt.solver.request import request_for
from cranopt.solver.run import follow
from cranopt.solver.stages import (
    feasibility,
    reweighting,
    rounding,
    station_choice,
    thinning,
    trimming,
)


def rounded(problem, method="mm", **options):
    run = pipeline.started(problem.lowered, request_for(method, **options), ())
    return follow((feasibility, reweighting, rounding), run)


def applied(stage, run):
    assert stage.obstacle(run) is None
    best = stage.apply(run).best
    assert best.feasible
    return best


@pytest.fixture(scope="module")
def plain(paper):
    return cranopt.formulate(paper, 10)


@pytest.mark.parametrize("stage", [trimming, station_choice, thinning])
def test_none_applies_to_plain_reweighting(plain, stage):
    assert stage.obstacle(rounded(plain))


def test_trimming_meets_a_limit_on_stations(plain):
    run = rounded(plain.subject_to(few=plain.active.sum() <= 10))
    assert applied(trimming, run).active.sum() <= 10 < run.best.active.sum()


def test_trimming_meets_a_limit_on_links(paper):
    problem = cranopt.formulate(paper, 30)
    most = rounded(problem).best.clusters.sum() - 2
    run = rounded(problem.subject_to(few=problem.clusters.sum() <= most))
    assert applied(trimming, run).clusters.sum() <= most < run.best.clusters.sum()


def test_trimming_adds_the_links_that_a_lower_limit_calls_for(plain):
    few = plain.clusters.sum() <= 30  # which the beams before rounding miss
    run = rounded(plain.subject_to(thrice=plain.clusters[0].sum() >= 3, few=few))
    assert applied(trimming, run).clusters[0].sum() >= 3 > run.best.clusters[0].sum()


def test_trimming_goes_down_a_step_of_a_cost(plain):
    run = rounded(plain.plus(rack=ir.cost(lambda awake: 900 * (awake > 10), plain.active.sum())))
    assert applied(trimming, run).costs_w["rack"] == 0 < run.best.costs_w["rack"]


def test_station_choice_meets_a_tight_limit_without_trimming_first(plain):
    run = rounded(plain.subject_to(few=plain.active.sum() <= 8), effort=0.05)
    assert applied(station_choice, run).active.sum() <= 8 < run.best.active.sum()


def test_thinning_closes_stations_that_low_rates_do_not_need(paper):
    run = rounded(cranopt.formulate(paper, 2), "search")
    best = applied(thinning, run)
    assert best.active.sum() < run.best.active.sum()
    assert best.total_power_w < run.best.total_power_w


@pytest.mark.parametrize("strategy", ["data-sharing", "single-bs"])
def test_without_a_search_thinning_keeps_the_antennas_that_pay(strategy):
    """The best n antennas cost n + 2.8 × 100 / Σ gain, which is least for three."""
    gains = np.array([[1, 30, 2, 20, 3, 25.0]])
    network = cranopt.Network(np.sqrt(gains), 6, noise_w=1)
    problem = cranopt.formulate(network, sinr_db=20, power=Station(chain_w=1), strategy=strategy)
    best = applied(thinning, rounded(problem))
    assert np.flatnonzero(best.antenna_w).tolist() == [1, 3, 5]
