"""Streams, signed sums of powers and goals of powers, against closed forms and relaxations."""

import cvxpy as cp
import numpy as np
import pytest

import cranopt
from cranopt import Stream
from cranopt.power import Backhaul, Linear, Station


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def station(channel, watts=1e4, **options):
    """With noise 1 on 1 MHz, so that Mbit/s are bit/s/Hz."""
    given = {"antennas": channel.shape[-1], "max_power_w": watts} | options
    return cranopt.Network(channel, noise_w=1, bandwidth_hz=1e6, **given)


def capacities(plan, channel, variance=0.0):
    """What each stream can carry to all who decode it, each in turn and by MMSE."""
    channel = channel.reshape(len(channel), -1, channel.shape[-1])
    beams = plan.beamformers
    noise_w = np.zeros(len(beams)) if plan.quantization_w is None else plan.quantization_w
    unknown_w = variance * ((abs(beams) ** 2).sum() + noise_w.sum())
    bits = np.full(len(plan.streams), np.inf)
    for user, rows in enumerate(channel):
        left = rows @ beams
        floor = (1 + unknown_w) * np.eye(len(rows)) + rows * noise_w @ rows.conj().T
        for column, stream in enumerate(plan.streams):
            if user in (*stream.users, *stream.decoded_by):
                own = left[:, column].copy()
                left[:, column] = 0
                sinr = own.conj() @ np.linalg.solve(floor + left @ left.conj().T, own)
                bits[column] = min(bits[column], np.log2(1 + sinr.real))
    return bits


@pytest.mark.parametrize("backend", ["duality", "cvxpy"])
def test_superposition_on_one_antenna_has_the_degraded_channel_s_powers(backend):
    channel, least_w = gaussian(0, 3, 1), 0.0
    for gain in sorted(abs(channel[:, 0]) ** 2, reverse=True):
        least_w += least_w + 1 / gain
    problem = cranopt.formulate(station(channel), 1, power="transmit", streams="superposition")
    assert cranopt.solve(problem, backend=backend).total_power_w == pytest.approx(least_w, rel=1e-3)


def test_two_streams_fill_the_water():
    channel = gaussian(1, 1, 2, 4)
    floors = np.linalg.svd(channel[0], compute_uv=False) ** -2
    plan = cranopt.solve(cranopt.formulate(station(channel), 10, power="transmit", streams=2))
    least_w = (np.sqrt(2**10 * floors.prod()) - floors).sum()
    assert plan.total_power_w == pytest.approx(least_w, rel=5e-3)
    assert plan.stream_combiners.shape == (1, 2, 2)


def test_a_common_stream_serves_more_users_than_plain_beams_can():
    channel = gaussian(2, 3, 2)
    assert cranopt.solve(station(channel), 2, power="transmit").status == "infeasible"
    problem = cranopt.formulate(station(channel), 2, power="transmit", streams="rate-splitting")
    plan = cranopt.solve(problem, effort=0.1)
    assert plan.stream_rates_mbps.sum(1) == pytest.approx(2)
    assert (plan.stream_rates_mbps.sum(0) <= capacities(plan, channel) + 1e-5).all()


def test_rate_splitting_is_no_worse_than_any_layout_with_a_user_on_the_common_stream_alone():
    def watts(streams, method):
        network = station(gaussian(31, 3, 2))
        problem = cranopt.formulate(network, 2, power="transmit", streams=streams)
        return cranopt.solve(problem, method=method).total_power_w

    layouts = [[Stream([0, 1, 2]), Stream([a]), Stream([b])] for a, b in [(0, 1), (0, 2), (1, 2)]]
    assert watts("rate-splitting", "search") <= 1.01 * min(watts(each, "mm") for each in layouts)


