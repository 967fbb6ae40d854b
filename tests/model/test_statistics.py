"""The three channel models against a simulation that sends pilots, and what they refuse."""

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network
from tests import reference_fading as fading
from tests.reference import rayleigh

GAIN = 1e-11 * np.array([[9, 0.5, 0], [1, 6, 0.4], [0.3, 1, 8], [3, 0.2, 2]])
ANTENNAS, PILOTS, NOISE_W, DRAWS = (8, 6, 7), [0, 1, 0, 2], 1e-11, 8000
SETTINGS = {"pilots": PILOTS, "coherence_length": 30, "noise_w": NOISE_W}
RATES = np.array([4, 6, 5, 3.0])


@pytest.fixture(scope="module", params=["mr", "zf"])
def simulated(request):
    """A network from mean gains, and draws of its channels and precoders."""
    network = Network.from_gains(GAIN, ANTENNAS, precoder=request.param, **SETTINGS)
    return network, *fading.simulate(GAIN, ANTENNAS, PILOTS, request.param, NOISE_W, DRAWS)


def test_a_plan_gets_its_rates_from_real_pilots(simulated):
    network, channels, precoders = simulated
    problem = cranopt.formulate(network, RATES)
    plan = cranopt.solve(problem.subject_to(twice=problem.clusters[:, 1] >= 1), method="mm")
    heard = channels @ fading.transmitted(precoders, ANTENNAS, plan.beamformers)
    wanted, power = heard.diagonal(0, 1, 2), (abs(heard) ** 2).sum(2) + NOISE_W
    bound = abs(wanted.mean(0)) ** 2 / (power.mean(0) - abs(wanted.mean(0)) ** 2)
    megahertz = 10 * (1 - 3 / 30)
    assert megahertz * np.log2(1 + bound) == pytest.approx(RATES, rel=0.03)
    assert (megahertz * np.log2(power / (power - abs(wanted) ** 2)).mean(0) > RATES).all()


def test_samples_agree_with_the_closed_forms(simulated):
    network, *drawn = simulated
    sampled = Network.from_samples(*drawn, ANTENNAS, **SETTINGS)
    amplitudes = np.random.default_rng(0).uniform(0.1, 1, (3, 4))
    closed, found = (cranopt.evaluate(each, RATES, amplitudes) for each in (network, sampled))
    assert found.rates_mbps == pytest.approx(closed.rates_mbps, rel=0.03)
    unpaid = cranopt.evaluate(
        Network.from_samples(*drawn, ANTENNAS, noise_w=NOISE_W), 1, amplitudes
    )
    assert unpaid.rates_mbps * (1 - 3 / 30) == pytest.approx(found.rates_mbps)


def test_caps_on_antennas_and_receivers_hold_on_average(simulated):
    network, _, precoders = simulated
    problem, toward = cranopt.formulate(network, 2), rayleigh(0, sum(ANTENNAS))
    toward[: ANTENNAS[0]] *= 10

    def mean_w(problem):
        plan = cranopt.solve(problem, method="mm")
        beams = fading.transmitted(precoders, ANTENNAS, plan.beamformers)
        return (abs(beams) ** 2).sum(2).mean(0), (abs(toward @ beams) ** 2).sum(1).mean()

    problem = problem.subject_to(all=problem.clusters[GAIN > 0] >= 1)
    antenna_w, received_w = mean_w(problem)
    capped = problem.subject_to(one=problem.antenna_w[9] <= 0.7 * antenna_w[9])
    assert mean_w(capped)[0][9] == pytest.approx(0.7 * antenna_w[9], rel=0.05)
    capped = problem.subject_to(radar=problem.received_w(toward) <= 0.7 * received_w)
    assert mean_w(capped)[1] == pytest.approx(0.7 * received_w, rel=0.05)


