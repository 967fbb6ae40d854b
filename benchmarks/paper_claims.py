"""The numbers of docs/paper.md, as Markdown tables, from the folders of `cranopt study paper`.

Usage: python benchmarks/paper_claims.py MM_FOLDER [SEARCH_FOLDER]

Both studies need the same seed. The second may have fewer drops, loads or rates.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from cranopt import studies
from cranopt.plots.sweeps import mean_interval
from cranopt.studies.store import reading

SHARING, COMPRESSION, SINGLE, COMP = "data-sharing", "compression", "single-bs", "per-cell-comp"
BOTH = [SHARING, COMPRESSION]
POINT = ["users_per_cell", "rate_mbps"]


def show(title: str, table: pd.DataFrame) -> None:
    table = table.reset_index()
    rows = [table.columns, ["---"] * table.shape[1], *table.fillna("–").to_numpy()]
    print(f"\n### {title}\n", *(f"| {' | '.join(map(str, row))} |" for row in rows), sep="\n")


def estimate(samples: pd.Series, digits: int = 0) -> str:
    """The mean and half of its 95% interval."""
    mean, _, high = mean_interval(samples.dropna().to_numpy(float))
    if np.isnan(mean):
        return "–"
    return f"{mean:.{digits}f}" + ("" if np.isnan(high) else f" ± {high - mean:.{digits}f}")


def by_rate(results: pd.DataFrame, column: str, summary) -> pd.DataFrame:
    groups = results.groupby(["users_per_cell", "strategy", "rate_mbps"], sort=False)
    return groups[column].agg(summary).unstack(sort=False)


def paired(results: pd.DataFrame, column: str, first: str, second: str) -> pd.Series:
    """`first` minus `second`, on each drop that both can serve."""
    wide = results.pivot(index=[*POINT, "seed"], columns="strategy", values=column)
    return (wide[first] - wide[second]).dropna()


def gap_table(gaps: pd.Series, digits: int = 0) -> pd.DataFrame:
    return gaps.groupby(POINT).agg(estimate, digits).unstack()


def crossovers(gaps: pd.Series) -> pd.Series:
    """Where the mean gap turns positive, interpolated between the grid's rates."""
    found = {}
    for users, means in gaps.groupby(POINT).mean().groupby("users_per_cell"):
        rates, values = means.index.get_level_values("rate_mbps"), means.to_numpy()
        found[users] = "none on the grid"
        for i in np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))[:1]:
            at = np.interp(0, values[i : i + 2], rates[i : i + 2])
            found[users] = f"{rates[i]} to {rates[i + 1]}, about {at:.0f}"
    return pd.Series(found).rename_axis("users_per_cell")


def crossover_table(results: pd.DataFrame) -> pd.DataFrame:
    columns = ("total_power_w", "backhaul_power_w")
    return pd.DataFrame({name: crossovers(paired(results, name, *BOTH)) for name in columns})


def convergence_table(folder: Path) -> pd.DataFrame:
    with reading(folder) as store:
        traced = [row for row in store.traced() if row.cells["strategy"] in BOTH]
    runs = []
    for _, cells, trace in traced:
        active, objective = np.array(trace["active_stations"]), np.array(trace["objectives"])
        runs.append(
            cells
            | {
                "first": active[0],
                "settled": 2 + np.flatnonzero(active != active[-1]).max(initial=-1),
                "within": 1 + np.argmax(objective <= 1.01 * objective[-1]),
                "rises": cells["stop_reason"] == "no-descent",
                "limit": cells["stop_reason"] == "iteration-limit",
            }
        )
    table = pd.DataFrame(runs).groupby(["users_per_cell", "strategy"], sort=False)
    return pd.DataFrame(
        {
            "active after step 1": table["first"].mean().round(1),
            "awake in the plan": table["active_stations"].mean().round(1),
            "count settles: median": table["settled"].median(),
            "worst": table["settled"].max(),
            "settled by 30": table["settled"].agg(lambda steps: f"{(steps <= 30).mean():.0%}"),
            "by 50": table["settled"].agg(lambda steps: f"{(steps <= 50).mean():.0%}"),
            "objective within 1%: median": table["within"].median(),
            "stopped by a rise": table["rises"].sum(),
            "at the step limit": table["limit"].sum(),
        }
    )


def report_mm(folder: Path, results: pd.DataFrame) -> None:
    ours = results[results["strategy"].isin(BOTH)]
    show("Statuses", results["status"].value_counts().to_frame())
    show("Convergence", convergence_table(folder))
    show("Feasible drops", by_rate(results, "total_power_w", "count"))
    show("Total power, W", by_rate(results, "total_power_w", estimate))
    show("Crossover, Mbit/s", crossover_table(results))
    for column, first, second, digits in (
        ("total_power_w", *BOTH, 0),
        ("station_power_w", *BOTH, 0),
        ("backhaul_power_w", *BOTH, 0),
        ("active_stations", *BOTH, 1),
        ("total_power_w", SHARING, SINGLE, 1),
        ("total_power_w", COMP, SHARING, 0),
        ("total_power_w", COMP, COMPRESSION, 0),
    ):
        gaps = paired(results, column, first, second)
        show(f"{column}: {first} minus {second}", gap_table(gaps, digits))
    show("Station power, W", by_rate(ours, "station_power_w", estimate))
    show("Backhaul power, W", by_rate(ours, "backhaul_power_w", estimate))
    show("Stations awake, %", by_rate(results, "active_fraction", lambda s: estimate(100 * s)))
    sharing = ours[ours["strategy"] == SHARING]
    sharing = sharing.assign(size=sharing["serving_links"] / (7 * sharing["users_per_cell"]))
    show("Stations a user", by_rate(sharing, "size", lambda s: estimate(s, 1)))
    show("Plans with a link over capacity", by_rate(ours, "overloaded_links", lambda s: sum(s > 0)))


def report_search(mm: pd.DataFrame, search: pd.DataFrame) -> None:
    keys = [*POINT, "strategy", "seed"]
    search = search[search["strategy"].isin(BOTH)]
    mm = mm.merge(search[keys])
    both = mm.merge(search, on=keys, suffixes=("_mm", ""))
    both["saved"] = both["total_power_w_mm"] - both["total_power_w"]
    both["share"] = 100 * both["saved"] / (both["total_power_w_mm"] - both["sleep_power_w"])
    show("Search: statuses", search["status"].value_counts().to_frame())
    show("Search: watts saved", by_rate(both, "saved", estimate))
    show("Search: % saved above sleep power", by_rate(both, "share", estimate))
    for name, results in (("MM on the same drops", mm), ("Search", search)):
        show(f"{name}: total power, W", by_rate(results, "total_power_w", estimate))
        show(f"{name}: awake", by_rate(results, "active_stations", lambda s: estimate(s, 1)))
        gaps = paired(results, "total_power_w", *BOTH)
        show(f"{name}: {SHARING} minus {COMPRESSION}, W", gap_table(gaps))
        show(f"{name}: crossover, Mbit/s", crossover_table(results))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("mm", type=Path, help="a study made with --method mm")
    parser.add_argument("search", type=Path, nargs="?", help="one made with --method search")
    arguments = parser.parse_args()
    mm = studies.load(arguments.mm)
    report_mm(arguments.mm, mm)
    if arguments.search:
        report_search(mm, studies.load(arguments.search))


if __name__ == "__main__":
    main()
