"""Independent answers for the hybrid and multivariate compression.

Of cranopt they use only arrays: an audit, a semidefinite model, and brute force over routes.
"""

import itertools
import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy import optimize


def paper_load(watts):
    return 2.8 * watts


def paper_link(mbps):
    return 0.5 * mbps


def audit(plan, load=paper_load, link=paper_link, awake=()):
    """Assert that a plan keeps its promises and reports its own numbers, and return those.

    `load` and `link` are one curve or a list by station, and `awake` are stations held so.
    """
    assert plan.found, plan.message
    network, beams, rates = plan.network, plan.beamformers, plan.target_mbps.copy()
    rates[list(plan.rejected_users)] = 0
    noise = plan.quantization_covariance_w
    noise = np.diag(plan.quantization_w) if noise is None else noise
    assert np.allclose(noise.diagonal(), plan.quantization_w, 1e-12, 0)
    sent = beams @ beams.conj().T + noise
    for user, rate in enumerate(rates):
        combiner = np.ones(1) if plan.combiners is None else plan.combiners[user]
        row = combiner.conj() @ np.atleast_2d(network.channel[user])
        heard = abs(row @ beams) ** 2
        rest = np.delete(heard, user).sum() + (row @ noise @ row.conj()).real
        if network.error_variance is not None:
            error = abs(combiner) ** 2 @ np.atleast_2d(network.error_variance[user])
            rest += error @ sent.diagonal().real
        needed = 10 ** (network.snr_gap_db / 10) * (2 ** (rate * 1e6 / network.bandwidth_hz) - 1)
        assert heard[user] >= needed * (rest + network.noise_w[user]) * (1 - 1e-6)
        assert rate or not beams[:, user].any()

    owns = network.antenna_station[:, None] == np.arange(network.stations)
    clusters = (beams.T != 0) @ owns
    shared = np.zeros_like(clusters) if plan.shared_links is None else plan.shared_links
    assert (shared <= clusters).all() and (clusters <= network.candidates).all()
    coded_w = (abs(beams) ** 2 * ~(owns @ shared.T)).sum(1)
    mbps = rates @ shared + _bits(network, coded_w, noise) @ owns * network.bandwidth_hz / 1e6
    watts = sent.diagonal().real @ owns
    active = (watts > 0) | np.isin(np.arange(network.stations), awake)
    assert (watts <= network.max_power_w * (1 + 1e-6)).all()
    if network.backhaul_limit_mbps is not None:
        assert (mbps <= network.backhaul_limit_mbps * (1 + 1e-6)).all()
    load, link = (np.broadcast_to(curve, network.stations) for curve in (load, link))
    total = sum(
        (84 + load[at](watts[at]) if active[at] else 56) + link[at](mbps[at])
        for at in range(network.stations)
    )
    own_w = sum(plan.costs_w[name] for name in ("sleep", "activation", "load", "backhaul"))
    assert np.allclose(plan.backhaul_mbps, mbps, 1e-6) and np.allclose(plan.transmit_w, watts)
    assert np.isclose(own_w, total, 1e-7), (own_w, total)
    return SimpleNamespace(sent=sent, backhaul_mbps=mbps, clusters=clusters, active=active)


def _bits(network, coded_w, noise):
    """Each antenna's bits a sample, against the noise that is left given those before it."""
    bits, fed = np.zeros(len(noise)), np.flatnonzero(noise.diagonal())
    assert not np.delete(coded_w, fed).any()
    for place, at in enumerate(fed):
        before = fed[:place]
        known = noise[at, before] @ np.linalg.solve(
            noise[np.ix_(before, before)], noise[before, at]
        )
        resolved = 10 ** (network.quantizer_gap_db / 10) * coded_w[at] + noise[at, at].real
        bits[at] = np.log2(resolved / (noise[at, at] - known).real)
    return bits


def semidefinite(subproblem):
    """The least cost over covariances of the beams and of the noise, for powers near 1 W.

    Each pivot is at most a Schur complement. No rank is asked for, so this is a lower bound.
    """
    return _solved(cp.Minimize, *_semidefinite_model(subproblem, 1))


def bearable_noise(subproblem):
    """The most receiver noise at which the targets can be met: below 1, they cannot be.

    This model always has an interior. One without a point ends in a certificate on some
    processors, and in a numerical error on others.
    """
    receiver_noise = cp.Variable()
    _, rules = _semidefinite_model(subproblem, receiver_noise)
    return _solved(cp.Maximize, receiver_noise, rules)


def _solved(sense, objective, rules):
    model = cp.Problem(sense(objective), rules)
    with warnings.catch_warnings(action="ignore"):
        model.solve("CLARABEL")
    assert model.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE), model.status
    return model.value


