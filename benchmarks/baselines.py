"""The paper's two algorithms without cranopt: by cvxpy, by SCS directly, and in plain NumPy.

All take a `cranopt.Network` only as a holder of arrays, and return the smoothed objective after
each step. Stations have the same number of antennas, and the power model is the paper's.
"""

from types import SimpleNamespace

import numpy as np
from scipy import sparse

SLOPE, WAKE_W, W_PER_MBPS, GAP = 2.8, 28.0, 0.5, 10**0.43


def _counted(power, tau):
    """The paper's surrogate for "power > 0", and its reweighting function."""
    return np.log(1 + power / tau) / np.log(1 + 1 / tau), 1 / ((power + tau) * np.log(1 + 1 / tau))


def reweight(solve, network, rate_mbps, compress, steps):
    """`solve(alpha, psi, kappa)` returns (antennas, users) beam powers, and q² or None."""
    size = network.antennas[0]
    kappa = W_PER_MBPS * network.bandwidth_hz / 1e6 / np.log(2)
    alpha = np.full(network.channel.T.shape, SLOPE)
    psi, objectives = np.full(len(alpha), 1000.0), []
    for _ in range(steps):
        powers, noise = solve(alpha, psi, kappa)
        links = powers.reshape(network.stations, size, -1).sum(1)
        sent = links.sum(1) + (noise.reshape(-1, size).sum(1) if compress else 0)
        awake, mu = _counted(sent, 1e-5)
        per_watt = (SLOPE + WAKE_W * mu).repeat(size)
        if compress:
            noise = np.maximum(noise, 1e-20)
            level = noise + GAP * powers.sum(1)
            backhaul = kappa * np.log(level / noise).sum()
            psi = per_watt + kappa / level
            alpha = np.broadcast_to((per_watt + kappa * GAP / level)[:, None], alpha.shape)
        else:
            used, nu = _counted(links, 1e-8)
            backhaul = W_PER_MBPS * rate_mbps * used.sum()
            alpha = per_watt[:, None] + W_PER_MBPS * rate_mbps * nu.repeat(size, axis=0)
        objectives.append(SLOPE * sent.sum() + WAKE_W * awake.sum() + backhaul)
    return objectives


def _arrays(network, rate_mbps):
    channel = network.channel / np.sqrt(network.noise_w)[:, None]
    allowed = network.candidates.repeat(network.antennas[0], axis=1).T
    return channel, allowed, 2 ** (rate_mbps * 1e6 / network.bandwidth_hz) - 1


def cvxpy_script(network, rate_mbps, compress, steps):
    """What one writes from the paper: a complex matrix variable, and a new problem each step."""
    import cvxpy as cp

    channel, allowed, target = _arrays(network, rate_mbps)
    fed, size = allowed.any(1), network.antennas[0]

    def solve(alpha, psi, kappa):
        beams, q = cp.Variable(allowed.shape, complex=True), cp.Variable(len(fed), nonneg=True)
        cost, rules = cp.sum_squares(cp.multiply(np.sqrt(alpha), beams)), [beams[~allowed] == 0]
        if compress:
            cost += psi @ cp.square(q) - 2 * kappa * cp.sum(cp.log(q[fed]))
        for user, row in enumerate(channel):
            heard = row @ beams
            rest = [heard[np.arange(len(channel)) != user], np.ones(1)]
            rest += [cp.multiply(abs(row), q)] if compress else []
            rules.append(np.sqrt(target) * cp.norm(cp.hstack(rest)) <= cp.real(heard[user]))
        for station, limit in enumerate(network.max_power_w):
            own = slice(station * size, (station + 1) * size)
            noise = cp.sum_squares(q[own]) if compress else 0
            rules.append(cp.sum_squares(beams[own]) + noise <= limit)
        cp.Problem(cp.Minimize(cost), rules).solve(solver="SCS")
        return abs(beams.value) ** 2 * allowed, q.value**2 * fed if compress else None

    return reweight(solve, network, rate_mbps, compress, steps)


