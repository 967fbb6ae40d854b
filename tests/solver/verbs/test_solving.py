import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, solve
from tests.reference import audit, scattered

STRATEGIES = ["data-sharing", "compression"]


def test_one_link_under_data_sharing():
    plan = solve(Network([[1e-5j, 0]], noise_w=1e-11), 20)
    assert plan.transmit_w == pytest.approx([0.3, 0])
    parts = plan.sleep_power_w, plan.activation_power_w, plan.load_power_w, plan.backhaul_power_w
    assert parts == pytest.approx((112, 28, 0.84, 10))
    assert plan.all_awake_power_w == pytest.approx(178.84)
    assert plan.bits_per_joule == pytest.approx(20e6 / 150.84)
    assert (*plan.rates_mbps, *plan.sinr, plan.sinr_margin_db) == pytest.approx(
        (20, 3, 0), abs=1e-9
    )
    assert list(plan.cluster_graph().edges(data="power_w")) == [
        (("station", 0), ("user", 0), pytest.approx(0.3))
    ]
    assert {"cranopt", "numpy", "numba"} <= plan.versions.keys()


def test_one_link_under_compression_matches_a_scan_of_the_quantiser():
    plan = solve(Network([[1e-5]], noise_w=1e-11), 20, strategy="compression")
    noise = np.geomspace(1e-3, 4, 100_001)
    signal = 3 * (noise + 0.1)
    watts = 84 + 2.8 * (signal + noise) + 5 * np.log2(1 + 10**0.43 * signal / noise)
    assert plan.total_power_w == pytest.approx(watts.min(), abs=1e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_per_user_and_per_station_values_are_all_honoured(strategy):
    network = scattered(
        4, 6, 4, [1, 2, 3, 1, 1, 2], noise_w=[1e-11, 3e-11, 1e-12, 1e-10],
        max_power_w=[1e-3, 1, 2e-3, 20, 1e-4, 1e-2], bandwidth_hz=5e6,
        snr_gap_db=2, quantizer_gap_db=1,
    ).with_strongest(4)  # fmt: skip
    plan = solve(network, [5, 0, 20, 10], strategy=strategy)
    watts, loads = audit(plan)
    assert plan.total_power_w == pytest.approx(watts) and plan.backhaul_mbps == pytest.approx(loads)
    assert 0 < plan.active_stations < 6 and not plan.transmit_w[~plan.active].any()


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_the_channel_do_not_matter(paper, strategy, scale):
    rescaled = paper.replace(channel=paper.channel * scale, noise_w=paper.noise_w * scale**2)
    one, other = (solve(n, 20, strategy=strategy, method="mm") for n in (paper, rescaled))
    assert other.total_power_w == pytest.approx(one.total_power_w, rel=1e-7)


@pytest.mark.parametrize("strategy", [*STRATEGIES, "single-bs"])
@pytest.mark.parametrize("backend", ["duality", "cvxpy"])
def test_with_no_demand_everything_sleeps(paper, strategy, backend):
    plan = solve(paper, 0, strategy=strategy, backend=backend)
    assert (plan.status, plan.total_power_w, plan.active_stations) == ("feasible", 28 * 56, 0)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "serach"}, "did you mean 'search'"),
        ({"backend": "dual"}, "did you mean 'duality'"),
        ({"effort": -1}, "effort"),
        ({"seed": 0.5}, "seed"),
        ({"time_limit_s": np.nan}, "time_limit_s"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"warm_start": "plan.npz"}, "must be a Plan"),
        ({"progress": True}, "progress"),
    ],
)
def test_bad_options_are_named(paper, options, named):
    with pytest.raises(InputError, match=named):
        solve(paper, 20, **options)


def test_a_bare_matrix_is_not_a_network():
    with pytest.raises(InputError, match=r"cranopt\.Network"):
        solve(np.ones((2, 2)), 20)


def test_compare_runs_the_strategies_that_apply():
    network = cranopt.scenarios.hexagonal(2, 0, rings=0)
    plans = cranopt.compare(network, 5, method="exact")
    assert list(plans) == ["data-sharing", "compression", "single-bs", "per-cell-comp"]
    assert [plan.status for plan in plans.values()] == ["optimal", *["feasible"] * 3]
    assert audit(plans["data-sharing"])[0] <= audit(plans["single-bs"])[0] + 0.01
    assert "per-cell-comp" not in cranopt.compare(scattered(0, 2, 1), 5)
