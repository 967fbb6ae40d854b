import os
import subprocess
import sys
from pathlib import Path

import pytest

import cranopt


@pytest.fixture
def python(tmp_path):
    """Runs a new interpreter in `tmp_path`, with a cache of its own, and returns what it prints."""

    def run(*arguments, **settings):
        inherited = {name: os.environ[name] for name in os.environ if not name.startswith("NUMBA_")}
        own = {
            "PYTHONPATH": str(Path(cranopt.__file__).parents[1]),
            "PYTHONDONTWRITEBYTECODE": "1",  # bytecode would hide an edit within the same second
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        }
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=inherited | own | settings,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    return run
