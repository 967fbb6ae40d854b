"""The commands on networks whose channel is not known exactly."""

import json

import numpy as np
import pandas as pd
import pytest

import cranopt

SMALL = "scenario hexagonal --rings 0 --users-per-cell 3 --rate 5"
PROMISE = "lower bounds on the mean over fading, with no outage promise"


@pytest.fixture
def planned(run):
    run(f"{SMALL} --antennas 8 --mean-gains -o means.npz")
    status, out, _ = run("solve means.npz --method mm -o plan.mat --save-stations s.csv")
    assert status == 0 and PROMISE in out
    return cranopt.load_plan("plan.mat")


@pytest.mark.parametrize(
    ("flags", "model"),
    [("", "known"), ("--channel-error-db -20", "channel-error"), ("--mean-gains", "mean-gains")],
)
def test_results_say_what_their_rates_promise(run, flags, model):
    run(f"{SMALL} --antennas 4 {flags} -o n.npz")
    for line in ("solve n.npz --method mm -o p.npz", "evaluate n.npz p.npz"):
        assert (PROMISE in run(line)[1]) == (model != "known")
        assert json.loads(run(f"{line} --json")[1])["channel_model"] == model
    assert json.loads(run("fade p.npz --draws 20 --json")[1])["channel_model"] == model
    out = run("compare n.npz --method mm")[1]
    assert (PROMISE in out) == (model != "known")
    assert ("compression: left out" in out) == (model == "mean-gains")


def test_tables_count_the_arrays_antennas(planned):
    stations = pd.read_csv("s.csv")
    assert stations["antennas"].tolist() == [8] * 4
    np.testing.assert_allclose(stations["transmit_w"], (abs(planned.beamformers) ** 2).sum(1))


def test_beams_have_a_row_per_station(run, planned):
    np.savetxt("w.txt", planned.beamformers)
    status, out, err = run("evaluate means.npz w.txt --json")
    assert status == 0 and "for 4 stations and 3 users" in err
    assert json.loads(out)["total_power_w"] == pytest.approx(planned.total_power_w)
    np.save("w.npy", np.ones((32, 3)))
    assert "needs (stations, users) = (4, 3)" in run("evaluate means.npz w.npy")[2]


def test_amplitudes_are_tried_on_other_arrays_but_not_on_a_channel(run, planned):
    run(f"{SMALL} --antennas 4 --mean-gains -o fewer.npz")
    assert run("evaluate fewer.npz plan.mat")[0] == 3
    run(f"{SMALL} -o drawn.npz")
    status, _, err = run("evaluate drawn.npz plan.mat")
    assert status == 2 and "a row per station" in err


def test_the_map_shows_a_plan_from_mean_gains(planned):
    (axes,) = cranopt.plots.plan_map(planned).axes
    (links,) = (each for each in axes.collections if each.get_label() == "serving link")
    assert len(links.get_segments()) == planned.clusters.sum()
