import os
from pathlib import Path

import pytest

PROBES = """
import numpy as np
from cranopt._base.arrays import Floats
from cranopt._jit.bundles import Floats2, Floats3
from cranopt._jit.compiling import exported, kernel
from cranopt._jit.lanes import abs2, lane, load, load_complex, real_lanes, store, total

@kernel
def inner(values: Floats, at: int) -> float:
    return values[at]

@exported
def scalar(values: Floats, at: int) -> float:
    return inner(values, at)

@exported
def read(values: Floats2, row: int, at: int) -> float:
    return total(load(values, (row, at)))

@exported
def read_complex(values: Floats3, row: int, block: int) -> float:
    return total(abs2(load_complex(values, (row, block))))

@exported
def write(values: Floats2, row: int, at: int) -> None:
    store(values, (row, at), real_lanes(1.0))

@exported
def pick(at: int) -> float:
    return lane(real_lanes(1.0), at)

def ones(*shape):
    # With room on both sides, so that a stray access that is not caught harms nothing.
    return np.ones(1000)[500 : 500 + np.prod(shape)].reshape(shape)

def caught(call):
    try:
        eval(call)
    except IndexError:
        return True
    return False
"""
INSIDE = [
    "scalar(ones(4), 3)",
    "read(ones(2, 12), 1, 4)",
    "read_complex(ones(2, 2, 16), 1, 1)",
    "write(ones(2, 12), 1, 4)",
    "pick(7)",
]
OUTSIDE = [
    "scalar(ones(4), 4)",
    "read(ones(2, 12), 0, 5)",
    "read(ones(2, 12), 2, 0)",
    "read(ones(2, 12), 1, -1)",
    "read(ones(2, 12), -1, 0)",
    "read_complex(ones(2, 2, 15), 0, 0)",
    "read_complex(ones(2, 2, 16), 0, 2)",
    "write(ones(2, 12), 0, 5)",
    "write(ones(2, 12), 2, 0)",
    "pick(8)",
]


@pytest.mark.slow
@pytest.mark.longest
def test_awkward_networks_stay_within_their_arrays(python):
    """A checked build has files of its own, so it can be kept in the usual cache."""
    script, cache = Path(__file__).with_name("exercise.py"), os.environ.get("NUMBA_CACHE_DIR", "")
    assert python(script, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=cache).endswith("done")


@pytest.mark.slow
def test_stray_accesses_are_caught_by_a_checked_build_with_files_of_its_own(python, tmp_path):
    def files():
        return {(path, path.stat().st_mtime_ns) for path in tmp_path.rglob("*.nb[ic]")}

    (tmp_path / "probes.py").write_text(PROBES)
    script = f"from probes import *; print(list(filter(caught, {INSIDE + OUTSIDE})))"
    assert python("-c", script) == "[]"
    plain = files()
    assert python("-c", script, NUMBA_BOUNDSCHECK="1") == str(OUTSIDE)
    both = files()
    assert plain < both and len(both) == 2 * len(plain)
    assert python("-c", script) == "[]"
    late = "import numba, os; os.environ['NUMBA_BOUNDSCHECK'] = '1'\n"
    assert python("-c", late + script) == str(OUTSIDE)
    assert files() == both
