from dataclasses import replace

import numpy as np
import pytest

import cranopt
from cranopt import InputError, plots

NAMES = [r"$\bad$", "b", "_c", "d", "e"]


@pytest.fixture(scope="module")
def plan():
    """Users 0 and 3 hear station 0, users 1 and 4 station 1, and user 2 asks for nothing."""
    network = cranopt.Network(
        np.eye(2)[[0, 1, 0, 0, 1], :, None] * np.random.default_rng(0).uniform(3, 9, (5, 1, 4)),
        subbands=4,
        noise_w=1,
        user_names=NAMES,
        station_names=["$x_$", "west"],
        station_positions_m=[[0, 0], [9, 9]],
        user_positions_m=np.arange(10).reshape(5, 2),
    )
    return cranopt.solve(network, [2, 3, 0, 4, 5], method="mm")


def rows(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def test_rows_are_the_users_rates_grouped_by_station(plan):
    figure = plots.subband_rates(plan)
    figure.canvas.draw()  # fails on names that are read as mathtext
    axes = figure.axes[0]
    order = [NAMES.index(name) for name in rows(axes)]
    groups = dict(zip(rows(axes.child_axes[0]), (order[:2], order[2:4], order[4:]), strict=True))
    assert groups == {"$x_$": [0, 3], "west": [1, 4], "unserved": [2]}
    shown = axes.images[0].get_array()
    np.testing.assert_array_equal(shown.filled(0), plan.subband_rates_mbps[order])
    np.testing.assert_array_equal(shown.mask, plan.subband_rates_mbps[order] == 0)


def test_users_who_share_a_second_station_are_neighbours(plan):
    beams = np.eye(5)[..., None].repeat(4, 2)
    beams[4, 0] = beams[3, 1] = 0.1
    network = cranopt.Network(np.eye(5), subbands=4, noise_w=1)
    order = rows(plots.subband_rates(replace(plan, network=network, beamformers=beams)).axes[0])
    assert abs(order.index("0") - order.index("4")) == abs(order.index("1") - order.index("3")) == 1


def test_a_flat_plan_has_no_schedule():
    with pytest.raises(InputError, match="needs a plan with subbands"):
        plots.subband_rates(cranopt.solve(cranopt.Network([[1.0]], noise_w=1), 1))


def test_a_maps_links_count_the_power_of_every_subband(plan):
    beams, clusters = np.zeros((2, 5, 4)), np.zeros((5, 2), bool)
    beams[0, 0, 0] = beams[1, 0, 1:] = clusters[0] = 1
    banded = replace(plan, beamformers=beams, clusters=clusters)
    flat = replace(banded, beamformers=np.linalg.norm(beams, axis=2))
    widths = [plots.plan_map(p).axes[0].collections[-1].get_linewidths() for p in (banded, flat)]
    np.testing.assert_allclose(*widths)
    assert widths[0][0] < widths[0][1]
