"""`--streams`, and plans with streams in the other commands."""

import json

import numpy as np
import pytest

import cranopt
from tests.reference import rayleigh

QUICK = "--method mm --max-iterations 5"
OWN = """
import cranopt
def layered(network, rates, power):
    return cranopt.formulate(network, rates, power=power, streams="superposition")
"""


@pytest.fixture
def small(run):
    cranopt.save_network(cranopt.Network(rayleigh(0, 3, 2), noise_w=0.01), "small.npz")
    return run


def test_a_plan_with_streams_is_summarised_and_evaluated_as_it_was_solved(small):
    status, out, _ = small(f"solve small.npz --rate 20 --streams rate-splitting {QUICK} -o p.mat")
    plan = cranopt.load_plan("p.mat")
    assert status == 0 and f"{plan.stream_rates_mbps[:, 0].sum():.3f}" in out
    assert "users 0, 1, 2" in out and "+0.000000 dB" in out
    status, out, _ = small("evaluate small.npz p.mat --json")
    report = json.loads(out)
    assert status == 0 and report["total_power_w"] == pytest.approx(plan.total_power_w)
    assert report["streams"][0] == {"users": [0, 1, 2], "decoded_by": [], "multicast": False}
    np.testing.assert_allclose(report["stream_rates_mbps"], plan.stream_rates_mbps, atol=1e-6)

    np.save("w.npy", plan.beamformers)
    assert small("evaluate small.npz w.npy --rate 20 --streams rate-splitting")[0] == 0
    status, out, _ = small("evaluate small.npz w.npy --rate 21 --streams rate-splitting")
    assert status == 3 and out.count("short by") == 3
    assert "(transmit antennas, users) = (2, 3)" in small("evaluate small.npz w.npy --rate 20")[2]
    assert "multicast groups or streams" in small("fade p.mat")[2]


def test_a_strategy_may_state_the_streams(small, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    out = small(f"solve small.npz --rate 5 --strategy own.py:layered {QUICK} -o p.npz --json")[1]
    assert [len(stream["decoded_by"]) for stream in json.loads(out)["streams"]] == [2, 1, 0]
    assert small("evaluate small.npz p.npz")[0] == 0
    assert small("evaluate small.npz p.npz --strategy own.py:layered")[0] == 0
    small(f"solve small.npz --rate 5 {QUICK} -o plain.npz")
    assert "other streams" in small("evaluate small.npz plain.npz --strategy own.py:layered")[2]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--streams noma", "choose from rate-splitting, superposition"),
        ("--streams 2", "takes a receive antenna"),
        ("--streams 1,1,0", "user 2 has a rate of 5 Mbit/s and no stream"),
        ("--streams 1 --groups 0,0,1", "give groups or streams"),
    ],
)
def test_streams_that_cannot_work_are_refused(small, flags, words):
    status, _, error = small(f"solve small.npz --rate 5 {flags}")
    assert status == 2 and words in error
