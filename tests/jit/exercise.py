"""Small awkward networks through the public API, to be run with NUMBA_BOUNDSCHECK=1.

Users fill lanes of eight, so the sizes lie on both sides of that.
"""

import gc
import itertools
import math

import networkx as nx
import numpy as np

import cranopt
from cranopt import PowerModel, power
from cranopt.backends.duality import workspace
from cranopt.ir import cost
from cranopt.solver.bounds import proof
from cranopt.solver.polishing import polish
from cranopt.solver.search.supports import solve_on

USERS = (1, 7, 8, 9)
ANTENNAS = (3, 1, 4, 2, 1)
RATE_MBPS = 4.0
BRIEF = {"effort": 0.02, "max_iterations": 5}
BRIEFEST = {"effort": 0.005, "max_iterations": 3}
BOTH = [("data-sharing", "search"), ("compression", "search")]
ALL = [*BOTH, ("data-sharing", "exact")]
WIDER = [("hybrid", "search"), ("multivariate-compression", "search")]


def scattered(users, **options):
    rng = np.random.default_rng(users)
    size = np.repeat(10 ** rng.uniform(-4.2, -3, (users, len(ANTENNAS))), ANTENNAS, axis=1)
    fading = rng.normal(size=size.shape) + 1j * rng.normal(size=size.shape)
    return cranopt.Network(size * fading, ANTENNAS, noise_w=1e-11, **options)


def tree():
    graph = nx.Graph()
    graph.add_edges_from([("cloud", "east"), ("cloud", "west")], active_w=30)
    graph.add_edges_from([("east", 0), ("east", 1), ("west", 2), (2, 3), ("cloud", 4)], active_w=2)
    return PowerModel(backhaul=power.backhaul_tree(graph, "cloud"))


def squeezed(network, strategy):
    """The network with power limits so low that a little less would not do."""
    plan = cranopt.solve(network, RATE_MBPS, strategy=strategy, method="mm", **BRIEF)
    while plan.found:
        network = plan.network
        lower = network.replace(max_power_w=0.8 * plan.transmit_w.max())
        plan = cranopt.solve(lower, RATE_MBPS, strategy=strategy, method="mm", **BRIEF)
    return network


def with_power_caps(network, strategy):
    """Nine receivers spill over a block of lanes, and one antenna must stay off."""
    problem = cranopt.formulate(network, RATE_MBPS, strategy=strategy)
    plan, toward = cranopt.solve(problem, method="mm", **BRIEF), scattered(10).channel[:9]
    heard_w = (abs(toward @ plan.beamformers) ** 2).sum(1)
    return problem.subject_to(
        radar=problem.received_w(toward) <= 0.9 * heard_w.max(),
        grid=problem.transmit_w[plan.transmit_w.argmax()] <= 0.8 * plan.transmit_w.max(),
        broken=problem.antenna_w[1] <= 0,
    )


def with_counts(network, strategy):
    problem = cranopt.formulate(network, RATE_MBPS, strategy=strategy)
    return problem.subject_to(
        few=problem.active.sum() <= 3,
        anchor=problem.active[1] >= 1,
        small=problem.clusters.sum(axis=1) <= 1,
    ).plus(
        cards=cost(lambda n: 22 * math.ceil(n / 2), problem.active.sum()),
        gate=cost(power.Step(9.0), problem.clusters[:, 2:].sum()),
    )


def with_the_rest(network, strategy):
    """What a proof does not cover."""
    problem = cranopt.formulate(network, RATE_MBPS, strategy=strategy)
    return problem.subject_to(
        cover=problem.active.sum() >= 4,
        twice=problem.clusters[0].sum() >= 2,
        fibre=problem.backhaul_mbps.sum() <= 8 * RATE_MBPS * network.users,
    ).plus(
        heat=cost(lambda watts: 1e6 * watts**2, problem.transmit_w[:3].sum()),
        heard=cost(lambda watts: 1e22 * watts**2, problem.received_w(scattered(2).channel)),
        trunk=cost(math.sqrt, problem.backhaul_mbps.sum()),
    )


def cases(users):
    """Each is a name, a network or a problem, options of `solve`, and the runs to make."""
    free = scattered(users)
    curved = PowerModel(
        power.Station(load=lambda watts: 30 * math.sqrt(watts) + 1e6 * watts**2),
        power.Backhaul(lambda mbps: 4 * math.sqrt(mbps)),
    )
    limit_mbps = RATE_MBPS * math.ceil(users / 2)
    yield "unequal arrays", free, {}, ALL
    yield "few candidates", free.with_strongest(2), {}, ALL
    for run in ALL:
        yield "binding limits", squeezed(free, run[0]), {}, [run]
    yield "backhaul limits", scattered(users, backhaul_limit_mbps=limit_mbps), {}, ALL[::2]
    yield "backhaul limits", scattered(users, backhaul_limit_mbps=6 * limit_mbps), {}, BOTH[1:]
    yield "curved loads", free, {"power": curved}, BOTH
    for run in ALL:
        yield "binding caps on power", with_power_caps(free, run[0]), {}, [run]


