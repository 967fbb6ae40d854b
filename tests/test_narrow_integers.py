"""NumPy 1 on Windows makes 32-bit integers by default, and the kernels are compiled for 64."""

import sys
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cranopt
from cranopt._jit.bundles import Bundle
from cranopt.ir import Constraints
from cranopt.scenarios import hexagonal

MAKERS = "arange array asarray concatenate cumsum empty full ones repeat sum where zeros"


def narrowed(value):
    if isinstance(value, np.ndarray) and value.dtype == np.int64:
        narrow = value.astype(np.int32)
        return narrow if np.array_equal(narrow, value) else value
    return value


class NarrowNumpy(ModuleType):
    """Gives 32 bits wherever they hold the values and `np.int64` was not asked for."""

    def __init__(self):
        super().__init__("numpy")
        vars(self).update(vars(np), r_=self)
        for name in MAKERS.split():
            setattr(self, name, self.maker(getattr(np, name)))

    def __getitem__(self, parts):
        return narrowed(np.r_[parts])

    @staticmethod
    def maker(make):
        def narrow(*values, **named):
            asked = any(value is np.int64 for value in (*values, *named.values()))
            return make(*values, **named) if asked else narrowed(make(*values, **named))

        return narrow


def narrow_members(record):
    vars(record).update({name: narrowed(value) for name, value in vars(record).items()})
    return record


def use_narrow_integers(monkeypatch):
    surrogate, prepare, fill = NarrowNumpy(), Bundle.__post_init__, Constraints.__post_init__
    for name, module in list(sys.modules.items()):
        if name.startswith("cranopt.") and vars(module).get("np") is np:
            monkeypatch.setattr(module, "np", surrogate)

    # The methods `sum` and `cumsum` cannot be patched, so narrow all that they could have made.
    monkeypatch.setattr(Bundle, "__post_init__", lambda self: prepare(narrow_members(self)))
    monkeypatch.setattr(
        Constraints, "__post_init__", lambda self: (fill(self), narrow_members(self))
    )


CASES = [
    *((strategy, "search", {}) for strategy in cranopt.strategies.BUILT_IN),
    ("data-sharing", "exact", {}),
    ("data-sharing", "exact", {"backhaul_limit_mbps": 12}),
    ("data-sharing", "search", {"antennas": 8}),
    ("data-sharing", "search", {"antennas": 4, "mean_gains": True, "pilots": 2}),
    *(
        (strategy, "search", changes)
        for strategy in ("data-sharing", "compression")
        for changes in ({"channel_error_db": -20}, {"subbands": 3, "delay_spread_s": 3e-7})
    ),
]


@pytest.mark.parametrize(("strategy", "method", "changes"), CASES)
def test_plans_are_the_same(monkeypatch, strategy, method, changes):
    scenario = dict(changes)
    limit = scenario.pop("backhaul_limit_mbps", None)

    def outcome():
        network = hexagonal(3, rings=0, **scenario).replace(backhaul_limit_mbps=limit)
        plan = cranopt.solve(network, 5, strategy=strategy, method=method, effort=0.05)
        assert plan.found
        return plan.beamformers, plan.total_power_w

    expected = outcome()  # which also loads the modules and kernels
    use_narrow_integers(monkeypatch)
    for found, wanted in zip(outcome(), expected, strict=True):
        assert_array_equal(found, wanted)


@pytest.mark.parametrize("kind", [np.int8, np.uint8, np.int32, np.uint64])
def test_a_callers_narrow_arrays(kind):
    channel = np.random.default_rng(0).integers(0, 127, (3, 200))

    def power_w(kind):
        network = cranopt.Network(
            channel.astype(kind), np.array([100, 100], kind), noise_w=kind(100), subbands=kind(2)
        )
        problem = cranopt.formulate(network, np.array([100, 20, 120], kind))
        capped = problem.subject_to(few=problem.active[np.array([0, 1], kind)].sum() <= kind(1))
        plan = cranopt.solve(capped, method="mm", max_iterations=kind(3), seed=kind(1))
        assert plan.found
        return plan.total_power_w

    assert power_w(kind) == power_w(np.int64)
