"""Least transmit power under SINR targets, and the small things that papers' notation needs."""

import json

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, formulate, solve
from cranopt.cli import main
from tests.reference import least_transmit_w, rayleigh, scattered

NETWORK = Network(rayleigh(0, 3, 4), 4, noise_w=1)


def test_the_problem_in_one_line_and_in_one_command(tmp_path, capsys):
    least_w = least_transmit_w(NETWORK, 10 * np.log2(1 + 10**0.3), NETWORK.candidates)
    plan = solve(NETWORK, sinr_db=3, power="transmit")
    assert plan.total_power_w == pytest.approx(least_w, rel=1e-6)
    np.save(tmp_path / "h.npy", NETWORK.channel)
    flags = ["--noise-w", "1", "--sinr-db", "3", "--power-model", "transmit", "--json"]
    assert main(["solve", str(tmp_path / "h.npy"), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["total_power_w"] == pytest.approx(least_w, rel=1e-5)


def test_milliwatts_are_shown_with_their_digits():
    assert "0.0025000 W" in repr(solve(Network([[20]], noise_w=1), sinr_db=0, power="transmit"))


def test_an_sinr_is_met_as_given_whatever_the_gap():
    plan = solve(NETWORK.replace(snr_gap_db=5), sinr_db=[0, -np.inf, 6])
    assert plan.sinr == pytest.approx([1, 0, 10**0.6], rel=1e-5)


@pytest.mark.parametrize(
    ("given", "words"),
    [({"rate_mbps": 1, "sinr_db": 1}, "only one"), ({"sinr_db": 1000}, "in dB"), ({}, "rate_mbps")],
)
def test_targets_in_doubt_are_refused(given, words):
    with pytest.raises(InputError, match=words):
        solve(NETWORK, **given)


def test_a_list_of_constraints_shares_a_name_and_quantities_transpose():
    problem = formulate(scattered(0, 4, 3), 5)
    both = [problem.clusters.T[3] >= 1, problem.active[0] <= 0]
    plan = solve(problem.subject_to(mine=both), effort=0.1)
    assert plan.clusters[:, 3].all() and not plan.active[0]
    report = cranopt.evaluate(problem.subject_to(mine=both), None, np.ones((4, 3)))
    assert "mine" in report.violations