def scs_direct(network, rate_mbps, compress, steps):
    """Cone data built once over the candidate links alone, with warm starts."""
    import scs

    channel, allowed, target = _arrays(network, rate_mbps)
    antenna, user = allowed.nonzero()
    fed = np.flatnonzero(allowed.any(1) & compress)
    users, entries = len(channel), len(user)
    # x holds the coefficients as (real, imaginary) pairs, then q, then a bound on ln q.
    qs = 2 * entries + np.arange(len(fed))
    rows, columns, values, constants, cones = [], [], [], [], []

    def cone(length, at_rows, at_columns, factors, constant_at, constant):
        rows.append(len(constants) + np.asarray(at_rows))
        columns.append(at_columns)
        values.append(factors)
        constants.extend(constant * (np.arange(length) == constant_at))
        cones.append(length)

    for receiver, gains in enumerate(channel):
        # The receiver's own beam leads the cone, and its imaginary part is not needed.
        place, own = 2 * ((user - receiver) % users), user == receiver
        gain = gains[antenna] / np.where(own, np.sqrt(target), 1)
        real, other = 2 * np.arange(entries), ~own
        cone(
            2 * users + len(fed),
            np.r_[
                place, place, place[other] + 1, place[other] + 1, 2 * users + np.arange(len(fed))
            ],
            np.r_[real, real + 1, real[other], real[other] + 1, qs],
            np.r_[gain.real, -gain.imag, gain.imag[other], gain.real[other], abs(gains[fed])],
            1,
            1.0,
        )
    owner = np.r_[antenna.repeat(2), fed] // network.antennas[0]
    for station, limit in enumerate(network.max_power_w):
        mine = np.flatnonzero(owner == station)
        cone(len(mine) + 1, 1 + np.arange(len(mine)), mine, np.ones(len(mine)), 0, np.sqrt(limit))
    shape = {"q": list(cones), "ep": len(fed)}
    for q in qs:
        cone(3, [0, 2], [q + len(fed), q], [1.0, 1.0], 1, 1.0)
    places = np.concatenate(rows), np.concatenate(columns)
    size = len(constants), 2 * entries + 2 * len(fed)
    matrix, start = sparse.csc_matrix((-np.concatenate(values), places), shape=size), {}

    def solve(alpha, psi, kappa):
        squares = np.r_[alpha[antenna, user].repeat(2), psi[fed], np.zeros(len(fed))]
        linear = np.where(np.arange(size[1]) >= size[1] - len(fed), -2 * kappa, 0.0)
        data = {"P": sparse.diags(2 * squares).tocsc(), "A": matrix, "c": linear}
        data["b"] = np.array(constants)
        solver = scs.SCS(data, shape, eps_abs=1e-5, eps_rel=1e-5, verbose=False)
        found = solver.solve(warm_start=bool(start), **start)
        start.update(x=found["x"], y=found["y"], s=found["s"])
        powers, noise = np.zeros(allowed.shape), np.zeros(len(allowed))
        powers[antenna, user] = (found["x"][: 2 * entries] ** 2).reshape(-1, 2).sum(1)
        noise[fed] = found["x"][qs] ** 2
        return powers, noise

    return reweight(solve, network, rate_mbps, compress, steps)


def numpy_user_space(network, rate_mbps, compress, steps):
    """Data sharing by uplink-downlink duality, with uₖ = Dₖ⁻¹Hᴴ(I + ΛHDₖ⁻¹Hᴴ)⁻¹eₖ.

    Only each station's Gram matrix enters. It has no prices, so no power limit may bind.
    """
    if compress:
        raise ValueError("this baseline is for data sharing")
    channel, _, target = _arrays(network, rate_mbps)
    users, stations = network.candidates.shape
    parts = channel.reshape(users, stations, -1).swapaxes(0, 1)
    grams = (parts @ parts.conj().swapaxes(1, 2)).reshape(stations, -1)
    eye, uplink = np.eye(users), np.zeros(users)

    def solve(alpha, psi, kappa):
        reach = network.candidates / alpha.T
        totals = (reach @ grams).reshape(users, users, users)
        for _ in range(500):
            mixes = np.linalg.solve(eye + uplink[:, None] * totals, eye[..., None])
            heard = (totals @ mixes)[..., 0]  # (beams, receivers)
            cost, gains = (mixes[..., 0].conj() * heard).sum(1).real, abs(heard) ** 2
            coupling = np.diag(gains.diagonal() * (1 + 1 / target)) - gains
            better = np.linalg.solve(coupling, cost)
            if (better <= 0).any():  # these beams cannot meet the targets yet
                better = target * (cost + (gains * (1 - eye)) @ uplink) / gains.diagonal()
            change, uplink[:] = abs(uplink / better - 1).max(), better
            if change < 1e-4:
                break
        downlink = np.linalg.solve(coupling.T, np.ones(users))
        outer = (mixes.conj() * mixes.swapaxes(1, 2)).reshape(users, -1)
        powers = np.maximum((grams @ outer.T).real, 0) * reach.T**2 * downlink
        if change >= 1e-4 or (powers.sum(1) > network.max_power_w).any():
            raise ValueError("the targets are out of reach, or a power limit binds")
        return powers, None

    by_station = SimpleNamespace(
        antennas=[1],
        stations=stations,
        channel=network.candidates,
        bandwidth_hz=network.bandwidth_hz,
    )
    return reweight(solve, by_station, rate_mbps, compress, steps)
