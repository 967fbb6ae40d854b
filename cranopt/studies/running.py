"""Running a study from start, or from where it stopped, to its table."""

import logging
import os
import sys
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from cranopt._base.errors import InputError
from cranopt._base.workers import cluster, local
from cranopt._base.workers.jobs import pack, run_batch
from cranopt.files.atomic import check_writable
from cranopt.files.limits import PathLike, as_path
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.studies import store, tables
from cranopt.studies.grid import Batch, Grid, Scenario
from cranopt.studies.rows import ERROR, Row
from cranopt.studies.settings import check_strategy_functions, grid_for
from cranopt.studies.worker import Worker, compile_kernels

Illustrator = Callable[[Grid, pd.DataFrame, Path], None]
_log = logging.getLogger("cranopt")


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
        settings: `rate_mbps` and other options of `cranopt.solve`, and arguments of the scenario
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
    home, digest = None if folder is None else as_path(folder), Fingerprinter()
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
        results = tables.table(kept)
        _warn_of_trouble(results)
        if home is not None:
            arrays = [
                name for name in grid.keep if name in results and results[name].dtype == object
            ]
            numbers = results.drop(columns=arrays)
            tables.write_results(numbers, home)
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
