"""What networks and plans of version 3 add, and the samples of those and of a pattern."""

from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt import Network, evaluate, formulate, load_network, load_plan, solve
from cranopt.power import Station
from tests.reference import rayleigh

SAMPLES = Path(__file__).parents[2] / "samples"
GAIN = np.array([[4, 0.5], [0.7, 3]])
CORRELATION = np.broadcast_to(0.5 ** abs(np.subtract.outer(range(6), range(6))), (2, 2, 6, 6))
CHAINS = Station(chain_w=1)
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])


def tuned():
    return Network.from_gains(
        GAIN, 6, precoder="mmse", correlation=CORRELATION, nonnegative=True, noise_w=0.1
    )


def sampled():
    return Network.from_samples(rayleigh(0, 40, 2, 4), "mmse", 2, noise_w=0.1)


def fairest():
    problem = formulate(Network(rayleigh(0, 2, 3), noise_w=1), 0)
    return problem.maximize(problem.rates_mbps.min())


PLANS = {
    "mmse": lambda: solve(tuned(), 3, power=CHAINS, outage=0.2, effort=0.05),
    "samples": lambda: solve(sampled(), 3, method="mm"),
    "groups": lambda: solve(formulate(Network(rayleigh(0, 3, 3), noise_w=1), 3, groups=[0, 1, 0])),
    "rates": lambda: solve(fairest()),
}


@pytest.mark.parametrize("kind", PLANS)
@pytest.mark.slow
def test_a_plan_comes_back_whole(tmp_path, kind, assert_same):
    plan = PLANS[kind]()
    for name in ("p.npz", "p.mat"):
        cranopt.save_plan(plan, tmp_path / name)
        back = load_plan(tmp_path / name)
        assert_same(back.network, plan.network)
        for field in (
            "beamformers",
            "active_chains",
            "groups",
            "objective",
            "outage",
            "outage_draws",
        ):
            assert_same(getattr(back, field), getattr(plan, field), field)


@suffixes
def test_the_samples_of_networks_open(suffix):
    for name, wanted in (("mmse", tuned()), ("samples", sampled())):
        network = load_network(SAMPLES / f"network-{name}-v3{suffix}")
        assert repr(network) == repr(wanted) and network.nonnegative == wanted.nonnegative
        np.testing.assert_allclose(network.channel, wanted.channel)


@suffixes
@pytest.mark.parametrize("kind", PLANS)
def test_the_samples_of_plans_still_meet_their_targets(kind, suffix):
    plan = load_plan(SAMPLES / f"plan-{kind}-v3{suffix}")
    power = CHAINS if kind == "mmse" else None
    problem = formulate(plan.network, plan.target_mbps, groups=plan.groups, power=power)
    report = evaluate(problem, beamformers=plan.beamformers)
    assert report.feasible and report.total_power_w == pytest.approx(plan.total_power_w)
    assert (plan.outage is not None, plan.objective is not None) == (
        kind == "mmse",
        kind == "rates",
    )


@suffixes
def test_the_sample_of_a_pattern_opens_and_serves(suffix):
    pattern = cranopt.load_pattern(SAMPLES / f"pattern-v1{suffix}")
    assert pattern.found and pattern.outage <= pattern.outage_bound <= 0.2
    assert (pattern.solve(tuned()).active == pattern.active).all()
