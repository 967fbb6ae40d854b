"""`cranopt solve`: a network or channel file in, a verified plan out."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from typing import Any

import cranopt
from cranopt import files
from cranopt._base.errors import InputError
from cranopt.cli import goals, inputs, options, summary
from cranopt.files.atomic import check_outputs
from cranopt.files.python import load_strategy, split_spec
from cranopt.files.saved.records import check_record_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network_arguments(parser)
    parser.add_argument(
        "--strategy",
        default="data-sharing",
        help="data-sharing (default), compression, hybrid, multivariate-compression, cellular, "
        "single-bs, per-cell-comp or file.py:name",
    )
    goals.add_arguments(parser)
    options.add_solver_arguments(parser)
    parser.add_argument(
        "--outage",
        type=inputs.number_list,
        metavar="SHARE",
        help="of the fades, in which a user may be below its rate, or a list per user",
    )
    parser.add_argument("--warm-start", metavar="PLAN", help="start from an earlier plan file")
    parser.add_argument("-o", "--output", metavar="PLAN", help="save the plan as .npz or .mat")
    parser.add_argument("--save-stations", metavar="CSV", help="save a table of the stations")
    parser.add_argument("--save-users", metavar="CSV", help="save a table of the users")
    parser.add_argument(
        "--save-subbands", metavar="CSV", help="save a table of each user's rate in each subband"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.output is not None:
        check_record_path(arguments.output, "plan")
    tables = {name: vars(arguments)[f"save_{name}"] for name in ("stations", "users", "subbands")}
    scripts = [split_spec(spec)[0] for spec in (arguments.power_model, arguments.strategy) if spec]
    check_outputs([arguments.output, *tables.values()], [arguments.file, *scripts])
    check_outputs(tables.values(), [arguments.warm_start])  # a plan may replace its forerunner
    (network, rate_mbps, power), hint = inputs.read_hinted_inputs(arguments)
    if arguments.save_subbands is not None and not network.subbands:
        raise InputError("--save-subbands needs a network with subbands; give --subbands N")
    strategy = load_strategy(arguments.strategy)
    earlier = None if arguments.warm_start is None else files.load_plan(arguments.warm_start)
    with options.interruptibly() as progress:
        with redirect_stdout(sys.stderr):  # a user's strategy or power model may print
            parts: dict[str, Any] = {
                "strategy": strategy,
                "power": power,
                "groups": arguments.groups,
                "streams": arguments.streams,
                "uplink": goals.uplink_of(arguments),
            }
            plan = cranopt.solve(
                goals.stated(cranopt.formulate(network, rate_mbps, **parts), arguments),
                warm_start=earlier,
                outage=arguments.outage,
                progress=progress,
                **options.solver_options(arguments),
            )
        plan = inputs.with_hint(plan, hint)
        try:  # a closed pipe must not cost the files, nor a full disk the summary
            if arguments.output is not None:
                files.save_plan(plan, arguments.output)
            if any(tables.values()):
                files.save_tables(plan, **tables)
        finally:
            print(json.dumps(summary.as_json(plan)) if arguments.json else summary.as_text(plan))
    return summary.EXIT_STATUS[plan.status]