@pytest.mark.parametrize(("strategy", "variance"), [("data-sharing", 0.02), ("compression", 0.0)])
def test_streams_keep_the_limits_and_cost_no_more_than_plain_beams(strategy, variance):
    channel = gaussian(3, 3, 4)
    network = station(
        channel, 50, antennas=1, backhaul_limit_mbps=5, error_variance=variance or None
    )
    stated = {
        "strategy": strategy,
        "power": cranopt.PowerModel(Station(0, 3), Backhaul(Linear(0.5))),
    }
    plain = cranopt.solve(network, 1, effort=0.1, **stated)
    problem = cranopt.formulate(network, 1, streams="rate-splitting", **stated)
    plan = cranopt.solve(problem, method="mm", max_iterations=10, warm_start=plain)
    assert plan.total_power_w <= plain.total_power_w + 1e-6
    totals = plan.stream_rates_mbps.sum(0)
    assert (totals <= capacities(plan, channel, variance) + 1e-5).all()
    assert plan.backhaul_mbps.max() <= 5 * (1 + 1e-6)
    if strategy == "data-sharing":
        assert plan.backhaul_mbps == pytest.approx((plan.beamformers != 0) @ totals)
    again = cranopt.evaluate(
        problem,
        None,
        plan.beamformers,
        plan.quantization_w,
        stream_rates_mbps=plan.stream_rates_mbps,
    )
    assert again.feasible
    assert again.total_power_w == pytest.approx(plan.total_power_w)


def test_a_sensing_sinr_meets_its_semidefinite_relaxation():
    channel, (target,) = gaussian(4, 2, 4), gaussian(5, 1, 4)
    squares = [cp.Variable((4, 4), hermitian=True) for _ in range(3)]

    def heard(row, streams):
        return sum(cp.real(row @ squares[each] @ row.conj()) for each in streams)

    rules = [heard(channel[k], [k]) >= 3 * (heard(channel[k], [1 - k, 2]) + 1) for k in (0, 1)]
    rules += [
        heard(target, [2]) >= 10 * heard(target, [0, 1]) + 5,
        *(each >> 0 for each in squares),
    ]
    least_w = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(squares)))), rules).solve("CLARABEL")
    streams = [Stream([0]), Stream([1]), Stream()]
    problem = cranopt.formulate(station(channel), 2, power="transmit", streams=streams)
    echo, clutter = problem.received_w(target, streams=[2]), problem.received_w(target, [0, 1])
    plan = cranopt.solve(problem.subject_to(sensing=echo >= 10 * clutter + 5))
    assert plan.total_power_w == pytest.approx(least_w, rel=1e-2)
    assert plan.shadow_prices["sensing"] > 0


def test_the_most_power_on_a_target_is_the_matched_filter_s():
    channel, (target,) = gaussian(6, 1, 4), gaussian(7, 1, 4)
    problem = cranopt.formulate(station(channel, 3), 0, streams=[Stream()])
    plan = cranopt.solve(problem.maximize(problem.received_w(target).sum()))
    assert plan.objective == pytest.approx(3 * (abs(target) ** 2).sum(), rel=1e-3)


def test_a_solar_panel_limits_switches_and_powers_together():
    network = station(np.array([[3.0, 1.0]]), antennas=1)
    problem = cranopt.formulate(network, 4, power="transmit")
    plan = cranopt.solve(
        problem.subject_to(solar=(28 * problem.active + 2.8 * problem.transmit_w)[0] <= 30)
    )
    first_w = 2 / 2.8
    assert plan.transmit_w == pytest.approx([first_w, (15**0.5 - 3 * first_w**0.5) ** 2], rel=1e-4)


def test_a_shared_supply_can_keep_a_station_asleep():
    network = station(np.array([[3.0, 1.0]]), antennas=1)
    problem = cranopt.formulate(network, 4, power="transmit")
    supply = (28 * problem.active + 2.8 * problem.transmit_w).sum() <= 58
    assert cranopt.solve(problem.subject_to(supply=supply)).transmit_w == pytest.approx([15 / 9, 0])


@pytest.mark.parametrize("backend", ["duality", "cvxpy"])
@pytest.mark.parametrize("streams", [None, "superposition"])
def test_the_slopes_are_those_of_differences(streams, backend):
    channel, step = gaussian(8, 2, 3) * [[1], [3]], gaussian(9, 2, 3)

    def solved(shift=0.0, more=0.0, backend="duality"):
        network = station(channel + shift * step)
        problem = cranopt.formulate(network, [1 + more, 2], power="transmit", streams=streams)
        return cranopt.solve(problem, method="mm", backend=backend)

    plan = solved(backend=backend)
    by_channel = (solved(0.01).total_power_w - solved(-0.01).total_power_w) / 0.02
    by_rate = (solved(more=0.01).total_power_w - solved(more=-0.01).total_power_w) / 0.02
    assert (plan.channel_gradient.conj() * step).real.sum() == pytest.approx(by_channel, rel=0.03)
    assert plan.rate_prices[0] == pytest.approx(by_rate, rel=0.03)


