"""Plans over subbands, against an independent audit, closed forms and brute force."""

import math

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, PowerModel, evaluate, export, formulate, ir, power, solve
from cranopt.solver.infeasibility import capacity
from cranopt.solver.plan import added_costs_w
from tests.reference import rayleigh, scattered
from tests.reference_subbands import (
    audit,
    received_w,
    selective,
    subband_rates_mbps,
    two_on_one_antenna_w,
    water_filling,
)

STRATEGIES = pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
BRIEF = {"effort": 0.02, "max_iterations": 15}
NETWORK = selective(0, 4, 3, 3, (2, 1, 1, 1), noise_w=1e-8)
TOWARD = 1e-4 * rayleigh(0, 2, 5, 3)


def deafened(*cells):
    channel = NETWORK.channel.copy()
    for cell in cells:
        channel[cell] = 0
    return NETWORK.replace(channel=channel)


CASES = {
    "gap and error": (NETWORK.replace(snr_gap_db=4, error_variance=1e-10), 10),
    "large arrays": (selective(1, 3, 4, 2, (24, 1, 18)), 10),
    "free combiners": (selective(2, 3, 2, 2, receive=2), 10),
    "fixed combiners": (selective(2, 3, 2, 3, receive=2, combiners=[[1, 2j], [1, 0]]), 10),
    "tiny and zero rates": (NETWORK, [1e-8, 0, 30]),
    "huge rates": (NETWORK.replace(noise_w=1e-20), 300),
    "odd units": (NETWORK.replace(channel=1e-12 * NETWORK.channel, noise_w=1e-32), 10),
    "a user deaf in one": (deafened(np.s_[0, :, 0], np.s_[1, :3]), 10),
    "all deaf in one": (deafened(np.s_[..., 2]), 10),
    "backhaul limits": (NETWORK.replace(backhaul_limit_mbps=25), 10),
}


@STRATEGIES
@pytest.mark.parametrize("case", CASES)
def test_plans_keep_their_promises(case, strategy):
    plan = audit(solve(*CASES[case], strategy=strategy, **BRIEF))
    assert "raised" not in plan.message
    # Taking turns at huge rates needs 135 dB of SINR, where round-off shows in the interference.
    assert plan.sinr_margin_db == pytest.approx(0, abs=0.1 if case == "huge rates" else 1e-4)
    beams_w = (abs(plan.beamformers) ** 2).sum()
    assert plan.cluster_graph().size("power_w") == pytest.approx(beams_w)


@STRATEGIES
@pytest.mark.parametrize("load", [lambda w: 2 * w + 50 * w**2, lambda w: 30 * math.sqrt(w)])
def test_curved_loads_are_priced_truly(load, strategy):
    model = PowerModel(power.Station(load=load))
    audit(solve(NETWORK, 10, strategy=strategy, power=model, **BRIEF), load)


@pytest.mark.parametrize("strategy", ["single-bs", "per-cell-comp"])
def test_baselines_keep_their_links(strategy):
    network = NETWORK.replace(station_cells=[0, 0, 1, 1], user_cells=[0, 1, 1])
    links = formulate(network, 5, strategy=strategy).constraints.links
    assert (audit(solve(network, 5, strategy=strategy)).clusters == links).all()


@STRATEGIES
def test_one_subband_gives_exactly_the_flat_plan(strategy):
    flat = scattered(1, 4, 3, 2)
    one, whole = (solve(n, 20, strategy=strategy, **BRIEF) for n in (flat.with_subbands(1), flat))
    assert np.array_equal(audit(one).beamformers[..., 0], whole.beamformers)


def test_one_user_gets_water_filling():
    network = selective(3, 1, 1, 8, 2, noise_w=1e-7, snr_gap_db=3)
    gains = (abs(network.channel[0]) ** 2).sum(0) / (1e-7 / 8) / 10**0.3
    expected_w = water_filling(gains, 8 * 0.3)
    assert not expected_w.all()
    sent_w = (abs(audit(solve(network, 3, **BRIEF)).beamformers) ** 2).sum((0, 1))
    assert sent_w.sum() == pytest.approx(expected_w.sum(), rel=1e-5)
    assert ((sent_w > 0) == (expected_w > 0)).all()


