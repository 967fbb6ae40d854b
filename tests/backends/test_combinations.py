"""The manual's table of what works with what, cell by cell."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt.backends import registry
from cranopt.solver.request import METHODS
from cranopt.strategies import BUILT_IN
from tests.reference import rayleigh

PAGE = Path(__file__).parents[2] / "docs" / "what-works.md"
BACKENDS = ("duality", "cvxpy", "mosek", "pyomo")
RATE_MBPS = 5
CELL = {"noise_w": 1.0, "station_cells": [0, 0], "user_cells": [0, 0]}
GAIN = np.array([[1, 0.01], [0.02, 1]])
SIZE = np.sqrt(GAIN)


def from_samples():
    draws = rayleigh(0, 200, 2, 8) * SIZE.repeat(4, axis=1)
    return cranopt.Network.from_samples(draws, draws.conj().swapaxes(1, 2), 4, **CELL)


# By the table's titles: a network, and the words with which a refusal names it.
KINDS = {
    "Known channel": (cranopt.Network(SIZE, **CELL), None),
    "Channel error": (cranopt.Network(SIZE, error_variance=0.01, **CELL), None),
    "Mean gains": (cranopt.Network.from_gains(GAIN, 4, **CELL), "mean gains"),
    "Samples": (from_samples(), "samples"),
    "Subbands": (cranopt.Network(np.dstack([SIZE, 0.1 * SIZE]), subbands=2, **CELL), "subbands"),
    "Receive antennas": (cranopt.Network(np.stack([SIZE, 0.5j * SIZE], 1), **CELL), None),
}


def table():
    lines = re.search(r"^\| Strategy .*?\n\n", PAGE.read_text("utf-8"), re.M | re.S)[0].splitlines()
    titles = re.findall(r"\[(.+?)\]", lines[0])
    rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines[2:-1])
    return {
        (strategy.strip("`"), title): cell
        for strategy, *cells in rows
        for title, cell in zip(titles, cells, strict=True)
    }


TABLE = table()


def test_the_table_has_every_part():
    assert set(TABLE) == set(itertools.product(BUILT_IN, KINDS))
    assert set(BACKENDS) == set(registry.BUILT_IN)
    assert all(re.fullmatch(r"none|all( but `\w+`( and `\w+`)*)?", cell) for cell in TABLE.values())


def causes(strategy, kind, method, backend):
    """The words of which a refusal must have one. There are none if the pairing works."""
    cell = TABLE[strategy, kind]
    return {KINDS[kind][1]} if cell == "none" else {method, backend} & set(cell.split("`"))


@pytest.fixture
def solve(read_back):
    def run(strategy, kind, method, backend, **options):
        options |= {"strategy": strategy, "method": method, "effort": 0.01, "max_iterations": 2}
        chosen = read_back if backend == "mosek" else backend
        return cranopt.solve(KINDS[kind][0], RATE_MBPS, backend=chosen, **options)

    return run


@pytest.mark.parametrize(("strategy", "kind"), [key for key in TABLE if TABLE[key] != "all"])
def test_what_a_cell_leaves_out_is_refused_by_name_before_solving(strategy, kind, solve):
    for pairing in itertools.product(METHODS, BACKENDS):
        if words := causes(strategy, kind, *pairing):
            with pytest.raises(cranopt.InputError, match="|".join(words)):
                solve(strategy, kind, *pairing, progress=lambda _: pytest.fail("it began"))


@pytest.mark.parametrize(("strategy", "kind"), [key for key in TABLE if TABLE[key] != "none"])
@pytest.mark.slow
def test_the_rest_of_a_cell_runs_and_its_backends_agree(strategy, kind, solve):
    """Conic solvers are slow, so they share out the methods, in another order in each cell."""
    methods = [method for method in METHODS if not causes(strategy, kind, method, "duality")]
    native = {method: solve(strategy, kind, method, "duality") for method in methods}
    turn = list(BUILT_IN).index(strategy) + list(KINDS).index(kind)
    for place, backend in enumerate(BACKENDS[1:], turn):
        method = methods[place % len(methods)]
        if not causes(strategy, kind, method, backend):
            plan = solve(strategy, kind, method, backend)
            assert plan.backend.startswith(backend)
            for each in (plan, native[method]):
                assert each.status == ("optimal" if method == "exact" else "feasible")
                assert (each.strategy, each.method) == (strategy, method)
                assert each.rates_mbps.min() >= RATE_MBPS * (1 - 1e-6)
            assert plan.total_power_w == pytest.approx(native[method].total_power_w, rel=1e-3)
    assert all(plan.found for plan in native.values())
