"""Studies of networks whose channel is not known exactly."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import cranopt
from cranopt import InputError
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.scenarios import hexagonal, sites
from cranopt.studies.running import execute
from cranopt.studies.study_file import read_study

SAMPLES = Path(__file__).parents[1] / "samples"
run = partial(cranopt.studies.run, rate_mbps=5, method="mm", workers=1, progress=False)


def test_pilot_settings_are_swept():
    fixed = {"rings": 0, "antennas": 8, "mean_gains": True}
    results = run(hexagonal, pilots=[2, 3], precoder=["mr", "zf"], **fixed)
    assert results["total_power_w"].nunique() == 4
    for row in results.itertuples():
        network = hexagonal(pilots=row.pilots, precoder=row.precoder, **fixed)
        assert row.total_power_w == pytest.approx(
            cranopt.solve(network, 5, method="mm").total_power_w
        )


def test_a_study_file_sweeps_the_error_from_none(tmp_path):
    text = "drops = 1\nrings = 0\nrate_mbps = 5\nmethod = 'mm'\nchannel_error_db = [-inf, -10]"
    (tmp_path / "s.toml").write_text(text)
    exact, estimated = execute(
        read_study(tmp_path / "s.toml", {}), None, 1, None, False
    ).itertuples()
    assert exact.total_power_w == pytest.approx(run(hexagonal, rings=0)["total_power_w"][0])
    assert estimated.total_power_w > exact.total_power_w


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        (hexagonal, {"mean_gains": [False, True]}),
        (partial(sites, [[0, 0]], 2), {"mean_gains": [False, True]}),
        (partial(hexagonal, mean_gains=True), {}),
        (cranopt.load_network(SAMPLES / "network-samples-v2.npz"), {}),
    ],
)
@pytest.mark.parametrize("strategy", ["Compression", cranopt.strategies.compression])
def test_compression_is_refused_before_anything_is_stored(tmp_path, scenario, settings, strategy):
    with pytest.raises(InputError, match="'compression' is not built for a network from"):
        run(scenario, strategy=["data-sharing", strategy], folder=tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_fingerprints_are_the_same_in_another_process_and_format():
    code = (
        "import sys, cranopt; from cranopt.files.saved.digests.fingerprint import Fingerprinter;"
        "print(*(Fingerprinter()(cranopt.load_network(name)) for name in sys.argv[1:]))"
    )
    files = sorted(SAMPLES.glob("network-*-v2.npz"))
    command = [sys.executable, "-c", code, *(file.with_suffix(".mat") for file in files)]
    there = subprocess.check_output(command, text=True, env=os.environ | {"PYTHONHASHSEED": "1"})
    here = [Fingerprinter()(cranopt.load_network(file)) for file in files]
    assert there.split() == here and len(set(here)) == len(files) > 1
