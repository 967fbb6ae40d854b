"""Hypothesis strategies that draw networks and points. Both shrink towards one plain link."""

from collections.abc import Callable
from typing import TypeVar

import hypothesis
import numpy as np
from hypothesis import strategies as st

from cranopt._base.arrays import whole
from cranopt._base.errors import InputError
from cranopt.ir import Point, Problem
from cranopt.model.network import Network

Drawn = TypeVar("Drawn")
_NOISE_W = 1e-11
_MOST_DRAWN = 40  # variables, one by one; more would be slow, and overrun Hypothesis's buffer


def networks(
    *, max_users: int = 3, min_stations: int = 1, max_stations: int = 4, max_antennas: int = 2
) -> st.SearchStrategy[Network]:
    """Small networks in which every user hears a candidate. Targets may still be infeasible.

    Links have 0 to 60 dB of SNR at a watt, and stations 0.05 to 20 W.
    """
    least = whole("min_stations", min_stations, 1)
    return _networks(
        st.integers(1, whole("max_users", max_users, 1)),
        st.integers(least, whole("max_stations", max_stations, least)),
        st.integers(1, whole("max_antennas", max_antennas, 1)),
    )


@st.composite
def _networks(
    draw: st.DrawFn,
    user_counts: st.SearchStrategy[int],
    station_counts: st.SearchStrategy[int],
    antenna_counts: st.SearchStrategy[int],
) -> Network:
    users, stations = draw(user_counts), draw(station_counts)
    antennas = [draw(antenna_counts) for _ in range(stations)]
    channel = np.array(
        [[draw(_phasors(0, 60)) for _ in range(sum(antennas))] for _ in range(users)]
    )
    candidates = ~np.array([[draw(st.booleans()) for _ in antennas] for _ in range(users)])
    candidates[~candidates.any(1), 0] = True
    return Network(
        channel * np.sqrt(_NOISE_W),
        antennas,
        noise_w=_NOISE_W,
        max_power_w=[draw(st.sampled_from([20.0, 1.0, 0.05])) for _ in antennas],
        candidates=candidates,
    )


def points(problem: Problem) -> st.SearchStrategy[Point]:
    """Points within a problem's power limits, from silence to full power. SINRs are not met."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must come from cranopt.formulate, not {type(problem).__name__}")
    return _points(problem)


@st.composite
def _points(draw: st.DrawFn, problem: Problem) -> Point:
    constraints = problem.constraints
    quantized, entries = constraints.quantized, len(constraints.entry_user)
    owners = np.r_[constraints.entry_station, constraints.antenna_station[quantized]]
    share_w = constraints.max_power_w[owners] / np.bincount(owners)[owners]
    if len(owners) <= _MOST_DRAWN:
        beams = np.array([draw(st.just(0j) | _phasors(-120, 0)) for _ in range(entries)], complex)
        noise_db = np.array([draw(st.integers(-120, 0)) for _ in quantized])
    else:
        rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
        sending = rng.random(constraints.stations) < draw(st.integers(0, 10)) / 10
        decibels = rng.uniform(-120, 0, len(owners))
        beams = 10 ** (decibels[:entries] / 20) * np.exp(2j * np.pi * rng.random(entries))
        beams, noise_db = beams * sending[constraints.entry_station], decibels[entries:]
    noise_w = 10 ** (noise_db / 10) * share_w[entries:]
    return Point(beams * np.sqrt(share_w[:entries]), constraints.by_antenna(noise_w))


def _phasors(least_db: int, most_db: int) -> st.SearchStrategy[complex]:
    return st.builds(
        lambda decibels, degrees: 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)),
        st.integers(least_db, most_db),
        st.integers(0, 359),
    )


def for_all(
    cases: st.SearchStrategy[Drawn], check: Callable[[Drawn], None], examples: int, seed: int
) -> None:
    """Run `check` on drawn cases, repeatably, and raise the error of the smallest that fails."""

    @hypothesis.seed(whole("seed", seed))
    @hypothesis.settings(
        max_examples=whole("examples", examples, 1),
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,  # the messages carry the counterexample
    )
    @hypothesis.given(cases)
    def run(case: Drawn) -> None:
        check(case)

    run()
