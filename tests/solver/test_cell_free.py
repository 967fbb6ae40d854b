"""Local precoders, signs and outage targets, against simulations that send pilots."""

import numpy as np
import pytest
from scipy.optimize import minimize

import cranopt
from cranopt import InputError, Network, PowerModel, solve
from cranopt.power import Backhaul, Linear, Station
from tests import reference_fading
from tests.reference import rayleigh

GAIN = np.array([[4, 0.5], [0.7, 3], [1, 1.5]])
PILOTS, SIZE = [0, 1, 0], 4
TURNS = np.exp(1j * np.array([[0.3, 2], [1, -1], [-2, 0.5]])[..., None] * np.arange(SIZE))
CORRELATION = 0.8 * TURNS[..., None] * TURNS[..., None, :].conj() + 0.2 * np.eye(SIZE)


def cell_free(precoder="mr", antennas=SIZE, **options):
    settings = {"noise_w": 0.1, "pilots": PILOTS, "pilot_power_w": 0.5} | options
    return Network.from_gains(GAIN, antennas, precoder=precoder, **settings)


def test_the_network_says_who_sends_which_pilot():
    assert cell_free().pilot_index.tolist() == list(PILOTS)
    assert Network([[1]], noise_w=1).pilot_index is None


def sounded(sizes, correlation=None, draws=20_000):
    """True rows hᴴ, and their MMSE estimates from two pilots of energy 1 against noise of 0.1."""
    channels, estimates = [], []
    for station, size in enumerate(sizes):
        shapes = np.eye(size) if correlation is None else correlation[:, station]
        covariances = GAIN[:, station, None, None] * shapes
        columns = np.linalg.cholesky(covariances) @ rayleigh(station, draws, 3, size, 1)
        noise = np.sqrt(0.1) * rayleigh(9 + station, draws, 2, size, 1)
        shares = np.equal.outer(PILOTS, PILOTS)
        heard = np.einsum("kj,djni->dkni", shares, columns) + noise[:, PILOTS]
        spread = np.tensordot(shares, covariances, 1) + 0.1 * np.eye(size)
        channels.append(columns[..., 0].conj())
        estimates.append((covariances @ np.linalg.inv(spread) @ heard)[..., 0].conj())
    return np.concatenate(channels, 2), np.concatenate(estimates, 2)


def hardened_sinr(channels, beams, noise_w=0.1):
    heard = channels @ beams
    wanted = abs(heard.mean(0).diagonal()) ** 2
    return wanted / ((abs(heard) ** 2).mean(0).sum(1) - wanted + noise_w)


@pytest.mark.parametrize(
    ("precoder", "sizes", "correlation"),
    [
        ("mr", (4, 4), None),
        ("mr", (4, 4), CORRELATION),
        ("zf", (6, 6), None),
        ("zf", (8, 1), None),
        ("mmse", (5, 3), None),
        ("mmse", (4, 4), CORRELATION),
    ],
)
def test_the_precoded_beams_have_the_plans_sinr_and_power(precoder, sizes, correlation):
    network = cell_free(precoder, sizes, correlation=correlation)
    plan = solve(network, 5, power="transmit", method="mm")
    channels, estimates = sounded(sizes, correlation)
    beams = plan.precode(estimates)
    assert hardened_sinr(channels, beams) == pytest.approx(plan.sinr, rel=0.06)
    assert (abs(beams) ** 2).mean(0).sum() == pytest.approx(plan.total_power_w, rel=0.05)


def test_a_small_station_nulls_what_it_can():
    network = cell_free("zf", (6, 2))
    plan = solve(network, 3, power="transmit", method="mm")
    _, estimates = sounded((6, 2), draws=20)
    beams = plan.precode(estimates)
    large, small = (abs(estimates[..., own] @ beams[:, own]) for own in (slice(6), slice(6, 8)))
    assert large[:, 1, 0].max() < 1e-9 and large[:, 0, 1].max() < 1e-9
    assert min(small[:, 1, 0].max(), small[:, 0, 1].max()) < 1e-9 < small.max()


def test_mmse_beats_every_fixed_regulariser():
    channels = sounded((3, 3), draws=300)[0]
    options = {"rate_mbps": 18, "power": "transmit", "method": "mm"}
    tuned = solve(Network.from_samples(channels, "mmse", 3, noise_w=0.1), **options)
    beams = tuned.precode(channels)
    # The draws' stations are independent only on average.
    assert hardened_sinr(channels, beams) == pytest.approx(tuned.sinr, rel=0.05)
    for ridge in np.geomspace(0.03, 10, 6):
        rows = np.split(channels, 2, 2)
        parts = [(h.conj().swapaxes(1, 2), h) for h in rows]
        local = [np.linalg.solve(a @ h + ridge * np.eye(3), a) for a, h in parts]
        fixed = Network.from_samples(channels, np.concatenate(local, 1), 3, noise_w=0.1)
        assert tuned.total_power_w <= 1.005 * (solve(fixed, **options).total_power_w or np.inf)


def test_moments_give_the_plan_of_their_samples():
    truth = reference_fading.example("samples", noise_w=1e-11)
    scaled = truth.mean * np.sqrt(1e-11), truth.variance * 1e-11
    plan = solve(Network.from_moments(*scaled, noise_w=1e-11), 3, power="transmit", method="mm")
    assert plan.total_power_w == pytest.approx(
        reference_fading.least_transmit_w(truth, 3), rel=1e-4
    )


