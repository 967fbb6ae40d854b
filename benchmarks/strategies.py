"""The hybrid and multivariate compression beside the paper's two strategies.

    python benchmarks/strategies.py out/strategies [--drops 3] [--effort 0.2] [--workers N]

The study resumes in its folder, where it also leaves the figure strategies.png.
"""

import paper_study
from matplotlib.figure import Figure

RATES_MBPS = 10, 20, 30, 40, 50, 60, 70
STRATEGIES = {
    "data-sharing": ("#0072b2", "o"),
    "compression": ("#d55e00", "s"),
    "hybrid": ("#e69f00", "v"),
    "multivariate-compression": ("#56b4e9", "o"),
}
AGAINST = {"hybrid": "the better pure strategy", "multivariate-compression": "compression"}


def show(title, values, digits=0):
    """The mean by rate, and the range: a few drops give no useful interval."""
    rows = values.groupby("rate_mbps").agg(["mean", "min", "max"]).to_numpy()
    cells = ("{:.{d}f} ({:.{d}f} to {:.{d}f})".format(*row, d=digits) for row in rows)
    print(f"| {title} | {' | '.join(cells)} |")


def draw(watts, saved, path):
    figure = Figure((10, 4), layout="constrained")
    curves, savings = figure.subplots(1, 2)
    for strategy, (colour, marker) in STRATEGIES.items():
        style = {"color": colour, "marker": marker, "markersize": 4}
        curves.plot(watts[strategy].groupby("rate_mbps").mean(), label=strategy, **style)
        if strategy in saved:
            by_rate = saved[strategy].groupby("rate_mbps")
            savings.plot(by_rate.mean(), label=f"{strategy}, against {AGAINST[strategy]}", **style)
            savings.fill_between(
                RATES_MBPS, by_rate.min(), by_rate.max(), color=colour, alpha=0.2, linewidth=0
            )
    curves.set(ylabel="power above sleep (W)", ylim=0)
    savings.set(ylabel="power above sleep saved (%)", ylim=(-0.3, 1.25 * savings.get_ylim()[1]))
    for axes in (curves, savings):
        axes.set_xlabel("rate per user (Mbit/s)")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=110)


def main():
    results, folder = paper_study.run(
        __doc__, drops=3, strategy=list(STRATEGIES), rate_mbps=RATES_MBPS
    )
    watts = results.pivot(index=["rate_mbps", "drop"], columns="strategy", values="watts")
    before = {
        "hybrid": watts[["data-sharing", "compression"]].min(axis=1),
        "multivariate-compression": watts["compression"],
    }
    saved = {name: 100 * (1 - watts[name] / pure) for name, pure in before.items()}
    for strategy in STRATEGIES:
        show(f"{strategy}, W above sleep", watts[strategy])
    for strategy, other in AGAINST.items():
        show(f"{strategy}, % saved against {other}", saved[strategy], 1)
    draw(watts, saved, folder / "strategies.png")


if __name__ == "__main__":
    main()
