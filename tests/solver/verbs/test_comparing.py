import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, compare

FLAT = Network([[1, 0.2j, 0.4], [0.1, 1j, 0.3]], noise_w=1)
GAINS = Network.from_gains([[1, 0.1], [0.1, 1]], antennas=4, noise_w=1e-2, pilots=2)


def test_a_list_takes_names_and_functions_in_its_order():
    def rented(network, target_mbps, power):
        return cranopt.strategies.hybrid(network, target_mbps, power).plus(rent=50)

    plans = compare(FLAT, 10, strategies=[rented, "Hybrid"], method="mm", power="micro")
    alone = cranopt.solve(FLAT, 10, strategy="hybrid", method="mm", power="micro")
    totals = {name: plan.total_power_w - alone.total_power_w for name, plan in plans.items()}
    assert list(totals) == ["rented", "hybrid"] and list(totals.values()) == pytest.approx([50, 0])


def test_all_leaves_out_what_does_not_apply():
    assert list(compare(GAINS, 1, strategies="all", method="mm")) == [
        "data-sharing",
        "single-bs",
        "cellular",
    ]
    plans = compare(FLAT, 10, strategies="all", method="exact", effort=0.01)
    assert [plan.method for plan in plans.values()] == ["exact", *4 * ["search"], "exact"]


@pytest.mark.parametrize(
    ("network", "last", "options", "message"),
    [
        (GAINS, "multivariate-compression", {}, "not built for a network from mean gains"),
        (FLAT, "hybrid", {"method": "exact"}, "not 'hybrid'"),
        (FLAT, "multivariate-compression", {"backend": "pyomo"}, "cannot do multivariate"),
        (FLAT, "hybird", {}, "unknown strategy"),
        (FLAT, "Data-Sharing", {}, "twice"),
    ],
)
def test_a_named_strategy_is_refused_before_any_solve(monkeypatch, network, last, options, message):
    monkeypatch.delattr("cranopt.solver.verbs.comparing.solve")
    with pytest.raises(InputError, match=message):
        compare(network, np.ones(2), strategies=["data-sharing", last], **options)


def test_a_problem_brings_its_constraints_and_costs_to_every_strategy():
    plain = cranopt.formulate(FLAT, 5)
    problem = plain.subject_to(off=plain.active[0] <= 0).plus(rent=50)
    plans = compare(problem, strategies=["data-sharing", "compression", "hybrid"], effort=0.1)
    for plan in plans.values():
        assert plan.found and not plan.active[0] and plan.costs_w["rent"] == 50


def test_a_problems_rates_are_the_profile_of_its_operating_points():
    """Two users who hear nothing of each other, under a limit on the sum of the powers."""
    plain = cranopt.formulate(Network(np.eye(2), noise_w=1), [1, 2])
    problem = plain.subject_to(grid=plain.transmit_w.sum() <= 4)
    assert cranopt.max_rate(problem) == pytest.approx(10, rel=2e-4)  # SINRs of 1 and 3
    best = cranopt.most_efficient(problem, method="mm")
    assert best.transmit_w.sum() <= 4 + 1e-5 and best.target_mbps[1] == 2 * best.target_mbps[0]
