"""The promise and the error of the mean power, over many seeds and against closed forms."""

import functools
import random

import numpy as np
import pytest
from scipy.stats import poisson

from cranopt import InputError, sleep_pattern
from cranopt.operation.patterns import choosing
from cranopt.operation.patterns.draws import Draws
from cranopt.operation.patterns.promise import fewest_draws, upper_bound
from cranopt.power import Backhaul, Linear, PowerModel, Station
from cranopt.scenarios import Area

# One station, whose backhaul carries two users. It draws 10 W, and 3 W for each that it serves.
AREA = Area.from_map([[1e-8]], users=0.6, antennas=32, backhaul_limit_mbps=2.5)
MODEL = PowerModel(Station(1, 10, Linear(0)), Backhaul(Linear(3)))
QUICK = {"power": MODEL, "method": "mm", "effort": 0.1, "workers": 1}
crowd_of = functools.cache(functools.partial(AREA._draw, np.random.default_rng(0)))
pytestmark = pytest.mark.usefixtures("each_network_once")


@pytest.fixture(autouse=True)
def quick_draws(monkeypatch):
    """All users stand on one point, and one station leaves nothing to search."""
    monkeypatch.setattr(Area, "_draw", lambda area, rng, count: crowd_of(count))
    monkeypatch.setattr(choosing, "ladder", lambda *_: [np.ones(1, bool)])


def rare_crowds(seed):
    return crowd_of(30 if random.Random(seed).random() < 0.02 else 1)


def truth(users, odds):
    """The outage and the mean power."""
    served = np.minimum(users, 2)
    return 1 - odds @ served / (odds @ users), 10 + 3 * odds @ served


POISSON = truth(np.arange(20), poisson.pmf(np.arange(20), 0.6))
RARE = truth(np.array([1, 30]), np.array([0.98, 0.02]))


@pytest.mark.parametrize(("true", "together"), [(0.02, 1), (0.05, 10), (0.2, 3), (0.002, 50)])
def test_the_bound_holds_in_95_percent_of_runs_whenever_they_stop(true, together):
    """Users fail in groups, and each run stops at the look that flatters it most."""
    rng = np.random.default_rng(0)
    too_low = 0
    for _ in range(100):
        shares = rng.binomial(50 // together, true, 240) / (50 // together)
        too_low += min(upper_bound(shares[:count], 0.05) for count in (30, 90, 240)) < true
    assert too_low <= 5


def test_with_no_loss_the_bound_is_near_the_binomial_one():
    count = fewest_draws(0.01, 0.05)
    exact = 1 - 0.05 ** (1 / count)
    assert exact < upper_bound(np.zeros(count), 0.05) <= 0.01 < 1.2 * exact


def test_an_areas_fresh_draws_come_in_proportion_to_their_users():
    draws = Draws(AREA, 0, 1, None)
    seen = np.bincount([draws(-1 - at).users for at in range(4000)], minlength=5)[:5] / 4000
    assert seen == pytest.approx(np.arange(5) * poisson.pmf(np.arange(5), 0.6) / 0.6, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "options", "true"),
    [
        (AREA, {"outage": 0.044}, POISSON),
        (rare_crowds, {"outage": 0.33, "max_users": 30}, RARE),
        (rare_crowds, {"outage": 0.1}, RARE),
        ([crowd_of(30)] * 4 + [crowd_of(1)] * 196, {"outage": 0.3}, RARE),
    ],
    ids=["area", "function", "function without a limit", "list"],
)
def test_a_promise_below_the_true_outage_is_rarely_made(draw, options, true):
    outage, mean_w = true
    patterns = [sleep_pattern(draw, 1, seed=seed, **options, **QUICK) for seed in range(20)]
    assert options["outage"] < outage
    assert sum(each.outage_bound < outage for each in patterns) <= 2
    assert np.nanmean([each.outage for each in patterns]) == pytest.approx(outage, rel=0.3)
    errors = [abs(each.mean_power_w - mean_w) / each.mean_power_error_w for each in patterns]
    assert sum(error > 3 for error in errors) <= 1 and np.nanmedian(errors) > 0.1


def test_a_promise_well_above_the_true_outage_is_made():
    assert sleep_pattern(AREA, 1, outage=0.1, **QUICK).found


def test_without_max_users_the_promise_says_what_it_assumes():
    def draw(seed):
        return crowd_of(1 + seed % 2)

    assumed = sleep_pattern(draw, 1, outage=0.2, **QUICK)
    assert assumed.found and "more than 2 users" in assumed.message and "max_users" in repr(assumed)
    assert sleep_pattern(draw, 1, outage=0.2, max_users=2, **QUICK).message == ""
    with pytest.raises(InputError, match="max_users is 1, but a draw has 2 users"):
        sleep_pattern(draw, 1, max_users=1)
    with pytest.raises(InputError, match="an Area does not need it"):
        sleep_pattern(AREA, 1, max_users=9)


def test_a_list_that_says_too_little_about_its_largest_draws_makes_no_promise():
    short = sleep_pattern([crowd_of(1)] * 100, 1, outage=0.1, max_users=30, **QUICK)
    assert not short.found and "too few networks" in short.message
