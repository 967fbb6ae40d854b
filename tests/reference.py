"""Independent answers: the textbook formulas, and another solver."""

import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import cranopt


def scattered(seed, stations, users, antennas=1, **options):
    """Rayleigh links with an SNR of 20 to 50 dB a watt."""
    rng = np.random.default_rng(seed)
    counts = np.broadcast_to(antennas, stations)
    size = np.repeat(10 ** rng.uniform(-4.5, -3, (users, stations)), counts, axis=1)
    fading = rng.normal(size=size.shape) + 1j * rng.normal(size=size.shape)
    return cranopt.Network(size * fading / np.sqrt(2), counts, **{"noise_w": 1e-11} | options)


# One object for all who put it to `every_choice`, which then solves its supports only once.
TINY = scattered(5, 3, 2, (2, 1, 1), noise_w=3e-8)


def audit(plan, load=lambda watts: 2.8 * watts, link=lambda mbps: 0.5 * mbps):
    """Assert that a plan keeps its promises, and return its watts and backhaul loads."""
    assert plan.found, plan.message
    network, beams, channel = plan.network, plan.beamformers, plan.network.channel
    noise_w, megahertz = network.noise_w, network.bandwidth_hz / 1e6
    if channel.ndim == 3:
        channel = np.array([u.conj() @ h for u, h in zip(plan.combiners, channel, strict=True)])
        noise_w = noise_w * np.linalg.norm(plan.combiners, axis=1) ** 2
    quantized = np.zeros(len(beams)) if plan.quantization_w is None else plan.quantization_w
    rates = plan.target_mbps.copy()
    rates[list(plan.rejected_users)] = 0
    for user, rate in enumerate(rates):
        heard = abs(channel[user] @ beams) ** 2
        rest = np.delete(heard, user).sum() + abs(channel[user]) ** 2 @ quantized + noise_w[user]
        target = 10 ** (network.snr_gap_db / 10) * (2 ** (rate / megahertz) - 1)
        assert heard[user] / rest >= target * (1 - 1e-6)
        assert rate or not beams[:, user].any()
    total, loads = 0.0, []
    for station in range(network.stations):
        own = network.antenna_station == station
        signal, serves = (abs(beams[own]) ** 2).sum(1), beams[own].any(0)
        watts = signal.sum() + quantized[own].sum()
        assert watts <= network.max_power_w[station] * (1 + 1e-6)
        assert network.candidates[serves, station].all() or plan.strategy == "per-cell-comp"
        if plan.quantization_w is None:
            loads.append(rates[serves].sum())
        else:
            ratio = signal[signal > 0] / quantized[own][signal > 0]
            gap = 10 ** (network.quantizer_gap_db / 10)
            loads.append(megahertz * np.log2(1 + gap * ratio).sum())
        awake = watts > 0 or plan.strategy == "per-cell-comp"
        total += (84 + load(watts) if awake else 56) + link(loads[-1])
    return total, np.array(loads)


