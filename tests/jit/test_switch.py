import numba
import pytest

from cranopt._jit import is_enabled

BEFORE_AND_AFTER = """
import sys
from cranopt._jit import is_enabled
print(is_enabled(), "numba" in sys.modules)
import numba
print(not numba.config.DISABLE_JIT)
"""


@pytest.mark.parametrize(
    ("setting", "enabled"),
    [(None, True), ("0", True), ("", True), ("true", True), ("1", False), (" 2 ", False)],
)
def test_the_variable_is_read_as_numba_reads_it_without_numba(setting, enabled, python):
    settings = {} if setting is None else {"NUMBA_DISABLE_JIT": setting}
    assert python("-c", BEFORE_AND_AFTER, **settings) == f"{enabled} False\n{enabled}"


@pytest.mark.parametrize("settings", [{}, {"NUMBA_DISABLE_JIT": "0"}])
def test_so_is_numbas_file_of_settings(settings, python, tmp_path):
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1\n")
    ours, loaded, numbas = python("-c", BEFORE_AND_AFTER, **settings).split()
    assert (ours, loaded) == (numbas, "False")


@pytest.mark.parametrize("disabled", [0, 1])
def test_a_loaded_numba_has_the_last_word(disabled, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", str(1 - disabled))
    monkeypatch.setattr(numba.config, "DISABLE_JIT", disabled)
    assert is_enabled() is (not disabled)
