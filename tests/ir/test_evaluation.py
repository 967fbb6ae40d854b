"""`evaluate` against the textbook's formulas."""

import math

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, PowerModel, evaluate, power
from tests.reference import rayleigh, scattered

CHANNEL, NOISE_W = rayleigh(0, 3, 5), np.array([0.1, 0.2, 0.3])
NETWORK = Network(CHANNEL, (2, 1, 2), noise_w=NOISE_W, bandwidth_hz=5e6, snr_gap_db=2)
BEAMS = rayleigh(1, 5, 3) * [[1, 1, 0], [1, 0, 0], [0, 0, 0], [0, 1, 1], [0, 1, 1]]
QUANTIZATION_W = np.array([0.01, 0.02, 0, 0.03, 0.04])
SIGNAL_W, STARTS = (abs(BEAMS) ** 2).sum(1), [0, 2, 3]


def sinr(channel, beams, quantization_w):
    found = []
    for user, row in enumerate(channel):
        heard = [abs(row @ beam) ** 2 for beam in beams.T]
        wanted = heard.pop(user)
        found.append(wanted / (sum(heard) + abs(row) ** 2 @ quantization_w + NOISE_W[user]))
    return np.array(found)


def mbps(ratio):
    return 5 * np.log2(1 + ratio / 10**0.2)


def test_data_sharing():
    report, expected = evaluate(NETWORK, [1, 2, 4], BEAMS), sinr(CHANNEL, BEAMS, np.zeros(5))
    assert report.sinr == pytest.approx(expected)
    assert report.rates_mbps == pytest.approx(mbps(expected))
    assert report.transmit_w == pytest.approx(np.add.reduceat(SIGNAL_W, STARTS))
    assert report.active.tolist() == [True, False, True]
    assert report.clusters.tolist() == [[1, 0, 0], [1, 0, 1], [0, 0, 1]]
    assert report.backhaul_mbps == pytest.approx([3, 0, 6])
    costs_w = {"sleep": 168, "activation": 56, "load": 2.8 * SIGNAL_W.sum(), "backhaul": 4.5}
    assert report.costs_w == pytest.approx(costs_w)
    assert report.total_power_w == pytest.approx(sum(costs_w.values()))


def test_compression_with_a_power_model_of_ones_own():
    model = PowerModel(power.Station(5, 20, math.sqrt), power.Backhaul(lambda rate: rate**2))
    report = evaluate(NETWORK, 1, BEAMS, QUANTIZATION_W, model)
    bits = np.log2(1 + 10**0.43 * SIGNAL_W / np.where(SIGNAL_W, QUANTIZATION_W, 1))
    sent_w, loads = (np.add.reduceat(x, STARTS) for x in (SIGNAL_W + QUANTIZATION_W, 5 * bits))
    assert report.sinr == pytest.approx(sinr(CHANNEL, BEAMS, QUANTIZATION_W))
    assert report.transmit_w == pytest.approx(sent_w)
    assert report.backhaul_mbps == pytest.approx(loads)
    assert report.total_power_w == pytest.approx(45 + np.sqrt(sent_w).sum() + loads @ loads)


def test_each_miss_is_named_in_its_own_unit():
    rates = mbps(sinr(CHANNEL, BEAMS, np.zeros(5)))
    assert evaluate(NETWORK, rates, BEAMS).feasible
    assert not evaluate(NETWORK, rates * [1, 1.0001, 1], BEAMS).meets_targets
    candidates = [[1, 1, 1], [0, 1, 0], [1, 1, 1]]
    tight = NETWORK.replace(max_power_w=0.1, backhaul_limit_mbps=0.01, candidates=candidates)
    report = evaluate(tight, rates, BEAMS)
    assert report.meets_targets and not report.feasible
    assert report.violations == pytest.approx(
        {
            "candidates": 2,
            "max_power_w": np.add.reduceat(SIGNAL_W, STARTS).max() - 0.1,
            "backhaul_limit_mbps": rates[1] + max(rates[0], rates[2]) - 0.01,
        }
    )
    more = rates + np.array([0.5, 2, 0])
    assert evaluate(NETWORK, more, BEAMS).violations == pytest.approx({"rates": 2})


