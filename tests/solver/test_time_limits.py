"""Runs that are cut short, on a clock that moves only when it is read."""

import itertools
import traceback

import numpy as np
import pytest

from cranopt import formulate, max_rate, solve
from cranopt._base import clock
from cranopt._base.deadline import Deadline, Progress
from cranopt._jit import threads
from cranopt.strategies.base import with_combiners
from tests.reference import audit, rayleigh, scattered

NETWORK = scattered(0, 6, 4, (1, 2, 1, 2, 1, 1))
SOLVE = {"effort": 0.004, "max_iterations": 6}


class Clock:
    def __init__(self, step_s):
        self.step_s, self.seconds = step_s, 0.0

    def __call__(self):
        self.seconds += self.step_s
        return self.seconds


@pytest.fixture
def fake_clock(monkeypatch):
    def start(step_s):
        monkeypatch.setattr(clock, "now", fake := Clock(step_s))
        monkeypatch.setattr(clock, "paused_s", lambda: 0.0)
        monkeypatch.setattr(threads, "count", lambda: 1)  # another would move the clock too
        return fake

    return start


@pytest.fixture(scope="module", autouse=True)
def loaded_kernels():
    """Loading them reads the clock, so that a first run would differ from the later ones."""
    for strategy, method in (("data-sharing", "exact"), ("compression", "search")):
        solve(NETWORK, 20, strategy=strategy, method=method, **SOLVE)


def case(kind, strategy):
    """A problem, and the options that it is solved with."""
    problem = formulate(NETWORK, 20, strategy=strategy)
    if kind == "admit":
        return formulate(scattered(0, 3, 6), 20, strategy=strategy), {"admit": True}
    if kind == "counts":
        return problem.subject_to(few=problem.active.sum() <= 3), {}
    if kind == "combiners":
        small = scattered(0, 3, 2)
        free = small.replace(channel=small.channel[:, None] * rayleigh(0, 2, 2, 3))
        return formulate(free, 20, strategy=strategy), {}
    if kind == "backhaul":
        return formulate(NETWORK.replace(backhaul_limit_mbps=70), 20, strategy=strategy), {}
    return problem, {"method": kind}


KINDS = ["mm", "search", "admit", "counts", "combiners", "backhaul"]
every_case = pytest.mark.parametrize(
    ("kind", "strategy"),
    [*itertools.product(KINDS, ["data-sharing", "compression"]), ("exact", "data-sharing")],
)


def cuts(count):
    """The first few, where the stages follow each other quickly, and some spread over the rest."""
    return sorted({*range(min(count, 3)), *np.linspace(0, count - 1, 7).astype(int).tolist()})


def check(plan, kind, reason, *, overtime=True):
    assert plan.stop_reason == reason or (plan.status, plan.stop_reason) == ("optimal", "proven")
    if kind in ("counts", "backhaul") and not (plan.found or overtime):  # caps take trimming
        assert plan.status == "failed" and "none is ruled out" in plan.message
        return
    watts, loads = audit(plan)
    assert watts == pytest.approx(plan.total_power_w)
    assert bool(plan.rejected_users) == (kind == "admit")
    assert kind != "counts" or plan.active.sum() <= 3
    assert kind != "backhaul" or loads.max() <= 70 * (1 + 1e-6)


@every_case
def test_a_run_that_the_callback_ends_at_any_point_has_a_plan(kind, strategy, fake_clock):
    (problem, options), told = case(kind, strategy), []
    fake_clock(1e-3)
    whole = solve(problem, progress=told.append, **SOLVE, **options)
    for cut in cuts(len(told)):
        fake_clock(1e-3)
        calls = itertools.count()
        plan = solve(problem, progress=lambda _, c=calls, n=cut: next(c) == n, **SOLVE, **options)
        check(plan, kind, "interrupted")
        assert kind != "exact" or (plan.lower_bound_w or 0) <= whole.total_power_w + 1e-6


@pytest.mark.parametrize("step_s", [1e-5, 1.0])
@every_case
def test_a_run_that_the_clock_ends_at_any_point_has_a_plan(kind, strategy, step_s, fake_clock):
    """At a second for each reading the overtime runs out too, as it does on a large network."""
    (problem, options), fake = case(kind, strategy), fake_clock(step_s)
    whole = solve(problem, **SOLVE, **options)
    for share in (0, 0.03, 0.1, 0.25, 0.5):
        fake_clock(step_s)
        plan = solve(problem, time_limit_s=share * fake.seconds, **SOLVE, **options)
        check(plan, kind, "time-limit", overtime=step_s < 1)
        assert kind != "exact" or (plan.lower_bound_w or 0) <= whole.total_power_w + 1e-6


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
def test_a_limit_that_is_not_reached_changes_nothing(strategy, fake_clock):
    fake_clock(1e-3)
    free, limited = (
        solve(NETWORK, 20, strategy=strategy, time_limit_s=limit, **SOLVE) for limit in (None, 1e3)
    )
    assert limited.stop_reason == "budget" and (limited.beamformers == free.beamformers).all()


