"""SCS and SCIP catch Ctrl-C themselves. Each gets a real one here, in the middle of a solve."""

import os
import signal
import sys
import threading

import pyscipopt
import pytest
import scs

import cranopt

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def interrupt_scs(monkeypatch):
    solve, over = scs.solve, threading.Event()

    def press():
        while not over.wait(0.01):
            os.kill(os.getpid(), signal.SIGINT)

    def endless(data, cones, **_):
        monkeypatch.setattr(scs, "solve", solve)
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # so that only SCS hears them
        presser = threading.Thread(target=press)
        presser.start()
        try:
            return solve(data, cones, eps_abs=0, eps_rel=0, max_iters=10**8, verbose=False)
        finally:
            over.set()
            presser.join()
            signal.signal(signal.SIGINT, handler)

    monkeypatch.setattr(scs, "solve", endless)


def interrupt_scip(monkeypatch):
    presses = [signal.SIGINT]

    class Presser(pyscipopt.Eventhdlr):
        def eventinitsol(self):
            if presses:
                signal.raise_signal(presses.pop())

    class Model(pyscipopt.Model):
        def optimize(self):
            self.includeEventhdlr(Presser(), "presser", "presses Ctrl-C once")
            super().optimize()

    monkeypatch.setattr(pyscipopt, "Model", Model)
    monkeypatch.setattr(pyscipopt.scip, "Model", Model)
    from pyomo.contrib.solver.solvers.scip.scip_direct import scip  # Pyomo's own handle on it

    monkeypatch.setattr(scip, "Model", Model)


@pytest.fixture(params=["cvxpy", "cvxpy:scip", "pyomo:scip_direct"])
def backend(request, monkeypatch):
    (interrupt_scip if "scip" in request.param else interrupt_scs)(monkeypatch)
    return request.param


def test_ctrl_c_reaches_the_caller(network, backend):
    with pytest.raises(KeyboardInterrupt):
        cranopt.solve(network.with_strongest(2), 20, method="mm", backend=backend)


def test_a_handler_that_lets_the_run_go_on_loses_no_step(steps, network, backend):
    case = {"strategy": "data-sharing", "on": network.with_strongest(2), "count": 1}
    heard = []
    handler = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    try:
        found = steps(backend, **case)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert heard == [signal.SIGINT]
    assert found == pytest.approx(steps("duality", **case), rel=1e-3)
