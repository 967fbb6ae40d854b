from dataclasses import dataclass

import numpy as np
import pytest

import cranopt
from cranopt.backends import DualityBackend, Solution
from cranopt.ir.bound import SETTLED, FixedSwitches
from cranopt.majorizers import BUILT_IN, Log
from cranopt.mm import minimize
from cranopt.mm.driver import descend
from tests.reference import audit, scattered

STRATEGIES = ["data-sharing", "compression"]


@dataclass
class Tampered:
    """The duality backend, with its answers changed from some call on."""

    change: object
    after: int = 0
    name = "tampered"
    capabilities = frozenset({"compression"})

    def prepare(self, constraints):
        solver = DualityBackend().prepare(constraints)

        def solve(subproblem):
            self.after -= 1
            return self.change(solver, subproblem) if self.after < 0 else solver(subproblem)

        return solve


def scaled(factor):
    def change(solver, subproblem):
        point = solver(subproblem).point
        return Solution("solved", point._replace(coefficients=point.coefficients * factor))

    return change


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("majorizer", BUILT_IN)
def test_every_majorizer_descends_to_the_objective_of_its_point(paper, majorizer, strategy):
    problem = cranopt.formulate(paper, 20, strategy=strategy)
    trace = minimize(problem, majorizer=majorizer, max_iterations=25, tolerance=0)
    assert (len(trace.objectives), trace.stop_reason) == (25, "iteration-limit")
    solver, subproblem = DualityBackend().prepare(problem.constraints), problem.first_subproblem()
    raw = []  # the trace keeps the best so far, which could not show a rise
    for _ in range(25):
        value, subproblem = problem.majorize(solver(subproblem).point, BUILT_IN[majorizer])
        raw.append(value)
    assert (np.diff(raw) < 1e-7 * raw[-1]).all() and raw == pytest.approx(trace.objectives)
    assert trace.objectives[-1] == pytest.approx(
        problem.majorize(trace.point, BUILT_IN[majorizer])[0], rel=1e-12
    )
    assert trace.active_stations[-1] < trace.active_stations[0]


def test_a_callback_sees_each_step_and_can_stop_the_run(paper):
    seen = []
    trace = minimize(
        cranopt.formulate(paper, 20), callback=lambda s: seen.append(s) or s.index == 2
    )
    assert [step.objective for step in seen] == trace.objectives.tolist()
    assert (len(seen), trace.stop_reason) == (3, "callback")


@pytest.mark.parametrize(
    "change",
    [scaled(np.nan), scaled(0), lambda *_: Solution("failed"), lambda *_: Solution("infeasible")],
)
def test_a_failed_step_keeps_the_last_verified_point(paper, change):
    problem = cranopt.formulate(paper, 20)
    trace = minimize(problem, backend=Tampered(change, after=3))
    assert (len(trace.objectives), trace.stop_reason) == (3, "solver-failed")
    expected = minimize(problem, max_iterations=3).point.coefficients
    assert trace.point.coefficients == pytest.approx(expected, rel=1e-9)
    plan = cranopt.solve(paper, 20, method="mm", backend=Tampered(change, after=3))
    audit(plan)
    assert plan.stop_reason == "solver-failed" and "tampered" in plan.message


def test_a_false_claim_of_infeasibility_is_not_passed_on(paper):
    plan = cranopt.solve(paper, 20, backend=Tampered(lambda *_: Solution("infeasible")))
    assert plan.status == "failed" and "finds the targets feasible" in plan.message


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_slack_in_the_powers_is_repaired(paper, strategy):
    problem = cranopt.formulate(paper, 20, strategy=strategy)
    sloppy = minimize(problem, backend=Tampered(scaled(0.99)), max_iterations=4)
    assert sloppy.objectives == pytest.approx(minimize(problem, max_iterations=4).objectives)


def test_a_solver_that_overshoots_budgets_is_given_smaller_ones():
    def generous(solver, subproblem):
        return solver(subproblem._replace(max_power_w=subproblem.max_power_w * 1.001))

    network = cranopt.Network([[2, 1]], noise_w=1, max_power_w=[0.25, 20])
    trace = minimize(cranopt.formulate(network, 20), backend=Tampered(generous), max_iterations=1)
    assert 0.249 < abs(trace.point.coefficients[0]) ** 2 <= 0.25


def test_a_majorizer_that_is_no_bound_is_stopped(paper):
    class Backwards(Log):
        def slope(self, power_w, tau_w):
            return 1e4 * power_w

    trace = minimize(cranopt.formulate(paper, 20), majorizer=Backwards())
    assert trace.stop_reason == "no-descent" and "not an upper bound" in trace.message


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e9])
def test_a_majorizer_with_broken_slopes_is_named(value):
    class Broken(Log):
        def slope(self, power_w, tau_w):
            return np.full(len(power_w), value)

    problem = cranopt.formulate(scattered(0, 3, 2), 20)
    for start in (None, minimize(problem).point):
        with pytest.raises(cranopt.InputError, match="Broken"):
            minimize(problem, majorizer=Broken(), start=start)


def test_a_backend_without_a_capability_is_refused_by_name(paper):
    with pytest.raises(cranopt.InputError, match="'tampered' cannot do convex-loads"):
        cranopt.solve(paper, 20, power="doherty", backend=Tampered(None))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_compiled_reweighting_takes_the_same_steps_as_the_terms(strategy):
    class ByTerms(Log):
        """A subclass may change the surrogate, so it never gets the compiled pass."""

    network = scattered(0, 5, 3, [1, 2, 1, 3, 1]).with_strongest(2)
    kinds = [cranopt.power.earth(kind) for kind in ("macro", "rrh", "micro", "rrh", "macro")]
    links = [cranopt.power.fixed_plus_per_bit_link(n, 0.1 * n) for n in range(5)]
    model = cranopt.PowerModel(kinds, links)
    problem = cranopt.formulate(network, [5, 10, 15], strategy=strategy, power=model)
    compiled, plain = (
        minimize(
            problem,
            majorizer=kind(station_tau_w=1e-4, link_tau_w=1e-6),
            max_iterations=8,
            tolerance=0,
        )
        for kind in (Log, ByTerms)
    )
    assert len(plain.objectives) == 8
    assert compiled.objectives == pytest.approx(plain.objectives, rel=1e-9)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_so_do_the_compiled_steps_on_a_settled_support(paper, strategy):
    problem = cranopt.formulate(paper, 20, strategy=strategy).lowered
    compiled, plain = (
        descend(problem, majorizer, DualityBackend(), 8, tolerance=0)
        for majorizer in (SETTLED, FixedSwitches(1.0))
    )
    assert compiled.objectives == pytest.approx(plain.objectives, rel=1e-9)
