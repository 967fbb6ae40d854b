import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cranopt

BARE = "h.npy --noise-w 1 --rate 10 --subbands 4"


@pytest.fixture
def run(run):
    """Two users on one antenna. Each is strong in the half of the band where the other is weak."""
    np.save("h.npy", 1j * np.array([[[3, 3, 0.01, 0.01]], [[0.01, 0.01, 3, 3]]]))
    return run


def test_solve_reports_saves_and_draws_the_split(run):
    status, out, err = run(f"solve {BARE} -o p.mat --save-subbands s.csv")
    assert status == 0 and "as (users, transmit antennas, subbands)" in err
    assert "4, each 2.5 MHz wide; a user is on 2\n" in out
    split = [[5, 5, 0, 0], [0, 0, 5, 5]]
    np.testing.assert_allclose(pd.read_csv("s.csv").iloc[:, 2:], split, atol=0.05)
    record = json.loads(run(f"solve {BARE} --json")[1])
    np.testing.assert_allclose(record["subband_rates_mbps"], split, atol=0.05)
    assert run("plot p.mat --kind subbands -o s.svg")[0] == 0
    assert "4 subbands of 2.5 MHz" in Path("s.svg").read_text()


def test_compare_cuts_a_flat_channel(run):
    Path("h.txt").write_text("3 1\n1 3\n")
    status, out, err = run("compare h.txt --noise-w 1 --rate 5 --subbands 2 --method mm")
    assert status == 0 and "cut the band into 2 equal parts" in err
    assert "subbands: 2, each 5 MHz wide." in out


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_a_coarse_plan_is_evaluated_on_the_full_grid(run, strategy):
    cranopt.save_network(cranopt.load_network("h.npy", noise_w=1, subbands=4), "full.npz", 10)
    assert run(f"solve full.npz --subbands 2 --strategy {strategy} -o p.npz")[0] == 0
    status, out, err = run("evaluate full.npz p.npz --json")
    assert status == 0 and "evaluated on the network's 4 subbands" in err
    halves = cranopt.load_plan("p.npz").subband_rates_mbps
    np.testing.assert_allclose(json.loads(out)["subband_rates_mbps"], halves.repeat(2, 1) / 2)
    status, _, err = run("evaluate full.npz p.npz --subbands 2")
    assert status == 0 and "evaluated on" not in err
    status, _, err = run("evaluate h.npy p.npz --slice :,:,0 --noise-w 1")
    assert status == 2 and "the network has none; --subbands 2" in err


def test_quantisation_noise_is_given_for_each_subband(run):
    np.save("w.npy", np.full((1, 2, 4), 0.5))
    record = json.loads(run(f"evaluate {BARE} w.npy --quantization-w 0.125 --json")[1])
    assert record["transmit_w"] == pytest.approx([8 * 0.25 + 4 * 0.125])


def test_a_table_of_no_subbands_is_refused_before_solving(run):
    status, out, err = run("solve net.npz --rate 10 -o p.npz --save-subbands s.csv")
    assert (status, out, Path("p.npz").exists()) == (2, "", False)
    assert "give --subbands N" in err
