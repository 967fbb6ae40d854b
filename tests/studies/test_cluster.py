import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import pandas as pd
import pytest

from cranopt import InputError, studies
from cranopt.scenarios import hexagonal

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

SETTINGS = {
    "drops": 8,
    "rate_mbps": [20, 40],
    "strategy": ["data-sharing", "compression"],
    "method": "mm",
    "progress": False,
}


@contextmanager
def started_cluster(folder, workers, threads):
    """A scheduler's address, and its process followed by workers that nothing restarts."""
    contact, started = folder / "scheduler.json", []

    def start(kind, *options):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *loopback, *options]
        command += ["--scheduler-file", contact]
        started.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--no-nanny", "--nthreads", threads, "--local-directory", folder)
        while not contact.exists() or not contact.read_text().rstrip().endswith("}"):
            assert started[0].poll() is None
            time.sleep(0.05)
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=300)
        yield address, started
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with started_cluster(tmp_path_factory.mktemp("dask"), 2, "2") as (address, processes):
        yield address, processes[1:]


@pytest.fixture(scope="module")
def expected():
    return studies.run(hexagonal, workers=1, **SETTINGS)


def test_a_client_is_used_and_left_open(cluster, expected):
    with distributed.Client(cluster[0], set_as_default=False) as client:
        results = studies.run(hexagonal, scheduler=client, **SETTINGS)
        assert client.submit(abs, -1).result() == 1
    pd.testing.assert_frame_equal(results, expected, check_exact=True)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_worker_killed_mid_run_changes_nothing(cluster, expected, tmp_path):
    address, workers = cluster
    victim = tmp_path / "victim"

    def scenario(seed):
        if seed == 4 and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return hexagonal(2, seed)

    results = studies.run(scenario, scheduler=address, folder=tmp_path, **SETTINGS)
    (killed,) = (worker for worker in workers if worker.pid == int(victim.read_text()))
    assert killed.wait(300) == -signal.SIGKILL
    pd.testing.assert_frame_equal(results, expected, check_exact=True)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_losing_the_last_worker_and_then_the_scheduler(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import time, cranopt\n"
        "def scenario(seed):\n"
        "    time.sleep(0.1)\n"
        "    return cranopt.Network([[1.0 + seed]], noise_w=1)\n"
    )
    (tmp_path / "s.toml").write_text('scenario = "mine.py:scenario"\nrate_mbps = 1\nmethod = "mm"')
    with started_cluster(tmp_path, 1, "1") as (address, (scheduler, worker)):
        command = [sys.executable, "-m", "cranopt", "study", tmp_path / "s.toml", "--drops", "999"]
        command += ["--scheduler", address, "-o", tmp_path / "out"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as study:
            stop = threading.Timer(120, study.kill)  # silence must fail the test, not hang it
            stop.start()
            try:
                while not (kept := stored(tmp_path / "out")):
                    assert study.poll() is None
                    time.sleep(0.2)
                worker.kill()
                assert any("last worker is gone" in line for line in study.stderr)
                scheduler.kill()
                said = study.stderr.read()
                assert study.wait() == 2
            finally:
                stop.cancel()
                study.kill()
    assert "cranopt: error: the connection to the Dask scheduler was lost" in said
    assert "Traceback" not in said, said
    assert stored(tmp_path / "out") >= kept


def stored(folder):
    try:
        return set(studies.load(folder).query("status == 'feasible'")["drop"])
    except InputError:  # not begun yet
        return set()


def test_bad_schedulers_are_refused():
    with pytest.raises(InputError, match="an address or a Dask client"):
        studies.run(hexagonal, scheduler=8786, **SETTINGS)
    with pytest.raises(InputError, match="not both"):
        studies.run(hexagonal, scheduler=object(), workers=2, **SETTINGS)
