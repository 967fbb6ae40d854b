"""The uplink, against its own fixed point, every set of stations, and a simulation with pilots."""

from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cranopt
from cranopt import Uplink, export
from cranopt.power import Backhaul, Linear, Station

POWER = cranopt.PowerModel(Station(0, 6, Linear(4)), Backhaul(Linear(0)))
LINKS_COST = cranopt.PowerModel(Station(0, 6, Linear(4)), Backhaul(Linear(0.2)))


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def drawn(seed, users=3, stations=5, **options):
    """Two antennas a station, with noise 1 on 1 MHz, so that Mbit/s are bit/s/Hz."""
    rng = np.random.default_rng(seed)
    levels = 10 ** rng.uniform(-0.3, 1, (users, stations))
    channel = levels.repeat(2, 1) * gaussian(rng, users, 2 * stations)
    return cranopt.Network(channel, 2, noise_w=1, max_power_w=1e3, bandwidth_hz=1e6, **options)


def least_w(channel, bits, noise=1.0):
    """The textbook's power control with MMSE receivers."""
    sent = np.zeros(len(channel))
    for _ in range(3000):
        heard = np.diag(noise * np.ones(channel.shape[1])) + (channel.conj().T * sent) @ channel
        gains = (channel * np.linalg.solve(heard, channel.conj().T).T).sum(1).real
        before, sent = sent, (1 - 2.0**-bits) / gains
        if abs(sent - before).max() < 1e-11 * sent.max() or sent.max() > 1e5:
            break
    return sent


def bits_of(channel, up, noise=1.0, variance=0.0):
    heard = up.transmit_w[:, None] * abs(channel @ up.combiners) ** 2
    per_antenna = noise + up.transmit_w @ (variance * np.ones(channel.shape))
    everything = heard.sum(0) + per_antenna @ abs(up.combiners) ** 2
    return np.log2(everything / (everything - heard.diagonal()))


