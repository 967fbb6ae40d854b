"""Independent answers under fading: formulas, a simulation with pilots, Clarabel, brute force.

A `Truth` holds (beams, users, ports) moments that were worked out here, from a network's inputs.
"""

import itertools
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import cranopt
from tests.reference import rayleigh


class Truth(NamedTuple):
    network: cranopt.Network
    mean: np.ndarray  # with each user's noise scaled to 1
    variance: np.ndarray
    owner: np.ndarray
    megahertz: float  # that carry data

    def targets(self, rates_mbps):
        rates = np.broadcast_to(rates_mbps, self.network.users)
        return 10 ** (self.network.snr_gap_db / 10) * (2 ** (rates / self.megahertz) - 1)

    def sinr(self, beams, noise_w=None):
        found = []
        for user in range(len(self.mean)):
            mean, variance = self.mean[:, user], self.variance[:, user]
            heard = abs((mean * beams.T).sum(1)) ** 2
            rest = np.delete(heard, user).sum() + (variance * abs(beams.T) ** 2).sum() + 1
            if noise_w is not None:
                rest += (abs(mean[0]) ** 2 + variance[0]) @ noise_w
            found.append(heard[user] / rest)
        return np.array(found)

    def but(self, **changes):
        """With other limits or candidates, which change no moment."""
        return self._replace(network=self.network.replace(**changes))


def _truth(network, mean, variance, ports, share=1.0):
    shape, noise_w = (network.users, network.users, sum(ports)), network.noise_w[:, None]
    mean, variance = (np.broadcast_to(each, shape) for each in (mean, variance))
    owner, megahertz = np.repeat(np.arange(len(ports)), ports), share * network.bandwidth_hz / 1e6
    return Truth(network, mean / np.sqrt(noise_w), variance / noise_w, owner, megahertz)


def with_error(estimate, variance, antennas, **options):
    network = cranopt.Network(estimate, antennas, error_variance=variance, **options)
    return _truth(network, estimate, variance, network.antennas)


def from_gains(gain, antennas, pilots, precoder, pilot_power_w=0.2, block=50, **options):
    """The closed forms, one link at a time."""
    settings = {"pilots": pilots, "pilot_power_w": pilot_power_w, "coherence_length": block}
    network = cranopt.Network.from_gains(gain, antennas, precoder=precoder, **settings, **options)
    (users, stations), pilots, length = gain.shape, np.array(pilots), max(pilots) + 1
    mean, variance = np.zeros((2, users, users, stations))
    for beam, user, station in np.ndindex(mean.shape):
        energy, own = length * pilot_power_w, gain[user, station]
        heard = energy * gain[pilots == pilots[user], station].sum() + network.noise_w[user]
        known, size = energy * own**2 / heard, network.antennas[station]
        if precoder == "zf":
            own, size = own - known, size - length
        mean[beam, user, station] = np.sqrt(size * known) * (pilots[beam] == pilots[user])
        variance[beam, user, station] = own
    return _truth(network, mean, variance, [1] * stations, 1 - length / block)


def unit_power(precoders, antennas):
    """Each station's (draws, its antennas, users) precoders, at a mean power of one."""
    parts = np.split(precoders, np.cumsum(antennas)[:-1], axis=1)
    return [part / np.sqrt((abs(part) ** 2).sum(1).mean(0) + 1e-300) for part in parts]


def from_samples(channels, precoders, antennas, **options):
    network = cranopt.Network.from_samples(channels, precoders, antennas, **options)
    local = np.split(channels, np.cumsum(antennas)[:-1], axis=2), unit_power(precoders, antennas)
    gains = np.stack([np.einsum("dkn,dnj->djk", *pair) for pair in zip(*local, strict=True)], -1)
    return _truth(network, gains.mean(0), gains.var(0), [1] * len(antennas))


def simulate(gain, antennas, pilots, precoder, noise_w, draws, pilot_power_w=0.2):
    """Users send rows of a Fourier matrix, and each station precodes from what it received.

    Returns (draws, users, antennas) channels and (draws, antennas, users) precoders.
    """
    book = np.fft.fft(np.eye(max(pilots) + 1))
    channels, precoders = [], []
    for station, size in enumerate(antennas):
        channel = rayleigh(station, draws, len(gain), size) * np.sqrt(gain[:, [station]])
        noise = np.sqrt(noise_w) * rayleigh(100 + station, draws, len(book), size)
        received = np.sqrt(pilot_power_w) * book[pilots].T @ channel + noise
        despread = book.conj() @ received
        sent = despread.conj().swapaxes(1, 2)
        if precoder != "mr":
            loading = {"zf": 0, "rzf": (abs(despread) ** 2).mean()}[precoder]
            sent = sent @ np.linalg.inv(despread @ sent + loading * np.eye(len(book)))
        channels.append(channel)
        precoders.append(sent[..., pilots])
    return np.concatenate(channels, axis=2), np.concatenate(precoders, axis=1)