@pytest.mark.parametrize("rates", [(3, 4), (12, 15)], ids=["low", "too high for an even split"])
def test_two_users_on_one_antenna_match_brute_force(rates):
    gains = np.array([[9.0, 5.0], [4.0, 3.0]])
    network = Network(np.sqrt(gains)[:, None], subbands=2, noise_w=2)
    least_w = two_on_one_antenna_w(gains, 2 * np.array(rates) / 10)
    assert audit(solve(network, rates)).transmit_w[0] == pytest.approx(least_w, rel=1e-3)


def test_taking_turns_meets_what_the_whole_band_cannot():
    flat = Network(np.ones((3, 1)), noise_w=1e-3)
    assert solve(flat, 20).status == "infeasible"
    plan = audit(solve(flat.with_subbands(3), 20, **BRIEF))
    assert plan.transmit_w[0] == pytest.approx(1e-3 * (2**6 - 1), rel=1e-4)


def with_parts(problem, toward):
    return problem.subject_to(
        each=problem.antenna_w <= 0.4,
        radar=problem.received_w(toward) <= 4e-9,
        few=problem.active.sum() <= 3,
        small=problem.clusters.sum(axis=1) <= 2,
    ).plus(heat=ir.cost(lambda watts: 9 * watts**2, problem.antenna_w))


@STRATEGIES
@pytest.mark.parametrize("added", [False, True])
def test_a_flat_channel_cut_up_is_never_worse(added, strategy):
    flat, totals_w = scattered(4, 5, 3, noise_w=1e-9), []
    for network in (flat, flat.with_subbands(2)):
        problem = formulate(network, 30, strategy=strategy)
        problem = with_parts(problem, TOWARD[..., 0]) if added else problem
        totals_w.append(solve(problem, effort=0.01, max_iterations=2).total_power_w)
    assert totals_w[1] <= totals_w[0] * (1 + 1e-12)


@STRATEGIES
def test_it_also_reaches_the_flat_channels_highest_rate(strategy):
    flat = scattered(2, 4, 3, noise_w=1e-7)
    top = cranopt.max_rate(flat, strategy=strategy)
    audit(solve(flat.with_subbands(3), top, strategy=strategy, method="mm", max_iterations=3))


def test_a_strategy_with_arrays_by_subband_needs_no_flat_start():
    def quiet(network, rates, model):
        problem = formulate(network, rates, power=model)
        return problem.subject_to(radar=problem.received_w(TOWARD) <= 1e-10)

    network = NETWORK.with_subbands(None).with_subbands(3)
    assert received_w(audit(solve(network, 3, strategy=quiet, **BRIEF)), TOWARD).max() < 1.001e-10


@STRATEGIES
@pytest.mark.parametrize("toward", [TOWARD, TOWARD[..., 0]], ids=["by subband", "flat"])
def test_added_caps_hold_and_added_costs_count(toward, strategy):
    problem = with_parts(formulate(NETWORK, 10, strategy=strategy), toward)
    limit_w = 0.5 * received_w(solve(problem, **BRIEF), toward).max()
    plan = solve(problem.subject_to(less=problem.received_w(toward) <= limit_w), **BRIEF)
    antenna_w = (abs(plan.beamformers) ** 2).sum((1, 2))
    antenna_w += 0 if plan.quantization_w is None else plan.quantization_w.sum(1)
    assert added_costs_w(plan.costs_w) == {"heat": pytest.approx(9 * antenna_w @ antenna_w)}
    audit(plan, added_w=plan.costs_w["heat"])
    assert received_w(plan, toward).max() <= limit_w * (1 + 1e-6)
    assert antenna_w.max() <= 0.4 * (1 + 1e-6) and plan.clusters.sum(1).max() <= 2
    assert "3 subbands" in str(problem)


@STRATEGIES
def test_a_shadow_price_is_the_slope_of_the_total(strategy):
    problem = formulate(NETWORK, 20, strategy=strategy)
    plan = solve(problem := problem.subject_to(awake=problem.active >= 1), **BRIEF)
    limit_w, plans = 0.8 * received_w(plan, TOWARD).sum(), [plan]
    for share in (1, 1, 1.003):
        capped = problem.subject_to(radar=problem.received_w(TOWARD).sum() <= share * limit_w)
        plans.append(solve(capped, method="mm", warm_start=plans[-1]))
    slope = (plans[-2].total_power_w - plans[-1].total_power_w) / (0.003 * limit_w)
    assert slope > 0 and plans[-2].shadow_prices["radar"] == pytest.approx(slope, rel=0.05)


