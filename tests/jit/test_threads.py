import threading
from contextlib import closing

import pytest

from cranopt._jit import threads


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(threads.config, "NUMBA_NUM_THREADS", 2)


def endless(should_stop):
    while True:
        yield


def test_an_interrupt_ends_the_other_thread():
    before = set(threading.enumerate())
    slices = threads.side_by_side([endless, endless], lambda: False)
    with pytest.raises(KeyboardInterrupt), closing(slices):
        next(slices)
        assert set(threading.enumerate()) - before
        raise KeyboardInterrupt
    assert not set(threading.enumerate()) - before


def test_an_error_in_the_other_thread_reaches_the_caller():
    def faulty(should_stop):
        yield
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        list(threads.side_by_side([lambda _: iter([None]), faulty], lambda: False))