@pytest.mark.parametrize("backend", ["duality", "cvxpy", "cvxpy:clarabel", "pyomo"])
def test_amplitudes_without_signs_against_a_general_optimiser(backend):
    truth = reference_fading.from_gains(GAIN, 32, PILOTS, "mr", noise_w=0.1)
    options = {"rate_mbps": 10, "power": "transmit", "method": "mm", "backend": backend}
    signed = solve(truth.network, **options)
    plan = solve(truth.network.replace(nonnegative=True), **options)
    assert signed.beamformers.real.min() < 0 <= plan.beamformers.real.min()
    assert not plan.beamformers.imag.any()
    rule = {"type": "ineq", "fun": lambda x: truth.sinr(x.reshape(2, 3)) - truth.targets(10)}
    best = minimize(
        lambda x: x @ x, np.full(6, 0.1), bounds=[(0, 9)] * 6, constraints=rule, tol=1e-12
    )
    assert signed.total_power_w < plan.total_power_w == pytest.approx(best.fun, rel=1e-3)


def missed(plan, channels, beams):
    heard = abs(channels @ beams) ** 2
    wanted = heard.diagonal(axis1=1, axis2=2)
    sinr = wanted / (heard.sum(2) - wanted + plan.network.noise_w)
    return (plan.network.data_bandwidth_hz / 1e6 * np.log2(1 + sinr) < plan.target_mbps).mean(0)


@pytest.mark.parametrize("precoder", ["mr", "mmse"])
def test_an_outage_target_holds_in_a_simulation_and_is_not_overdone(precoder):
    network = cell_free(precoder, 12)
    channels, estimates = sounded((12, 12), draws=6000)
    plain, plan = (solve(network, 5, outage=each, effort=0.1) for each in (None, 0.05))
    assert missed(plain, channels, plain.precode(estimates)).max() > 0.2
    assert 0.025 < missed(plan, channels, plan.precode(estimates)).max() <= 0.06
    assert plan.outage <= 0.05 and plan.outage_draws == 4000
    assert plan.backhaul_mbps == pytest.approx(5 * plan.clusters.sum(0))


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_an_outage_target_under_channel_error(strategy):
    network = Network(rayleigh(0, 2, 4), 2, noise_w=0.1, error_variance=0.02)
    plan = solve(network, 15, outage=0.05, strategy=strategy, effort=0.05)
    channels = network.channel + np.sqrt(0.02) * rayleigh(1, 6000, 2, 4)
    beams = plan.beamformers
    if plan.quantization_w is not None:  # which is heard like further beams
        beams = np.hstack([beams, np.diag(np.sqrt(plan.quantization_w))])
    assert 0.02 < missed(plan, channels, beams).max() <= 0.06


def test_samples_keep_half_their_draws_to_confirm_the_outage():
    channels = sounded((8, 8), draws=2000)[0]
    network = Network.from_samples(channels, channels.conj().swapaxes(1, 2), 8, noise_w=0.1)
    plan = solve(network, 4, outage=0.1, effort=0.1)
    assert plan.outage <= 0.1 and plan.outage_draws == 1000
    with pytest.raises(InputError, match="2,000 draws are too few"):
        solve(network, 4, outage=0.001)


def test_an_outage_out_of_reach_is_not_called_infeasible():
    plan = solve(cell_free(antennas=2), 4, outage=0.01, effort=0.05)
    assert plan.status == "failed" and "outage of 0.01" in plan.message


def test_any_percentile_of_the_rates():
    faded = cranopt.fade(solve(cell_free(), 3, method="mm"), 400)
    assert faded.percentile_mbps(30) == pytest.approx(
        np.percentile(faded.rates_mbps, 30, 0), rel=0.02
    )


CHAINS = PowerModel(Station(0, 2, Linear(4), chain_w=1), Backhaul(Linear(0)))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: cell_free(correlation=CORRELATION - 0.5 * np.eye(SIZE)), "semidefinite"),
        (lambda: cell_free(correlation=np.triu(CORRELATION)), "Hermitian"),
        (lambda: cell_free(correlation=CORRELATION[:2]), "correlation has shape"),
        (lambda: cell_free("zf", correlation=CORRELATION), "'zf' is not built for correlation"),
        (lambda: Network([[1]], noise_w=1, nonnegative=True), "nonnegative"),
        (lambda: solve(Network([[1]], noise_w=1), 1, outage=0.1), "does not fade"),
        (lambda: solve(cell_free(), 1, outage=5), "0.01 for 1%"),
        (lambda: solve(cell_free(), 1, outage=0.1, admit=True), "outage is not built for admit"),
        (lambda: solve(cell_free("mmse"), 1, method="exact"), "fixed precoders"),
        (lambda: solve(cell_free(), 1).precode(np.ones((5, 3, 3))), "estimates has shape"),
        (lambda: Network.from_moments(np.ones((3, 3, 2)), -1, noise_w=1), "variance"),
    ],
)
def test_refusals_name_the_cause(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


@pytest.mark.slow
def test_mmse_is_tuned_within_a_cap_on_links():
    gain = [[30, 10], [10, 30]]
    plain, tuned = (
        Network.from_gains(gain, 3, noise_w=0.1, precoder=precoder) for precoder in ("mr", "mmse")
    )
    rate = 0.99 * cranopt.max_rate(plain)  # which maximum ratio reaches only with all links
    assert not solve(plain, rate, strategy="cellular", method="mm").found
    assert solve(tuned, rate, strategy="cellular", method="mm").clusters.sum() == 2
