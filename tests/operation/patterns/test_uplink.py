"""Patterns, days and commands with an uplink, where a link budget gives the answer."""

import json

import numpy as np
import pytest

import cranopt
from cranopt import Uplink
from cranopt.cli import main

# Either station reaches both places, but hears only the place beside it.
GAIN = np.array([[100, 1], [1, 100]])
UPLINK = Uplink(1, max_power_w=0.1)


def one_user(seed):
    return cranopt.Network(np.sqrt(GAIN[[seed % 2]]), noise_w=1, bandwidth_hz=1e6)


def test_a_user_who_cannot_be_heard_is_lost(tmp_path):
    asked = {"outage": 0.2, "effort": 0.05, "max_users": 1, "workers": 1}
    assert cranopt.sleep_pattern(one_user, 1, **asked).active_stations == 1
    pattern = cranopt.sleep_pattern(one_user, 1, uplink=UPLINK, **asked)
    assert pattern.found
    assert pattern.active.all()
    assert "an uplink of 1 Mbit/s from 0.1 W" in pattern.assumptions
    cranopt.save_pattern(pattern, tmp_path / "p.mat")
    plan = cranopt.load_pattern(tmp_path / "p.mat").solve(one_user(1))
    assert plan.uplink.transmit_w == pytest.approx(0.01)


def test_a_day_keeps_the_uplink_s_stations_awake_at_night():
    network = cranopt.Network(np.sqrt(GAIN), noise_w=1, bandwidth_hz=1e6)
    traffic = cranopt.Traffic([0, 12], [1, 0.1])
    assert cranopt.day(network, 0.5, traffic, effort=0.05).active[1].sum() == 1
    assert cranopt.day(network, 0.5, traffic, uplink=UPLINK, effort=0.05).active.all()


def test_the_commands_solve_save_and_price_an_uplink(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cranopt.save_network(cranopt.Network(np.sqrt(GAIN), noise_w=1, bandwidth_hz=1e6), "n.npz")
    solve = "solve n.npz --rate 0 --uplink-rate 1 --json -o p.npz --save-users u.csv --user-power-w"
    assert main([*solve.split(), "0.1"]) == 0
    solved = json.loads(capsys.readouterr().out)
    assert solved["uplink"]["rates_mbps"] == pytest.approx([1, 1])
    assert "uplink_transmit_w" in (tmp_path / "u.csv").read_text("utf-8")
    assert main(["evaluate", "n.npz", "p.npz", "--json"]) == 0
    priced = json.loads(capsys.readouterr().out)
    assert priced["total_power_w"] == pytest.approx(solved["total_power_w"])
    assert main([*solve.split(), "0.001"]) == 3
    assert main(["solve", "n.npz", "--rate", "1", "--user-power-w", "1"]) == 2
