"""Studies of networks with subbands."""

from functools import partial

import pandas as pd
import pytest

import cranopt
from cranopt import InputError
from cranopt.cli import main
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.plots import sweeps
from cranopt.scenarios import hexagonal

run = partial(cranopt.studies.run, rate_mbps=20, method="mm", workers=1, progress=False)
small = partial(hexagonal, 3, rings=0)


def watts(network):
    return pytest.approx(cranopt.solve(network, 20, method="mm").total_power_w, abs=1e-6)


def test_the_scenario_options_are_swept_and_resume(tmp_path):
    settings = {"subbands": [2, 3], "delay_spread_s": [0, 3e-7], "folder": tmp_path}
    results = run(small, **settings)
    assert results["total_power_w"].nunique() == 4
    for row in results.itertuples():
        network = small(subbands=row.subbands, delay_spread_s=row.delay_spread_s)
        assert row.total_power_w == watts(network)
    assert run(small, **settings).equals(results)
    with pytest.raises(InputError, match="delay_spread_s"):
        run(small, **settings | {"delay_spread_s": [0, 4e-7]})


@pytest.mark.parametrize(
    "scenario", [small(), lambda seed: small(seed), lambda seed, **unused: small(seed)]
)
def test_a_given_network_is_cut_up(scenario):
    whole, cut = run(scenario, subbands=[None, 3])["total_power_w"]
    assert (whole, cut) == (watts(small()), watts(small().with_subbands(3)))
    assert cut != whole


def test_a_scenario_that_takes_any_option_samples_its_own_channel():
    results = run(lambda **options: small(**options), subbands=3, delay_spread_s=3e-7)
    assert results["total_power_w"][0] == watts(small(subbands=3, delay_spread_s=3e-7))


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        (hexagonal, {"method": ["mm", "exact"]}, "'exact' covers a whole band"),
        (small(), {"method": "exact"}, "'exact' covers a whole band"),
        (small(mean_gains=True), {}, "takes no subbands"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_stored(
    tmp_path, scenario, settings, message
):
    with pytest.raises(InputError, match=message):
        run(scenario, subbands=[1, 2], folder=tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_a_fingerprint_tells_subbands_from_receive_antennas():
    channel = small(receive_antennas=4).channel
    receiving, split = (cranopt.Network(channel, noise_w=1, subbands=n) for n in (None, 4))
    assert Fingerprinter()(receiving) != Fingerprinter()(split)
    assert Fingerprinter()(small(subbands=2).with_subbands(None)) == Fingerprinter()(small())


def test_the_paper_takes_subbands_and_draws_the_steps_of_the_first(tmp_path, monkeypatch):
    drawn, draw = [], sweeps.mean_traces
    monkeypatch.setattr(sweeps, "mean_traces", lambda *given: drawn.append(given) or draw(*given))
    monkeypatch.setattr("cranopt.studies.figures._save", lambda figures, folder: None)
    words = "study paper --drops 1 --users-per-cell 1 --rate 20 --subbands 1 2 --workers 1 -o"
    assert main([*words.split(), str(tmp_path)]) == 0
    results = pd.read_csv(tmp_path / "results.csv").query("strategy == 'data-sharing'")
    assert list(results["total_power_w"]) == [watts(hexagonal(1, subbands=n)) for n in (None, 2)]
    assert [set(rows["subbands"]) for rows in drawn[0][:2]] == [{1}, {1}]
