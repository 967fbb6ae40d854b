"""One link for each user, against every attachment and against the rule of thumb."""

import itertools

import numpy as np
import pytest

import cranopt
from cranopt import ir, power
from cranopt.scenarios import Area
from cranopt.solver.search.stations.attaching import Attacher
from cranopt.solver.search.stations.coupling import Coupling, PilotCoupling
from cranopt.solver.search.stations.medians import Medians
from tests.reference import least_transmit_w, scattered
from tests.rule_of_thumb import SingleLinks, rule_of_thumb

SITES = np.random.default_rng(0).uniform(0, 900, (30, 2))
TOWN = Area(
    SITES,
    users=90,
    path_loss="umi",
    antennas=64,
    bandwidth_hz=100e6,
    pilots=40,
    coherence_length=1000,
)
RATE = 4


def above_one_link_w(costs_w, users):
    return sum(costs_w.values()) - costs_w["sleep"] - 0.5 * RATE * users


def tiny_gains(seed):
    gain = 10 ** np.random.default_rng(seed).uniform(-1.5, 1, (5, 3))
    return cranopt.Network.from_gains(gain, 16, pilots=3, noise_w=1, pilot_power_w=5)


@pytest.mark.parametrize("seed", range(4))
def test_the_gains_of_all_moves_are_the_changes_of_the_total(seed):
    rng = np.random.default_rng(seed)
    medians = Medians(rng.uniform(0, 9, (12, 6)), rng.uniform(0, 5, 6), 7.0, np.ones(6, bool))
    awake = np.arange(6) < 1 + seed
    moves = medians.best_moves(awake, 99)
    assert len(moves) == 6 + awake.sum() * (~awake).sum()
    for move in moves:
        assert move.gain == pytest.approx(
            medians.total_w(awake) - medians.total_w(move.applied(awake))
        )


def test_the_structure_of_pilots_gives_what_the_dense_matrix_does():
    constraints = cranopt.formulate(tiny_gains(0), 3).constraints
    server, prices = np.array([0, 2, 2, 1, 0]), np.array([1.0, 2.0, 3.0])
    uplink = np.linspace(1, 2, 5)
    dense, quick = Coupling(constraints), PilotCoupling(constraints)
    given = uplink[:, None], prices, np.arange(3)
    assert quick.needs(*given) == pytest.approx(dense.needs(*given))
    given = server, uplink, prices
    assert np.array(quick.balance(*given)) == pytest.approx(np.array(dense.balance(*given)))


@pytest.mark.parametrize("seed", range(3))
def test_cellular_finds_the_best_of_all_attachments_on_mean_gains(seed):
    network = tiny_gains(seed)
    links = SingleLinks(network, 5)
    tried = (links.amplitudes(np.array(each)) for each in itertools.product(range(3), repeat=5))
    best_w = min(2.8 * (a**2).sum() + 2 * a.any(1).sum() for a in tried if a is not None)
    plan = cranopt.solve(network, 5, strategy="cellular", power=power.Station(0, 2))
    assert (plan.clusters.sum(1) == 1).all()
    assert plan.total_power_w == pytest.approx(best_w + 5 * 2.5)


def test_arrays_are_attached_for_the_least_transmit_power():
    network = scattered(1, 2, 3, antennas=2, noise_w=1e-8)
    every = (np.eye(2, dtype=bool)[list(each)] for each in itertools.product(range(2), repeat=3))
    least_w = min(filter(None, (least_transmit_w(network, 12, links) for links in every)))
    attach = Attacher(cranopt.formulate(network, 12).lowered)
    found = attach.evaluation(attach(np.ones(2, bool)))
    assert found.feasible and found.transmit_w.sum() == pytest.approx(least_w, rel=1e-3)


