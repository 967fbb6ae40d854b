import pytest

import cranopt


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_plan_is_found_again_on_its_own_links(seed):
    """So few links carry the rates only if users take turns, as in the plan."""
    network = cranopt.scenarios.hexagonal(6, seed, rings=0, subbands=4, delay_spread_s=50e-9)
    plan = cranopt.solve(network, 20, effort=0.05)
    linked = network.replace(candidates=plan.clusters)
    again = cranopt.solve(linked, 20, method="mm", warm_start=plan)
    assert again.found and again.total_power_w < plan.total_power_w + 0.01