def transmitted(precoders, antennas, amplitudes):
    """(draws, antennas, users) beams, for a plan's (stations, users) amplitudes."""
    local = np.concatenate(unit_power(precoders, antennas), axis=1)
    return local * np.repeat(amplitudes, antennas, axis=0)


MODELS = ("error", "mr", "zf", "samples")


def example(model, users=3, antennas=(5, 4, 6), seed=0, unit_w=1.0, **options):
    """Unequal arrays and noise, one blocked link, shared pilots, and beams of about `unit_w`."""
    rng, stations = np.random.default_rng(seed), len(antennas)
    gain = 10 ** rng.uniform(-12.5, -10.5, (users, stations))
    gain[np.arange(users), np.arange(users) % stations] *= 10
    gain[0, -1] = 0
    pilots, noise_w = np.arange(users) % max(users - 1, 1), 1e-11 * unit_w
    options = {
        "noise_w": noise_w * rng.uniform(0.5, 2, users),
        "max_power_w": 20 * unit_w,
    } | options
    if model == "error":
        size = np.repeat(gain, antennas, axis=1)
        variance = size * np.where(np.arange(len(size.T)) % 3, 0.1, rng.uniform(0, 0.2, size.shape))
        estimate = np.sqrt(size) * rayleigh(seed, *size.shape)
        return with_error(estimate, variance, antennas, **options)
    if model == "samples":
        drawn = simulate(gain, antennas, pilots, "rzf", noise_w, 100, unit_w)
        return from_samples(*drawn, antennas, **options)
    return from_gains(gain, antennas, pilots, model, unit_w, **options)


def audit(truth, plan):
    """Assert that a plan keeps its promises, and that its watts are the paper's."""
    assert plan.found, plan.message
    rates, beams, network = plan.target_mbps.copy(), plan.beamformers, truth.network
    rates[list(plan.rejected_users)] = 0
    sinr = truth.sinr(beams, plan.quantization_w)
    assert (sinr >= truth.targets(rates) * (1 - 1e-6)).all() and not beams[:, rates == 0].any()
    np.testing.assert_allclose(plan.sinr, sinr, rtol=1e-8)
    signal_w, owners = (abs(beams) ** 2).sum(1), truth.owner == np.arange(network.stations)[:, None]
    if plan.quantization_w is None:
        sent_w, mbps = owners @ signal_w, (owners @ (beams != 0)) @ rates
    else:
        ratios = signal_w / np.maximum(plan.quantization_w, 1e-300)
        bits = np.log2(1 + 10 ** (network.quantizer_gap_db / 10) * ratios)
        sent_w, mbps = owners @ (signal_w + plan.quantization_w), truth.megahertz * owners @ bits
    assert (sent_w <= network.max_power_w * (1 + 1e-6)).all()
    if network.backhaul_limit_mbps is not None:
        assert (mbps <= network.backhaul_limit_mbps * (1 + 1e-6)).all()
    awake = (sent_w > 0) | (plan.strategy == "per-cell-comp")
    total_w = np.where(awake, 84, 56).sum() + 2.8 * sent_w.sum() + 0.5 * mbps.sum()
    np.testing.assert_allclose(plan.total_power_w, total_w, rtol=1e-8)


