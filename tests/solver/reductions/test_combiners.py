import numpy as np
import pytest

import cranopt
from cranopt import Network, solve
from cranopt.strategies.base import with_combiners
from tests.reference import audit, rayleigh

STRATEGIES = ["data-sharing", "compression"]


def test_one_user_gets_the_largest_singular_value():
    channel = np.random.default_rng(0).normal(size=(1, 3, 4, 2)) @ [1, 1j]
    plan = solve(Network(channel, 4, noise_w=1), 20)
    assert plan.transmit_w[0] == pytest.approx(3 / np.linalg.norm(channel[0], 2) ** 2)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_fixed_combiners_act_as_a_single_antenna_channel(strategy):
    network = cranopt.scenarios.hexagonal(1, 0, receive_antennas=2)
    fixed = solve(
        network.replace(combiners=np.tile([3, 4j], (7, 1))), 20, strategy=strategy, method="mm"
    )
    merged = network.replace(channel=0.6 * network.channel[:, 0] - 0.8j * network.channel[:, 1])
    assert audit(fixed)[0] == pytest.approx(
        solve(merged, 20, strategy=strategy, method="mm").total_power_w
    )


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(3))
def test_alternating_improves_on_its_start(strategy, seed):
    network = cranopt.scenarios.hexagonal(1, seed, receive_antennas=2)
    start = with_combiners(network)
    free, fixed = (
        solve(n, [0, *[40] * 6], strategy=strategy, method="mm") for n in (network, start)
    )
    assert audit(free)[0] < fixed.total_power_w
    assert free.network is network


def test_combiners_are_turned_to_reach_targets_that_the_strongest_miss():
    # Both users hear antenna 0 best, so their strongest combiners make them nearly twins.
    channel = np.array([[[2, 0.01], [0, 1]], [[2, 0.02], [0, -1]]])
    network = Network(channel, 2, noise_w=1e-2)
    assert solve(with_combiners(network), 30).status == "infeasible"
    audit(solve(network, 30))


def test_infeasible_is_said_only_when_no_combiner_can_help():
    network = Network(np.ones((2, 2, 1)), noise_w=1)
    assert solve(network, 20).status == "failed"
    assert solve(network, 80).status == "infeasible"
    with pytest.raises(cranopt.InputError, match="fixed combiners"):
        solve(network, 1, method="exact")


def test_a_blocked_user_is_infeasible_with_any_combiner():
    network = Network([np.eye(2), np.zeros((2, 2))], noise_w=1e-3)
    assert solve(network, 20).blamed_users == (1,) and cranopt.max_rate(network) == 0
    assert solve(network, 20, admit=True).rejected_users == (1,)


@pytest.mark.slow
def test_a_hopeless_tiny_problem_takes_few_solves(monkeypatch):
    """Each trial of a lower rate has its own search for combiners, which must stay short."""
    from cranopt.solver.reductions import tuning

    calls = []
    examine = tuning.examine
    monkeypatch.setattr(tuning, "examine", lambda *given: calls.append(1) or examine(*given))
    network = cranopt.Network(rayleigh(5, 2, 2, 4), 2, noise_w=1, backhaul_limit_mbps=45)
    plan = cranopt.solve(network, 44, strategy="compression", method="mm")
    assert not plan.found and 0 < plan.feasible_scale < 1 and len(calls) < 200