def test_a_target_under_channel_error_is_below_the_mean_rate():
    network = fading.example("error").network
    plan, shape = cranopt.solve(network, 15, method="mm"), network.channel.shape
    channels = network.channel + np.sqrt(network.error_variance) * rayleigh(0, DRAWS, *shape)
    heard = abs(channels @ plan.beamformers) ** 2
    power = heard.sum(2) + network.noise_w
    wanted = abs(network.channel @ plan.beamformers).diagonal() ** 2
    assert 10 * np.log2(power.mean(0) / (power.mean(0) - wanted)) == pytest.approx(15, rel=0.02)
    assert (10 * np.log2(power / (power - heard.diagonal(0, 1, 2))).mean(0) > 15).all()


def test_precoders_of_any_scale_give_the_same_network():
    channels, precoders = fading.simulate(GAIN, ANTENNAS, PILOTS, "rzf", NOISE_W, 50)
    precoders[:, : ANTENNAS[0], 1] = 0  # a station may leave a user to the others
    truth = fading.from_samples(channels, precoders, ANTENNAS, noise_w=NOISE_W)
    scales = np.repeat(10.0 ** np.array([[170, -170, 0, 9]] * 3), ANTENNAS, axis=0)
    scaled = Network.from_samples(channels, precoders * scales, ANTENNAS, noise_w=NOISE_W)
    amplitudes = rayleigh(0, 3, 4)
    assert cranopt.evaluate(scaled, 1, amplitudes).sinr == pytest.approx(truth.sinr(amplitudes))


def centralised(kind, channels):
    adjoint = channels.conj().swapaxes(1, 2)
    if kind == "regularised":
        return adjoint @ np.linalg.inv(channels @ adjoint + np.eye(channels.shape[1]))
    nulling = np.linalg.pinv(channels)
    if kind == "rescaled":
        return nulling * np.exp((1 + 1j) * np.arange(channels.shape[2]) / 4)[:, None]
    return nulling / np.linalg.norm(nulling, axis=1, keepdims=True) if kind == "unit" else nulling


@pytest.mark.parametrize("kind", ["nulling", "unit", "rescaled", "regularised"])
@pytest.mark.parametrize(
    ("draws", "users", "stations", "antennas"), [(30, 4, 2, 4), (200, 6, 5, 2), (400, 5, 60, 1)]
)
def test_centralised_precoders_are_refused(kind, draws, users, stations, antennas):
    channels = rayleigh(0, draws, users, stations * antennas)
    with pytest.raises(InputError, match="centralised precoders"):
        Network.from_samples(channels, centralised(kind, channels), antennas, noise_w=1)


def test_fading_that_stations_share_is_refused():
    channels = rayleigh(0, 300, 2, 8) * abs(rayleigh(1, 300, 2, 1))
    with pytest.raises(InputError, match="fading that stations share"):
        samples(channels)


@pytest.mark.parametrize("seed", range(40))
def test_local_precoders_are_taken_with_heavy_tails_and_slow_fading(seed):
    draws, users, stations = (20, 50, 200)[seed % 3], 1 + seed % 4, 2 + seed % 5
    channels = rayleigh(seed, draws, users, 2 * stations)
    if seed % 2:  # each draw is much like the last
        channels = sum(np.roll(channels, lag, axis=0) for lag in range(5))
    precoders = np.concatenate([np.linalg.pinv(own) for own in np.split(channels, stations, 2)], 1)
    assert samples(channels, precoders).stations == stations


def test_neighbours_get_different_pilots():
    gain = np.repeat(np.eye(3), 3, axis=0)[np.random.default_rng(0).permutation(9)] + 1e-3
    pilots = Network.from_gains(gain, 8, pilots=3, noise_w=1).statistics.pilot_index
    assert len(set(zip(gain.argmax(1), pilots, strict=True))) == 9


