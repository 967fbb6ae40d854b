"""Independent answers for subbands: the formulas one subband at a time, and another solver."""

import cvxpy as cp
import numpy as np

import cranopt


def selective(seed, stations, users, subbands, antennas=1, receive=None, **options):
    """Links of 20 to 50 dB a watt, which fade independently in each subband."""
    rng = np.random.default_rng(seed)
    counts = np.broadcast_to(antennas, stations)
    size = np.repeat(10 ** rng.uniform(-4.5, -3, (users, stations)), counts, axis=1)
    shape = users, receive or 1, counts.sum(), subbands
    fading = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    channel = size[:, None, :, None] * fading
    options = {"noise_w": 1e-11} | options
    return cranopt.Network(
        channel if receive else channel[:, 0], counts, subbands=subbands, **options
    )


def subband_rates_mbps(network, beams, quantization_w=None, combiners=None):
    """(users, subbands)."""
    count, rates = network.subbands, np.zeros((network.users, network.subbands))
    errors = np.zeros(network.channel.shape)
    errors += 0 if network.error_variance is None else network.error_variance
    for user, subband in np.ndindex(rates.shape):
        row, error = network.channel[user, ..., subband], errors[user, ..., subband]
        noise_w, sent = network.noise_w[user] / count, beams[..., subband]
        if row.ndim == 2:
            combiner = combiners[user, :, subband]
            row, error = combiner.conj() @ row, abs(combiner) ** 2 @ error
            noise_w *= np.linalg.norm(combiner) ** 2
        heard = abs(row @ sent) ** 2
        rest = np.delete(heard, user).sum() + error @ (abs(sent) ** 2).sum(1) + noise_w
        if quantization_w is not None:
            rest += (abs(row) ** 2 + error) @ quantization_w[:, subband]
        rates[user, subband] = np.log1p(heard[user] / rest / 10 ** (network.snr_gap_db / 10))
    return rates * network.bandwidth_hz / 1e6 / count / np.log(2)


def audit(plan, load=lambda watts: 2.8 * watts, link=lambda mbps: 0.5 * mbps, added_w=0.0):
    """Assert that a plan keeps its promises, and that its figures are those of its beams."""
    assert plan.found, plan.message
    network, beams, noise_w = plan.network, plan.beamformers, plan.quantization_w
    assert beams.shape == (network.antennas.sum(), network.users, network.subbands)
    targets = plan.target_mbps.copy()
    targets[list(plan.rejected_users)] = 0
    rates = subband_rates_mbps(network, beams, noise_w, plan.combiners)
    assert (rates.sum(1) >= targets * (1 - 1e-6)).all()
    assert not beams[:, targets == 0].any()
    np.testing.assert_allclose(plan.subband_rates_mbps, rates, 1e-7, 1e-9 * targets.max())
    np.testing.assert_allclose(plan.rates_mbps, rates.sum(1), 1e-7)
    total_w = added_w
    for station in range(network.stations):
        own = network.antenna_station == station
        signal_w, serves = (abs(beams[own]) ** 2).sum(1), beams[own].any((0, 2))
        watts, mbps = signal_w.sum(), targets[serves].sum()
        if noise_w is not None:
            ratio = signal_w[signal_w > 0] / noise_w[own][signal_w > 0]
            bits = np.log1p(10 ** (network.quantizer_gap_db / 10) * ratio).sum() / np.log(2)
            watts += noise_w[own].sum()
            mbps = bits * network.bandwidth_hz / 1e6 / network.subbands
        assert watts <= network.max_power_w[station] * (1 + 1e-6)
        if network.backhaul_limit_mbps is not None:
            assert mbps <= network.backhaul_limit_mbps[station] * (1 + 1e-6)
        assert network.candidates[serves, station].all() or plan.strategy == "per-cell-comp"
        assert (plan.clusters[:, station] == serves).all()
        assert plan.active[station] or not watts
        np.testing.assert_allclose(plan.transmit_w[station], watts, 1e-9)
        np.testing.assert_allclose(plan.backhaul_mbps[station], mbps, 1e-7)
        total_w += (84 + load(watts) if plan.active[station] else 56) + link(mbps)
    np.testing.assert_allclose(plan.total_power_w, total_w, 1e-7)
    return plan


def received_w(plan, toward):
    """What each of (receivers, antennas) or (receivers, antennas, subbands) hears in all."""
    toward = np.broadcast_to(np.atleast_3d(toward), (*toward.shape[:2], plan.network.subbands))
    heard_w = (abs(np.einsum("rnb,nkb->rkb", toward, plan.beamformers)) ** 2).sum((1, 2))
    if plan.quantization_w is not None:
        heard_w += np.einsum("rnb,nb->r", abs(toward) ** 2, plan.quantization_w)
    return heard_w


def water_filling(gains, bits):
    """The least powers with Σ log₂(1 + gain × power) = bits, by bisection on the level."""
    low, high = 1e-30, 1e30
    for _ in range(200):
        level = np.sqrt(low * high)
        enough = np.log2(np.maximum(level * gains, 1)).sum() >= bits
        low, high = (low, level) if enough else (level, high)
    return np.maximum(level - 1 / np.maximum(gains, 1e-300), 0)


def two_on_one_antenna_w(gains, bits, steps=400):
    """The least power for (2 users, 2 subbands) gains over noise, from a grid of all splits."""
    first, second = np.meshgrid(*[np.linspace(0, 1, steps + 1)] * 2)
    total_w = 0.0
    for subband, shares in enumerate([(first, second), (1 - first, 1 - second)]):
        taken = [1 - 2.0 ** -(share * need) for share, need in zip(shares, bits, strict=True)]
        alone_w = taken[0] / gains[0, subband] + taken[1] / gains[1, subband]
        room = 1 - taken[0] - taken[1]
        total_w += np.where(room > 0, alone_w / np.maximum(room, 1e-300), np.inf)
    return total_w.min()


def least_transmit_w(network, split_mbps, links):
    """By Clarabel, at a fixed (users, subbands) split of the rates, within the power limits."""
    count, owner = network.subbands, network.antenna_station
    bits = split_mbps * count / (network.bandwidth_hz / 1e6)
    targets = 10 ** (network.snr_gap_db / 10) * (2**bits - 1)
    channel = network.channel / np.sqrt(network.noise_w[:, None, None] / count)
    unit = np.sqrt(network.max_power_w.min())
    beams = [cp.Variable((len(owner), network.users), complex=True) for _ in range(count)]
    rules = [cp.multiply(~links[:, owner].T, each) == 0 for each in beams]
    for user, subband in np.argwhere(targets > 0):
        heard = unit * channel[user, :, subband] @ beams[subband]
        wanted = cp.real(heard[user]) * np.sqrt(1 + 1 / targets[user, subband])
        rules.append(cp.norm(cp.hstack([heard, np.ones(1)])) <= wanted)
    every = cp.hstack(beams)
    for station, limit_w in enumerate(network.max_power_w):
        rules.append(cp.norm(every[owner == station], "fro") <= np.sqrt(limit_w) / unit)
    return (unit * cp.Problem(cp.Minimize(cp.norm(every, "fro")), rules).solve("CLARABEL")) ** 2
