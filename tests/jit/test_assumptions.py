import re
import tomllib
from importlib import metadata
from pathlib import Path

import numba
import pytest
from llvmlite import ir
from numba import types
from numba.core import callconv, event
from numba.core.datamodel import models
from numba.core.registry import cpu_target
from packaging.requirements import Requirement

from cranopt import UnavailableError
from cranopt._jit import assumptions

ROOT = Path(__file__).parents[2]
DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
DECLARED = {Requirement(line).name: line for line in DEPENDENCIES if not Requirement(line).marker}


def assert_helpful(message):
    assert f"numba {numba.__version__}:" in message
    assert f'pip install "{DECLARED["numba"]}"' in message
    assert 'method="mm" and a conic backend' in message


def refusal(subject):
    with pytest.raises(UnavailableError, match=subject) as raised:
        assumptions.check()
    assert_helpful(str(raised.value))


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_the_version_under_test_is_declared_with_a_ceiling(name):
    allowed = Requirement(DECLARED[name]).specifier
    assert metadata.version(name) in allowed and "99" not in allowed


def test_intel_macs_get_a_numba_that_has_a_wheel_for_them():
    def allows(version, machine):
        mac = {"sys_platform": "darwin", "platform_machine": machine}
        rules = [rule for rule in map(Requirement, DEPENDENCIES) if rule.name == "numba"]
        return all(version in r.specifier for r in rules if not r.marker or r.marker.evaluate(mac))

    assert allows("0.62.1", "x86_64") and not allows("0.63.0", "x86_64")
    assert allows("0.63.0", "arm64")


def test_the_check_passes_without_compiling():
    with event.install_recorder("numba:compile") as compiled:
        assumptions.check()
    assert not compiled.buffer


@pytest.mark.parametrize(
    "change",
    [
        lambda fields: [*fields[:2], fields[3], fields[2], *fields[4:]],
        lambda fields: [*fields[:5], fields[6], fields[5]],
        lambda fields: [*fields[:3], ("itemsize", types.int32), *fields[4:]],
        lambda fields: [*fields, ("flags", types.intp)],
        lambda fields: fields[1:],
    ],
)
def test_a_changed_array_descriptor_is_refused(change, monkeypatch):
    manager = cpu_target.target_context.data_model_manager
    kind = types.Array(types.float64, 1, "C")
    fields = list(zip(manager[kind]._fields, manager[kind]._members, strict=True))
    monkeypatch.setitem(manager._cache, kind, models.StructModel(manager, kind, fields))
    assumptions.check()
    monkeypatch.setitem(manager._cache, kind, models.StructModel(manager, kind, change(fields)))
    refusal("array descriptor")


def test_short_words_are_refused(monkeypatch):
    monkeypatch.setattr(cpu_target.target_context, "address_size", 32)
    refusal("word size")


@pytest.mark.parametrize(
    ("method", "changed"),
    [
        ("get_function_type", lambda *_: ir.FunctionType(ir.DoubleType(), [ir.IntType(64)])),
        ("call_function", lambda self, builder, callee, values: None),
        ("return_status_propagate", None),
    ],
)
def test_a_changed_calling_convention_is_refused(method, changed, monkeypatch):
    monkeypatch.setattr(callconv.CPUCallConv, method, changed)
    refusal("calling convention")


@pytest.mark.parametrize("mapping", [None, cpu_target.options.Mapping("nrt", lambda _: True)])
def test_an_option_that_is_gone_or_ignored_is_refused(mapping, monkeypatch):
    monkeypatch.setattr(cpu_target.options, "_nrt", mapping)
    refusal("compiler options")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("import numba.extending; del numba.extending.lower_setattr_generic", "an import failed"),
        ("import sys; sys.modules['llvmlite'] = None", "an import failed"),
        ("import numba.core.cpu; numba.core.cpu.CPUTargetOptions._nrt = None", "compiler options"),
    ],
)
def test_a_solve_says_so_before_any_kernel_is_built(damage, cause, python, tmp_path):
    script = f"""{damage}
import cranopt
try:
    cranopt.solve(cranopt.Network([[1.0]], noise_w=1), 1)
except cranopt.UnavailableError as error:
    print(error)
"""
    message = python("-c", script)
    assert_helpful(message)
    assert cause in message and not list(tmp_path.rglob("*.nbi"))


def test_one_module_imports_numba_and_llvmlite():
    imports = re.compile(r"^\s*(from|import) (numba|llvmlite)\b", re.MULTILINE)
    sources = (ROOT / "cranopt").rglob("*.py")
    found = [path for path in sources if imports.search(path.read_text(encoding="utf-8"))]
    assert found == [ROOT / "cranopt" / "_jit" / "internals.py"]
