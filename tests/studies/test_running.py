import threading

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import cranopt
from cranopt import InputError, studies
from cranopt.power import Station
from cranopt.scenarios import hexagonal

QUIET = {"method": "mm", "workers": 1, "progress": False}


def one_link(seed, gain=1.0):
    """An SNR of gain × (seed + 1) a watt."""
    return cranopt.Network([[np.sqrt(gain * (seed + 1))]], noise_w=1.0)


def test_rows_match_the_closed_form(tmp_path):
    power = {"paper": None, "=steep": cranopt.PowerModel(Station(load=lambda watts: 9 * watts))}
    settings = {"gain": [1, 0.5], "rate_mbps": np.array([10, 50]), "power": power}
    results = studies.run(one_link, drops=3, folder=tmp_path, **settings, **QUIET)
    assert len(results.drop_duplicates(["gain", "rate_mbps", "power", "drop"])) == 24
    watts = (2 ** (results.rate_mbps / 10) - 1) / (results.gain * (results["drop"] + 1))
    total = 84 + np.where(results.power == "paper", 2.8, 9) * watts + 0.5 * results.rate_mbps
    assert list(results.status) == list(np.where(watts <= 20, "feasible", "infeasible"))
    np.testing.assert_allclose(results.total_power_w, total.where(watts <= 20), rtol=1e-6)
    pd.testing.assert_frame_equal(studies.load(tmp_path), results)
    saved = pd.read_csv(tmp_path / "results.csv")
    pd.testing.assert_series_equal(saved.total_power_w, results.total_power_w, rtol=1e-14)
    assert set(saved.power) == {"paper", "'=steep"}


def test_a_row_is_reproduced_from_its_seed():
    results = studies.run(hexagonal, drops=2, seed=3, rings=0, rate_mbps=20, **QUIET)
    assert list(results.seed) == [3_000_000, 3_000_001]
    plan = cranopt.solve(hexagonal(seed=3_000_001, rings=0), 20, method="mm")
    assert results.total_power_w[1] == plan.total_power_w


def test_a_fixed_network_takes_overrides_and_rates_per_user():
    network = cranopt.Network(np.eye(2), noise_w=1.0)
    results = studies.run(network, max_power_w=[2, 4], rate_mbps={"mixed": [10, 20]}, **QUIET)
    assert list(results.status) == ["infeasible", "feasible"]
    assert results.load_power_w[1] == pytest.approx(2.8 * (1 + 3))


def test_an_error_is_recorded_and_tried_again_next_time(tmp_path, caplog):
    flag = tmp_path / "mended"

    def flaky(seed):
        if seed == 0 and not flag.exists():
            raise KeyError("no such drop")
        return one_link(seed)

    settings = {"drops": 3, "rate_mbps": 10, "folder": tmp_path, **QUIET}
    results = studies.run(flaky, **settings)
    assert list(results.status) == ["error", "feasible", "feasible"]
    assert results.message[0] == "KeyError: 'no such drop'"
    assert "1 of 3 solves have the status 'error'" in caplog.text
    flag.touch()
    assert list(studies.run(flaky, **settings).status) == ["feasible"] * 3