def counting_cases(users):
    """Likewise for the annealers' tables of counts, which no route of the solver touches."""
    free = scattered(users)
    yield "a backhaul tree", free, {"power": tree()}, BOTH
    yield "chains", free, {"power": power.Station(max_power_w=20, chain_w=1)} | BRIEFEST, BOTH[1:]
    for run in ALL:
        yield "caps and steps on counts", with_counts(free, run[0]), {}, [run]
    for run in BOTH:
        yield "lower limits and curved sums", with_the_rest(free, run[0]), BRIEFEST, [run]


def fading_cases(users):
    """Likewise, for each model of a channel that is not known."""
    known, sizes = scattered(users), [8 * count + 8 for count in ANTENNAS]
    blurred = known.replace(error_variance=0.01 * abs(known.channel) ** 2)
    yield "channel error", blurred, {}, ALL
    for run in BOTH:
        yield "channel error and caps", with_power_caps(blurred, run[0]), {}, [run]
    gain, rng = 1e-11 * known.link_snr(), np.random.default_rng(users)
    shared = cranopt.Network.from_gains(gain, sizes, pilots=5, precoder="zf", noise_w=1e-11)
    draws = rng.normal(size=(20, users, sum(sizes))) * np.repeat(gain**0.5, sizes, axis=1)
    sampled = cranopt.Network.from_samples(draws, draws.swapaxes(1, 2), sizes, noise_w=1e-11)
    yield "amplitudes without signs", shared.replace(nonnegative=True), {}, BOTH[:1]
    for name, network in (("mean gains", shared), ("samples", sampled)):
        yield name, network, {}, ALL[::2]
        yield f"{name}, binding limits", squeezed(network, "data-sharing"), {}, BOTH[:1]


def wider_cases(users):
    """Likewise, for routes and for correlated quantisers."""
    free = scattered(users)
    limited = scattered(users, backhaul_limit_mbps=RATE_MBPS * (users + 2))
    blurred = limited.replace(error_variance=0.01 * abs(free.channel) ** 2)
    yield "channel error and backhaul limits", blurred, BRIEFEST, WIDER
    yield "few candidates", free.with_strongest(2), BRIEFEST, WIDER
    for run in WIDER:
        yield "binding caps on power", with_power_caps(free, run[0]), BRIEFEST, [run]
        yield "caps and steps on counts", with_counts(free, run[0]), BRIEFEST, [run]


def subband_cases(users):
    """Likewise over three subbands, in one of which the first user hears nothing."""
    flat, rng = scattered(users), np.random.default_rng(users)
    channel = flat.channel[..., None] * rng.normal(size=(*flat.channel.shape, 3))
    channel[0, :, 1] = 0
    wide = flat.replace(channel=channel, subbands=3)
    blurred = wide.replace(error_variance=0.01 * abs(channel) ** 2)
    yield "subbands and error", blurred, BRIEFEST, BOTH
    single = cranopt.Network(channel, subbands=3, noise_w=1e-11)
    yield "subbands, single antennas", single, BRIEFEST, BOTH[:1]
    for run in BOTH:
        problem = cranopt.formulate(
            wide.replace(backhaul_limit_mbps=6 * RATE_MBPS * users), RATE_MBPS, strategy=run[0]
        )
        plan, toward = cranopt.solve(problem, method="mm", **BRIEF), scattered(10).channel[:9]
        heard_w = (abs(np.tensordot(toward, plan.beamformers, 1)) ** 2).sum((1, 2))
        problem = problem.subject_to(
            radar=problem.received_w(toward) <= 0.97 * heard_w.max(),
            grid=problem.transmit_w <= 0.97 * plan.transmit_w.max(),
        )
        yield "subbands and binding caps", problem, BRIEFEST, [run]


def after_a_few_ticks():
    """Ends a proof, which could take long, without depending on the clock."""
    ticks = itertools.count()
    return lambda progress: progress.stage == "exact" and next(ticks) >= 6


def solve_all(label, users, chosen):
    for name, network, options, runs in chosen:
        for strategy, method in runs:
            print(f"{label}, {users} users, {name}, {strategy}, {method}", flush=True)
            settings = BRIEF | {"progress": after_a_few_ticks()} | options
            if isinstance(network, cranopt.Network):
                settings = {"rate_mbps": RATE_MBPS, "strategy": strategy} | settings
            plan = cranopt.solve(network, method=method, **settings)
            assert plan.found, plan.message  # or the later stages have not run
    print(f"{label}, {users} users, targets out of reach", flush=True)
    assert not cranopt.solve(scattered(users, max_power_w=1e-9), RATE_MBPS).found


