"""The 3GPP and O-RAN power models against values worked by hand, and the maximum of costs."""

import itertools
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


def test_3gpp_set_1_has_its_full_load_at_55_dbm():
    limit_w = cranopt.units.dbm_to_w(55)
    network = cranopt.Network([[1]], noise_w=1, max_power_w=limit_w)
    power = cranopt.PowerModel(tr38864(1, 2.0, limit_w), cranopt.power.Backhaul(lambda mbps: 0))
    found = cranopt.evaluate(network, 1, [[math.sqrt(316.2277)]], power=power)
    assert found.total_power_w == pytest.approx(2 * 280) and not found.violations


def oran(split, antennas, awake, users=8, bits=2, **settings):
    """With `awake` stations that each serve everyone and send 0.25 W, which draws 1 W."""
    paper = {"pilots": 8, "coherence_length": 192, "bandwidth_hz": 20e6}
    network = cranopt.Network.from_gains(
        np.ones((users, 16)), antennas, noise_w=1, **paper | settings
    )
    amplitudes = np.zeros((16, users))
    amplitudes[:awake] = math.sqrt(0.25 / users)
    rate_mbps = bits * network.bandwidth_hz / 1e6
    return cranopt.evaluate(network, rate_mbps, amplitudes, power=f"oran-{split}")


def gops(found):
    return found.costs_w["computing"] * 0.9 * 180 / 74


def cards(found):
    return round(found.costs_w["line_cards"] * 0.9 / 20, 6)


@pytest.mark.parametrize(
    ("split", "users", "awake", "bits", "expected_w"),
    [
        # G = 96.52 + 17.30 + 25.21, 2 cards and 2 processors: 263.6 + 138.756 / 0.9
        ("8", 8, 4, 2, 417.773),
        # G = 63.83 + 30.27 + 12.39, 2 and 2: 560.10 + 125.380 / 0.9
        ("7.2", 8, 7, 1, 699.411),
        # G = 48.26 + 43.24 + 257.92, 1 card but 2 processors: 191.8 + 205.250 / 0.9
        ("8", 40, 2, 4, 419.856),
    ],
)
def test_oran_totals(split, users, awake, bits, expected_w):
    assert oran(split, 4, awake, users, bits).total_power_w == pytest.approx(expected_w, abs=0.02)


@pytest.mark.parametrize(
    ("antennas", "station_gops", "link_gops", "on_a_card"),
    [(1, 7.3, 0.13, 13), (4, 24.13, 0.54, 3), (8, 45.6, 1.13, 1), (16, 88.8, 2.43, 0.5)],
)
def test_oran_follows_the_antennas(antennas, station_gops, link_gops, on_a_card):
    one, two = (gops(oran(8, antennas, 1, users)) - 3.151 * users for users in (1, 2))
    assert two - one == pytest.approx(link_gops, abs=0.005)
    assert 2 * one - two == pytest.approx(station_gops, abs=0.05)
    for awake in (1, 3, 4, 13, 14):
        assert cards(oran(8, antennas, awake)) == math.ceil(awake / on_a_card)


def test_oran_follows_the_pilots_the_bandwidth_and_each_stations_size():
    # 8 more pilots: 8·4 (256 − 64) + 8 (8·16 + 80) operations more, and 8·4·8 fewer on 8 links.
    more = gops(oran(8, 4, 1, pilots=16)) - gops(oran(8, 4, 1))
    assert more == pytest.approx((6144 + 1664 - 2048) * 1200 / (71.4e-6 * 192e9))
    # 100 MHz on 4 antennas is 14.7 Gbit/s under split 8, and 8.1 under 7.2.
    assert [cards(oran(split, 4, 3, bandwidth_hz=100e6)) for split in (8, 7.2)] == [6, 3]
    assert cards(oran(8, [16, 8, 4, 4, *[1] * 12], 8)) == 2 + 1 + 1
    # The filter and transform of 8 antennas are 30.02 GOPS.
    radio_w = 8 * 6.8 + 7.7 + 20.8 + 74 * 30.02 / 180
    assert oran(7.2, 8, 1).costs_w["radios"] == pytest.approx(radio_w, abs=0.01)


@pytest.mark.parametrize("split", [8, 7.2])
@pytest.mark.slow
def test_a_proof_of_oran_against_every_support(split):
    gain = 10 ** np.random.default_rng(0).uniform(-11.5, -10, (2, 4))
    network = cranopt.Network.from_gains(gain, 4, noise_w=1e-12, bandwidth_hz=20e6)
    options = {"rate_mbps": 45, "power": f"oran-{split}"}
    plan = cranopt.solve(network, method="exact", effort=0, **options)
    best_w = np.inf
    for picks in itertools.product([False, True], repeat=8):
        links = np.reshape(picks, (2, 4))
        if links.any(1).all():
            least = cranopt.solve(network.replace(candidates=links), 45, strategy=Fixed())
            if least.found:
                best_w = min(
                    best_w,
                    cranopt.evaluate(
                        network, beamformers=least.beamformers, **options
                    ).total_power_w,
                )
    assert plan.status == "optimal" and plan.total_power_w == pytest.approx(best_w, abs=0.011)


class Fixed(cranopt.strategies.DataSharing):
    name, fixed = "fixed", True


def test_oran_is_minimised_over_stations_of_mixed_sizes():
    network = cranopt.Network.from_gains(np.ones((2, 3)), [16, 4, 8], noise_w=0.01)
    problem = cranopt.formulate(network, 5, power="oran-8")
    assert cranopt.solve(problem, effort=0.1).active.tolist() == [False, True, False]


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
