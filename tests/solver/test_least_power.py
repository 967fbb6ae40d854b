"""Where only transmit power is charged, the plan is the textbook's optimum in any unit of cost."""

import numpy as np
import pytest

import cranopt
from cranopt.power import Backhaul, Linear, PowerModel, Station
from tests.reference import least_transmit_w, rayleigh, scattered


def transmit_only(slope=1.0):
    return PowerModel(Station(0, 0, Linear(slope)), Backhaul(Linear(0)))


@pytest.mark.parametrize("noise_w", [1e-7, 1e-13])
@pytest.mark.parametrize("strategy", ["compression", "hybrid", "multivariate-compression"])
def test_free_backhaul_sends_what_data_sharing_would(strategy, noise_w):
    unit = scattered(1, 5, 3, noise_w=1e-7)
    least_w = least_transmit_w(unit, 20, unit.candidates) * noise_w / 1e-7
    network = unit.replace(noise_w=noise_w)
    plan = cranopt.solve(network, 20, strategy=strategy, power=transmit_only(), method="mm")
    assert plan.transmit_w.sum() == pytest.approx(least_w, rel=5e-3)


@pytest.mark.parametrize("limit_mbps", [None, 40])
def test_the_plan_does_not_depend_on_the_unit_of_cost(limit_mbps):
    network = scattered(1, 5, 3, backhaul_limit_mbps=limit_mbps)
    sent_w = [
        cranopt.solve(
            network, 20, strategy="compression", power=transmit_only(slope), method="mm"
        ).transmit_w.sum()
        for slope in (1e-6, 1, 1e6)
    ]
    assert sent_w == pytest.approx([sent_w[1]] * 3, rel=1e-4)


def dual_fixed_point_w(channel, sinr, bits):
    """Fan and Liu's least power under multivariate compression, with no limit on power."""
    users, antennas = channel.shape
    uplink = np.zeros(users)
    for _ in range(20_000):
        gram = np.eye(antennas) + channel.conj().T * uplink @ channel
        rest, prices = gram.copy(), np.zeros(antennas)
        for last in reversed(range(antennas)):
            prices[last] = rest[last, last].real / (2**bits - 1)
            pivot = rest[last, last] + prices[last]
            rest = rest - np.outer(rest[:, last], rest[last]) / pivot
        inverse = np.linalg.inv(gram + np.diag(prices))
        gains = np.einsum("kn,nm,km->k", channel, inverse, channel.conj()).real
        before, uplink = uplink, sinr * (1 / gains - uplink)
        if abs(uplink - before).max() < 1e-9 * uplink.max():
            return uplink.sum()
    raise AssertionError("the fixed point did not converge")


@pytest.mark.parametrize("seed", [3, 5, 7, 116])
def test_multivariate_compression_reaches_the_dual_fixed_point(seed):
    channel = rayleigh(seed, 8, 7)
    network = cranopt.Network(
        channel,
        noise_w=1,
        max_power_w=1e5,
        bandwidth_hz=1e6,
        quantizer_gap_db=0,
        backhaul_limit_mbps=3,
    )
    plan = cranopt.solve(
        network,
        np.log2(1 + 10**0.4),
        strategy="multivariate-compression",
        method="mm",
        power=transmit_only(),
    )
    least_w = dual_fixed_point_w(channel, 10**0.4, 3)
    assert plan.total_power_w == pytest.approx(least_w, rel=1e-3)