@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_default_pilots_fit_the_block_and_the_arrays(precoder):
    network = Network.from_gains(np.ones((300, 2)), (2, 9), precoder=precoder, noise_w=1)
    assert network.statistics.pilot_count == {"mr": 200 // 10, "zf": 1}[precoder]


def known(**options):
    return Network(np.ones((2, 3)), noise_w=1, **options)


def gains(gain=GAIN, antennas=4, **options):
    return Network.from_gains(gain, antennas, noise_w=1, **options)


def samples(channels=None, precoders=None, antennas=2, **options):
    channels = rayleigh(0, 30, 2, 4) if channels is None else channels
    precoders = channels.conj().swapaxes(1, 2) if precoders is None else precoders
    return Network.from_samples(channels, precoders, antennas, noise_w=1, **options)


def huge(*shape):
    return np.broadcast_to(1.0, shape)


REFUSED = [
    (lambda: known(error_variance=-1), "error_variance.*0 or more"),
    (lambda: known(error_variance=[[0, 1, np.nan]] * 2), "error_variance.*finite"),
    (lambda: known(error_variance=np.ones((3, 2))), r"error_variance has shape \(3, 2\)"),
    (lambda: known(error_variance=np.ones(3)), "error_variance has shape"),
    (lambda: known(error_variance=1j), "error_variance"),
    (lambda: cranopt.solve(known(error_variance=1e40), 1), "variance is 300 dB"),
    (lambda: gains(-GAIN), "gain.*0 or more"),
    (lambda: gains(1j * GAIN), "gain is complex"),
    (lambda: gains(GAIN[0]), "gain has shape"),
    (lambda: gains(antennas=[4, 4]), "antennas"),
    (lambda: gains(antennas=2.5), "antennas.*whole"),
    (lambda: gains(pilots=4, coherence_length=4), "4 pilots.*coherence_length"),
    (lambda: gains(pilots=0), "pilots"),
    (lambda: gains(pilots=[0, 1]), "pilots"),
    (lambda: gains(pilots=[0, 1, -1, 0]), "pilots"),
    (lambda: gains(pilots=[0, 1, 0.5, 0]), "pilots"),
    (lambda: gains(pilot_power_w=0), "pilot_power_w"),
    (lambda: gains(precoder="rzf"), "precoder.*rzf.*mmse"),
    (lambda: gains(error_variance=0.1), "mean gains.*error_variance"),
    (lambda: gains(combiners=np.ones((4, 1))), "mean gains.*combiners"),
    (lambda: samples(rayleigh(0, 5, 2, 4)), "5 draws are too few"),
    (lambda: samples(precoders=np.zeros((30, 4, 2))), "precoders.*all zero"),
    (lambda: samples(precoders=np.ones((30, 4, 2)) * [1, 0]), "precoders of user 1 are all zero"),
    (lambda: samples(precoders=np.ones((30, 2, 4))), r"precoders \(30, 2, 4\)"),
    (lambda: samples(precoders=np.full((30, 4, 2), np.inf)), "precoders.*finite"),
    (lambda: samples(antennas=3), "antennas"),
    (lambda: samples(huge(10**11, 2, 4), huge(10**11, 4, 2)), "at most 33554432 draws"),
    (lambda: samples(huge(30, 2, 10**11), huge(30, 10**11, 2)), "past the limits"),
    (lambda: samples(antennas=huge(10**12)), "antennas has .* past the limit"),
    (lambda: samples(pilots=huge(10**12), coherence_length=9), "pilots has shape"),
    (lambda: samples(pilots=2), "pilots and coherence_length"),
    (lambda: samples(pilots=9, coherence_length=8), "9 pilots.*coherence_length"),
    (lambda: samples(error_variance=0.1), "samples.*error_variance"),
    (lambda: cranopt.solve(gains(), 1, strategy="compression"), "compression.*mean gains"),
    (lambda: cranopt.solve(samples(), 1, strategy="compression"), "compression.*samples"),
    (lambda: cranopt.evaluate(gains(), 1, np.ones((3, 4)), np.ones(3)), "compression"),
    (lambda: cranopt.evaluate(gains(), 1, np.ones((12, 4))), "beamformers has shape"),
    (lambda: cranopt.formulate(samples(), 1).antenna_w, "antenna_w.*samples"),
    (lambda: cranopt.formulate(samples(), 1).received_w(np.ones(4)), "received_w.*samples"),
    (lambda: cranopt.formulate(gains(), 1).received_w(np.ones(3)), "toward has shape"),
]


@pytest.mark.parametrize(("call", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(InputError, match=words):
        call()
