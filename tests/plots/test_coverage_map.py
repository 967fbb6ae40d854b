import numpy as np
import pytest

from cranopt import InputError, plots
from cranopt.scenarios import Area

POINTS = [[0, 0], [10, 0], [0, 10], [10, 10]]
GAIN = 10 ** -np.array([[8.0, 12], [9, 11], [10, 10], [12, 8]])


def test_it_shows_the_loss_to_the_best_awake_station():
    area = Area.from_map(GAIN, [1, 0, 0, 0], users=3, points=POINTS)
    before, after = plots.coverage_map(area, [False, True], max_loss_db=115).axes[:2]
    assert before.collections[0].get_array().ravel().tolist() == pytest.approx([80, 90, 100, 80])
    assert after.collections[0].get_array().ravel().tolist() == pytest.approx([120, 110, 100, 80])
    assert before.get_title() == "All 2 stations awake\n0.0% of users lose over 115 dB"
    assert after.get_title() == "1 of 2 stations awake\n100.0% of users lose over 115 dB"


def test_a_wedge_and_the_coverage_lie_where_the_awake_sector_faces():
    area = Area([[0, 0]], users=3, sectors=4, margin_m=300)
    after = plots.coverage_map(area, [0, 1, 0, 0]).axes[1]
    (wedges,) = (each for each in after.collections if each.get_label() == "awake")
    east, north = wedges.get_paths()[0].get_extents().get_points().mean(0)
    assert east > 0 and north == pytest.approx(0, abs=1e-6)
    loss_db = after.collections[0].get_array()
    assert loss_db[:, -5:].mean() < loss_db[:, :5].mean() - 20


def test_a_drive_test_with_nobody_awake_can_be_drawn():
    area = Area.from_map(GAIN, users=3, points=[[0, 0], [1, 0], [2, 0], [3, 0]], sites=POINTS[:2])
    figure = plots.coverage_map(area, [False, False])
    figure.canvas.draw()
    assert "100.0% of users hear none" in figure.axes[1].get_title()


def test_what_is_refused():
    area = Area.from_map(GAIN, users=3)
    with pytest.raises(InputError, match="give from_map points"):
        plots.coverage_map(area, [True, True])
    for wrong in ([True], [0, 2]):
        with pytest.raises(InputError, match="each of 2 stations"):
            plots.coverage_map(area, wrong)