def test_streams_that_no_power_can_carry_are_proven_infeasible():
    problem = cranopt.formulate(station(gaussian(0, 2, 2), 0.01), 5, streams="rate-splitting")
    assert cranopt.solve(problem).status == "infeasible"


@pytest.mark.parametrize(
    ("streams", "cause"),
    [
        ([Stream([0]), Stream([2])], "names user 2"),
        ([Stream([0])], "user 1 has a rate"),
        ([Stream([0]), Stream([1], decoded_by=[0])], "cannot cancel"),
        ([[0, 1], [0], [1]], "must be a cranopt.Stream"),
        (2, "receive antenna"),
        ("noma", "superposition"),
        ([], "at least one"),
    ],
)
def test_streams_that_cannot_be_are_refused(streams, cause):
    with pytest.raises(cranopt.InputError, match=cause):
        cranopt.formulate(station(gaussian(0, 2, 2)), 1, streams=streams)


def test_a_group_may_use_any_member_s_candidates_and_says_so():
    network = station(np.array([[0.1, 3.0], [0.1, 3.0]]), antennas=1, candidates=np.eye(2) > 0)
    plan = cranopt.solve(cranopt.formulate(network, 1, groups=[0, 0]))
    assert plan.clusters[0].tolist() == [False, True]
    assert "candidates of any of its users" in plan.message
    assert "user 0" in plan.message


def test_a_least_rate_above_the_backhaul_is_infeasible_under_a_utility():
    problem = cranopt.formulate(station(gaussian(0, 2, 2), backhaul_limit_mbps=1), 2)
    plan = cranopt.solve(problem.maximize(cranopt.ir.utility(np.log, problem.rates_mbps)))
    assert plan.status == "infeasible"


def test_received_power_is_refused_where_the_precoders_have_a_direction():
    correlation = np.ones((1, 1, 4, 4)) + 0.1 * np.eye(4)
    network = cranopt.Network.from_gains([[1.0]], 4, correlation=correlation, noise_w=1)
    with pytest.raises(cranopt.InputError, match="correlation"):
        cranopt.formulate(network, 1).received_w(np.ones(4))


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_plan_under_a_floor_and_backhaul_limits_is_found(seed):
    problem = planted(seed)
    plan = cranopt.solve(problem, effort=0.1)
    assert plan.found, plan.message


def planted(seed):
    """Its rates, limits and floor are a little easier than those of random beams."""
    rng = np.random.default_rng(seed)
    channel, (target,) = gaussian(seed, 4, 6), gaussian(seed + 1000, 1, 6)
    links = rng.integers(2, size=4) == np.arange(2)[:, None]
    links |= rng.random((2, 4)) < 0.2
    beams = (np.linalg.pinv(channel) + 0.3 * gaussian(seed + 2000, 6, 4)) * links.repeat(3, 0)
    heard = abs(channel @ beams) ** 2
    rates = 0.95 * np.log2((heard.sum(1) + 1) / (heard.sum(1) + 1 - heard.diagonal()))
    sent_w = (abs(beams) ** 2).reshape(2, -1).sum(1)
    network = station(
        channel, 1.1 * sent_w + 1e-3, antennas=3, backhaul_limit_mbps=1.01 * links @ rates + 1e-3
    )
    problem = cranopt.formulate(network, rates)
    return problem.subject_to(
        floor=problem.received_w(target) >= 0.9 * (abs(target @ beams) ** 2).sum()
    )


def test_a_common_stream_that_carries_nothing_has_no_links():
    network = station(np.array([[3, 0.1], [0.1j, 3]]), antennas=1)
    streams = [Stream([0, 1]), Stream([0]), Stream([1]), Stream()]
    problem = cranopt.formulate(network, 1, streams=streams)
    lit = problem.subject_to(lit=problem.received_w([1, 0], streams=[3]) >= 0.01)
    plan = cranopt.solve(lit, method="mm")
    assert np.array_equal(plan.clusters, np.eye(2))
    assert not plan.beamformers[:, 0].any()
