"""What rate splitting does to the paper's power curves and their crossover.

    python benchmarks/splitting.py out/splitting [--drops 4] [--effort 0.2] [--workers N]

The study resumes in its folder.
"""

import paper_study
from scheduling import STRATEGIES, crossover, interval, show

from cranopt import Stream

RATES_MBPS = 20, 30, 40
USERS = range(14)  # two in each cell, in the order of the cells
STREAMS = {
    "plain": None,
    "one common stream": "rate-splitting",
    "one for each cell": [
        *(Stream([first, first + 1]) for first in USERS[::2]),
        *(Stream([user]) for user in USERS),
    ],
}


def main():
    settings = {"streams": STREAMS, "strategy": list(STRATEGIES), "rate_mbps": RATES_MBPS}
    results, _ = paper_study.run(__doc__, drops=4, **settings)
    watts = results.pivot(index=["rate_mbps", "drop"], columns=["strategy", "streams"])["watts"]
    for label in STREAMS:
        for strategy in STRATEGIES:
            show(f"{strategy}, {label}, W above sleep", watts[strategy, label])
            saved = 1 - watts[strategy, label] / watts[strategy, "plain"]
            show(f"{strategy}, {label}, % saved", 100 * saved)
        gap_w = watts["data-sharing", label] - watts["compression", label]
        show(f"data sharing minus compression, {label}, W", gap_w)
        each = gap_w.groupby("drop").apply(crossover).round(1).tolist()
        print(f"crossover, {label}: {crossover(interval(gap_w)[0]):.1f} Mbit/s; by drop {each}")


if __name__ == "__main__":
    main()
