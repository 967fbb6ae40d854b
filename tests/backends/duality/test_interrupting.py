"""Solves that run in a thread of their own, while the caller watches the deadline."""

import signal
import threading

import numpy as np
import pytest

import cranopt
from cranopt._base import clock
from cranopt._base.deadline import Deadline, out_of_time
from cranopt._jit.compiling import exported
from cranopt.backends import DualityBackend
from cranopt.backends.duality import backend, interrupting
from cranopt.backends.duality import solving as kernels
from cranopt.backends.duality.interrupting import interruptibly
from cranopt.backends.duality.lagrangian import evaluate
from cranopt.backends.duality.workspace import Workspace
from tests.reference import audit, scattered

STRATEGIES = ["data-sharing", "compression"]


class Halting(Deadline):
    def __init__(self, answers):
        super().__init__()
        self.answers = answers

    def has_passed(self):
        return bool(next(self.answers))


@exported
def burn(work: Workspace) -> int:
    """Ends when its passes are taken away, or after far more than that needs."""
    for _ in range(10**7):
        if work.uplink.passes <= 0:
            return 1
        evaluate(work, 1e9, 1e-9)
    return 0


def tight(strategy):
    """Two limits bind, so that a solve takes many passes."""
    network = scattered(1, 6, 4, (1, 2, 1, 2, 1, 2))
    constraints = (problem := cranopt.formulate(network, 20)).constraints
    sent = constraints.budget_use(cranopt.mm.minimize(problem, max_iterations=1).point)
    limits = np.where(sent >= np.sort(sent)[-2], 0.7 * sent, 20)
    return cranopt.formulate(network.replace(max_power_w=limits), 20, strategy=strategy)


@pytest.fixture
def always_interruptibly(monkeypatch):
    def begin():
        monkeypatch.setattr(interrupting, "_BRIEF_FLOPS", 1.0)
        monkeypatch.setattr(interrupting, "_POLL_S", 1e-3)

    return begin


@pytest.fixture
def endless(monkeypatch, always_interruptibly):
    """Every solve first uses up its passes. Gives what each `burn` returned."""
    ends, solve = [], kernels.solve

    def slow(work, weights, coefficients, trials, passes):
        solve(work, weights, coefficients, trials, passes)
        ends.append(burn(work))
        return solve(work, weights, coefficients, trials, 0)

    def begin():
        always_interruptibly()
        monkeypatch.setattr(kernels, "solve", slow)
        return ends

    return begin


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.slow
def test_an_interruptibly_run_gives_the_same_plan(strategy, always_interruptibly, monkeypatch):
    problem, threads, start = tight(strategy), [], threading.Thread.start
    cranopt.solve(problem, effort=0.05)  # compiling on several cores has threads of its own
    monkeypatch.setattr(threading.Thread, "start", lambda self: threads.append(start(self)))
    plain = cranopt.solve(problem, effort=0.05)
    assert not threads
    always_interruptibly()
    watched = cranopt.solve(problem, effort=0.05)
    assert threads and audit(watched)[0] == pytest.approx(plain.total_power_w, rel=1e-12)
    assert watched.beamformers == pytest.approx(plain.beamformers, rel=1e-9)


@pytest.mark.parametrize("name", ["direct", "user-space", "shared"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_solve_that_runs_out_of_passes_at_any_pass_goes_on(strategy, name, route, monkeypatch):
    problem = tight(strategy)
    route(name)
    whole = cranopt.mm.minimize(problem, max_iterations=3, tolerance=0).objectives
    monkeypatch.setattr(backend, "_FEWEST_PASSES", 0)
    for passes in range(1, 40):
        monkeypatch.setattr(backend, "passes_for", lambda *_, passes=passes: passes)
        trace = cranopt.mm.minimize(problem, max_iterations=3, tolerance=0)
        assert trace.objectives == pytest.approx(whole, rel=1e-6), (passes, trace.message)


def test_the_should_stop_halts_a_solve_and_the_solver_works_afterwards(endless, monkeypatch):
    problem = tight("data-sharing")
    subproblem, expected = problem.first_subproblem(), DualityBackend().prepare(problem.constraints)
    cost, ends, beats = subproblem.cost(expected(subproblem).point), endless(), iter([0, 0, 1])
    solver = DualityBackend().prepare(problem.constraints)
    with Halting(beats):
        halted = solver(subproblem)
    assert (halted.status, halted.message, ends) == ("failed", "the solve was cut short", [1])
    assert not out_of_time()
    monkeypatch.undo()
    assert subproblem.cost(solver(subproblem).point) == pytest.approx(cost)


@pytest.mark.parametrize("source", ["callback", "signal"])
def test_an_interrupt_stops_the_kernel_and_reaches_the_caller(source, endless, monkeypatch):
    def interrupt(progress):
        if threading.active_count() == len(before):
            return
        if source == "callback":
            raise KeyboardInterrupt
        signal.raise_signal(signal.SIGINT)

    problem, before = tight("data-sharing"), set(threading.enumerate())
    ends = endless()
    monkeypatch.setattr("cranopt._base.deadline._QUIET_S", 0.0)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            cranopt.solve(problem, progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert ends == [1] and not out_of_time()


def test_a_first_solve_that_never_ends_is_no_verdict_on_the_targets(endless, monkeypatch):
    problem, readings = tight("data-sharing"), iter(range(10**6))
    ends = endless()
    monkeypatch.setattr(clock, "now", lambda: next(readings))
    plan = cranopt.solve(problem, time_limit_s=5)
    assert (plan.status, plan.stop_reason) == ("failed", "time-limit") and ends and all(ends)
    assert "before it was settled" in plan.message and plan.feasible_scale is None


def test_an_error_in_the_thread_reaches_the_caller():
    work = backend.workspace_for(tight("data-sharing").constraints)
    with pytest.raises(ZeroDivisionError):
        interruptibly(work, lambda: 1 / 0, lambda: False)
