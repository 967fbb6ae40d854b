import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import cranopt
from cranopt import InputError, plots
from cranopt.plots import canvas
from cranopt.scenarios import hexagonal

ALL = [plots.plan_map, plots.power_breakdown, plots.convergence]


@pytest.fixture(scope="module")
def plan():
    return cranopt.solve(hexagonal(2, 0), 20, method="mm")


def drawn(figure, start):
    (found,) = (c for c in figure.axes[0].collections if c.get_label().startswith(start))
    return found


def test_map_puts_stations_where_they_are(plan):
    figure, places = plots.plan_map(plan), plan.network.station_positions_m
    awake = abs(plan.beamformers).sum(1) > 0
    np.testing.assert_allclose(drawn(figure, "awake").get_offsets(), places[awake])
    np.testing.assert_allclose(drawn(figure, "sleeping").get_offsets(), places[~awake])
    assert len(drawn(figure, "serving").get_segments()) == np.count_nonzero(plan.beamformers)


def test_an_awake_sector_is_not_hidden_by_the_sleeping_ones_of_its_mast():
    places = {"station_positions_m": np.zeros((3, 2)), "user_positions_m": [[90, 50]]}
    figure = plots.plan_map(cranopt.solve(cranopt.Network([[1, 9, 1]], noise_w=1, **places), 5))
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    across, up = figure.axes[0].transData.transform((0, 0)).round().astype(int)
    assert f"#{bytes(pixels[up - 2, across - 2, :3]).hex()}" == canvas.RED


def test_wrapped_links_are_as_long_as_their_path_loss_says():
    network = hexagonal(2, 0, shadowing_db=0, fading=False)
    plan = cranopt.solve(network, 40, method="mm")
    figure = plots.plan_map(plan)
    loss_db = 15 - 20 * np.log10(abs(network.channel[plan.clusters]))
    ends = np.array(drawn(figure, "serving").get_segments())
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    np.testing.assert_allclose(lengths, 1000 * 10 ** ((loss_db - 128.1) / 37.6))
    assert len(drawn(figure, "wrap-around").get_offsets())


def test_hexagons_that_do_not_wrap_get_no_copies():
    network = hexagonal(2, 0)
    apart = network.user_positions_m[:, None] - network.station_positions_m
    far_side = np.linalg.norm(apart, axis=2)
    flat = network.replace(channel=far_side**-1.88, candidates=far_side == far_side.max())
    rates = flat.candidates.any(1) * 0.01
    figure = plots.plan_map(cranopt.solve(flat, rates, method="mm"))
    (segment,) = drawn(figure, "serving").get_segments()
    assert np.linalg.norm(segment[0] - segment[1]) == pytest.approx(far_side.max())
    assert len(drawn(figure, "unserved").get_offsets()) == 13


def test_compression_map_leaves_out_weak_links_and_says_so():
    plan = cranopt.solve(hexagonal(2, 0), 20, strategy="compression", method="mm")
    watts = abs(plan.beamformers) ** 2
    links = drawn(plots.plan_map(plan), "link with 5%").get_segments()
    assert len(links) == (watts >= 0.05 * watts.sum(0)).sum() < plan.clusters.sum()


def test_names_stay_text(tmp_path):
    network = cranopt.Network(
        [[1e-5]],
        noise_w=1e-11,
        station_positions_m=[[0, 0]],
        user_positions_m=[[0, 0]],
        station_names=[r"$\nonsense{$"],
        user_names=["_a $1 $^"],
    )
    figure = plots.plan_map(cranopt.solve(network, 5, method="mm"))
    canvas.save(figure, tmp_path / "map.png")
    assert {text.get_text() for text in figure.axes[0].texts} == {r"$\nonsense{$", "_a $1 $^"}


def test_breakdown_is_the_papers_model(plan):
    watts = abs(plan.beamformers) ** 2
    expected = [28 * 56, 28 * watts.any(1).sum(), 2.8 * watts.sum(), 10 * (watts > 0).sum()]
    bars = plots.power_breakdown(plan).axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx(expected)


def test_added_costs_get_bars_of_their_own_under_literal_names(plan):
    added = {r"$\nonsense{$": 40.0, "being awake": 7.0, "\0": 1.0, "\udc80": 2.0}
    figure = plots.power_breakdown(replace(plan, costs_w=plan.costs_w | added))
    figure.canvas.draw()
    (axes,) = figure.axes
    assert [bar.get_width() for bar in axes.patches[4:]] == [40, 7, 1, 2]
    assert len({bar.get_y() for bar in axes.patches}) == 8
    assert axes.get_yticklabels()[4].get_text() == r"$\nonsense{$"


def test_the_smallest_of_many_costs_share_a_bar(plan):
    added = {f"cost {index}": float(index) for index in range(40)}
    bars = plots.power_breakdown(replace(plan, costs_w=plan.costs_w | added)).axes[0].patches
    assert [bar.get_width() for bar in bars[4:]] == [*range(39, 28, -1), sum(range(29))]


def test_convergence_shows_every_step(plan):
    above, below = plots.convergence(plan).axes
    np.testing.assert_array_equal(above.lines[0].get_ydata(), plan.trace.objectives)
    np.testing.assert_array_equal(below.lines[0].get_ydata(), plan.trace.active_stations)


@pytest.mark.parametrize("draw", ALL)
def test_no_plan_is_explained(draw):
    blocked = cranopt.solve(cranopt.Network([[1e-9]], noise_w=1.0), 20, method="mm")
    with pytest.raises(InputError, match="nothing to draw: the plan is infeasible"):
        draw(blocked)
    with pytest.raises(InputError, match="not str"):
        draw("plan.npz")


def test_map_needs_positions():
    with pytest.raises(InputError, match="station_positions_m"):
        plots.plan_map(cranopt.solve(cranopt.Network([[1.0]], noise_w=1.0), 1, method="mm"))


def test_failed_save_leaves_the_old_picture(plan, tmp_path):
    (old := tmp_path / "power.png").write_bytes(b"old")
    figure = plots.power_breakdown(plan)
    figure.suptitle(r"$\nonsense{$")
    with pytest.raises(ValueError, match="nonsense"):
        canvas.save(figure, old)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.slow
def test_pyplot_is_never_imported():
    script = "import sys, cranopt.plots; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_map_shows_shared_and_compressed_links_apart(paper):
    plan = cranopt.solve(paper, 40, strategy="hybrid", method="mm")
    drawn = {each.get_label(): each for each in cranopt.plots.plan_map(plan).axes[0].collections}
    shared, coded = drawn["shared link"], drawn["compressed link, 5% or more of a beam"]
    watts = abs(plan.beamformers.T) ** 2
    strong = watts >= 0.05 * watts.sum(1, keepdims=True)
    for lines, links in ((shared, plan.shared_links), (coded, strong & ~plan.shared_links)):
        starts = [segment[0] for segment in lines.get_segments()]
        np.testing.assert_allclose(starts, paper.user_positions_m[links.nonzero()[0]])
    assert shared.get_linestyle()[0][1] is None and coded.get_linestyle()[0][1] is not None
