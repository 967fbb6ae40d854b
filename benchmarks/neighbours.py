"""Free rates, multicast and local MMSE, each beside the script that a researcher would write.

    python benchmarks/neighbours.py [rates] [multicast] [precoders]

Times are ratios in one run, on one thread.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import cranopt


def timed(job, *arguments, **options):
    started = time.perf_counter()
    result = job(*arguments, **options)
    return result, time.perf_counter() - started


def wmmse_mbps(network, weights, steps):
    """The weighted sum rate after WMMSE steps, with one power limit for each single antenna."""
    channel = network.channel / np.sqrt(network.noise_w)[:, None]
    radius = np.sqrt(network.max_power_w)
    loading = network.users / network.max_power_w.sum() * np.eye(network.users)
    beams = np.linalg.solve(channel @ channel.conj().T + loading, channel).conj().T
    beams /= np.linalg.norm(beams, axis=0)
    beams *= (radius / np.linalg.norm(beams, axis=1)).min()
    for _ in range(steps + 1):
        gains = channel @ beams
        all_w = 1 + np.linalg.norm(gains, axis=1) ** 2
        errors = 1 - abs(gains.diagonal()) ** 2 / all_w
        equalizers = gains.diagonal() / all_w
        gram = channel.conj().T * (weights / errors * abs(equalizers) ** 2) @ channel
        wanted = channel.conj().T * (weights / errors * equalizers)
        for antenna, limit in enumerate(radius):  # one block of the quadratic at a time
            beams[antenna] += (wanted[antenna] - gram[antenna] @ beams) / gram[antenna, antenna]
            beams[antenna] /= max(np.linalg.norm(beams[antenna]) / limit, 1)
    return -network.bandwidth_hz / 1e6 * weights @ np.log2(errors)


def rates():
    print("stations, users: weighted sum rate and time against 3,000 WMMSE steps; our seconds")
    for stations, users in ((8, 10), (28, 14), (50, 50), (100, 100)):
        rows = []
        for seed in range(3 if users < 100 else 1):
            rng = np.random.default_rng(seed)
            places = rng.uniform(0, 300 * np.sqrt(stations), (stations, 2))
            network = cranopt.scenarios.sites(places, users, seed, cluster_size=None, max_power_w=1)
            weights, problem = rng.uniform(0.5, 2, users), cranopt.formulate(network, 0)
            plan, ours_s = timed(cranopt.solve, problem.maximize(weights @ problem.rates_mbps))
            theirs, theirs_s = timed(wmmse_mbps, network, weights, 3000)
            rows.append((plan.objective / theirs, ours_s / theirs_s, ours_s))
        print(f"{stations}, {users}: " + "{:.3f}, {:.2f}; {:.2f}".format(*np.mean(rows, 0)))


def multicast_script(network, groups, beams, steps):
    """Least transmit power for an SINR of 1, by tangents to each member's gain, built once."""
    import cvxpy as cp

    channel, users = network.channel / np.sqrt(network.noise_w)[:, None], np.arange(network.users)
    variables = cp.Variable(beams.shape, complex=True)
    anchor, anchor_w = cp.Parameter(len(users), complex=True), cp.Parameter(len(users))
    heard, own = channel @ variables, groups[:, None] == np.arange(beams.shape[1])
    wanted, others = cp.sum(cp.multiply(own, heard), axis=1), cp.multiply(~own, heard)
    interference = cp.sum(cp.square(cp.real(others)) + cp.square(cp.imag(others)), axis=1)
    rules = [
        interference + 1 <= 2 * cp.real(cp.multiply(cp.conj(anchor), wanted)) - anchor_w,
        cp.norm(variables, axis=1) <= np.sqrt(network.max_power_w),
    ]
    model = cp.Problem(cp.Minimize(cp.sum_squares(variables)), rules)
    for _ in range(steps):
        anchor.value = (channel @ beams)[users, groups]
        anchor_w.value = abs(anchor.value) ** 2
        model.solve(solver="CLARABEL")
        beams = variables.value
    return model.value


def multicast():
    print("20 steps for 7 groups of 2 on 28 stations: the script's time and watts against ours")
    groups = np.arange(14) // 2
    for seed in range(3):
        network = cranopt.scenarios.hexagonal(2, seed, cluster_size=None)
        start = np.linalg.pinv(network.channel) * np.sqrt(4 * network.noise_w)
        start = start.reshape(28, 7, 2).sum(2)
        problem = cranopt.formulate(network, 10, power="transmit", groups=groups)
        options = {"start": problem.constraints.point(start), "max_iterations": 20, "tolerance": 0}
        cranopt.mm.minimize(problem, **options)
        trace, ours_s = timed(cranopt.mm.minimize, problem, **options)
        watts, theirs_s = timed(multicast_script, network, groups, start, 20)
        ours_w = (abs(trace.point.coefficients) ** 2).sum()
        print(f"drop {seed}: {theirs_s / ours_s:.0f}, {watts / ours_w:.3f}; ours {ours_s:.3f} s")


def precoders():
    print("28 stations of 4 antennas, 14 users, 15 degrees of spread: transmit W at each rate")
    for precoder in ("mr", "mmse"):
        options = {"antennas": 4, "mean_gains": True, "pilots": 7, "angular_spread_deg": 15}
        network = cranopt.scenarios.hexagonal(2, 0, precoder=precoder, **options)
        for rate in (10, 15, 20):
            plan, seconds = timed(cranopt.solve, network, rate, power="transmit", method="mm")
            print(f"{precoder}, {rate}: {plan.total_power_w or plan.status} in {seconds:.2f} s")
        print(f"{precoder}: at most {cranopt.max_rate(network):.1f} Mbit/s")


if __name__ == "__main__":
    with threadpool_limits(1):
        cranopt.solve(cranopt.scenarios.hexagonal(), 10, effort=0.01)
        for name in sys.argv[1:] or ("rates", "multicast", "precoders"):
            globals()[name]()
