"""Small convex problems, beside the textbook's fixed point in batched NumPy.

python benchmarks/many.py
"""

import timeit
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import cranopt

DROPS, USERS, ANTENNAS, BITS = 2000, 4, 8, 2


def batched(channels):
    """The least power of each drop, by plain steps on the dual uplink."""
    grams = channels @ channels.conj().swapaxes(1, 2)
    sent = np.zeros(grams.shape[:2])
    change = np.inf
    while change > 1e-8:
        gains = np.linalg.solve(np.eye(USERS) + grams * sent[:, None], grams)
        own = np.einsum("dkk->dk", gains).real
        needed = (2**BITS - 1) * (1 / own - sent)
        change = abs(1 - sent / needed).max()
        sent = needed
    return sent.sum(1)


def network(channel):
    return cranopt.Network(channel, ANTENNAS, noise_w=1, max_power_w=1e4, bandwidth_hz=1e6)


def each_s(call, count):
    call()
    return min(timeit.repeat(call, number=1, repeat=7)) / count


def main():
    channels = np.random.default_rng(0).normal(size=(DROPS, USERS, ANTENNAS, 2)) @ [1, 1j]
    many = partial(cranopt.solve_many, network(channels[0]), channels, BITS, power="transmit")
    assert np.allclose(many().total_power_w, batched(channels), 1e-6)

    def singly(step=0.0):
        """With a `step`, each drop has another rate, so that its problem is stated afresh."""
        drops = enumerate(channels[:200])
        return [cranopt.solve(network(h), BITS + step * at, power="transmit") for at, h in drops]

    numpy_s = each_s(partial(batched, channels), DROPS)
    for name, seconds in (
        ("batched NumPy", numpy_s),
        ("solve_many", each_s(many, DROPS)),
        ("solve", each_s(singly, 200)),
        ("solve afresh", each_s(partial(singly, 1e-6), 200)),
    ):
        print(f"{name:14}{1e6 * seconds:8.1f} µs a problem, {seconds / numpy_s:6.2f} times NumPy's")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