def test_solves_see_one_blas_thread():
    def counting(seed):
        raise RuntimeError(max(pool["num_threads"] for pool in threadpool_info()))

    assert studies.run(counting, rate_mbps=1, **QUIET).message[0] == "RuntimeError: 1"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"drops": 1}, "drops was 2, now 1"),
        ({"drops": 3, "seed": 1}, "settings: seed was 0, now 1"),
        ({"seed": 1}, "seed was 0, now 1"),
        ({"rate_mbps": [10, 30]}, r"rate_mbps was \[10, 20\], now \[10, 30\]"),
        ({"gain": 2}, "gain was not set"),
        ({"power": cranopt.PowerModel(Station(load=lambda w: 4 * w))}, "power has other code"),
    ],
)
def test_changed_settings_are_refused(tmp_path, change, said):
    power = cranopt.PowerModel(Station(load=lambda w: 3 * w))
    settings = {"drops": 2, "rate_mbps": [10, 20], "power": power, "folder": tmp_path, **QUIET}
    first = studies.run(one_link, **settings)
    with pytest.raises(InputError, match=said):
        studies.run(one_link, **settings | change)
    respelled = dict(reversed(settings.items())) | {"rate_mbps": (10.0, 20.0)}
    pd.testing.assert_frame_equal(studies.run(one_link, **respelled), first)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"users_per_cel": 1}, "did you mean 'users_per_cell'"),
        ({"strategy": ["compresion"]}, "did you mean 'compression'"),
        ({"method": "serch"}, "did you mean 'search'"),
        ({"users_per_cell": [1, 0]}, "users_per_cell is 0"),
        ({"rings": 10**6}, "past the limits"),
        ({"rate_mbps": 20e6}, "give the rate in Mbit/s"),
        ({"rate_mbps": [10, 10.0]}, "lists 10 twice"),
        ({"rate_mbps": []}, "from 1 to"),
        ({"rate_mbps": range(10**30)}, "from 1 to"),
        ({"rate_mbps": iter([1])}, "as a list"),
        ({"rate_mbps": "fast"}, "must hold real numbers"),
        ({"drops": 10**12}, "drops is 1000000000000"),
        ({"drops": 10**6, "rate_mbps": [1, 2]}, "2,000,000 solves"),
        ({"workers": 10**6}, "workers is 1000000"),
        ({"admit": "no"}, "true or false"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, change, said):
    with pytest.raises(InputError, match=said):
        studies.run(hexagonal, folder=tmp_path / "out", **{"rate_mbps": 10, **QUIET} | change)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("scenario", "said"),
    [
        ("hexagonal", "must be a Network or a function"),
        (lambda: None, "named seed"),
        (lambda seed, size: None, "needs size"),
        (lambda seed: one_link(np.random.default_rng().random()), "two different channels"),
    ],
)
def test_bad_scenarios_are_refused(scenario, said):
    with pytest.raises(InputError, match=said):
        studies.run(scenario, rate_mbps=10, **QUIET)


def test_a_setting_cannot_hide_a_result():
    with pytest.raises(InputError, match="column of the results"):
        studies.run(lambda seed, status: None, status=1, rate_mbps=10, **QUIET)


def test_what_cannot_be_sent_to_workers_is_named():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent.*lock"):
        studies.run(lambda seed: lock and one_link(seed), rate_mbps=1, workers=2, progress=False)


def test_results_that_are_not_a_studys_own_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="would replace"):
        studies.run(one_link, rate_mbps=10, folder=tmp_path, **QUIET)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_scenario_with_any_keywords_swallows_no_setting():
    def lenient(seed, **_):
        return one_link(seed)

    results = studies.run(lenient, rate_mbps=20, max_power_w=[2, 4], **QUIET)
    assert list(results.status) == ["infeasible", "feasible"]  # 20 Mbit/s takes 3 W
    with pytest.raises(InputError, match="did you mean 'strategy'"):
        studies.run(lenient, rate_mbps=20, stratgy="compression", **QUIET)


def test_a_scenario_that_forwards_the_bandwidth_scales_its_noise():
    settings = {"rings": 0, "rate_mbps": 20, "bandwidth_hz": 5e6, **QUIET}
    forwarded = studies.run(lambda **arguments: hexagonal(**arguments), **settings)
    pd.testing.assert_frame_equal(forwarded, studies.run(hexagonal, **settings))


def test_cluster_size_replaces_a_fixed_networks_clusters():
    network = cranopt.Network([[1, 0.9]], noise_w=1.0, max_power_w=2).with_strongest(1)
    results = studies.run(network, rate_mbps=20, cluster_size=[1, "all"], **QUIET)
    assert list(results.status) == ["infeasible", "feasible"]


def test_one_part_of_a_power_model_is_a_setting():
    results = studies.run(one_link, rate_mbps=10, power=Station(active_w=100), **QUIET)
    assert results.total_power_w[0] == pytest.approx(100 + 2.8 + 5)


def test_what_would_spoil_every_solve_of_a_kind_is_refused_first():
    class Unlicensed:
        name, capabilities = "unlicensed", frozenset()

        def prepare(self, constraints):
            raise cranopt.UnavailableError("no licence")

    with pytest.raises(cranopt.UnavailableError, match="no licence"):
        studies.run(one_link, rate_mbps=10, backend=Unlicensed(), **QUIET)
    with pytest.raises(InputError, match="data sharing only, not 'compression'"):
        studies.run(one_link, rate_mbps=10, method=["mm", "exact"], strategy="compression")
