import pytest

from cranopt._jit.compiling import exported
from cranopt.cli import options


@pytest.mark.parametrize("quiet_s", [0, 1000])
def test_the_status_line_says_when_it_compiles(quiet_s, capsys, monkeypatch):
    monkeypatch.setattr(options, "_QUIET_S", quiet_s)
    space = {}
    exec("def twice(x: int) -> int: return 2 * x", {"__name__": "typed"}, space)  # never cached
    with options.interruptibly():
        assert exported(space["twice"])(4) == 8
    assert ("compiling: 100% (only on first use)" in capsys.readouterr().err) == (quiet_s == 0)
