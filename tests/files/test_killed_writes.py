"""A process that is killed while it replaces the files of a folder."""

import itertools
import os
import signal
import sys
import warnings

import pytest

from cranopt.files import folders
from cranopt.files.atomic import replacing

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, and exchanges folders")

NAMES = ["a.txt", "plans/b.txt", "summary.txt", "z.txt"]


def write(folder, text):
    def earlier(place):
        return [place / name for name in NAMES if (place / name).exists()]

    with folders.replacing_files(folder, earlier, "summary.txt") as draft:
        (draft / "plans").mkdir()
        for name in NAMES:
            with replacing(draft / name) as file:
                file.write_text(text)


def killed_at(step, number, folder):
    """Whether a child that writes the folder got the signal before its rename of that number."""
    with warnings.catch_warnings(action="ignore"):  # about threads, which the child does not use
        child = os.fork()
    if child == 0:
        steps = itertools.count()
        rename = os.replace

        def interrupted(source, target):
            if next(steps) == step:
                signal.raise_signal(number)
            rename(source, target)

        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            os.replace = interrupted
            write(folder, "new")
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -number


def texts(folder):
    return [(folder / name).read_text() for name in NAMES if (folder / name).exists()]


@pytest.mark.parametrize("number", [signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_one_whole_set_of_files_is_left(tmp_path, number):
    folder = tmp_path / "out"
    write(folder, "old")
    (folder / "mine.txt").write_text("mine")
    for step in range(3 * len(NAMES)):
        assert killed_at(step, number, folder)
        assert texts(folder) in (["old"] * 4, ["new"] * 4)
        assert (folder / "mine.txt").read_text() == "mine"
        if number == signal.SIGTERM:
            assert not list(tmp_path.rglob(".cranopt*"))
        write(folder, "old")
        assert not list(tmp_path.rglob(".cranopt*"))


def test_where_folders_cannot_be_exchanged_the_last_file_marks_a_whole_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for step in range(3 * len(NAMES)):
        write(tmp_path, "old")
        assert killed_at(step, signal.SIGKILL, tmp_path)
        assert texts(tmp_path) == ["old"] * 4 or not (tmp_path / "summary.txt").exists()
