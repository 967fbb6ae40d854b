import json
from pathlib import Path

import numpy as np
import pytest

import cranopt

LINE = "evaluate h.npy w.npy --noise-w 1"


@pytest.fixture(autouse=True)
def files(run):
    """Two users who hear only their own stations, at SINRs of 3 and 1. A third station sleeps."""
    np.save("h.npy", np.eye(2, 3))
    np.save("w.npy", np.eye(3, 2) * [3**0.5, 1j])


def test_bare_beams_match_the_closed_form(run):
    status, out, _ = run(f"{LINE} --rate 20,10 --json")
    record = json.loads(out)
    assert (status, record["feasible"], record["violations"]) == (0, True, {})
    assert record["rates_mbps"] == pytest.approx([20, 10])
    wanted = {"sleep": 168, "activation": 56, "load": 2.8 * 4, "backhaul": 15}
    assert record["costs_w"] == pytest.approx(wanted)
    assert (record["clusters"], record["active"]) == ([[0], [1]], [True, True, False])


def test_each_miss_is_named_and_exits_with_3(run):
    status, out, _ = run(f"{LINE} --rate 20,12 --max-power-w 2.5 --backhaul-limit-mbps 13")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, lines[0]) == (3, "data-sharing: misses 3 constraints")
    assert lines[-6:-4] == ["user 0 20.000 20.000", "user 1 10.000 12.000 short by 2"]
    assert lines[-3:] == ["rates 2 Mbit/s", "max_power_w 0.5 W", "backhaul_limit_mbps 7 Mbit/s"]


def test_of_many_users_the_short_ones_are_shown(run):
    np.save("h.npy", np.eye(40))
    np.save("w.npy", np.diag([2.0] * 39 + [0.5]))
    out = run(f"{LINE} --rate 10")[1]
    assert "user 39" in out and "10 more" in out and "0 of them short" in out


def test_quantisation_noise_from_a_flag_or_a_variable(run):
    np.savez("w.npz", W=np.load("w.npy"), q=[2, 1, 0])
    line = "evaluate h.npy w.npz --noise-w 1 --rate 5 --quantizer-gap-db 0 --json"
    for flag in ("--quantization-w 2,1,0", "--quantization-variable q"):
        record = json.loads(run(f"{line} {flag}")[1])
        assert record["strategy"] == "compression"
        assert record["rates_mbps"] == pytest.approx(10 * np.log2([2, 1.5]))
        assert record["backhaul_mbps"] == pytest.approx(10 * np.log2([2.5, 2, 1]))


@pytest.mark.parametrize("strategy", ["data-sharing", "compression", "per-cell-comp"])
def test_a_plan_brings_its_targets_noise_and_strategy(run, strategy):
    run(f"solve net.npz --rate 10 --method mm --strategy {strategy} -o p.mat")
    status, out, err = run("evaluate net.npz p.mat --json")
    assert (status, json.loads(out)["strategy"]) == (0, strategy) and "not evaluated" not in err
    assert json.loads(out)["costs_w"] == pytest.approx(cranopt.load_plan("p.mat").costs_w)
    assert run("evaluate net.npz p.mat --noise-dbm -60")[0] == 3


def test_rejected_users_have_no_target_unless_one_is_given(run):
    np.save("h.npy", [[1.0, 0], [0, 1e-3]])
    run("solve h.npy --noise-w 1 --rate 10 --admit -o p.npz")
    status, out, _ = run("evaluate p.npz p.npz --json")
    assert (status, json.loads(out)["target_mbps"]) == (0, [10, 0])
    assert run("evaluate p.npz p.npz --rate 10")[0] == 3


def test_free_combiners_follow_the_new_channel(run):
    np.save("before.npy", [[[1.0], [0.0]]])
    np.save("after.npy", [[[0.0], [1.0]]])
    run("solve before.npy --receive-axis --noise-w 1 --rate 10 -o p.npz")
    assert run("evaluate after.npy p.npz --receive-axis --noise-w 1")[0] == 0


def test_a_custom_strategy_is_checked_when_given_and_missed_aloud_when_not(run):
    Path("mine.py").write_text(
        "import cranopt\n"
        "def few(network, target_mbps, power):\n"
        "    print('building')\n"
        "    p = cranopt.strategies.data_sharing(network, target_mbps, power)\n"
        "    return p.subject_to(few=p.active.sum() <= 1).plus(rent=7)\n"
    )
    status, out, _ = run(f"{LINE} --rate 10 --strategy mine.py:few --json")
    record = json.loads(out)
    assert (status, record["violations"], record["costs_w"]["rent"]) == (3, {"few": 1}, 7)
    run("solve h.npy --noise-w 1 --rate 10,0 --strategy mine.py:few -o p.npz")
    err = run("evaluate p.npz p.npz")[2]
    assert "not evaluated: the plan's constraint 'few', cost 'rent'" in err


def test_a_bare_channel_must_group_its_antennas_as_the_plan_does(run):
    run("solve h.npy --noise-w 1 --rate 10 --antennas 2,1 -o p.npz")
    status, _, err = run("evaluate h.npy p.npz --noise-w 1")
    assert status == 2 and "--antennas (the plan has 2,1)" in err
    assert run("evaluate h.npy p.npz --noise-w 1 --antennas 2,1")[0] == 0


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (LINE, "--rate MBPS"),
        (f"{LINE} --rate 1 --strategy compression", "give --quantization-w"),
        (f"{LINE} --rate 1 --strategy single-bs --quantization-w 1", "takes no quantization_w"),
        (f"{LINE} --rate 1 --quantization-w 1,1", "--quantization-w has shape"),
        (f"{LINE} --rate 1 --quantization-w 0", "needs some noise"),
        ("evaluate h.npy h.npy --noise-w 1 --rate 1", "transpose it"),
        ("evaluate h.npy net.npz --noise-w 1 --rate 1", "give the network first"),
    ],
)
def test_bad_input_is_one_message_and_status_2(run, line, said):
    status, out, err = run(line)
    assert (status, out) == (2, "") and said in err.splitlines()[-1]