def capped(quantity, limit):
    problem = formulate(NETWORK, 10)
    return problem.subject_to(mine=quantity(problem) <= limit)


HOPELESS = {
    "check max_power_w": lambda: formulate(NETWORK.replace(noise_w=1), 10),
    "units of the channel": lambda: formulate(selective(0, 1, 1, 2, receive=2, noise_w=1), 10),
    "at least 4 transmit antennas": lambda: formulate(selective(0, 2, 12, 3), 20),
    "within constraint 'mine'": lambda: capped(lambda p: p.transmit_w.sum(), 1e-4),
    "'mine': with nobody else": lambda: capped(lambda p: p.received_w(NETWORK.channel), 1e-9),
    "can carry 8": lambda: formulate(
        selective(0, 1, 1, 2, backhaul_limit_mbps=8), 10, strategy="compression"
    ),
}


@pytest.mark.parametrize("words", HOPELESS)
def test_hopeless_targets_get_a_proof_and_a_rate_that_works(words):
    plan = solve(HOPELESS[words](), **BRIEF)
    assert plan.status == "infeasible" and words in plan.message
    assert 0 < plan.feasible_scale < 1 and plan.blamed_users


@pytest.mark.parametrize("seed", range(4))
def test_no_proof_rules_out_rates_that_have_a_plan(seed):
    network = selective(seed, 3, 1 + seed, 3, noise_w=1e-7, snr_gap_db=2 * seed)

    def quiet(network, rates, model):
        problem = formulate(network, rates, power=model)
        return problem.subject_to(radar=problem.received_w(TOWARD[:, :3]) <= 1e-8)

    top, users = cranopt.max_rate(network, strategy=quiet), np.arange(network.users)
    audit(solve(problem := formulate(network, top, strategy=quiet), method="mm", max_iterations=2))
    assert (
        capacity.refusal(problem.lowered, users) is None
        and capacity.by_counting(problem.lowered) is None
    )
    if network.users == 1:  # where the relaxation is tight
        assert capacity.refusal(formulate(network, 1.02 * top, strategy=quiet).lowered, users)


def test_without_a_proof_it_is_not_called_infeasible():
    """Two users hear each other in full, and cannot both have the one subband that works."""
    network = Network(np.ones((2, 2, 2)) * [1, 0], subbands=2, noise_w=1e-6)
    plan = solve(network, 10, **BRIEF)
    assert plan.status == "failed" and "none is ruled out" in plan.message


def test_admission_gives_each_subband_to_one_user():
    network = Network(np.ones((3, 1)), subbands=2, noise_w=1e-3)
    assert len(audit(solve(network, 30, admit=True, **BRIEF)).rejected_users) == 1


@STRATEGIES
def test_a_coarse_plan_is_evaluated_on_the_full_grid_and_starts_a_fine_one(strategy):
    fine = NETWORK.with_subbands(6)
    coarse = solve(NETWORK, 10, strategy=strategy, **BRIEF)
    warm = solve(fine, 10, strategy=strategy, warm_start=coarse, effort=0, max_iterations=1)
    assert audit(warm).total_power_w <= coarse.total_power_w * (1 + 1e-12)
    other = selective(1, 4, 3, 6, (2, 1, 1, 1), noise_w=1e-8)
    noise_w = None if strategy == "data-sharing" else np.repeat(coarse.quantization_w, 2, 1) / 2
    rates = subband_rates_mbps(other, np.repeat(coarse.beamformers, 2, 2) / 2**0.5, noise_w)
    report = evaluate(other, 10, coarse.beamformers, coarse.quantization_w)
    assert report.subband_rates_mbps == pytest.approx(rates)
    with pytest.raises(InputError, match="does not match"):
        solve(NETWORK, 10, strategy=strategy, warm_start=warm)


@STRATEGIES
@pytest.mark.parametrize("stage", ["mm", "search"])
def test_an_interrupted_run_still_gives_a_plan(stage, strategy):
    plan = solve(NETWORK, 10, strategy=strategy, progress=lambda now: now.stage == stage)
    assert audit(plan).stop_reason == "interrupted"


def test_what_needs_a_whole_band_refuses_by_name():
    with pytest.raises(InputError, match=r"'exact'.*subbands"):
        solve(NETWORK, 10, method="exact")
    with pytest.raises(InputError, match="takes no subbands"):
        export.pyomo_model(formulate(NETWORK, 10))
