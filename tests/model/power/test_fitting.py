import numpy as np
import pytest

from cranopt import InputError, power

LOAD = np.random.default_rng(0).uniform(0, 0.8, 60)


def watts_of(radio):
    return radio.sleep_w, radio.active_w, radio.load(radio.max_power_w)


def test_it_finds_a_planted_radio_among_gaps_and_faults():
    asleep = np.r_[np.ones(6), 0.5, np.zeros(53)]
    load = LOAD * (1 - asleep)
    watts = 90 * asleep + 200 * (1 - asleep) + 300 * load
    watts[[10, 20, 30]] = np.nan, 0, 65535
    radio = power.fit(load, watts, asleep=asleep, max_power_w=80)
    assert watts_of(radio) == pytest.approx((90, 200, 300))
    assert radio.slept and radio.readings == 57 and radio.error < 0.02


def test_it_is_the_least_squares_line_and_its_error_is_the_noise():
    watts = 200 + 300 * LOAD + np.random.default_rng(1).normal(0, 10, 60)
    radio = power.fit(LOAD, watts, sleep_share=0.5)
    slope, idle = np.polyfit(LOAD, watts, 1)
    assert watts_of(radio) == pytest.approx((idle / 2, idle, slope))
    assert not radio.slept
    assert abs(idle + slope * LOAD - watts).sum() / watts.sum() < radio.error < 0.035


def test_a_steady_load_gets_the_typical_shape():
    assert watts_of(power.fit([0.5] * 8, [300] * 8)) == pytest.approx((120, 200, 200))


@pytest.mark.parametrize(
    ("load", "watts", "cause"),
    [
        (100 * LOAD, LOAD, "not a percentage"),
        (LOAD, LOAD[1:], "one value for each"),
        (LOAD[:3], LOAD[:3], "needs 8 readings"),
        (LOAD, 0 * LOAD, "tells nothing"),
        (LOAD, -LOAD, "0 or more"),
    ],
)
def test_bad_readings_name_their_cause(load, watts, cause):
    with pytest.raises(InputError, match=cause):
        power.fit(load, watts)
