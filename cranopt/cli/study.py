"""`cranopt study`: the paper's evaluation, or a study described in a TOML file."""

import argparse
import os
from typing import Any

from cranopt._base.errors import InputError, counted, unknown_name

_PAPER_ONLY = {
    "method": "--method",
    "users_per_cell": "--users-per-cell",
    "rate_mbps": "--rate",
    "subbands": "--subbands",
    "strategy": "--strategies",
}


def _rate(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number; separate the rates to sweep by blanks, like 10 20"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="paper|FILE.toml", help="what to run")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="DIR",
        help="the folder for results and figures; the same command resumes there",
    )
    parser.add_argument("--drops", type=int, help="random networks (default: the file's, or 100)")
    parser.add_argument("--seed", type=int, help="of the drops (default: the file's, or 0)")
    parser.add_argument("--workers", type=int, help="local processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    grid = parser.add_argument_group("the paper's grid")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    grid.add_argument("--method", help="mm (default), search, or both", **several)
    grid.add_argument(
        "--strategies",
        dest="strategy",
        metavar="NAME",
        help="built-in names, or all (default: the paper's four)",
        **several,
    )
    grid.add_argument("--users-per-cell", type=int, metavar="N", help="default 1 2 3", **several)
    grid.add_argument(
        "--rate", dest="rate_mbps", type=_rate, metavar="MBPS", help="default 10 to 70", **several
    )
    grid.add_argument(
        "--subbands", type=int, metavar="N", help="schedule over N equal parts, like 1 8", **several
    )


def run(arguments: argparse.Namespace) -> int:
    given = {
        name: value
        for name in ("drops", "seed", *_PAPER_ONLY)
        if (value := getattr(arguments, name)) is not None
    }
    if "strategy" in given:  # `compare` parts them by commas
        given["strategy"] = " ".join(given["strategy"]).replace(",", " ").split()
    folder = arguments.output
    workers = arguments.workers
    scheduler = arguments.scheduler
    if arguments.study.lower() == "paper":
        from cranopt.studies import paper

        results = paper(**given, folder=folder, workers=workers, scheduler=scheduler)
    elif "." not in arguments.study and not os.path.exists(arguments.study):
        raise unknown_name("study", arguments.study, ["paper", "FILE.toml"])
    else:
        from cranopt.studies.figures import draw_sweeps
        from cranopt.studies.running import execute
        from cranopt.studies.study_file import read_study

        for name in given.keys() & _PAPER_ONLY:
            raise InputError(f"{_PAPER_ONLY[name]} is for `study paper`; set {name} in the file")
        grid = read_study(arguments.study, given)
        results = execute(grid, folder, workers, scheduler, True, draw_sweeps)
    counts = results["status"].value_counts()
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    print(f"{counted(len(results), 'solve')}: {tally}. Results are in {folder}")
    return 4 if set(counts.index) <= {"error", "failed"} else 0
