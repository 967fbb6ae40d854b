"""Deep clusters, in the receivers' space or from one covariance, against Clarabel and directly."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import cranopt
from cranopt.backends import DualityBackend
from cranopt.backends.duality.workspace import workspace_for
from cranopt.ir import Constraints, PowerCaps, Subproblem, signals
from tests.backends.conftest import reference
from tests.reference import clarabel, rayleigh

DEEP = ["user-space", "shared"]
deep_routes = pytest.mark.parametrize("name", DEEP)
both_strategies = pytest.mark.parametrize("compressed", [False, True])


def stated(channel, widths, compressed, target=1.0, links=None):
    """A subproblem with powers near 1 W, and one weight for each link."""
    users, owner = len(channel), np.repeat(np.arange(len(widths)), widths)
    links = np.ones((users, len(widths)), bool) if links is None else links
    limits = np.full(len(widths), 1e3)
    constraints = Constraints(
        channel, np.full(users, target), owner, links[:, owner], limits, compressed
    )
    rng, quantizers = np.random.default_rng(0), len(constraints.quantized)
    weights = rng.uniform(1, 3, len(constraints.link_user))[constraints.entry_link]
    if compressed:
        weights = rng.uniform(1, 3, len(owner))[constraints.entry_antenna]
    noise = constraints.by_antenna(rng.uniform(2, 4, quantizers), 1.0)
    logs = constraints.by_antenna(np.full(quantizers, 0.01), 1.0)
    return Subproblem(constraints, limits, weights, noise, logs)


def drawn(widths, users, compressed, **options):
    channel = rayleigh(users, users, sum(widths)) / np.sqrt(np.repeat(widths, widths))
    return stated(channel, widths, compressed, **options)


def answer(subproblem):
    return DualityBackend().prepare(subproblem.constraints)(subproblem)


def verified_cost(subproblem, solution):
    assert solution.status == "solved", solution.message
    constraints, point = subproblem.constraints, solution.point
    beams, noise_w = constraints.beamformers(point), constraints.noise_w(point)
    reached = signals.sinr(constraints.channel, constraints.moments, beams, noise_w)
    assert reached == pytest.approx(constraints.sinr_targets, rel=1e-6)
    assert (constraints.budget_use(point) <= subproblem.budgets.limits * (1 + 1e-6)).all()
    if constraints.max_signal_ratio is not None:
        assert ((abs(beams) ** 2).sum(1) <= constraints.max_signal_ratio * noise_w * 1.000001).all()
    return subproblem.cost(point)


def squeezed(subproblem, share=0.8):
    """With the two busiest stations held below what they would send."""
    sent = subproblem.constraints.budget_use(answer(subproblem).point)
    limits = np.where(sent >= np.sort(sent)[-2], share * sent, 1e3)
    return subproblem._replace(max_power_w=limits)


def unequal_arrays(compressed):
    return squeezed(drawn([1, 40, 2, 7, 3], 3, compressed))


def convex_loads(compressed):
    free = drawn([5, 3, 1, 4], 4, compressed)
    return free._replace(curvatures=np.array([3, 0, 9, 1.0]), knees_w=np.array([0, 0, 0.05, 0.2]))


def mixed_depths(compressed):
    """A block of two slots each, and then one with clusters of every size."""
    links = np.zeros((11, 8), bool)
    links[np.arange(8), np.arange(8) % 6] = links[np.arange(8), (np.arange(8) + 2) % 6] = True
    links[8, 6:], links[9, 0], links[10] = True, True, True
    free = drawn([1] * 6 + [4, 3], 11, compressed, target=0.1, links=links)
    return squeezed(free, 0.97)


def line_of_sight(compressed):
    """Every station's channel has rank one."""
    widths, rng = [6, 4, 5, 3], np.random.default_rng(1)
    steering = np.exp(1j * np.concatenate([rng.uniform(0, 3) * np.arange(n) for n in widths]))
    channel = rayleigh(1, 5, 4).repeat(widths, axis=1) * steering / 2
    return squeezed(stated(channel, widths, compressed, 0.4))


def twins(compressed):
    return squeezed(stated(rayleigh(2, 3, 12)[[0, 1, 0, 2]] / 2, [5, 4, 3], compressed, 0.6))


def unheard_stations(compressed):
    """One user hears nothing of the others' candidates, and nobody hears the last station."""
    channel, links = rayleigh(3, 3, 14), np.array([[1, 0, 0, 1], [0, 1, 1, 1], [0, 1, 1, 0]], bool)
    channel[0, 4:] = channel[:, 11:] = 0
    return stated(channel, [4, 3, 4, 3], compressed, links=links)


