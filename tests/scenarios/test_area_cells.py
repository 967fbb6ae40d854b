import numpy as np
import pytest

from cranopt import InputError
from cranopt.scenarios import Area

LINE_M = np.c_[300.0 * np.arange(100), np.zeros(100)]


def test_a_place_hears_the_strongest_cells_of_each_carrier():
    area = Area(
        LINE_M, users=1, demand=[[3010, 400]], spread_m=0, path_loss="macro", shadowing_db=0
    )
    everything = area.sample_gains(1)[0]
    expected = everything * (everything >= np.sort(everything)[-32])
    np.testing.assert_allclose(area.cells(places_per_sector=1).gain.toarray()[7], expected)
    mixed = area.replace(path_loss="uma", carrier_hz=[2e9] * 99 + [1e9]).cells(places_per_sector=1)
    assert mixed.gain.toarray()[:, -1].all()  # far away, but the only one of its carrier


def test_small_cells_get_their_places_too_and_carriers_share_a_sector():
    sites_m = np.r_[LINE_M[:6], [[20_000, 20_000]]].repeat(2, 0)
    area = Area(sites_m, users=1, sectors=3, carrier_hz=[1e9, 2e9] * 7, noise_figure_db=7)
    cells = area.cells()
    assert np.bincount(cells.sector).tolist() == [2] * 21 and cells.noise_figure_db == 7
    assert np.bincount(cells.gain.toarray()[:, cells.carrier_hz == 1e9].argmax(1)).min() > 10
    assert (area.cells().gain != cells.gain).nnz == 0 < (area.cells(1).gain != cells.gain).nnz


def test_a_radio_map_gives_its_own_points():
    gain = np.array([[1e-9, 1e-10], [0, 1e-8]])
    area = Area.from_map(gain, [1, 3], users=1)
    with pytest.raises(InputError, match="no carriers"):
        area.cells()
    cells = area.replace(carrier_hz=[1e9, 2e9]).cells()
    np.testing.assert_array_equal(cells.gain, gain)
    np.testing.assert_allclose(cells.weights, [0.25, 0.75])


def test_too_many_places_are_refused_before_they_are_drawn():
    with pytest.raises(InputError, match="fewer places_per_sector"):
        Area(LINE_M, users=1).cells(places_per_sector=10**9)
