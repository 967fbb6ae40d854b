import subprocess
import sys
from pathlib import Path

import pytest

import cranopt

PROBES = """
from cranopt._jit.compiling import exported, on_demand

@on_demand
def rare(value: float) -> float:
    return 2 * value

@exported
def usual(value: float) -> float:
    return rare(value) if value < 0 else value
"""
CALLS = """
from cranopt._jit.compiling import demand
from probes import usual

print(usual(1.0))
try:
    usual(-1.0)
except RuntimeError as error:
    print("not demanded" in str(error))
demand("probes")
demand("probes")
print(usual(-1.0))
"""
SOLVES = """
import cranopt
from cranopt.backends.duality import beams, crowd, linear, user_space
from cranopt.solver.search.links import estimates

def show():
    kernels = (linear.decompose, crowd.factorize_shared, beams.hear, user_space.form,
               estimates.try_links)
    print(*[kernel.__name__ for kernel in kernels if kernel._pointer.value], end=";")

paper = cranopt.scenarios.hexagonal(2, 0)
for strategy in ("data-sharing", "compression"):
    assert cranopt.solve(paper, 20, strategy=strategy, effort=0.01).found
show()
assert cranopt.solve(cranopt.scenarios.hexagonal(antennas=20), 20, effort=0.01).found
show()
"""


@pytest.mark.slow
def test_a_kernel_is_an_error_until_it_is_demanded_whether_compiled_or_cached(python, tmp_path):
    (tmp_path / "probes.py").write_text(PROBES)
    for _ in range(2):
        assert python("-c", CALLS).split() == ["1.0", "True", "-2.0"]


@pytest.mark.slow
def test_a_solve_builds_only_the_kernels_that_it_uses():
    root = Path(cranopt.__file__).parents[1]  # with the usual cache, so that nothing compiles
    done = subprocess.run([sys.executable, "-c", SOLVES], cwd=root, capture_output=True, text=True)
    assert done.stdout == ";decompose hear form try_links;", done.stderr
