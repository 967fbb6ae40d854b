import subprocess
import sys

import pytest

SCRIPT = """
import signal, sys

class Interrupter:
    def find_spec(self, name, *_):
        if name == "numpy":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise {} from None

sys.meta_path.insert(0, Interrupter())
from cranopt.cli import main
sys.exit(main())
"""


@pytest.mark.parametrize("raised", ["KeyboardInterrupt", "ImportError"])
def test_ctrl_c_during_the_imports_is_one_line(raised):
    """An extension module may turn the interrupt into an error of its own."""
    command = [sys.executable, "-c", SCRIPT.format(raised), "solve", "net.npz", "--rate", "5"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "cranopt: interrupted\n")
