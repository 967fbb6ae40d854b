"""The 3GPP and O-RAN power models against values worked by hand, and the maximum of costs."""

import math

import numpy as np
import pytest

import cranopt
from cranopt import InputError, ir
from cranopt.power import tr38864
from tests.brute_force import every_support
from tests.reference import scattered


@pytest.mark.parametrize(
    ("station", "asleep_w", "quarter_w", "full_w"),
    [
        (tr38864(1, 2.0, 40), 2, 357.5, 560),  # 2 (55 + 225 × 0.55)
        (tr38864(2, 10.0, 40, sleep="light"), 21, 200.75, 320),  # 10 (5.5 + 26.5 × 0.55)
    ],
)
def test_3gpp_categories(station, asleep_w, quarter_w, full_w):
    network = cranopt.Network(np.ones((1, 2)), noise_w=1, max_power_w=100)
    for sent_w, awake_w in ((10, quarter_w), (40, full_w)):
        power = cranopt.PowerModel(station, cranopt.power.Backhaul(lambda mbps: 0))
        found = cranopt.evaluate(network, 1, [[math.sqrt(sent_w)], [0]], power=power)
        assert found.total_power_w == pytest.approx(awake_w + asleep_w)
    assert "max_power_w" in cranopt.evaluate(network, 1, [[7], [0]], power=power).violations


@pytest.mark.parametrize(
    ("split", "users", "awake", "bits", "expected_w"),
    [
        # G = 96.52 + 16.96 + 25.208, 2 cards and 2 processors: 263.6 + 138.616178 / 0.9
        ("8", 8, 4, 2, 417.617975),
        # G = 63.84 + 29.68 + 12.392, 2 and 2: 560.09 + 125.1416 / 0.9
        ("7.2", 8, 7, 1, 699.136222),
        # G = 48.26 + 42.4 + 257.92, 1 card but 2 processors: 191.8 + 204.905111 / 0.9
        ("8", 40, 2, 4, 419.472346),
    ],
)
def test_oran_totals(split, users, awake, bits, expected_w):
    network = cranopt.Network.from_gains(np.ones((users, 16)), 4, noise_w=1)
    amplitudes = np.zeros((16, users))
    amplitudes[:awake] = math.sqrt(0.25 / users)  # each sends 0.25 W, which draws 1 W
    found = cranopt.evaluate(network, 10 * bits, amplitudes, power=f"oran-{split}")
    assert found.total_power_w == pytest.approx(expected_w)


def units_w(links, awake):
    return max(25 * math.ceil(awake.sum() / 2), 3 + 40 * (links.sum() > 2) + 2 * links.sum())


def with_units(problem):
    return problem.plus(
        units=ir.maximum(
            ir.cost(lambda count: 25 * math.ceil(count / 2), problem.active.sum()),
            ir.cost(lambda count: 3 + 40 * (count > 2) + 2 * count, problem.clusters.sum()),
        )
    )


@pytest.mark.parametrize("method", ["search", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_a_maximum_is_minimised(seed, method):
    network = scattered(seed, 3, 2, noise_w=3e-8)
    plan = cranopt.solve(with_units(cranopt.formulate(network, 25)), method=method)
    assert plan.total_power_w == pytest.approx(
        every_support(network, 25, extra_w=units_w), abs=0.02
    )
    assert plan.costs_w["units"] == units_w(plan.clusters, plan.active)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression", "hybrid"])
def test_the_search_steers_by_a_maximum(strategy):
    problem = cranopt.formulate(cranopt.scenarios.hexagonal(1), 15, strategy=strategy)
    most = cranopt.solve(problem, effort=0.1).active_stations - 1
    tall = ir.maximum(ir.cost(lambda count: 900 * (count > most), problem.active.sum()), 7)
    plan = cranopt.solve(problem.plus(rack=tall), effort=0.3)
    assert (plan.costs_w["rack"], plan.active_stations) == (7, most)


def test_what_is_refused():
    problem = cranopt.formulate(scattered(0, 3, 2), 10)
    for wrong in (problem.transmit_w.sum(), problem.active, problem.backhaul_mbps.sum()):
        with pytest.raises(InputError, match="single sums of active and clusters"):
            ir.maximum(wrong, 1)
    with pytest.raises(InputError, match="no maximum"):
        cranopt.export.pyomo_model(with_units(problem))
    with pytest.raises(InputError, match="unknown split"):
        cranopt.oran.power_model(6)
    with pytest.raises(InputError, match="category"):
        tr38864(3, 1.0)
    with pytest.raises(InputError, match="dict by name"):
        cranopt.formulate(problem.network, 10, power=cranopt.PowerModel(costs=lambda _: 5))
