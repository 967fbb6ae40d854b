"""The figure of a day."""

from dataclasses import replace

import numpy as np
import pytest

import cranopt
from cranopt import plots


@pytest.fixture(scope="module")
def day():
    network = cranopt.Network(np.eye(2, 20), noise_w=1, station_names=list("abcdefghijklmnopqrst"))
    traffic = cranopt.Traffic([0, 5.5], [[0, 1], [1, 1]])
    return cranopt.day(network, 10, traffic, method="mm")


def test_the_panels_hold_the_day(day):
    traffic, power, schedule = plots.day(day).axes
    assert traffic.patches[0].get_data().values.tolist() == [0.5, 1]
    watts, edges, _ = power.patches[-1].get_data()
    assert watts.tolist() == day.total_power_w.tolist() and edges.tolist() == [0, 5.5, 24]
    assert [label.get_text() for label in schedule.get_yticklabels()] == ["b", "a"]
    assert schedule.collections[0].get_array().tolist() == [[1, 1], [0, 1]]
    assert "18 that never wake" in schedule.get_title("left")


def test_a_day_without_a_schedule_is_refused(day, tmp_path):
    failed = replace(day, status=cranopt.Status.FAILED, message="why")
    for use in (plots.day, lambda day: cranopt.save_day(day, tmp_path / "out")):
        with pytest.raises(cranopt.InputError, match=r"the day is failed \(why\)"):
            use(failed)