def weights_by_entry(compressed):
    """No two users can share a station's Gram matrix."""
    free = drawn([6, 5, 4], 9, compressed, target=0.5)
    weights = np.random.default_rng(4).uniform(0.2, 5, len(free.beam_weights))
    return squeezed(free._replace(beam_weights=weights))


def signal_ratios(compressed):
    free = drawn([4, 1, 5], 3, True)
    point = answer(free).point
    ratio = (abs(free.constraints.beamformers(point)) ** 2).sum(1) / point.quantization_w
    tight = replace(free.constraints, max_signal_ratio=np.full(10, 0.5 * ratio.max()))
    return free._replace(constraints=tight)


KINDS = [unequal_arrays, convex_loads, mixed_depths, line_of_sight, twins, unheard_stations]
KINDS += [weights_by_entry]


@pytest.mark.parametrize(
    ("kind", "compressed"),
    [(kind, compressed) for kind in KINDS for compressed in (False, True)]
    + [(signal_ratios, True)],
)
def test_every_route_finds_the_optimum(kind, compressed, route):
    route("direct")
    subproblem = kind(compressed)
    direct = verified_cost(subproblem, answer(subproblem))
    assert direct == pytest.approx(clarabel(subproblem), rel=2e-5)
    for name in DEEP:
        route(name)
        solver = DualityBackend().prepare(subproblem.constraints)
        for start in ("cold", "warm"):
            found = verified_cost(subproblem, solver(subproblem))
            assert found == pytest.approx(direct, rel=1e-6), (name, start)


@deep_routes
def test_caps_on_antennas_and_receivers_hold_on_the_deep_routes(name, route, follow_caps):
    route(name)
    follow_caps(DualityBackend())


@both_strategies
def test_a_cap_on_each_antenna_and_a_protected_receiver_on_a_large_array(compressed, route):
    free = drawn([18, 1, 3, 2, 1], 2, compressed)
    sums = PowerCaps(np.ones(19), range(19), [*range(18), 25], np.ones(19), rayleigh(9, 1, 25))
    used = replace(free.constraints, caps=sums).budget_use(answer(free).point)[5:]
    caps = replace(sums, limits=np.r_[np.full(18, 0.4 * used[:18].max()), 0.3 * used[18]])
    subproblem = free._replace(constraints=replace(free.constraints, caps=caps))
    assert workspace_for(subproblem.constraints).clusters.in_user_space
    best = subproblem.cost(reference(subproblem))
    assert verified_cost(subproblem, answer(subproblem)) == pytest.approx(best, rel=1e-4)
    route("shared")
    assert verified_cost(subproblem, answer(subproblem)) == pytest.approx(best, rel=1e-4)


def least_cost(subproblem):
    """Without limits or quantisers it is the sum of the uplink powers, by their fixed point."""
    constraints = subproblem.constraints
    powers = np.zeros(constraints.users)
    for _ in range(500):
        last = powers.copy()
        for user, allowed in enumerate(constraints.allowed):
            weights = subproblem.beam_weights[constraints.entry_user == user]
            scaled = constraints.channel[:, allowed] / np.sqrt(weights)
            others = np.delete(scaled * np.sqrt(powers)[:, None], user, 0)
            # By QR, since forming the covariance would square the spread of the weights.
            factor = np.linalg.qr(np.vstack([others, np.eye(len(weights))]), mode="r")
            whitened = np.linalg.solve(factor.conj().T, scaled[user].conj())
            powers[user] = constraints.sinr_targets[user] / (abs(whitened) ** 2).sum()
        if np.allclose(powers, last, rtol=1e-10, atol=0):
            return powers.sum()
    raise AssertionError("the fixed point did not settle")


@deep_routes
@pytest.mark.parametrize("decades", [4, 9, 12])
@pytest.mark.parametrize("widths", [[2] * 9, [1, 12, 3, 20]])
def test_weights_as_far_apart_as_reweighting_takes_them(name, decades, widths, route):
    route(name)
    free = drawn(widths, 6, False, target=0.3)
    constraints, rng = free.constraints, np.random.default_rng(decades)
    solver = DualityBackend().prepare(constraints)
    for _ in range(3):
        exponents = rng.uniform(0.7 * decades, decades, (6, len(widths)))
        exponents[np.arange(6), rng.permutation(np.arange(6) % len(widths))] = 0
        weights = 10 ** exponents.ravel()[constraints.entry_link]
        subproblem = free._replace(beam_weights=weights, max_power_w=np.full(len(widths), 1e9))
        found = verified_cost(subproblem, solver(subproblem))
        assert found == pytest.approx(least_cost(subproblem), rel=1e-6)


