import pytest

import cranopt
from cranopt.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, paper):
    """Runs a command line in a folder that holds the paper's network as net.npz."""
    monkeypatch.chdir(tmp_path)
    cranopt.save_network(paper, "net.npz")

    def run(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return run
