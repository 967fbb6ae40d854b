"""`cranopt fade`: try a saved plan against fading."""

import argparse
import json
import sys
import textwrap
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from tqdm import tqdm

import cranopt
from cranopt._base.arrays import Floats
from cranopt._base.deadline import Progress
from cranopt._base.errors import counted
from cranopt.cli import inputs, wording
from cranopt.files.atomic import check_outputs
from cranopt.files.csv_writer import write_csv
from cranopt.files.python import split_spec
from cranopt.solver.fading import FadingRates

_BAR = "fading: {percentage:.0f}%, {remaining} left"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN", help="a plan saved by `cranopt solve -o`")
    parser.add_argument("--draws", type=int, metavar="N", help="of the fading (default 1000)")
    parser.add_argument(
        "--percentile",
        type=float,
        metavar="P",
        help="also give the rate that P%% of the draws miss",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default 0)")
    parser.add_argument(
        "--power-model", metavar="MODEL", help="the plan's, if that sets lower transmit limits"
    )
    parser.add_argument("-o", "--output", metavar="CSV", help="save a table of the users")
    parser.add_argument("--plot", metavar="FILE", help="draw their rates: .png, .pdf or .svg")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.epilog = "Exit status: 0 the plan was tried, whatever its rates, 2 bad input."


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot is not None:
        from cranopt.plots import canvas

        canvas.check_picture_path(arguments.plot)
    script = arguments.power_model and split_spec(arguments.power_model)[0]
    check_outputs([arguments.output, arguments.plot], [arguments.plan, script])
    plan = cranopt.load_plan(arguments.plan)
    power = inputs.read_power(arguments)
    bar = tqdm(total=1.0, delay=2, leave=False, disable=None, bar_format=_BAR)
    with bar, redirect_stdout(sys.stderr):  # a user's power model may print

        def show(progress: Progress) -> None:
            bar.update(progress.fraction - bar.n)

        result = cranopt.fade(plan, arguments.draws, arguments.seed, power=power, progress=show)
    asked = {}
    rows = wording.Rows()
    if (percent := arguments.percentile) is not None:
        rates_mbps = result.percentile_mbps(percent)
        asked["percentile_mbps"] = rates_mbps.tolist()
        rows.append((f"{percent:g}% rate", _against_targets(result, rates_mbps)))
    try:  # a closed pipe must not cost the files, nor a full disk the summary
        if arguments.output is not None:
            columns = _columns(result) | asked
            write_csv(arguments.output, columns, zip(*columns.values(), strict=True))
        if arguments.plot is not None:
            canvas.save(cranopt.plots.fading_rates(result), arguments.plot)
    finally:
        record = _as_json(result, arguments.seed) | asked | {"outage": result.outage.tolist()}
        print(json.dumps(record) if arguments.json else _as_text(result, rows))
    return 0


def _rates(result: FadingRates) -> dict[str, list[Any]]:
    names = "served", "target_mbps", "mean_mbps", "fifth_percentile_mbps"
    return {name: getattr(result, name).tolist() for name in names}


def _columns(result: FadingRates) -> dict[str, Any]:
    network = result.plan.network
    names = network.user_names or [None] * network.users
    return {"user": range(network.users), "name": names, **_rates(result)}


def _as_json(result: FadingRates, seed: int) -> dict[str, Any]:
    names = "channel_model", "draws", "fit_share", "notes"
    facts = {name: getattr(result, name) for name in names}
    return facts | {"seed": seed, "user_names": result.plan.network.user_names} | _rates(result)


def _as_text(result: FadingRates, more: wording.Rows) -> str:
    rows = (
        [] if result.fit_share is None else [("links fit in", f"{result.fit_share:.1%} of draws")]
    )
    rows += [
        ("target", _span(result.target_mbps[result.served])),
        ("mean rate", _against_targets(result, result.mean_mbps)),
        ("5% rate", _against_targets(result, result.fifth_percentile_mbps)),
        *more,
    ]
    users = counted(int(result.served.sum()), "user")
    table = wording.table(f"{users} in {counted(result.draws, 'draw')} of the fading", rows)
    notes = (textwrap.fill(f"- {note}", 100, subsequent_indent="  ") for note in result.notes)
    return "\n".join([table, *notes])


def _span(rates_mbps: Floats) -> str:
    ends = dict.fromkeys(f"{rate:.4g}" for rate in (rates_mbps.min(), rates_mbps.max()))
    return f"{' to '.join(ends)} Mbit/s"


def _against_targets(result: FadingRates, rates_mbps: Floats) -> str:
    users = np.flatnonzero(result.served)
    names = result.plan.network.user_names
    shares = rates_mbps[users] / result.target_mbps[users]
    worst = users[shares.argmin()]
    who = f"user {worst}" + (f" ({wording.literal(names[worst])})" if names else "")
    alike = np.ptp(shares) < 1e-4
    against = f"{shares.min():.0%} of target" + (
        " for every user" if alike else f" at worst, for {who}"
    )
    return f"{_span(rates_mbps[users])}; {against}"
