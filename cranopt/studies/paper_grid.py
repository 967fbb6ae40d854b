"""The evaluation of Dai and Yu's paper as one study."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from cranopt._base.arrays import scalar
from cranopt.files.limits import PathLike
from cranopt.scenarios import hexagonal
from cranopt.strategies import PAPER
from cranopt.studies.figures import draw_paper
from cranopt.studies.grid import axis_of
from cranopt.studies.running import execute
from cranopt.studies.settings import grid_for

_TRACED_MBPS = 20


def paper(
    *,
    drops: int = 100,
    seed: int = 0,
    method: str | Sequence[str] = "mm",
    users_per_cell: int | Sequence[int] = (1, 2, 3),
    rate_mbps: float | Sequence[float] = (10, 20, 30, 40, 50, 60, 70),
    subbands: int | Sequence[int] | None = None,
    strategy: str | Sequence[str] = PAPER,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the paper's four strategies on its grid, and draw its figures into `folder`.

    The arguments are those of `run`. Convergence is drawn at the rate nearest to 20 Mbit/s.
    `subbands` schedules over equal parts of the flat channel; 1 is the paper's own setting.
    `strategy` lists others in place of the four, or is "all" to add the hybrid and multivariate
    compression.
    """
    rates = [scalar("rate_mbps", rate) for rate in axis_of("rate_mbps", rate_mbps).values]
    strategies = axis_of("strategy", strategy).values
    if [str(name).lower() for name in strategies] == ["all"]:
        # A stored study must resume, so the list cannot grow with the built-in strategies.
        strategy = (*PAPER, "hybrid", "multivariate-compression")
    settings: dict[str, object] = {
        "users_per_cell": users_per_cell,
        "rate_mbps": rates,
        "method": method,
        "strategy": strategy,
    }
    if subbands is not None:  # an unset one would count as a change to a stored study
        settings["subbands"] = subbands
    traced = min(rates, key=lambda rate: abs(rate - _TRACED_MBPS))
    grid = grid_for(hexagonal, settings, drops, seed, traced)
    return execute(grid, folder, workers, scheduler, progress, draw_paper)