def clarabel(subproblem):
    """A subproblem's optimum from a model in complex matrices, or None if it is infeasible."""
    constraints = subproblem.constraints
    unit = 1 / np.median(abs(constraints.channel).max(1)) ** 2
    channel, alpha = (
        constraints.channel * np.sqrt(unit),
        np.zeros((constraints.antennas, constraints.users)),
    )
    alpha[constraints.entry_antenna, constraints.entry_user] = subproblem.beam_weights * unit
    beams = cp.Variable(alpha.shape, complex=True)
    amplitude = cp.Variable(constraints.antennas, nonneg=True)
    cost = cp.sum_squares(cp.multiply(np.sqrt(alpha), beams))
    noisy = np.isin(np.arange(constraints.antennas), constraints.fed) & constraints.compressed
    rules = [cp.multiply(~constraints.allowed.T, beams) == 0, cp.multiply(~noisy, amplitude) == 0]
    # Whole arrays at a time, since cvxpy's time goes by the number of expressions.
    antenna_w = cp.sum(cp.square(cp.real(beams)) + cp.square(cp.imag(beams)), axis=1)
    if noisy.any():
        levels = amplitude[noisy]
        cost += unit * subproblem.noise_weights[noisy] @ levels**2
        cost -= subproblem.log_weights[noisy] @ (2 * cp.log(levels) + np.log(unit))
        if constraints.max_signal_ratio is not None:
            room = cp.multiply(np.sqrt(constraints.max_signal_ratio[noisy]), levels)
            rules.append(cp.norm(_parts(beams[noisy]), axis=1) <= room)
    heard, spilt = channel @ beams, abs(channel) @ cp.diag(amplitude)
    everything = cp.norm(cp.hstack([_parts(heard), spilt, np.ones((len(channel), 1))]), axis=1)
    wanted = cp.sum(cp.multiply(np.eye(len(channel)), cp.real(heard)), axis=1)
    rules.append(everything <= cp.multiply(np.sqrt(1 + 1 / constraints.sinr_targets), wanted))
    owners = constraints.antenna_station == np.arange(len(subproblem.max_power_w))[:, None]
    power = owners @ (antenna_w + amplitude**2)
    rules.append(power <= subproblem.max_power_w / unit)
    if subproblem.curvatures is not None:
        past = cp.pos(power - subproblem.knees_w / unit)
        cost += subproblem.curvatures * unit**2 / 2 @ past**2
    model = cp.Problem(cp.Minimize(cost), rules)
    return optimum(model)


def optimum(model):
    """None if it is infeasible. Clarabel's default steps can end in a numerical error."""
    attempts = [{}, {"max_step_fraction": 0.9}, {"equilibrate_enable": False}]
    for settings in attempts:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                model.solve(solver="CLARABEL", **settings)
                break
            except cp.SolverError:
                if settings is attempts[-1]:
                    raise
    return None if model.status.startswith("infeasible") else model.value


def _parts(matrix):
    return cp.hstack([cp.real(matrix), cp.imag(matrix)])


def owners_of(network):
    return network.antenna_station == np.arange(network.stations)[:, None]


def as_numbers(plan):
    """A plan's switches and rates, in the form that the rules of `every_choice` take."""
    return SimpleNamespace(
        active=1 * plan.active, clusters=1 * plan.clusters, backhaul_mbps=plan.backhaul_mbps
    )


def heard_w(plan, toward):
    """What each row of `toward` hears, from the transmit covariance. `np.eye` gives antennas."""
    covariance = plan.beamformers @ plan.beamformers.conj().T
    if plan.quantization_w is not None:
        covariance += np.diag(plan.quantization_w)
    toward = np.atleast_2d(toward)
    return np.einsum("rn,nm,rm->r", toward, covariance, toward.conj()).real


def rayleigh(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def least_transmit_w(network, rate_mbps, links, budgets=(), cost=None):
    """Data sharing on fixed links, as a model in complex matrices; None if it is infeasible.

    Each budget is a pair of channel rows and a limit on all that they hear. `cost` takes the
    beams to a convex expression, which is minimised along with the watts sent.
    """
    channel = network.channel / np.sqrt(network.noise_w)[:, None]
    beams = cp.Variable(channel.T.shape, complex=True)
    rules = [cp.multiply(~links[:, network.antenna_station].T, beams) == 0]
    targets = 2 ** (np.broadcast_to(rate_mbps, network.users) * 1e6 / network.bandwidth_hz) - 1
    for user, target in enumerate(targets):
        heard = channel[user] @ beams
        everything = cp.norm(cp.hstack([heard, np.ones(1)]))
        rules.append(everything <= np.sqrt(1 + 1 / target) * cp.real(heard[user]))
    own = [np.diag(1.0 * row)[row] for row in owners_of(network)]
    for rows, limit in [*zip(own, network.max_power_w, strict=True), *budgets]:
        rules.append(cp.norm(np.atleast_2d(rows) @ beams, "fro") <= np.sqrt(limit))
    model = cp.Problem(cp.Minimize(cp.sum_squares(beams) + (cost(beams) if cost else 0)), rules)
    return optimum(model)