def large_cases():
    """Sizes that take the deep routes by themselves, and leave some receivers out of the rivals."""
    sites = np.random.default_rng(0).uniform(0, 1000, (110, 2))
    arrays = cranopt.scenarios.sites(sites[:3], sites[3:20], antennas=(33, 1, 6))
    crowd = cranopt.scenarios.sites(sites[:13], sites[13:], cluster_size=4)
    yield 17, [("large arrays", arrays, {"effort": 0.01}, BOTH)]
    blurred = arrays.replace(error_variance=0.01 * abs(arrays.channel) ** 2)
    yield 17, [("large arrays with channel error", blurred, {"effort": 0.01}, BOTH)]
    yield 97, [("a crowd", crowd, {"effort": 0.002, "rate_mbps": 0.3}, BOTH)]


def over_sizes():
    """The second tree of a proof, which needs single antennas and starts after the first's turn."""
    first_turn, proof._FIRST_TURN = proof._FIRST_TURN, 1
    step, proof._SIZES_STEP = proof._SIZES_STEP, 1e-3
    for users in USERS[1:]:
        free = cranopt.Network(scattered(users).channel, noise_w=1e-11)
        blurred = free.replace(error_variance=0.01 * abs(free.channel) ** 2)
        gain = 1e-11 * scattered(users).link_snr()
        shared = cranopt.Network.from_gains(gain, 32, pilots=5, noise_w=1e-11)
        chosen = {
            "every candidate": free,
            "few candidates": free.with_strongest(3),
            "channel error and caps": with_power_caps(blurred, "data-sharing"),
            "caps on counts": free.replace(backhaul_limit_mbps=2 * RATE_MBPS),
            "mean gains": shared,
        }
        solve_all("sizes", users, [(*each, {"effort": 0}, ALL[2:]) for each in chosen.items()])
    proof._FIRST_TURN, proof._SIZES_STEP = first_turn, step


def forced(in_user_space):
    """In place of the choice by size, so that these small networks take a deep route."""
    return lambda receivers, antennas, stations, slots: (min(slots, 2), in_user_space and slots > 2)


def shutdowns():
    """With one cell, with more cells than a row lists, and with places that nobody covers."""
    for count in (1, 5, 70):
        print(f"shutdown, {count} cells", flush=True)
        rng = np.random.default_rng(count)
        gain = 10 ** rng.uniform(-14, -9, (60, count)) * (np.arange(60) > 2)[:, None]
        carrier_hz = 1e9 * (1 + np.arange(count) % 2)
        cells = cranopt.Cells(gain, carrier_hz=carrier_hz, bandwidth_hz=1e7, max_power_w=40)
        load = rng.uniform(0, 0.2, (2, count))
        for switch_wh in (0, 1):
            assert cranopt.shutdown(cells, load, pinned=[], switch_wh=switch_wh).holds.all()


def sum_rates():
    for users, streams in (1, None), (1, 2), (4, 3):
        print(f"sum rate, {users} users, {streams} streams", flush=True)
        channel = scattered(3 * users).channel.reshape(users, 3, -1)
        network = cranopt.Network(channel, ANTENNAS, noise_w=1e-11, max_power_w=1e-3)
        problem = cranopt.formulate(network.with_strongest(3), 0, streams=streams)
        assert cranopt.solve(problem.maximize(problem.rates_mbps.sum()), **BRIEF).found


def main():
    gc.set_threshold(200_000)  # compiling makes many objects that stay
    for function in polish, solve_on:  # later steps only repeat what the first ones reach
        function.__defaults__ = None, 4, function.__defaults__[2]
    made = {users: [*cases(users), *fading_cases(users)] for users in USERS}
    for users in USERS:
        solve_all("direct", users, made[users])
        solve_all("direct", users, counting_cases(users))
    for users in (1, 9):
        solve_all("direct", users, wider_cases(users))
    wide = list(subband_cases(9))
    solve_all("direct", 1, subband_cases(1))
    solve_all("direct", 9, wide)
    for users, chosen in large_cases():
        solve_all("by size", users, chosen)
    over_sizes()
    shutdowns()
    sum_rates()
    for users in USERS:
        network = scattered(users)
        cranopt.solve_many(network, [network.channel, 0 * network.channel], 1, power="transmit")
    for label, in_user_space in (("user space", True), ("shared covariance", False)):
        workspace._route = forced(in_user_space)
        for users in (1, 9):
            solve_all(label, users, made[users])
        solve_all(label, 9, itertools.islice(wider_cases(9), 1))
        solve_all(label, 9, wide)
    print("done")


if __name__ == "__main__":
    main()
