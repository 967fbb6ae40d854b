"""What scheduling over 8 equal subbands does to the paper's power curves and their crossover.

    python benchmarks/scheduling.py out/scheduling [--drops 6] [--effort 0.2] [--workers N]

The study resumes in its folder, where it also leaves the figure scheduling.png.
"""

import numpy as np
import paper_study
from matplotlib.figure import Figure

from cranopt.plots.sweeps import mean_interval

RATES_MBPS = 10, 20, 30, 40, 50, 60, 70
STRATEGIES = {"data-sharing": "#0072b2", "compression": "#d55e00"}
BANDS = {1: ("unscheduled", "--"), 8: ("8 subbands", "-")}


def interval(values):
    """By rate, the mean over the drops and half of its 95% interval."""
    by_rate = values.dropna().groupby("rate_mbps")
    mean = by_rate.mean()
    return mean, by_rate.agg(lambda drops: mean_interval(drops.to_numpy(float)).high) - mean


def show(title, values):
    cells = (f"{mean:.0f} ± {half:.0f}" for mean, half in zip(*interval(values), strict=True))
    print(f"| {title} | {' | '.join(cells)} |")


def crossover(gap_w):
    """The first rate at which data sharing draws more, by interpolation; NaN if there is none."""
    rates, gaps = gap_w.index.get_level_values("rate_mbps"), gap_w.to_numpy()
    if not (first := int(np.argmax(gaps > 0))):
        return np.nan
    return np.interp(0, gaps[first - 1 : first + 1], rates[first - 1 : first + 1])


def draw(watts, path):
    figure = Figure((10, 4), layout="constrained")
    curves, gaps = figure.subplots(1, 2)
    for count, (band, dashes) in BANDS.items():
        style = {"linestyle": dashes, "marker": "o", "markersize": 4, "capsize": 2}
        for strategy, colour in STRATEGIES.items():
            mean, half = interval(watts[strategy, count])
            label = f"{strategy}, {band}"
            curves.errorbar(mean.index, mean, half, color=colour, label=label, **style)
        mean, half = interval((watts["data-sharing", count] - watts["compression", count]).loc[:40])
        gaps.errorbar(mean.index, mean, half, color="0.2", label=band, **style)
    gaps.axhline(0, color="0.6", linewidth=0.8)
    curves.set(ylabel="power above sleep (W)", ylim=0)
    gaps.set(ylabel="data sharing minus compression (W)", xticks=RATES_MBPS[:4])
    for axes in (curves, gaps):
        axes.set_xlabel("rate per user (Mbit/s)")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, handlelength=3.5)
    figure.savefig(path, dpi=110)


def main():
    results, folder = paper_study.run(
        __doc__, drops=6, subbands=list(BANDS), strategy=list(STRATEGIES), rate_mbps=RATES_MBPS
    )
    table = results.pivot(index=["rate_mbps", "drop"], columns=["strategy", "subbands"])
    watts = table["watts"]
    for strategy in STRATEGIES:
        for count, (band, _) in BANDS.items():
            show(f"{strategy}, {band}, W above sleep", watts[strategy, count])
            show(f"{strategy}, {band}, stations awake", table["active_stations"][strategy, count])
        show(f"{strategy}, % saved", 100 * (1 - watts[strategy, 8] / watts[strategy, 1]))
    for count, (band, _) in BANDS.items():
        gap_w = watts["data-sharing", count] - watts["compression", count]
        show(f"data sharing minus compression, {band}, W", gap_w)
        each = gap_w.groupby("drop").apply(crossover).round(1).tolist()
        print(f"crossover, {band}: {crossover(interval(gap_w)[0]):.1f} Mbit/s; by drop {each}")
    draw(watts, folder / "scheduling.png")


if __name__ == "__main__":
    main()
