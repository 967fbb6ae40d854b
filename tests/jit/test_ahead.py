import pytest

# Each kernel calls the one before, so the other process meets callers before their callees.
PROBES = "from cranopt._jit.compiling import exported\n" + "".join(
    f"@exported\ndef add{n}(x: int) -> int:\n    return {f'add{n - 1}(x)' if n else 'x'} + {n}\n"
    for n in range(6)
)
RUN = """
import logging, sys, probes
from cranopt._jit import ahead, compiling

logging.basicConfig(stream=sys.stdout, format="%(message).9s")
for build in compiling._WAITING:
    build.is_open = True
ahead._IDLE_S = 0.1
{}
ahead.start(compiling._WAITING, 2)
ahead._threads[0].join()
print(probes.add5(100))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "printed"),
    [("", ["115"]), ("ahead._SERVE = 'print(flush=True); input()'", ["Compiling", "115"])],
    ids=["it compiles them all", "it dies"],
)
def test_what_another_process_compiled_is_only_loaded(change, printed, python, tmp_path):
    (tmp_path / "probes.py").write_text(PROBES)
    assert python("-c", RUN.format(change)).split() == printed
