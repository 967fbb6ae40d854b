"""A conic backend needs no compiled code, and decides where the native solver cannot."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt import Network, formulate, solve
from cranopt.backends.base import Solution
from cranopt.backends.duality.backend import DualityBackend
from tests.reference import audit, rayleigh

CASES = """
import numpy as np
import cranopt

CHANNEL = np.array([[1, 0.3j, 0.2, 0.5], [0.1, 0.4, 1j, 0.6]])


def plans(strategy, backend):
    def solved(problem, **options):
        return cranopt.solve(problem, method="mm", backend=backend, max_iterations=4, **options)

    def stated(channel=CHANNEL, rates=10, **options):
        network = cranopt.Network(channel, (2, 1, 1), noise_w=1, **options)
        return cranopt.formulate(network, rates, strategy=strategy)

    p = stated()
    yield "plain", solved(p)
    caps = {"radar": p.received_w([1, 1, 1, 1]) <= 1, "few": p.active.sum() <= 2}
    cards = cranopt.ir.cost(lambda n: 22 * (n // 2), p.active.sum())
    yield "caps", solved(p.subject_to(**caps).plus(cards=cards))
    yield "backhaul", solved(stated(backhaul_limit_mbps=[np.inf, 25, 25]))
    yield "combiners", solved(stated(np.stack([CHANNEL, 0.1 * CHANNEL[::-1]], 1), 1))
    wide = CHANNEL[..., None] * [[[1, 0.1]], [[0.1, 1]]]
    yield "subbands", solved(stated(wide, 5, subbands=2))
    p = stated(rates=[10, 30])
    p = p.subject_to(roomy=p.antenna_w <= 15, grid=p.transmit_w.sum() <= 3)
    yield "infeasible", solved(p)
    yield "admit", solved(p, admit=True)


def summary(backend):
    return {
        f"{strategy} {name}": [
            plan.status, plan.blamed_constraints, plan.rejected_users, plan.total_power_w
        ]
        for strategy in ("data-sharing", "compression")
        for name, plan in plans(strategy, backend)
    }
"""
REPORT = """
import json, sys
found = summary("cvxpy:clarabel")
refusals = []
for options in ({"method": "mm"}, {"backend": "cvxpy:clarabel"}):
    loaded = [name for name in sys.modules if name == "numba" or "duality" in name]
    try:
        cranopt.solve(cranopt.Network(CHANNEL, noise_w=1), 10, **options)
    except cranopt.UnavailableError as error:
        refusals.append([str(error), loaded])
print(json.dumps([found, refusals]))
"""


@pytest.mark.slow
def test_mm_on_clarabel_loads_no_kernel_and_agrees_with_the_native_solver(tmp_path):
    settings = {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(Path(cranopt.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", CASES + REPORT],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    (found, refusals), names = json.loads(done.stdout), {}
    assert len(refusals) == 2 and all("NUMBA_DISABLE_JIT" in words for words, _ in refusals)
    assert refusals[0][1] == []
    exec(CASES, names)
    for name, (status, blamed, rejected, total_w) in names["summary"]("duality").items():
        assert (status == "infeasible") == name.endswith("infeasible")
        assert found[name][:3] == [status, list(blamed), list(rejected)], name
        assert found[name][3] == (total_w and pytest.approx(total_w, rel=5e-3)), name


NETWORK = Network(np.eye(3) + 0.2 * rayleigh(0, 3, 3), noise_w=1)


@pytest.fixture
def stalled(monkeypatch):
    failure = Solution("failed", message="stalled on purpose")
    monkeypatch.setattr(DualityBackend, "prepare", lambda self, constraints: lambda _: failure)


@pytest.mark.parametrize("strategy", ["data-sharing", "compression"])
@pytest.mark.parametrize("method", ["mm", "search"])
def test_the_chosen_backend_takes_over_and_admits_everyone(method, strategy, stalled):
    options = {"strategy": strategy, "method": method, "effort": 0.05, "max_iterations": 4}
    plan = solve(NETWORK, 10, backend="cvxpy:clarabel", admit=True, **options)
    assert audit(plan)[0] == pytest.approx(plan.total_power_w)
    assert plan.rejected_users == ()


@pytest.mark.parametrize("method", ["mm", "search"])
def test_it_also_decides_what_is_infeasible_and_who_must_go(method, stalled):
    problem = formulate(NETWORK, [10, 40, 10])
    problem = problem.subject_to(grid=problem.transmit_w.sum() <= 5)
    options = {"backend": "cvxpy:clarabel", "method": method, "effort": 0.05, "max_iterations": 4}
    plan = solve(problem, **options)
    assert (plan.status, plan.blamed_constraints) == ("infeasible", ("grid",))
    assert solve(problem, admit=True, **options).rejected_users == (1,)


@pytest.mark.parametrize("channel", [NETWORK.channel, rayleigh(0, 3, 2, 3)], ids=["one", "two"])
def test_with_nobody_else_to_ask_a_stall_is_a_failure_and_rejects_nobody(channel, stalled):
    plan = solve(Network(channel, noise_w=1), 10, admit=True)
    assert (plan.status, plan.stop_reason, plan.rejected_users) == ("failed", "solver-failed", ())
    assert "stalled on purpose" in plan.message


def test_a_stall_during_admission_is_owned_up_to(monkeypatch):
    """User 1 is out of reach, and the solver stalls whenever it is given two users."""
    prepare = DualityBackend.prepare

    def fickle(self, constraints):
        if constraints.users == 2:
            return lambda _: Solution("failed", message="stalled on purpose")
        return prepare(self, constraints)

    monkeypatch.setattr(DualityBackend, "prepare", fickle)
    network = Network(np.diag([1, 1e-3, 1]), noise_w=1)
    assert "stalled" in solve(network, 10, admit=True, method="mm").message
    helped = solve(network, 10, admit=True, method="mm", backend="cvxpy:clarabel")
    assert helped.rejected_users == (1,) and "stalled" not in helped.message