def test_an_attachment_is_priced_as_its_beams_are():
    plain = cranopt.formulate(TOWN(0), RATE, power="square-root")
    sites = np.kron(np.eye(10), np.ones(3))
    problem = plain.plus(
        site=ir.cost(power.Step(9), sites @ plain.active),
        cards=ir.cost(lambda count: 5 * -(-count // 4), plain.active.sum()),
        most=ir.maximum(3 * plain.active.sum(), plain.clusters.sum()),
    )
    attach = Attacher(problem.lowered)
    found = attach(np.arange(30) % 2 == 0)
    assert found.total_w == pytest.approx(attach.evaluation(found).total_power_w)


LARGE = np.arange(30) % 3 == 0
KINDS = {
    "all candidates": lambda: (TOWN(0), None),
    "four candidates": lambda: (TOWN(0).with_strongest(4), None),
    "sectors": lambda: (TOWN.replace(sectors=3)(0), None),
    "mixed sizes": lambda: (
        TOWN.replace(antennas=np.where(LARGE, 64, 16))(0),
        power.PowerModel([power.Station(56, 96 if each else 66) for each in LARGE]),
    ),
    "curved loads": lambda: (TOWN(0), "square-root"),
}


@pytest.mark.parametrize("strategy", ["data-sharing", "cellular"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_search_beats_the_rule_of_thumb(kind, strategy):
    network, model = KINDS[kind]()
    rule = cranopt.evaluate(network, RATE, rule_of_thumb(network, RATE), power=model)
    plan = cranopt.solve(network, RATE, strategy=strategy, power=model, effort=0.2)
    assert rule.feasible and plan.lower_bound_w <= plan.total_power_w < rule.total_power_w


def test_more_candidates_are_never_clearly_worse_and_few_are_named_as_the_cause():
    plans = [cranopt.solve(TOWN(0).with_strongest(n), RATE, effort=0.2) for n in (3, 8, 30)]
    watts = [above_one_link_w(plan.costs_w, plan.network.users) for plan in plans]
    assert watts[0] > watts[1] > 0.98 * watts[2]
    assert "--cluster-size" in plans[0].message and not plans[2].message


def test_stations_that_the_rates_need_are_not_blamed_on_the_candidates():
    network = cranopt.Network(np.eye(3) + 0.01, noise_w=1, candidates=np.eye(3))
    plan = cranopt.solve(network, 20)
    assert plan.active.all() and not plan.message


def test_a_crowd_keeps_a_limit_on_backhaul():
    network = TOWN(0).replace(backhaul_limit_mbps=15 * RATE)
    plan = cranopt.solve(network, RATE, strategy="cellular", effort=0.1)
    assert plan.clusters.sum(0).max() <= 15
    assert plan.active_stations <= -(-network.users // 15) + 1


def test_another_backend_solves_for_the_links_of_a_crowd():
    network = TOWN.replace(users=40)(0)
    own, other = (
        cranopt.solve(network, RATE, backend=b, effort=0.05) for b in ("duality", "cvxpy")
    )
    assert not other.message and other.total_power_w == pytest.approx(own.total_power_w, abs=1e-2)


def test_a_short_proof_ends_a_small_search_and_the_status_stays_feasible():
    network = scattered(3, 6, 3)
    plan, proof = (cranopt.solve(network, 10, method=method) for method in ("search", "exact"))
    assert (plan.status, plan.stop_reason) == ("feasible", "proven")
    assert plan.total_power_w == pytest.approx(proof.total_power_w, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_cost_that_stations_share_does_not_trap_the_search(seed, monkeypatch):
    network = scattered(seed, 12, 4, noise_w=1e-8)
    model = power.PowerModel(power.Station(0, 1, power.Linear(4)), power.Backhaul(power.Linear(0)))
    plain = cranopt.formulate(network, 18, power=model)
    problem = plain.plus(site=ir.cost(power.Step(6), np.kron(np.eye(4), np.ones(3)) @ plain.active))
    best_w = cranopt.solve(problem, method="exact", effort=0).total_power_w
    monkeypatch.setattr("cranopt.solver.stages.short_proof._MOST_LINKS", 0)
    assert cranopt.solve(problem).total_power_w <= 1.02 * best_w


@pytest.mark.parametrize("seed", range(4))
def test_cellular_admits_as_many_as_any_attachment_could(seed):
    """Single antennas and an SINR of 3, for which a closed form says whether powers exist."""
    network = scattered(seed, 3, 4)
    gain = abs(network.channel) ** 2 / network.noise_w[:, None]

    def fits(servers):
        users = [user for user, station in enumerate(servers) if station is not None]
        stations = [servers[user] for user in users]
        heard = gain[np.ix_(users, stations)]
        watts = np.linalg.solve(np.diag(heard.diagonal() * 4 / 3) - heard, np.ones(len(users)))
        return len(users) * ((watts > 0) & (watts <= 20)).all()

    most = max(map(fits, itertools.product([None, 0, 1, 2], repeat=4)))
    plan = cranopt.solve(network, 20, strategy="cellular", admit=True, effort=0.1)
    assert 4 - len(plan.rejected_users) == most < 4 and plan.clusters.sum(1).max() == 1
