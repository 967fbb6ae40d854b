"""Published power models and `power.fit` against measured radios.

    python benchmarks/radios.py FOLDER_OR_ZIP

It needs CLdata.csv and ECdata.csv of the ITU's 2023 challenge on 5G energy consumption. Their
energy is normalised, so a published model gets one factor for each radio. All are fitted on a
radio's first 48 readings and judged on the rest.
"""

import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from cranopt import power

FITTED = 48
PUBLISHED = {
    "EARTH macro": power.earth("macro"),
    "EARTH remote radio head": power.earth("rrh"),
    "3GPP category 1, micro sleep": power.tr38864(1, 1, sleep="micro"),
    "3GPP category 1, deep sleep": power.tr38864(1, 1),
    "3GPP category 2, deep sleep": power.tr38864(2, 1),
}


def radios(path, later_h):
    """The load, the share asleep and the energy of each station with one cell and one mode."""
    folder = Path(path) if Path(path).is_dir() else zipfile.Path(path)
    cells, meters = (pd.read_csv((folder / f"{name}data.csv").open()) for name in ("CL", "EC"))
    cells["Time"] = pd.to_datetime(cells["Time"])
    meters["Time"] = pd.to_datetime(meters["Time"]) + pd.Timedelta(hours=later_h)
    cells = cells[cells.groupby("BS")["CellName"].transform("nunique") == 1]
    log = cells[~cells.filter(regex="ESMode[3-6]").any(axis=1)].merge(meters)
    stations = (rows for _, rows in log.groupby("BS") if len(rows) > 70)
    varied = (rows for rows in stations if rows["load"].std() > 0.04)
    return [rows[["load", "ESMode1", "Energy"]].to_numpy().T for rows in varied]


def judged(station, load, asleep, energy):
    """Idle over full load, asleep over idle, and the error."""
    own = station or power.fit(load[:FITTED], energy[:FITTED], asleep=asleep[:FITTED])
    said = asleep * own.sleep_w + (1 - asleep) * own.active_w + own.load(load * own.max_power_w)
    if station:
        said *= said[:FITTED] @ energy[:FITTED] / (said[:FITTED] @ said[:FITTED])
    error = abs(said - energy)[FITTED:].sum() / energy[FITTED:].sum()
    idle = own.active_w / (own.active_w + own.load(own.max_power_w))
    return idle, own.sleep_w / own.active_w, error


for later_h in (0, 1):
    logs = radios(sys.argv[1], later_h)
    slept = np.array([(asleep[:FITTED] > 0.9).sum() >= 3 for _, asleep, _ in logs])
    print(f"\n{len(logs)} radios, of which {slept.sum()} slept; meters moved {later_h} h later")
    print("| Model | Idle over full load | Asleep over idle | Error | On those that slept |")
    for name, station in {"power.fit": None, **PUBLISHED}.items():
        idle, sleep, error = np.array([judged(station, *log) for log in logs]).T
        print(
            f"| {name} | {np.median(idle):.2f} | {np.median(sleep[slept]):.3f} "
            f"| {error.mean():.1%} | {error[slept].mean():.1%} |"
        )