@pytest.mark.parametrize("down", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_stations_are_the_best_of_every_set(seed, down):
    network = drawn(seed)
    limit_w = 2 * least_w(network.channel, 2).max()
    totals = []
    for awake in (each for size in range(1, 6) for each in combinations(range(5), size)):
        kept = network.channel.reshape(3, 5, 2)[:, awake].reshape(3, -1)
        if len(awake) > 1 and (up_w := least_w(kept, 2)).max() <= limit_w:
            totals.append(6 * len(awake) + up_w.sum() + 4 * least_w(kept, down).sum())
    plan = cranopt.solve(cranopt.formulate(network, down, power=POWER, uplink=Uplink(2, limit_w)))
    assert plan.total_power_w == pytest.approx(min(totals), rel=1e-5)
    assert plan.lower_bound_w is None or plan.lower_bound_w <= plan.total_power_w
    assert bits_of(network.channel, plan.uplink) == pytest.approx(2)
    assert not plan.uplink.combiners[~plan.active.repeat(2)].any()


def test_each_station_has_its_own_noise_and_each_user_its_own_rate():
    network, noise_w, bits = drawn(1), np.array([1, 3, 0.5, 2, 1]), np.array([2, 0, 1])
    network = network.replace(noise_w=[1, 5, 0.2])
    uplink = Uplink(bits, 10, noise_w, watts_per_w=3)
    plan = cranopt.solve(cranopt.formulate(network, 0, power="transmit", uplink=uplink))
    expected = least_w(network.channel, bits, noise_w.repeat(2))
    assert plan.uplink.transmit_w == pytest.approx(expected, rel=1e-5)
    assert plan.total_power_w == pytest.approx(3 * expected.sum(), rel=1e-5)


def test_a_user_out_of_reach_is_named_with_its_link_budget():
    network = cranopt.Network([[10, 0], [0.6, 0.8]], noise_w=1, bandwidth_hz=1e6)
    plan = cranopt.solve(cranopt.formulate(network, 1, uplink=Uplink(1, max_power_w=0.1)))
    assert plan.status == "infeasible"
    assert plan.blamed_users == (1,)
    assert "user 1 sends at most 0.1 W" in plan.message
    assert "SNR of -10.0 dB, and 1 Mbit/s needs 0.0 dB" in plan.message
    lower = cranopt.formulate(network, plan.feasible_scale, uplink=Uplink(plan.feasible_scale, 0.1))
    assert cranopt.solve(lower).found


@pytest.mark.parametrize(("share", "status"), [(0.999, "infeasible"), (1.001, "feasible")])
def test_infeasible_begins_at_the_least_power(share, status):
    network = drawn(2)
    uplink = Uplink(2, share * least_w(network.channel, 2).max())
    assert cranopt.solve(cranopt.formulate(network, 0, uplink=uplink)).status == status


def test_max_rate_is_max_min_power_control():
    network = drawn(3)
    bits = cranopt.max_rate(cranopt.formulate(network, 0, uplink=Uplink(1, 0.5)))
    assert least_w(network.channel, bits).max() == pytest.approx(0.5, rel=5e-3)


@pytest.mark.parametrize("backend", ["duality", "cvxpy"])
@pytest.mark.parametrize("strategy", ["data-sharing", "cellular", "compression"])
@pytest.mark.parametrize("variance", [0.0, 0.05])
def test_every_figure_follows_from_the_powers_and_combiners(strategy, backend, variance):
    network = drawn(4, error_variance=variance or None, backhaul_limit_mbps=9)
    uplink = Uplink(1, 0.06 if strategy == "cellular" else 0.012)
    problem = cranopt.formulate(network, 1, strategy=strategy, power=LINKS_COST, uplink=uplink)
    plan = cranopt.solve(problem, backend=backend, effort=0.1)
    up = plan.uplink
    assert plan.found, plan.message
    added_w = 0 if up.quantization_w is None else up.quantization_w
    assert (bits_of(network.channel, up, 1 + added_w, variance) >= 1 - 1e-6).all()
    assert (up.transmit_w <= uplink.max_power_w * (1 + 1e-6)).all()
    links = up.combiners.reshape(5, 2, 3).any(1)
    mbps = links.sum(1)
    if strategy == "compression":
        heard = up.transmit_w @ (abs(network.channel) ** 2 + variance) + 1
        ratios = heard / np.where(up.combiners.any(1), added_w, np.inf)
        mbps = np.log2(1 + 10**0.43 * ratios).reshape(5, 2).sum(1)
    assert up.backhaul_mbps == pytest.approx(mbps)
    assert mbps.max() <= 9 * (1 + 1e-6)
    assert strategy != "cellular" or (links.sum(0) == 1).all()
    assert (plan.active >= links.any(1)).all()
    watts = 6 * plan.active.sum() + 4 * plan.transmit_w.sum() + up.transmit_w.sum()
    assert plan.total_power_w == pytest.approx(watts + 0.2 * (mbps + plan.backhaul_mbps).sum())
    again = cranopt.evaluate(problem, None, plan.beamformers, plan.quantization_w, uplink=up)
    assert again.feasible
    assert again.total_power_w == pytest.approx(plan.total_power_w)


def test_rates_on_mean_gains_hold_in_a_simulation_with_pilots():
    rng = np.random.default_rng(0)
    gain, pilot = 10 ** rng.uniform(-0.5, 1, (3, 2)), np.array([0, 1, 0])
    network = cranopt.Network.from_gains(
        gain, 8, pilots=pilot, pilot_power_w=1, coherence_length=20, noise_w=1, bandwidth_hz=1e6
    )
    up = cranopt.solve(
        cranopt.formulate(network, 0, power="transmit", uplink=Uplink(0.6, 5))
    ).uplink
    channels = np.sqrt(gain)[..., None] * gaussian(rng, 20_000, 3, 2, 8)
    received = np.stack([channels[:, pilot == each].sum(1) for each in (0, 1)], 1) * np.sqrt(2)
    local = (received + gaussian(rng, *received.shape))[:, pilot].conj()
    local /= np.sqrt((abs(local) ** 2).sum(3).mean(0))[..., None]
    combiners = local * up.combiners.T[..., None]
    heard = np.einsum("djln,dkln->djk", channels, combiners)
    wanted = up.transmit_w * abs(heard.mean(0).diagonal()) ** 2
    everything = up.transmit_w @ (abs(heard) ** 2).mean(0) + (abs(combiners) ** 2).sum((2, 3)).mean(
        0
    )
    assert 0.9 * np.log2(everything / (everything - wanted)) == pytest.approx(0.6, rel=0.02)


def test_constraints_on_stations_hold_for_both_directions():
    network = drawn(0)
    problem = cranopt.formulate(network, 1, power=POWER, uplink=Uplink(2, 0.3))
    free = cranopt.solve(problem)
    closed = np.flatnonzero(free.active)[-1]
    plan = cranopt.solve(problem.subject_to(closed=problem.active[closed] <= 0))
    assert plan.found
    assert not plan.active[closed]
    assert not plan.uplink.clusters[:, closed].any()
    assert set(plan.shadow_prices) == {"max_power_w", "closed"}
    lone = cranopt.solve(problem.subject_to(few=problem.active.sum() <= 1), effort=0.1)
    assert not lone.found
    assert "few" in lone.blamed_constraints


def test_the_downlink_may_have_streams():
    stated = {"power": POWER, "uplink": Uplink(2, 0.05), "groups": [0, 0, 1]}
    plan = cranopt.solve(cranopt.formulate(drawn(0), 1, **stated), method="mm", max_iterations=5)
    assert plan.beamformers.shape == (10, 2)
    assert bits_of(drawn(0).channel, plan.uplink) == pytest.approx(2)


@pytest.mark.parametrize("call", [cranopt.mm.minimize, cranopt.most_efficient, export.pyomo_model])
def test_no_caller_ignores_the_uplink(call):
    with pytest.raises(cranopt.InputError, match="uplink"):
        call(cranopt.formulate(drawn(0), 1, uplink=Uplink(1)))


def test_a_warm_start_is_never_lost():
    problem = cranopt.formulate(drawn(5), 1, power=LINKS_COST, uplink=Uplink(2, 0.05))
    best = cranopt.solve(problem)
    again = cranopt.solve(problem, method="mm", warm_start=best)
    assert again.total_power_w <= best.total_power_w + 1e-9


def test_a_user_who_cannot_be_heard_is_not_admitted():
    network = cranopt.Network([[10, 0], [0.6, 0.8]], noise_w=1, bandwidth_hz=1e6)
    plan = cranopt.solve(cranopt.formulate(network, 1, uplink=Uplink(1, 0.1)), admit=True)
    assert plan.rejected_users == (1,)
    assert plan.rates_mbps == pytest.approx([1, 0])
    assert plan.uplink.transmit_w == pytest.approx([0.01, 0])


def test_evaluate_names_what_an_uplink_misses():
    problem = cranopt.formulate(drawn(0), 1, power=POWER, uplink=Uplink(2, 0.05))
    plan = cranopt.solve(problem, method="mm")

    def missed(factor):
        own = SimpleNamespace(
            combiners=plan.uplink.combiners, transmit_w=factor * plan.uplink.transmit_w
        )
        return set(cranopt.evaluate(problem, beamformers=plan.beamformers, uplink=own).violations)

    assert missed(0.9) == {"uplink rates"}
    assert missed(100) == {"uplink max_power_w"}
    with pytest.raises(cranopt.InputError, match=r"uplink=plan\.uplink"):
        cranopt.evaluate(problem, beamformers=plan.beamformers)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_saved_uplink_opens_whole_and_is_priced_again(suffix, tmp_path):
    sample = cranopt.load_plan(Path(__file__).parents[2] / "samples" / f"plan-uplink-v4.{suffix}")
    cranopt.save_plan(sample, tmp_path / f"again.{suffix}")
    plan = cranopt.load_plan(tmp_path / f"again.{suffix}")
    for name, value in vars(sample.uplink).items():
        assert np.array_equal(getattr(plan.uplink, name), value)
    sent = plan.beamformers, plan.quantization_w
    again = cranopt.evaluate(plan.network, plan.target_mbps, *sent, uplink=plan.uplink)
    assert again.feasible
    assert again.total_power_w == pytest.approx(plan.total_power_w)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_the_gradient_counts_both_directions(strategy):
    network = drawn(6, stations=2)
    step = gaussian(np.random.default_rng(1), 3, 4)
    links = Backhaul(Linear(0.002 * (strategy == "compression")))
    power = cranopt.PowerModel(Station(0, 0, Linear(1)), links)

    def solved(shift):
        moved = network.replace(channel=network.channel + shift * step)
        problem = cranopt.formulate(moved, 1, strategy=strategy, power=power, uplink=Uplink(2, 9))
        return cranopt.solve(problem, method="mm")

    slope = (solved(0).channel_gradient.conj() * step).real.sum()
    difference = (solved(0.01).total_power_w - solved(-0.01).total_power_w) / 0.02
    assert slope == pytest.approx(difference, rel=0.03)


@pytest.mark.parametrize(
    ("named", "stated", "options"),
    [
        ("method 'exact'", {}, {"method": "exact"}),
        ("hybrid", {"strategy": "hybrid"}, {}),
        ("RF chains", {"power": Station(0, 6, chain_w=1)}, {}),
        ("subbands", {"network": drawn(0).with_subbands(2)}, {}),
    ],
)
def test_what_is_not_built_is_refused_by_name(named, stated, options):
    problem = cranopt.formulate(**({"network": drawn(0)} | stated), rate_mbps=1, uplink=Uplink(1))
    with pytest.raises(cranopt.InputError, match=f"an uplink is not built for .*{named}"):
        cranopt.solve(problem, **options)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Uplink(-1), "rate_mbps"),
        (lambda: Uplink(1, max_power_w=0), "max_power_w"),
        (lambda: Uplink([1, 1]), "one per user"),
        (lambda: Uplink(1, noise_w=[1, 1, 1]), "one per station"),
        (lambda: Uplink(2e6), "Mbit/s"),
        (lambda: 2, "cranopt.Uplink"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(cranopt.InputError, match=cause):
        cranopt.formulate(drawn(0), 1, uplink=make())
