"""A study of the paper's network with 2 users a cell, run from a benchmark's command line."""

import argparse
from pathlib import Path

import cranopt


def run(doc, drops, **grid):
    """The results, with `watts` above sleep, and their folder. `drops` is the flag's default."""
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--drops", type=int, default=drops)
    parser.add_argument("--effort", type=float, default=0.2)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    results = cranopt.studies.run(
        cranopt.scenarios.hexagonal, users_per_cell=2, **grid, **vars(arguments)
    )
    print(results["status"].value_counts().to_dict())
    results["watts"] = results["total_power_w"] - results["sleep_power_w"]
    return results, arguments.folder
