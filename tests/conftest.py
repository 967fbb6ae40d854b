import compileall
import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import cranopt
from cranopt.backends.duality import workspace

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell starts background jobs with Ctrl-C ignored, and children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The matrices are small, so more BLAS threads would only spin on the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)
gc.set_threshold(100_000)  # numba, cvxpy and Pyomo make many objects that live to the end


def pytest_addoption(parser):
    parser.addoption("--exact-output", action="store_true", help="check the manual's figures too")
    parser.addoption("--quick", action="store_true", help="one case of each test that is not slow")


def pytest_sessionstart(session):
    """Compile once, before any worker or subprocess needs the kernels."""
    if not hasattr(session.config, "workerinput"):
        compileall.compile_dir(Path(cranopt.__file__).parent, quiet=1)
        cranopt.solve(cranopt.Network([[1.0]], noise_w=1), 1, method="exact")
        cranopt.solve(cranopt.scenarios.hexagonal(antennas=20), 20, effort=0.01)


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        firsts = {}
        for item in items:
            if not item.get_closest_marker("slow"):
                firsts.setdefault(item.nodeid.partition("[")[0], item)
        kept = set(firsts.values())
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = firsts.values()
    # Begun late, a long test would leave the other worker idle at the end.
    items.sort(key=lambda item: not item.get_closest_marker("longest"))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def paper():
    return cranopt.scenarios.hexagonal(users_per_cell=2, seed=0)


@pytest.fixture
def route(monkeypatch):
    """Forces how blocks of more than `shallow` slots are solved, whatever the sizes."""

    def force(name, shallow=2):
        def chosen(receivers, antennas, stations, slots):
            deep = name != "direct" and slots > shallow
            return (
                (shallow, {"user-space": True, "shared": False}[name]) if deep else (slots, False)
            )

        monkeypatch.setattr(workspace, "_route", chosen)

    return force
