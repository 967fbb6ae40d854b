import csv
import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import cranopt
from tests.reference import audit


def test_the_summary_and_the_saved_files_agree(run):
    status, out, err = run(
        "solve net.npz --rate 20 --method mm -o p.mat --save-stations s.csv --save-users u.csv"
    )
    plan = cranopt.load_plan("p.mat")
    assert status == 0 and "14 users" in err
    for part in (f"{audit(plan)[0]:.2f} W", "against all stations awake", "worst SINR margin"):
        assert part in out
    assert f"{plan.active_stations} of 28" in out
    for name, rows in (("s.csv", 28), ("u.csv", 14)):
        with open(name, encoding="utf-8-sig") as file:
            assert len(list(csv.DictReader(file))) == rows


def test_json_is_one_object_and_a_warm_start_is_used(run):
    _, out, _ = run("solve net.npz --rate 10 --json -o p.npz")
    _, again, _ = run("solve net.npz --rate 10 --json --effort 0 --warm-start p.npz -o p.npz")
    assert json.loads(again)["total_power_w"] == pytest.approx(json.loads(out)["total_power_w"])
    assert json.loads(out)["status"] == "feasible"


@pytest.mark.slow
def test_exit_statuses(run):
    status, out, _ = run("solve net.npz --rate 200 --json")
    assert (status, json.loads(out)["total_power_w"]) == (3, None)
    assert "would work" in run("solve net.npz --rate 200")[1]
    status, out, _ = run("solve net.npz --rate 130 --admit --method mm")
    assert status == 0 and "not admitted" in out and "overloaded" in out
    np.save("h.npy", [[1, 0.9], [0.9, 1]])
    limited = "--backhaul-limit-mbps 30 --power-model doherty"
    assert run(f"solve h.npy --noise-w 1e-3 --rate 30 {limited}")[0] == 4
    assert "lower bound" in run("solve h.npy --noise-w 1e-3 --rate 30 --method exact")[1]


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--rate nan", "rate"),
        ("--rate 1,2", "one per user"),
        ("--rate 20 --strategy sharing", "unknown strategy"),
        ("--rate 20 --max-power-w -3", "max_power_w"),
        ("--rate 20 -o missing/p.npz", "does not exist"),
        ("--rate 20 --save-users missing/u.csv", "does not exist"),
        ("--rate 20 --warm-start net.npz", "net.npz"),
        ("--rate 20 -o ./net.npz", "would replace an input"),
        ("--rate 20 --save-users net.npz", "would replace an input"),
        ("--rate 20 -o p.npz --save-stations p.npz", "two outputs"),
    ],
)
def test_bad_input_is_one_message_and_status_2(run, flags, named):
    status, out, err = run(f"solve net.npz {flags}")
    assert (status, out) == (2, "") and named in err.splitlines()[-1]


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_a_power_model_that_prints_leaves_json_whole(run, tmp_path, command):
    (tmp_path / "m.py").write_text(
        "from cranopt.power import Station\nloud = Station(load=lambda w: print('hi') or 3 * w)"
    )
    _, out, err = run(f"{command} net.npz --rate 9 --method mm --power-model m.py:loud --json")
    assert json.loads(out) and "hi" in err


def test_cluster_size_all_lifts_the_saved_clusters(run):
    run("solve net.npz --rate 20 --method mm --cluster-size all -o p.npz")
    assert cranopt.load_plan("p.npz").network.candidates.all()


def test_compare_says_when_time_ran_out(run):
    assert "data-sharing: ended early" in run("compare net.npz --rate 20 --time-limit-s 0")[1]


def test_compare_shows_every_strategy(run):
    status, out, _ = run("compare net.npz --rate 20 --method mm")
    plans = json.loads(run("compare net.npz --rate 20 --method mm --json")[1])
    assert status == 0 and len(plans) == 4
    for line, (name, plan) in zip(out.splitlines()[1:], plans.items(), strict=False):
        total = "-" if plan["total_power_w"] is None else f"{plan['total_power_w']:.1f}"
        assert line.split()[:3] == [name, plan["status"], total]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.slow
def test_a_long_run_shows_progress_and_ctrl_c_keeps_the_best_plan(run):
    words = "-m cranopt solve net.npz --rate 10 --effort 1e6 --time-limit-s 100 --json -o p.npz"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *words.split()], **pipes) as process:
        assert any(line.startswith("search:") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate()
    assert (process.returncode, json.loads(out)["stop_reason"]) == (0, "interrupted")
    assert audit(cranopt.load_plan("p.npz"))[0] == pytest.approx(json.loads(out)["total_power_w"])


@pytest.mark.parametrize("words", ["--help", "solve --help", "study --help"])
def test_help_loads_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "cranopt", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numba", "scipy", "pandas", "matplotlib", "networkx", "cvxpy", "h5py"}