def _semidefinite_model(subproblem, receiver_noise):
    constraints, caps = subproblem.constraints, subproblem.constraints.caps
    size, gap = constraints.antennas, constraints.quantizer_gap
    assert constraints.allowed.all()
    noise, *beams = (
        cp.Variable((size, size), hermitian=True) for _ in range(constraints.users + 1)
    )
    pivots, sent = cp.Variable(size), noise + sum(beams)
    rules = [beam >> 0 for beam in beams]
    for at, last in enumerate(np.eye(size)):
        rules.append((noise - pivots[at] * np.diag(last))[: at + 1, : at + 1] >> 0)

    def heard(row, covariance):
        return cp.real(row @ covariance @ row.conj())

    own_w, sent_w = cp.real(cp.diag(noise)), cp.real(cp.diag(sent))
    for user, (row, target) in enumerate(
        zip(constraints.channel, constraints.sinr_targets, strict=True)
    ):
        error = constraints.moments.variance[0, user] @ sent_w if constraints.moments else 0
        everything = heard(row, sent) + error + receiver_noise
        rules.append(heard(row, beams[user]) * (1 + 1 / target) >= everything)
    if constraints.max_signal_ratio is not None:
        room = cp.multiply(constraints.max_signal_ratio, pivots)
        rules.append(sent_w - own_w + (own_w - pivots) / gap <= room)
    cost = subproblem.noise_weights @ own_w - subproblem.log_weights @ cp.log(pivots)
    for weights, beam in zip(subproblem.beam_weights.reshape(-1, size), beams, strict=True):
        cost += weights @ cp.real(cp.diag(beam))
    places = cp.hstack([sent_w, *(heard(row, sent) for row in caps.receivers)])
    sums = [cp.sum(sent_w[constraints.antenna_station == at]) for at in range(constraints.stations)]
    sums += [(caps.weights * (caps.rows == cap)) @ places[caps.columns] for cap in range(len(caps))]
    for used, limit, weight, curvature, knee in zip(sums, *subproblem.budgets, strict=True):
        rules.append(used <= limit)
        cost += weight * used + curvature / 2 * cp.pos(used - knee) ** 2
    return cost, rules


def every_route(network, rate_mbps, per_mbps=0.5):
    """The least watts for a real channel and single antennas, by a local solver on all routes."""
    rates, best = np.broadcast_to(rate_mbps, network.users), np.inf
    subsets = itertools.product([False, True], repeat=network.users)
    options = [(own, on) for own in subsets for on in (False, True) if not (on and all(own))]
    choices = []
    for choice in itertools.product(options, repeat=network.stations):
        shared, quantizes = (np.array(part) for part in zip(*choice, strict=True))
        if (shared | quantizes[:, None]).any(0).all():
            fixed_w = 56 * network.stations + 28 * (shared.any(1) | quantizes).sum()
            choices.append((fixed_w + per_mbps * (shared @ rates).sum(), shared, quantizes))
    for fixed_w, shared, quantizes in sorted(choices, key=lambda each: each[0]):
        if fixed_w + per_mbps * rates[~shared.any(0)].sum() < best:  # the rest is quantised
            best = min(best, fixed_w + _on_routes(network, rates, per_mbps, shared, quantizes))
    return best


def _on_routes(network, rates, per_mbps, shared, quantizes):
    """The watts of amplifiers and quantisers. The variables are the beams and the bits."""
    channel = network.channel.real / np.sqrt(network.noise_w)[:, None]
    used = shared | quantizes[:, None]
    megahertz, count = network.bandwidth_hz / 1e6, used.sum()
    targets, limits = 2 ** (rates / megahertz) - 1, network.backhaul_limit_mbps
    bits = np.full(len(used), 20.0) if limits is None else (limits - shared @ rates) / megahertz
    if (bits < 0.01 * quantizes).any():
        return np.inf

    def unpacked(x):
        beams, noise_w = np.zeros(used.shape), np.zeros(len(used))
        beams[used] = x[:count]
        coded_w = 10 ** (network.quantizer_gap_db / 10) * (abs(beams * ~shared) ** 2).sum(1)
        noise_w[quantizes] = coded_w[quantizes] / (2 ** x[count:] - 1)
        return beams, noise_w, (abs(beams) ** 2).sum(1) + noise_w

    def reception(x):
        beams, noise_w, _ = unpacked(x)
        heard = channel @ beams
        rest = (abs(heard) ** 2 * (1 - np.eye(len(heard)))).sum(1) + abs(channel) ** 2 @ noise_w
        return heard.diagonal(), rest

    def slack(x):
        signal, rest = reception(x)
        return np.r_[signal - np.sqrt(targets * (rest + 1)), 1 - unpacked(x)[2] / most_w]

    def watts(x):
        return 2.8 * unpacked(x)[2].sum() + per_mbps * megahertz * x[count:].sum()

    def repaired(x):
        """With the beams scaled to meet the targets exactly, or None if that cannot be done."""
        signal, rest = reception(x)
        bearable = (signal**2 / targets - rest).min()
        if not bearable > 0 or (unpacked(x)[2] > bearable * most_w * (1 + 1e-6)).any():
            return None
        return np.r_[x[:count] / np.sqrt(bearable), x[count:]]

    most_w, most_bits, best = network.max_power_w, np.minimum(bits, 20)[quantizes], np.inf
    x = np.r_[(np.linalg.pinv(channel) * np.sqrt(targets))[used], np.minimum(most_bits, 5)]
    # Where SLSQP stops depends on round-off, and is often just outside the constraints. So only
    # repaired points count, and it starts again from each until that gains nothing.
    while True:
        found = optimize.minimize(
            watts,
            x,
            method="SLSQP",
            bounds=[(None, None)] * count + [(0.01, top) for top in most_bits],
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 100},
        )
        x = repaired(found.x)
        if x is None or watts(x) > best - 1e-4:
            return best
        best = watts(x)
