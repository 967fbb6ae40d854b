import enum
import itertools
import math
import types
from collections import namedtuple

import numpy as np
import pytest

from cranopt._jit import lanes
from cranopt._jit.bundles import numba_type
from cranopt._jit.cache import digest
from cranopt._jit.compiling import inline

# Each part has a folder to itself, and none is in the kernel's file.
PROJECT = {
    "constants": "GAIN = 2.0\nSHIFT = 100.0\nUNUSED = 1",
    "helpers": """
import constants.part
from cranopt._jit.compiling import inline

@inline
def shifted(value):
    return value + constants.part.SHIFT
""",
    "inner": """
from cranopt._jit.bundles import Bundle

class Inner(Bundle):
    first: float
    second: float
""",
    "outer": """
from cranopt._jit.bundles import Bundle
from inner.part import Inner

class Outer(Bundle):
    inner: Inner
""",
    "callee": """
from cranopt._jit.compiling import kernel

@kernel
def offset(value: float) -> float:
    return value + 1000
""",
    "caller": """
from callee.part import offset
from constants.part import GAIN
from cranopt._jit.compiling import exported
from helpers.part import shifted
from outer.part import Outer

@exported
def result(outer: Outer) -> float:
    return offset(shifted(GAIN * outer.inner.first))
""",
}
RUN = """
from caller.part import result
from inner.part import Inner
from outer.part import Outer
print(result(Outer(Inner(1.25, 7.0))))
"""


@pytest.fixture
def project(tmp_path):
    for folder, source in PROJECT.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "part.py").write_text(source)
    return tmp_path


def edit(project, folder, old, new):
    path = project / folder / "part.py"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def builds(project, kernel):
    return {path.name: path.stat().st_mtime_ns for path in project.rglob(f"part.{kernel}_*.nb?")}


@pytest.mark.slow
def test_an_edit_elsewhere_reaches_the_kernel_and_replaces_its_files(project, python):
    assert float(python("-c", RUN)) == 1102.5
    for change, expected in [
        (("constants", "GAIN = 2.0", "GAIN = 6.0"), 1107.5),
        (("constants", "SHIFT = 100.0", "SHIFT = 200.0"), 1207.5),
        (("helpers", "value + ", "value - "), 807.5),
        (("callee", "value: float", "value: int"), 808),
        (("inner", "first: float\n    second", "second: float\n    first"), 842),
    ]:
        before = builds(project, "result")
        edit(project, *change)
        assert float(python("-c", RUN)) == expected, change
        after = builds(project, "result")
        assert len(after) == 2 and after.keys().isdisjoint(before), change


@pytest.mark.slow
def test_a_callees_body_is_rebuilt_alone_whatever_the_hash_seed(project, python):
    python("-c", RUN, PYTHONHASHSEED="1")
    caller, callee = builds(project, "result"), builds(project, "offset")
    edit(project, "callee", "1000", "3000")
    edit(project, "constants", "UNUSED = 1", "UNUSED = 2")
    assert float(python("-c", RUN, PYTHONHASHSEED="2")) == 3102.5
    assert len(caller) == 2 and builds(project, "result") == caller
    assert builds(project, "offset").keys().isdisjoint(callee)


@pytest.mark.slow
def test_only_the_rebuilt_kernels_own_files_are_removed(project, python):
    python("-c", RUN)
    (index,) = project.rglob("part.result_*.nbi")
    tail = index.name.partition("-")[2]
    others = [
        index.with_name(f"part.result_abc_0123456789abcdef-{tail}"),
        index.with_name(f"other.result_0123456789abcdef-{tail}"),
        index.with_name("part.result_0123456789abcdef-8.py399.nbi"),
    ]
    for path in others:
        path.touch()
    edit(project, "caller", "@exported", "\n@exported")  # the line is part of a file's name
    python("-c", RUN)
    assert not index.exists() and all(path.exists() for path in others)


@pytest.mark.slow
def test_damaged_files_are_compiled_again_and_replaced(tmp_path, python):
    damages = [lambda _: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))]
    cases = list(itertools.product(["nbi", "nbc"], damages))
    source = "from cranopt._jit.compiling import exported\n"
    for number in range(len(cases)):
        source += f"@exported\ndef add{number}(x: int) -> int:\n    return x + {number}\n"
    (tmp_path / "part.py").write_text(source)
    script = f"import part; print(*[getattr(part, f'add{{n}}')(1) for n in range({len(cases)})])"
    assert python("-c", script) == "1 2 3 4 5 6"
    damaged = {}
    for number, (suffix, damage) in enumerate(cases):
        (path,) = tmp_path.rglob(f"part.add{number}_*.{suffix}")
        damaged[path] = damage(path.read_bytes())
        path.write_bytes(damaged[path])
    assert python("-c", script) == "1 2 3 4 5 6"
    assert all(path.read_bytes() != data for path, data in damaged.items())


@pytest.mark.slow
def test_the_packages_digests_are_the_same_in_every_process(python):
    script = """
import importlib, pkgutil, sys, cranopt
from cranopt._jit.cache import digest
for found in sorted(pkgutil.walk_packages(cranopt.__path__, "cranopt."), key=lambda m: m.name):
    if "_jit.compiling" in open(found.module_finder.find_spec(found.name).origin).read():
        for value in vars(importlib.import_module(found.name)).values():
            if hasattr(value, "_signature"):
                print(value._symbol, digest(value.__wrapped__, value._signature))
"""
    first, second = (python("-c", script, PYTHONHASHSEED=seed) for seed in "12")
    assert first == second and len(first.splitlines()) > 20


def module(value):
    made = types.ModuleType("made")
    made.member, made.itself = value, made
    return made


def closing_over(value):
    return inline(lambda: value)


def defaulting_to(value):
    return inline(lambda given=value: given)


@pytest.mark.parametrize(
    "pair",
    [
        lambda: (1, 1.0),
        lambda: (0.0, -0.0),
        lambda: ((1, (2, 3)), (1, (2, 4))),
        lambda: (np.float32(1), np.float64(1)),
        lambda: (np.arange(5000), np.where(np.arange(5000) == 2500, 0, np.arange(5000))),
        lambda: (namedtuple("Pair", "a b")(1, 2), namedtuple("Pair", "b a")(1, 2)),
        lambda: (namedtuple("Pair", "a b"), namedtuple("Pair", "b a")),
        lambda: (enum.IntEnum("Kind", "A B"), enum.IntEnum("Kind", "B A")),
        lambda: (module(1), module(2)),
        lambda: (closing_over(1), closing_over(2)),
        lambda: (defaulting_to(1), defaulting_to(2)),
        lambda: (math.sin, math.cos),
        lambda: (lanes.load, lanes.load_complex),
        lambda: (lanes.real, lanes.real_lanes),
    ],
)
def test_every_kind_of_global_counts_by_value(pair):
    def digest_with(value):
        function = eval("lambda: [read.itself.member for _ in 'a']", {"read": value})
        return digest(function, numba_type(None)())

    assert digest_with(pair()[0]) == digest_with(pair()[0]) != digest_with(pair()[1])
