"""What is read from a plan with streams, and the verbs that solve many such plans."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, Network, Stream, formulate, solve
from cranopt.plots import plan_map
from cranopt.plots.plans import link_shares
from tests.reference import rayleigh

UNITS = {"noise_w": 1, "max_power_w": 1e3, "bandwidth_hz": 1e6}
LINE = Network([[2], [1]], **UNITS)  # at 1 bit/s/Hz, superposition sends 1/4 W and 5/4 W


def layered(network, rates, power):
    return formulate(network, rates, power=power, streams="superposition")


@pytest.fixture(scope="module")
def mixed():
    """Made-up beams: station 0 sends a stream of both users, and station 1 user 1's and a probe."""
    places = {"station_positions_m": [[0, 0], [9, 0]], "user_positions_m": [[2, 1], [7, 1]]}
    plain = solve(Network(np.eye(2), **UNITS, **places), [1, 3], method="mm")
    return replace(
        plain,
        strategy="hybrid",
        streams=(Stream([0, 1]), Stream([1]), Stream()),
        beamformers=np.array([[3, 0, 0], [0, 1, 2j]]),
        quantization_w=np.array([0, 0.1]),
        stream_rates_mbps=np.array([[1.0, 0, 0], [0.5, 2.5, 0]]),
        clusters=np.array([[1, 0], [1, 1]], bool),
        shared_links=np.array([[1, 0], [0, 0], [0, 0]], bool),
    )


def test_a_link_has_the_power_of_the_streams_that_carry_its_users_data(mixed):
    edges = mixed.cluster_graph().edges(data="power_w")
    assert {(one[1], other[1]): w for one, other, w in edges} == {(0, 0): 9, (0, 1): 9, (1, 1): 1}
    np.testing.assert_allclose(link_shares(mixed), [[1, 0], [0.9, 0.1]])
    drawn = {each.get_label(): each for each in plan_map(mixed).axes[0].collections}
    assert len(drawn["shared link"].get_segments()) == 2
    assert "<td>0, 1</td><td>1.50</td><td>9</td><td>0</td>" in mixed._repr_html_()


def test_the_tables_count_a_shared_stream_once(mixed, tmp_path):
    cranopt.save_tables(mixed, stations=tmp_path / "s.csv", users=tmp_path / "u.csv")
    stations = pd.read_csv(tmp_path / "s.csv")
    assert stations["shared_users"].tolist() == [2, 0]
    assert stations["shared_mbps"].tolist() == [1.5, 0]
    assert pd.read_csv(tmp_path / "u.csv")["shared_stations"].tolist() == [0, 0]


def test_a_user_with_one_stream_has_a_beam_of_its_own(mixed):
    plan = solve(formulate(LINE, 1, power="transmit", streams="superposition"))
    np.testing.assert_allclose(abs(plan.user_beamformers) ** 2, [[1 / 4, 5 / 4]], 1e-4)
    with pytest.raises(InputError, match="user 1 has several streams"):
        _ = mixed.user_beamformers
    with pytest.raises(
        InputError, match="precode is not built for a plan with multicast groups or"
    ):
        plan.precode(np.ones((1, 2, 1)))


def test_the_margin_of_a_shared_stream_is_against_all_that_it_carries():
    plan = solve(formulate(LINE, 1, power="transmit", streams=[Stream([0, 1])]))
    assert plan.total_power_w == pytest.approx(3, 1e-4)
    assert plan.sinr_margin_db == pytest.approx(0, abs=1e-3)


def test_a_study_sweeps_streams():
    choices = {"layers": "superposition", "one": [Stream([0, 1])], "none": None}
    settings = {"rate_mbps": 1, "power": "transmit", "method": "mm", "drops": 1, "workers": 1}
    table = cranopt.studies.run(LINE, streams=choices, keep="stream_rates_mbps", **settings)
    table = table.set_index("streams")
    np.testing.assert_allclose(table["total_power_w"][["layers", "one"]], [1.5, 3], 1e-4)
    np.testing.assert_allclose(table["stream_rates_mbps"]["one"], [[1], [1]])
    assert table["status"]["none"] != "feasible"
    with pytest.raises(InputError, match="unknown streams 'noma'"):
        cranopt.studies.run(LINE, streams=["superposition", "noma"], **settings)

    def own(network, rates, power, streams):
        return formulate(network, rates, power=power, streams=choices[streams])

    table = cranopt.studies.run(LINE, strategy=own, streams="one", **settings)
    assert table["total_power_w"].item() == pytest.approx(3, 1e-4)


def test_a_day_takes_a_strategy_with_streams():
    traffic = cranopt.Traffic([0, 12], [0.5, 1])
    day = cranopt.day(LINE, 2, traffic=traffic, strategy=layered, power="transmit", method="mm")
    assert [plan.total_power_w for plan in day.plans] == pytest.approx([1.5, 6], 1e-4)


def test_a_pattern_takes_a_strategy_with_streams():
    """One antenna cannot serve two users at 1.5 bit/s/Hz unless one of them cancels."""

    def draw(seed):
        return Network((1 + abs(rayleigh(seed, 2, 1))) * LINE.channel, **UNITS)

    options = {"outage": 0.5, "method": "mm", "workers": 1}
    pattern = cranopt.sleep_pattern(draw, 1.5, strategy=layered, **options)
    assert pattern.found and pattern.outage == 0
    assert len(pattern.solve(draw(99), method="mm").streams) == 2