def least_cost(truth, targets, allowed, weights, *, unit_w=1.0, subproblem=None):
    """The least Σ weights·|w|² on `allowed`, or None, with one row for every gain.

    A `subproblem` brings its limits, caps, convex costs and quantisers.
    """
    (beam, port), ports = allowed.nonzero(), len(truth.owner)
    mine, on = beam == np.arange(len(targets))[:, None], np.eye(ports)[:, port]
    w, q = cp.Variable(len(beam), complex=True), np.zeros(ports)
    cost, rules = cp.sum_squares(cp.multiply(np.sqrt(weights * unit_w), w)) / unit_w, []
    sums = [np.eye(ports)[truth.owner == station] for station in range(truth.network.stations)]
    budgets = [(limit, 0, 0, 0) for limit in truth.network.max_power_w]
    if subproblem is not None:
        constraints, budgets = subproblem.constraints, zip(*subproblem.budgets, strict=True)
        caps, fed = constraints.caps, constraints.quantized
        places = np.vstack([np.eye(ports), caps.receivers.reshape(-1, ports)])
        cells = caps.weights[:, None] ** 0.5 * places[caps.columns]
        sums += [cells[caps.rows == cap] for cap in range(len(caps))]
        if len(fed):
            levels, (noise_weights, log_weights) = (
                cp.Variable(len(fed)),
                subproblem.quantizer_weights,
            )
            logs = 2 * cp.log(levels) + np.log(unit_w)
            q = np.eye(ports)[:, fed] @ levels
            cost += noise_weights @ levels**2 - log_weights / unit_w @ logs
        if (ratios := constraints.max_signal_ratio) is not None:
            rules += [cp.norm(w[port == n]) <= ratios[n] ** 0.5 * q[n] for n in fed]
    for user in np.flatnonzero(targets):
        mean, variance = truth.mean[:, user] * unit_w**0.5, truth.variance[:, user] * unit_w
        through, spill = mine * mean[beam, port], np.sqrt(abs(mean[0]) ** 2 + variance[0])
        unwanted = np.vstack([np.delete(through, user, 0), np.diag(variance[beam, port] ** 0.5)])
        rest = cp.norm(cp.hstack([unwanted @ w, np.diag(spill) @ q, np.ones(1)]))
        rules.append(rest <= cp.real(through[user] @ w) / targets[user] ** 0.5)
    for rows, (limit, weight, curvature, knee) in zip(sums, budgets, strict=True):
        rows = rows * np.sqrt(unit_w / limit)
        through = (mine[:, None] * (rows @ on)).reshape(-1, len(beam))
        used = cp.hstack([through @ w, np.diag(np.linalg.norm(rows, axis=0)) @ q])
        rules.append(cp.norm(used) <= 1)
        if weight or curvature:
            share = cp.sum_squares(used)
            bend = curvature * limit / 2 * cp.pos(share - knee / limit) ** 2
            cost += limit / unit_w * (weight * share + bend)
    model = cp.Problem(cp.Minimize(cost), rules)
    with warnings.catch_warnings(action="ignore"):
        model.solve(solver="CLARABEL")
    return None if model.status.startswith("infeasible") else model.value * unit_w


def least_transmit_w(truth, rates_mbps, links=None):
    """Under data sharing, on these links or on all candidates."""
    targets = truth.targets(rates_mbps)
    links = truth.network.candidates if links is None else links
    return least_cost(truth, targets, links[:, truth.owner] & (targets > 0)[:, None], 1.0)


def every_support(truth, rates_mbps, allowed=lambda links: True):
    """The least watts of data sharing in the paper's model, over all links; None if none do."""
    network, choices = truth.network, []
    rates = np.broadcast_to(rates_mbps, network.users)
    floor_w, limits = least_transmit_w(truth, rates), network.backhaul_limit_mbps
    candidates = network.candidates & (rates > 0)[:, None]
    for picks in itertools.product([False, True], repeat=candidates.sum()):
        links = candidates.copy()
        links[candidates] = picks
        fits = limits is None or (rates @ links <= limits).all()
        if fits and links.any(1)[rates > 0].all() and allowed(links):
            choices.append(
                (np.where(links.any(0), 84, 56).sum() + (rates @ links).sum() / 2, links)
            )
    best_w = np.inf
    for fixed_w, links in sorted(choices, key=lambda choice: choice[0]):
        if floor_w is None or fixed_w + 2.8 * floor_w >= best_w:
            break
        # A support is out at once if some user misses its target with no one else served.
        own = np.arange(network.users)
        mean, variance = truth.mean[own, own], truth.variance[own, own]
        alone = abs(mean) ** 2 / (variance + 1 / network.max_power_w.sum()) * links[:, truth.owner]
        if (alone.sum(1) >= truth.targets(rates)).all():
            sent_w = least_transmit_w(truth, rates, links)
            best_w = min(best_w, np.inf if sent_w is None else fixed_w + 2.8 * sent_w)
    return best_w if best_w < np.inf else None