@deep_routes
@pytest.mark.parametrize("amplitude", [1e-5, 1e5])
def test_a_user_who_hears_far_less_or_more_than_the_rest(name, amplitude, route):
    route(name)
    channel = rayleigh(0, 4, 20) * np.array([1, amplitude, 1, 1])[:, None]
    subproblem = stated(channel, [8, 12], False)._replace(max_power_w=np.full(2, 1e12))
    found = verified_cost(subproblem, answer(subproblem))
    assert found == pytest.approx(least_cost(subproblem), rel=1e-6)


@deep_routes
@both_strategies
def test_a_deaf_user_is_infeasible(name, compressed, route):
    route(name)
    channel = rayleigh(0, 3, 9)
    channel[1] = 0
    assert answer(stated(channel, [4, 5], compressed)).status == "infeasible"


@deep_routes
@pytest.mark.parametrize("cause", ["twins", "limits"])
def test_certificates_hold_in_plain_algebra(name, cause, route):
    route(name)
    channel = rayleigh(0, 4, 24)[[0, 1, 2, 0 if cause == "twins" else 3]]
    limits = np.full(3, 20 if cause == "twins" else 0.03)
    free = stated(channel, [3, 16, 5], False, 1.5)
    found = answer(free._replace(max_power_w=limits, beam_weights=np.ones(96)))
    assert found.status == "infeasible"
    gram = channel.conj().T * found.user_prices @ channel
    gram += np.diag(1 + found.station_prices.repeat([3, 16, 5]))
    for row, price in zip(channel, found.user_prices, strict=True):
        assert price * (1 + 1 / 1.5) * (row @ np.linalg.solve(gram, row.conj())).real <= 1 + 1e-8
    assert found.user_prices.sum() - found.station_prices @ limits > limits.sum()


@deep_routes
@both_strategies
def test_the_edge_of_feasibility_is_full_power_in_phase(name, compressed, route):
    route(name)
    channel, limits = rayleigh(0, 1, 30), np.array([1.0, 4.0])
    edge = (np.linalg.norm(channel[0, :10]) + 2 * np.linalg.norm(channel[0, 10:])) ** 2
    for share, status in ((1 - 1e-4, "solved"), (1 + 1e-4, "infeasible")):
        subproblem = stated(channel, [10, 20], compressed, share * edge)
        assert answer(subproblem._replace(max_power_w=limits)).status == status


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("size", ["arrays", "crowd"])
def test_the_route_chosen_by_size_takes_the_steps_of_the_direct_one(size, strategy, route):
    places = np.random.default_rng(0).uniform(0, 1000, (120, 2))
    if size == "arrays":
        network, rate = cranopt.scenarios.sites(places[:5], places[5:22], antennas=12), 20
    else:
        network, rate = cranopt.scenarios.sites(places[:20], places[20:], cluster_size=6), 0.5
    problem = cranopt.formulate(network, rate, strategy=strategy)
    work = workspace_for(problem.constraints)
    assert work.clusters.in_user_space if size == "arrays" else len(work.beams.covariance.value)
    chosen = cranopt.mm.minimize(problem, max_iterations=15, tolerance=0)
    route("direct")
    direct = cranopt.mm.minimize(problem, max_iterations=15, tolerance=0)
    assert len(chosen.objectives) == 15, chosen.message
    assert chosen.objectives == pytest.approx(direct.objectives, rel=1e-4)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_the_workspace_stays_in_proportion_to_the_channel(strategy):
    def bytes_per_channel_byte(antennas):
        network = cranopt.scenarios.hexagonal(4, 0, antennas=antennas)
        constraints = cranopt.formulate(network, 20, strategy=strategy).constraints
        workspace_for(constraints)  # so that no compiling is counted
        tracemalloc.start()
        try:
            workspace_for(constraints)
            return tracemalloc.get_traced_memory()[1] / network.channel.nbytes
        finally:
            tracemalloc.stop()

    ratios = [bytes_per_channel_byte(antennas) for antennas in (16, 64, 256)]
    assert 1 < ratios[2] <= ratios[1] <= ratios[0] < 40