def test_the_weakest_coefficient_wakes_its_station_and_silence_wakes_none():
    weak = BEAMS.copy()
    weak[2, 0] = 1e-200
    report = evaluate(NETWORK, 2, weak)
    assert report.total_power_w == pytest.approx(evaluate(NETWORK, 2, BEAMS).total_power_w + 29)
    silent = evaluate(NETWORK, 2, np.zeros((5, 3)))
    assert (silent.total_power_w, silent.violations) == (168, {"rates": 2})


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_a_plan_on_its_own_channel_and_on_another(strategy):
    plan = cranopt.solve(NETWORK, 3, strategy=strategy, method="mm")
    own = evaluate(NETWORK, 3, plan.beamformers, plan.quantization_w)
    assert own.feasible and own.costs_w == pytest.approx(plan.costs_w)
    faded = CHANNEL + 0.5 * rayleigh(2, 3, 5)
    other = evaluate(NETWORK.replace(channel=faded), 3, plan.beamformers, plan.quantization_w)
    noise_w = np.zeros(5) if plan.quantization_w is None else plan.quantization_w
    assert other.rates_mbps == pytest.approx(mbps(sinr(faded, plan.beamformers, noise_w)))
    assert not other.meets_targets and other.total_power_w == pytest.approx(plan.total_power_w)


def test_a_problem_brings_its_constraints_and_costs():
    problem = cranopt.formulate(NETWORK, 1e-3)
    problem = problem.subject_to(
        grid=problem.transmit_w.sum() <= 1,
        anchor=problem.active[1] >= 1,
        small=problem.clusters.sum(axis=1) <= 2,
    ).plus(cards=cranopt.ir.cost(lambda n: 22 * math.ceil(n / 2), problem.active.sum()))
    report = evaluate(problem, beamformers=BEAMS)
    assert report.violations == pytest.approx({"grid": SIGNAL_W.sum() - 1})
    assert report.active.all()
    assert (report.costs_w["activation"], report.costs_w["cards"]) == (84, 44)


def test_free_combiners_are_the_best_and_fixed_ones_are_kept():
    channel, fixed = rayleigh(3, 3, 2, 5), rayleigh(4, 3, 2)
    network = Network(channel, (2, 1, 2), noise_w=NOISE_W)
    best = []
    for user, rows in enumerate(channel):
        wanted, others = rows @ BEAMS[:, user], rows @ np.delete(BEAMS, user, 1)
        spread = others @ others.conj().T + (rows * QUANTIZATION_W) @ rows.conj().T
        best.append(wanted.conj() @ np.linalg.solve(spread + NOISE_W[user] * np.eye(2), wanted))
    assert evaluate(network, 1, BEAMS, QUANTIZATION_W).sinr == pytest.approx(np.real(best))
    combined = np.array(
        [u.conj() @ h / np.linalg.norm(u) for u, h in zip(fixed, channel, strict=True)]
    )
    report = evaluate(network.replace(combiners=fixed), 1, BEAMS, QUANTIZATION_W)
    assert report.sinr == pytest.approx(sinr(combined, BEAMS, QUANTIZATION_W))


def test_a_report_keeps_its_own_copy_of_the_beams():
    beams, noise_w = BEAMS.copy(), QUANTIZATION_W.copy()
    report = evaluate(NETWORK, 1, beams, noise_w)
    beams[:], noise_w[:] = 0, 9
    assert report.sinr == pytest.approx(sinr(CHANNEL, BEAMS, QUANTIZATION_W))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"beamformers": None}, "needs beamformers"),
        ({"beamformers": BEAMS.T}, "transpose it"),
        ({"beamformers": BEAMS[:4]}, r"shape \(4, 3\).*\(5, 3\)"),
        ({"beamformers": BEAMS * np.nan}, "beamformers.*finite"),
        ({"beamformers": "beams.npy"}, "beamformers"),
        ({"quantization_w": [1, 1]}, "quantization_w"),
        ({"quantization_w": -QUANTIZATION_W}, "quantization_w"),
        ({"quantization_w": np.zeros(5)}, "needs some noise"),
        ({"strategy": "compression"}, "needs quantization_w"),
        ({"strategy": "data-sharing", "quantization_w": QUANTIZATION_W}, "takes no quantization"),
        ({"rate_mbps": None}, "rate_mbps"),
        ({"rate_mbps": [1, 2]}, "rate_mbps"),
        ({"network": CHANNEL}, "must be a cranopt.Network"),
        ({"network": scattered(0, 4, 3)}, r"shape \(5, 3\)"),
        ({"network": cranopt.formulate(NETWORK, 1)}, "has its rate_mbps already"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        evaluate(**{"network": NETWORK, "rate_mbps": 1, "beamformers": BEAMS} | changes)
