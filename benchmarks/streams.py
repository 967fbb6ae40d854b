"""Streams and powers by stream, each beside the script that a researcher would write.

    python benchmarks/streams.py [splitting] [sensing] [mimo] [target]

Times are process seconds on one thread. The cvxpy scripts are built once, with parameters.
"""

import sys
import time

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import cranopt
from cranopt import Stream

STEPS = 10
DROPS = 2
RATE_MBPS = 20
ECHO = 100  # over the noise


def timed(job, *arguments, **options):
    started = time.process_time()
    result = job(*arguments, **options)
    return result, time.process_time() - started


def gaussian(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def least_power(network, allowed, variables, rules):
    rules += [variables[~allowed] == 0, cp.norm(variables, axis=1) <= np.sqrt(network.max_power_w)]
    return cp.Problem(cp.Minimize(cp.sum_squares(variables)), rules)


class Tangent:
    """Each user's SINR for one of its streams lies above its tangent at some beams."""

    def __init__(self, channel, variables, wanted, unwanted, sinr):
        self.channel, self.wanted, self.unwanted = channel, wanted, unwanted
        self.slope = cp.Parameter(len(channel), complex=True)
        self.weight = cp.Parameter(len(channel), nonneg=True)
        heard = channel @ variables
        signal = cp.real(cp.multiply(self.slope, cp.sum(cp.multiply(wanted, heard), axis=1)))
        interference = cp.hstack(
            [cp.sum_squares(heard[k, row > 0]) for k, row in enumerate(unwanted)]
        )
        self.rule = interference + 1 + cp.multiply(self.weight, sinr) <= 2 * signal

    def anchor(self, beams):
        heard = self.channel @ beams
        floor = 1 + (abs(heard) ** 2 * self.unwanted).sum(1)
        self.slope.value = floor / (heard * self.wanted).sum(1)
        self.weight.value = abs(self.slope.value) ** 2


def splitting_script(network, allowed, beams):
    channel, users = network.channel / np.sqrt(network.noise_w)[:, None], network.users
    variables, shares = cp.Variable(beams.shape, complex=True), cp.Variable(users, nonneg=True)
    common_sinr, own_sinr = cp.Variable(users), cp.Variable(users)
    is_common, is_own = np.tile(np.eye(1, users + 1), (users, 1)), np.eye(users, users + 1, 1)
    common = Tangent(channel, variables, is_common, 1 - is_common, common_sinr)
    own = Tangent(channel, variables, is_own, 1 - is_common - is_own, own_sinr)
    nats = RATE_MBPS * 1e6 / network.bandwidth_hz * np.log(2)
    rules = [cp.sum(shares) <= cp.log1p(common_sinr), shares + cp.log1p(own_sinr) >= nats]
    model = least_power(network, allowed, variables, [common.rule, own.rule, *rules])
    for _ in range(STEPS):
        common.anchor(beams)
        own.anchor(beams)
        model.solve(solver="SCS")
        beams = variables.value
    return model.value


def sensing_script(network, allowed, beams, target):
    channel, users = network.channel / np.sqrt(network.noise_w)[:, None], network.users
    variables, is_own = cp.Variable(beams.shape, complex=True), np.eye(users, users + 1)
    sinr = np.full(users, 2 ** (RATE_MBPS * 1e6 / network.bandwidth_hz) - 1)
    own = Tangent(channel, variables, is_own, 1 - is_own, sinr)
    echo, echo_w, heard = cp.Parameter(complex=True), cp.Parameter(), target @ variables
    sensing = 10 * cp.sum_squares(heard[:-1]) + ECHO <= 2 * cp.real(echo * heard[-1]) - echo_w
    model = least_power(network, allowed, variables, [own.rule, sensing])
    for _ in range(STEPS):
        own.anchor(beams)
        echo.value = (target @ beams[:, -1]).conj()
        echo_w.value = abs(echo.value) ** 2
        model.solve(solver="SCS")
        beams = variables.value
    return model.value


def race(problem, beams, script, *arguments, shares=None):
    start = problem.constraints.point(beams)._replace(shares=shares)
    options = {"start": start, "max_iterations": STEPS, "tolerance": 0}
    cranopt.mm.minimize(problem, **options)
    trace, ours_s = timed(cranopt.mm.minimize, problem, **options)
    watts, theirs_s = timed(
        script, problem.network, problem.constraints.allowed.T, beams, *arguments
    )
    ratio = watts / (abs(trace.point.coefficients) ** 2).sum()
    steps = len(trace.objectives)
    print(f"{theirs_s / ours_s:.0f}, {ratio:.3f}; {steps} steps of ours take {ours_s:.3f} s")


def splitting():
    print(f"Rate splitting, {STEPS} steps at the paper's size: the script's time and W over ours")
    for seed in range(DROPS):
        network = cranopt.scenarios.hexagonal(2, seed)
        own = cranopt.solve(network, RATE_MBPS + 1, power="transmit").beamformers
        common = 0.3 * own.sum(1, keepdims=True)
        nats = RATE_MBPS * 1e6 / network.bandwidth_hz * np.log(2)
        shares = np.repeat([0, nats], network.users)
        problem = cranopt.formulate(network, RATE_MBPS, power="transmit", streams="rate-splitting")
        race(problem, np.hstack([common, own]), splitting_script, shares=shares)


def sensing():
    print(f"A sensing SINR, {STEPS} steps at the paper's size: the script's time and W over ours")
    for seed in range(DROPS):
        network = cranopt.scenarios.hexagonal(2, seed)
        users = network.users
        target = cranopt.scenarios.hexagonal(2, seed + 99).channel[0] / np.sqrt(network.noise_w[0])
        own = cranopt.solve(network, RATE_MBPS + 1, power="transmit").beamformers
        unheard = np.linalg.pinv(np.vstack([network.channel / np.sqrt(network.noise_w[0]), target]))
        probe = unheard[:, -1:] * np.sqrt(20 * np.linalg.norm(target @ own) ** 2 + 2 * ECHO)
        streams = [*(Stream([user]) for user in range(users)), Stream()]
        plain = cranopt.formulate(network, RATE_MBPS, power="transmit", streams=streams)
        echo, clutter = (plain.received_w(target, streams=own) for own in ([users], range(users)))
        problem = plain.subject_to(sensing=echo >= 10 * clutter + ECHO)
        race(problem, np.hstack([own, probe]), sensing_script, target)


def wmmse_bits(channel, streams, limit_w):
    """The sum rate at which WMMSE gains less than a millionth in a step, from the eigenbeams."""
    users, receivers = channel.shape[:2]
    beams = np.linalg.svd(channel)[2][:, :streams].conj().swapaxes(1, 2)
    beams *= np.sqrt(limit_w / users / streams)
    bits = 0.0
    while True:
        heard = channel @ np.hstack(beams)
        wanted = channel @ beams
        combiners = np.linalg.solve(heard @ heard.conj().swapaxes(1, 2) + np.eye(receivers), wanted)
        weights = np.linalg.inv(np.eye(streams) - combiners.conj().swapaxes(1, 2) @ wanted)
        before, bits = bits, np.linalg.slogdet(weights)[1].sum() / np.log(2)
        if bits - before < 1e-6 * bits:
            return bits
        seen = channel.conj().swapaxes(1, 2) @ combiners
        levels, axes = np.linalg.eigh((seen @ weights @ seen.conj().swapaxes(1, 2)).sum(0))
        pulls = axes.conj().T @ seen @ weights
        sizes = (abs(pulls) ** 2).sum((0, 2))
        low, high = 0.0, np.sqrt(sizes.sum() / limit_w)
        for _ in range(30):
            price = (low + high) / 2
            is_over = (sizes / (levels + price) ** 2).sum() > limit_w
            low, high = (price, high) if is_over else (low, price)
        beams = axes / (levels + high) @ pulls


def one_station(channel, limit_w):
    antennas = channel.shape[-1]
    return cranopt.Network(channel, antennas, noise_w=1, max_power_w=limit_w, bandwidth_hz=1e6)


def mimo():
    print("Two streams a user at 20 dB. Users, antennas, method: our rate and time over WMMSE's")
    for users, antennas in ((3, 6), (8, 16)):
        for method in ("mm", "search"):
            rows = []
            for seed in range(3):
                channel = gaussian(seed, users, 2, antennas)
                problem = cranopt.formulate(one_station(channel, 100), 0, streams=2)
                problem = problem.maximize(problem.rates_mbps.sum())
                plan, ours_s = timed(cranopt.solve, problem, method=method)
                bits, theirs_s = timed(wmmse_bits, channel, 2, 100)
                rows.append((plan.objective / bits, ours_s, theirs_s))
            rate, ours_s, theirs_s = np.mean(rows, 0)
            figures = f"{rate:.4f}, {ours_s / theirs_s:.1f}; ours {ours_s:.3f} s"
            print(f"{users}, {antennas}, {method}: {figures}")


def semidefinite_w(channel, target, limit_w):
    """The relaxation's bound on the target's power, with an SINR of 3 for each user."""
    antennas = channel.shape[1]
    covariances = [cp.Variable((antennas, antennas), hermitian=True) for _ in channel]
    total = sum(covariances)

    def heard(row, covariance):
        return cp.real(row @ covariance @ row.conj())

    rules = [cp.real(cp.trace(total)) <= limit_w]
    for row, own in zip(channel, covariances, strict=True):
        rules += [own >> 0, 4 * heard(row, own) >= 3 * (heard(row, total) + 1)]
    return cp.Problem(cp.Maximize(heard(target, total)), rules).solve(solver="SCS")


def target():
    print("Most power on a target. Users, antennas, method: our W and time over the relaxation's")
    for users, antennas in ((3, 6), (8, 16)):
        drops = [gaussian(seed, users + 1, antennas) for seed in range(3)]
        relaxed = [timed(semidefinite_w, rows[1:], rows[0], 30) for rows in drops]
        for method in ("mm", "search"):
            rows = []
            for drop, (bound_w, theirs_s) in zip(drops, relaxed, strict=True):
                problem = cranopt.formulate(one_station(drop[1:], 30), 2)
                problem = problem.maximize(problem.received_w(drop[0]).sum())
                plan, ours_s = timed(cranopt.solve, problem, method=method)
                rows.append((plan.objective / bound_w, ours_s, theirs_s))
            watts, ours_s, theirs_s = np.mean(rows, 0)
            figures = f"{watts:.4f}, {ours_s / theirs_s:.2f}; ours {ours_s:.3f} s"
            print(f"{users}, {antennas}, {method}: {figures}")


if __name__ == "__main__":
    with threadpool_limits(1):
        first = cranopt.formulate(one_station(gaussian(0, 2, 2, 4), 100), 0, streams=2)
        cranopt.solve(first.maximize(first.rates_mbps.sum()), effort=0.01)  # loads the kernels
        for name in sys.argv[1:] or ("splitting", "sensing", "mimo", "target"):
            globals()[name]()
