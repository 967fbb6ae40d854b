import contextlib
import os
import runpy
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from cranopt import InputError, studies
from cranopt.scenarios import hexagonal

psutil = pytest.importorskip("psutil")

# With no `__main__` guard, as people write them. Drop 5 waits for as long as `hold` exists.
SCRIPT = """
import os, time
import cranopt

def scenario(seed):
    with open("drawn", "a") as log:
        print(seed, file=log)
    while seed == 5 and os.path.exists("hold"):
        time.sleep(0.05)
    return cranopt.scenarios.hexagonal(2, seed, rings=0)

power = cranopt.PowerModel(cranopt.power.Station(load=lambda watts: 40 * watts**0.5))
results = cranopt.studies.run(
    scenario, drops=10, rate_mbps=[10, 30], power=power, method="mm", progress=False,
    folder=os.environ["FOLDER"] or None, workers=int(os.environ["WORKERS"]),
)
"""


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("signal_name", ["SIGKILL", "SIGINT"])
@pytest.mark.slow
def test_a_killed_study_leaves_no_workers_and_resumes(tmp_path, monkeypatch, signal_name):
    def stored():
        assert first.poll() is None
        with contextlib.suppress(InputError):
            return len(studies.load("out"))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FOLDER", "out")
    monkeypatch.setenv("WORKERS", "2")
    (script := tmp_path / "study.py").write_text(SCRIPT)
    (hold := tmp_path / "hold").touch()
    first = subprocess.Popen([sys.executable, "-c", SCRIPT], stderr=subprocess.DEVNULL)
    try:
        until(lambda: stored() == 18)
        workers = psutil.Process(first.pid).children(recursive=True)
        monkeypatch.setenv("WORKERS", "1")
        with pytest.raises(InputError, match="another study is running"):
            runpy.run_path(script)
        first.send_signal(getattr(signal, signal_name))
        first.wait(300)
        assert len(workers) >= 2
        until(lambda: all(map(is_gone, workers)))
    finally:
        first.kill()
        first.wait()
        hold.unlink()

    (drawn := tmp_path / "drawn").unlink()
    resumed = runpy.run_path(script)["results"]
    assert set(drawn.read_text().split()) == {"0", "5"}  # drop 0 is drawn as a check
    assert len(pd.read_csv("out/results.csv")) == 20

    (changed := tmp_path / "changed.py").write_text(SCRIPT.replace("40 *", "41 *"))
    with pytest.raises(InputError, match="power has other code"):
        runpy.run_path(changed)

    monkeypatch.setenv("FOLDER", "")
    pd.testing.assert_frame_equal(resumed, runpy.run_path(script)["results"], check_exact=True)


@pytest.mark.slow
def test_a_solve_that_kills_its_worker_is_one_error():
    def fatal(seed):
        if seed == 2:
            os._exit(1)
        return hexagonal(2, seed)

    settings = {"drops": 4, "rate_mbps": 20, "method": "mm", "progress": False}
    results = studies.run(fatal, workers=2, **settings)
    assert results.status[2] == "error"
    assert "process died" in results.message[2]
    alone = studies.run(hexagonal, workers=1, **settings)
    pd.testing.assert_frame_equal(results.drop(2), alone.drop(2), check_exact=True)
