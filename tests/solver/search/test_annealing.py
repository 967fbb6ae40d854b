from threading import get_ident

import numpy as np
import pytest

import cranopt
from cranopt import solve
from cranopt._base.deadline import Pace
from cranopt._base.workers.jobs import one_thread
from cranopt._jit import threads
from cranopt.solver.search.antennas import moves as antenna_moves
from cranopt.solver.search.links import moves as link_moves
from tests.brute_force import every_support
from tests.reference import audit, scattered

STRATEGIES = ["data-sharing", "compression"]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_best_support_of_a_tiny_network(seed, strategy):
    network = scattered(seed, 3, 3, [2, 1, 1], max_power_w=(20, 0.01)[seed % 2])
    plan = solve(network, [10, 15, 5], strategy=strategy)
    # Under compression both find local optima on each support, and they are the same ones.
    assert audit(plan)[0] == pytest.approx(every_support(network, [10, 15, 5], strategy), abs=0.02)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_it_beats_reweighting_at_low_rates(paper, strategy):
    plain, searched = (solve(paper, 10, strategy=strategy, method=m) for m in ("mm", "search"))
    assert searched.total_power_w == pytest.approx(audit(searched)[0])
    assert searched.total_power_w - 28 * 56 < 0.92 * (plain.total_power_w - 28 * 56)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    "options", [{}, {"antennas": 2}, {"max_power_w": 0.05}, {"receive_antennas": 2}]
)
def test_even_a_short_search_is_never_worse_than_reweighting(options, strategy):
    network = cranopt.scenarios.hexagonal(1, 3, **options)
    plain = solve(network, 25, strategy=strategy, method="mm")
    assert (
        audit(solve(network, 25, strategy=strategy, effort=0.01))[0] <= plain.total_power_w + 1e-9
    )


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_seed_fixes_the_plan_however_the_work_is_sliced(paper, strategy, monkeypatch):
    def beams(seed):
        return solve(paper, 8, strategy=strategy, seed=seed, effort=0.02).beamformers

    first = beams(1)
    monkeypatch.setattr(Pace, "next", lambda _: 1)
    assert (beams(1) == first).all()
    assert any((beams(seed) != first).any() for seed in (2, 3, 4))


@pytest.mark.parametrize(
    ("strategy", "moves"), list(zip(STRATEGIES, [link_moves, antenna_moves], strict=True))
)
def test_a_second_thread_changes_no_plan_and_a_worker_has_none(strategy, moves, monkeypatch):
    network = cranopt.scenarios.hexagonal(1, 0, antennas=2, max_power_w=0.1)
    real = moves.move
    movers = set()
    told = set()
    monkeypatch.setattr(moves, "move", lambda *args: (movers.add(get_ident()), real(*args)))
    monkeypatch.setattr(threads.config, "NUMBA_NUM_THREADS", 2)
    options = {"strategy": strategy, "effort": 0.1, "progress": lambda _: told.add(get_ident())}
    with one_thread():
        alone = solve(network, 10, **options)
    assert movers == {get_ident()}
    assert (solve(network, 10, **options).beamformers == alone.beamformers).all()
    assert len(movers) > 1 and told == {get_ident()}


def test_compression_on_large_arrays_feeds_about_one_antenna_for_each_user():
    network = cranopt.scenarios.hexagonal(2, 0, rings=0, antennas=128, cluster_size=3)
    options = {"strategy": "compression", "max_iterations": 20}
    plain = solve(network, 5, method="mm", **options)
    searched = solve(network, 5, effort=1e-4, **options)
    assert searched.beamformers.any(1).sum() <= 4 < plain.beamformers.any(1).sum()
    assert audit(searched)[0] < plain.total_power_w


@pytest.mark.parametrize(
    ("strategy", "moves"), list(zip(STRATEGIES, [link_moves, antenna_moves], strict=True))
)
@pytest.mark.slow
def test_a_large_network_gets_no_more_evaluations_than_the_papers(
    paper, strategy, moves, monkeypatch
):
    """An evaluation's cost grows with the channel matrix, so their number must not."""
    budgets = {}  # by walk
    real = moves.move
    monkeypatch.setattr(moves, "move", lambda *args: (budgets.update([args[:2]]), real(*args)))
    solve(paper, 20, strategy=strategy)
    usual = sum(budgets.values())
    budgets.clear()
    # A search that stands still keeps the start's large clusters, which ask for the most.
    monkeypatch.setattr(moves, "move", lambda *args: budgets.update([args[:2]]))
    solve(cranopt.scenarios.hexagonal(2, 0, rings=4, antennas=2), 40, strategy=strategy)
    assert sum(budgets.values()) <= usual


def test_progress_reports_a_falling_total_and_can_end_the_run(paper):
    seen = []

    def report(progress):
        seen.append(progress)
        return progress.stage == "search" and progress.fraction > 0.1

    plan = solve(paper, 10, progress=report)
    totals = [step.total_power_w for step in seen if step.stage == "search"]
    assert totals[-1] < solve(paper, 10, method="mm").total_power_w and seen[0].stage == "mm"
    assert plan.stop_reason == "interrupted"
    assert audit(plan)[0] == pytest.approx(totals[-1], abs=0.1)


@pytest.mark.parametrize("limit", [0, 0.2])
def test_a_time_limit_ends_an_endless_search_with_a_plan(paper, limit):
    plan = solve(paper, 20, effort=1e9, time_limit_s=limit)
    audit(plan)
    assert plan.stop_reason == "time-limit"


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_warm_start_keeps_what_an_earlier_search_found(paper, strategy):
    earlier = solve(paper, 10, strategy=strategy)
    drift = 1 + 0.005 * np.random.default_rng(0).normal(size=paper.channel.shape)
    later = paper.replace(channel=paper.channel * drift)
    warm, cold = (
        solve(later, 10, strategy=strategy, effort=0, warm_start=w) for w in (earlier, None)
    )
    assert audit(warm)[0] < earlier.total_power_w + 5 < cold.total_power_w


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("method", ["mm", "search"])
def test_a_warm_start_that_no_longer_fits_does_no_harm(paper, strategy, method):
    earlier = solve(paper, np.r_[0, np.full(13, 5)], strategy=strategy, effort=0.05)
    for rate in (15, 25, 40):
        warm = solve(paper, rate, strategy=strategy, method=method, effort=0.02, warm_start=earlier)
        # Two searches from different starts differ by chance, so the promise is against "mm".
        assert audit(warm)[0] <= audit(solve(paper, rate, strategy=strategy, method="mm"))[0] + 1e-6


def test_a_warm_start_from_elsewhere_is_refused(paper):
    with pytest.raises(cranopt.InputError, match="does not match"):
        solve(paper, 20, warm_start=solve(scattered(0, 2, 1), 1))
    with pytest.raises(cranopt.InputError, match="same strategy"):
        solve(paper, 20, strategy="compression", warm_start=solve(paper, 20, method="mm"))


def test_slices_that_end_at_once_do_not_grow_without_bound():
    pace = Pace()
    assert max(pace.next() for _ in range(2000)) < 1e6
