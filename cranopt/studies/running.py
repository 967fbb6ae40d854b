"""Running a study from start, or from where it stopped, to its table."""

import itertools
import logging
import os
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from cranopt._base.arrays import scalar
from cranopt._base.errors import InputError
from cranopt._base.workers import cluster, local
from cranopt._base.workers.jobs import pack, run_batch
from cranopt.files.atomic import check_writable
from cranopt.files.limits import PathLike, as_path
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.model.network import Network
from cranopt.scenarios import hexagonal
from cranopt.solver.verbs import solve
from cranopt.strategies import PAPER
from cranopt.strategies.formulating import formulate
from cranopt.studies import store
from cranopt.studies.figures import draw_paper
from cranopt.studies.grid import Batch, Grid, Scenario, axis_of, draw_network, solve_arguments
from cranopt.studies.rows import ERROR, Row, error_row, plan_row
from cranopt.studies.settings import check_strategy_functions, grid_for

Illustrator = Callable[[Grid, pd.DataFrame, Path], None]
_log = logging.getLogger("cranopt")
_TRACED_MBPS = 20


def run(
    scenario: Scenario,
    *,
    drops: int = 1,
    seed: int = 0,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **settings: object,
) -> pd.DataFrame:
    """Solve every combination of `settings` on the same random drops, one row a solve.

    Args:
        scenario: a function that takes `seed` and returns a `Network`, or one fixed `Network`.
        drops: how many networks to draw for each combination of the scenario's settings.
        seed: drop d is drawn, and searched, with the seed 1,000,000 × seed + d.
        folder: where to store solves as they finish, and `results.csv` at the end. Running again
            resumes, also with more drops. Without it nothing is written.
        workers: local processes. Default: one a core. With 1, solves run in this process.
        scheduler: a Dask scheduler's address or a `distributed.Client`, to run there instead.
        progress: whether to show a bar on standard error.
        settings: `rate_mbps`, `streams`, options of `cranopt.solve`, and arguments of the scenario
            or of a strategy function. A list is swept, a dict is swept with its keys as labels, and
            anything else is fixed. `keep` lists fields of each plan to store as further columns,
            such as `["channel", "active", "beamformers"]`.

    A solve that raises gets the status "error" and its message, and the rest go on.
    """
    return execute(grid_for(scenario, settings, drops, seed), folder, workers, scheduler, progress)


def execute(
    grid: Grid,
    folder: PathLike | None,
    workers: int | None,
    scheduler: Any,
    progress: bool,
    illustrate: Illustrator | None = None,
) -> pd.DataFrame:
    cores = local.checked_workers(workers, scheduler)
    home = None if folder is None else as_path(folder)
    digest = Fingerprinter()
    settings = _describe(grid, digest)
    if home is None or not os.path.exists(home / store.FILE_NAME):  # a begun study may go on
        check_strategy_functions(grid)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connected(scheduler))
        if home is not None:
            _refuse_foreign_results(home)
            stack.enter_context(store.locked(home))
            check_writable(home / "results.csv")
        kept = stack.enter_context(store.writing(home, settings, grid.solves_per_network))
        done = kept.numbers_except(ERROR)  # an error may have had a passing cause
        if done:
            _log.info("Resuming: %d of %d solves are already in %s", len(done), grid.size, home)
        finished = _dispatch(grid, list(grid.batches(done)), cores, client, digest)
        bar = tqdm(
            total=grid.size,
            initial=len(done),
            unit="solve",
            disable=not progress,
            mininterval=0.2 if sys.stderr.isatty() else 10,  # a log file keeps every redraw
        )
        with closing(finished), bar:
            for rows in finished:
                kept.add(rows)
                bar.update(len(rows))
        results = store.table(kept)
        _warn_of_trouble(results)
        if home is not None:
            arrays = [
                name for name in grid.keep if name in results and results[name].dtype == object
            ]
            numbers = results.drop(columns=arrays)
            store.write_results(numbers, home)
            if illustrate is not None:
                illustrate(grid, numbers, home)
    return results


def _refuse_foreign_results(folder: Path) -> None:
    if os.path.isfile(folder / "results.csv") and not os.path.exists(folder / store.FILE_NAME):
        raise InputError(
            f"{folder} holds a results.csv but no {store.FILE_NAME}, so the study would replace "
            "results that it cannot resume; move that file, or use another folder"
        )


def _describe(grid: Grid, digest: Fingerprinter) -> dict[str, store.Setting]:
    name = getattr(grid.scenario, "__name__", type(grid.scenario).__name__)
    described = {
        "scenario": (grid.scenario, name),
        "drops": (grid.drops, grid.drops),
        "seed": (grid.seed, grid.seed),
        "the rate of the convergence figures": (grid.traced_mbps, grid.traced_mbps),
        "keep": (grid.keep or None, list(grid.keep)),
        **{axis.name: ((axis.labels, axis.values), list(axis.labels)) for axis in grid.axes},
    }
    return {
        name: store.Setting(digest(value), f"{shown!a:.200}")
        for name, (value, shown) in described.items()
        if value is not None
    }


def _dispatch(
    grid: Grid, batches: list[Batch], cores: int, client: Any, digest: Fingerprinter
) -> Generator[list[Row], None, None]:
    if not batches:
        return
    job = Worker(grid)
    if client is not None:
        yield from cluster.on_cluster(client, job, pack(job, digest.own_modules), batches)
    elif cores == 1:
        yield from (run_batch(job, batch) for batch in batches)
    else:
        packed = pack(job, digest.own_modules)
        compile_kernels(grid)
        with closing(local.Cores(job, packed, min(cores, len(batches)))) as pool:
            yield from pool(batches)


def _warn_of_trouble(results: pd.DataFrame) -> None:
    for status in (ERROR, "failed"):
        if len(bad := results[results["status"] == status]):
            first = bad.iloc[0]
            _log.warning(
                "%d of %d solves have the status %r. The first is on drop %d: %s",
                *(len(bad), len(results), status, first["drop"], first["message"]),
            )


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


class Worker:
    """Solves a grid's cases by number. It keeps the last network, which the next often shares."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.last: tuple[int, Network] | None = None

    def __call__(self, number: int) -> Row:
        case = self.grid.case(number)
        which = number // self.grid.solves_per_network
        try:
            if (last := self.last) is None or last[0] != which:
                last = self.last = which, draw_network(self.grid.scenario, case)
            stated, options = solve_arguments(case)
            plan = solve(formulate(last[1], **stated), seed=case.seed, **options)
        except (Exception, SystemExit) as error:
            return error_row(number, case, f"{type(error).__name__}: {error}")
        traced_mbps = self.grid.traced_mbps
        traced = traced_mbps is not None and case.labels["rate_mbps"] == traced_mbps
        return plan_row(number, case, plan, traced, self.grid.keep)

    def crashed(self, number: int) -> Row:
        message = "the worker process died during this solve; it may have run out of memory"
        return error_row(number, self.grid.case(number), message)


def compile_kernels(grid: Grid) -> None:
    """Fill numba's cache once, or every worker would compile the same kernels."""
    methods = next(axis.values for axis in grid.solve_axes if axis.name == "method")
    for method, strategy in itertools.product(methods, ("data-sharing", "compression")):
        if (method.lower(), strategy) != ("exact", "compression"):
            solve(hexagonal(2, rings=0), 1, strategy=strategy, method=method, effort=0.01)
