"""An outage target under a time limit or an interrupt."""

import pytest

from cranopt import Network, solve
from cranopt._base import clock
from cranopt.solver.reductions import outage
from tests.reference import rayleigh

NETWORK = Network(rayleigh(0, 2, 4), 2, noise_w=0.1, error_variance=0.002)


@pytest.mark.parametrize("stop", ["time-limit", "interrupted"])
def test_millions_of_draws_end_with_the_run(stop, monkeypatch):
    """The clock moves by a second with each chunk of draws."""
    chunks = []
    monkeypatch.setattr(clock, "now", lambda: len(chunks))
    monkeypatch.setattr(clock, "paused_s", lambda: 0.0)

    def progress(news):
        if news.stage == "fading" and news.fraction not in chunks:
            chunks.append(news.fraction)
        return stop == "interrupted" and bool(chunks)

    limit_s = 1 if stop == "time-limit" else None
    plan = solve(NETWORK, 5, outage=1e-4, method="mm", time_limit_s=limit_s, progress=progress)
    assert plan.status == "failed" and plan.stop_reason == stop
    assert "before the draws had confirmed" in plan.message and 0 < chunks[-1] < 0.1


def test_an_interrupt_keeps_a_plan_that_was_confirmed(monkeypatch):
    searching = []
    search = outage._with_other_links
    monkeypatch.setattr(outage, "_with_other_links", lambda *a: searching.append(1) or search(*a))
    plan = solve(NETWORK, 5, outage=0.1, effort=0.05, progress=lambda _: bool(searching))
    assert plan.found and plan.outage <= 0.1 and plan.stop_reason == "interrupted"