@pytest.mark.parametrize(
    ("kind", "strategy", "stages"),
    [
        ("exact", "data-sharing", ["feasibility", "mm", "rounding", "search", "exact"]),
        ("search", "compression", ["feasibility", "mm", "rounding", "search"]),
        ("mm", "data-sharing", ["feasibility", "mm", "rounding"]),
    ],
)
def test_a_slow_run_reports_each_stage_in_order(kind, strategy, stages, fake_clock):
    (problem, options), told = case(kind, strategy), []
    fake_clock(0.3)
    solve(problem, progress=told.append, **SOLVE, **options)
    assert [stage for stage, _ in itertools.groupby(each.stage for each in told)] == stages
    assert all(0 <= each.fraction <= 1 for each in told)


@every_case
def test_the_callback_is_never_left_long_without_news(kind, strategy, fake_clock):
    (problem, options), fake, times = case(kind, strategy), fake_clock(0.05), [0.0]
    solve(problem, progress=lambda _: times.append(fake.seconds), **SOLVE, **options)
    assert np.diff([*times, fake.seconds]).max() < 1


def test_a_stage_that_uses_up_its_share_does_not_stop_the_whole(fake_clock):
    fake, whole = fake_clock(0), Deadline(10)
    part, fake.seconds = whole.part(0.3), 2.9
    assert not part.has_passed()
    fake.seconds = 3.1
    assert part.has_passed() and part.stop == "time-limit" and not whole.has_passed()
    fake.seconds = 10.1
    assert whole.has_passed() and whole.part(0.5).stop == "time-limit"


@pytest.mark.parametrize(
    ("options", "ends_s"), [({}, 11.5), ({"least_s": 20}, 20), ({"past_limit_s": 2}, 12)]
)
def test_overtime_is_a_share_of_the_limit_or_a_least_time(options, ends_s, fake_clock):
    fake = fake_clock(0)
    overtime, fake.seconds = Deadline(10).overtime(**options), ends_s - 0.1
    assert not overtime.has_passed()
    fake.seconds = ends_s + 0.1
    assert overtime.has_passed()


def test_an_interrupt_ends_every_part_and_leaves_a_few_seconds(fake_clock):
    fake, answers = fake_clock(0), iter([True])
    whole = Deadline(100, lambda _: next(answers, False))
    overtime = whole.overtime()
    assert whole.part(0.5).report(Progress("mm", 0.0)) and not overtime.has_passed()
    fake.seconds = 3.1
    assert overtime.has_passed() and whole.stop == "interrupted"


class Expiring:
    """Stands still until it has been read so often, and then jumps past every limit each time."""

    def __init__(self, readings):
        self.left = readings

    def __call__(self):
        self.left -= 1
        return 100.0 * max(-self.left, 0)


class Places(list):
    """A clock that stands still, and notes the lines of the calls that led to each reading."""

    def __call__(self):
        self.append(tuple((frame.f_code, line) for frame, line in traceback.walk_stack(None)))
        return 0.0


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.slow
def test_a_limit_may_expire_wherever_the_clock_is_read(strategy, monkeypatch):
    """With free combiners, at rates that the first ones miss and under a limit on backhaul."""
    network = scattered(0, 2, 2)
    network = network.replace(channel=network.channel[:, None] * rayleigh(0, 2, 2, 2))
    rate = 1.02 * max_rate(with_combiners(network))
    problem = formulate(network.replace(backhaul_limit_mbps=1e3), rate, strategy=strategy)
    options = {"time_limit_s": 1, "method": "mm", "max_iterations": 2}
    monkeypatch.setattr(clock, "paused_s", lambda: 0.0)
    monkeypatch.setattr(clock, "now", places := Places())
    assert solve(problem, **options).found
    firsts = {places.index(place) for place in places} - {0}
    assert len(firsts) > 10
    for readings in sorted(firsts):
        monkeypatch.setattr(clock, "now", Expiring(readings))
        plan = solve(problem, **options)
        assert plan.status in ("feasible", "failed")
        if plan.found:
            assert audit(plan)[0] == pytest.approx(plan.total_power_w)
        else:
            assert plan.stop_reason == "time-limit"
