"""`cranopt plot`: draw a saved plan."""

import argparse

import cranopt

_KINDS = {
    "map": "plan_map",
    "power": "power_breakdown",
    "convergence": "convergence",
    "subbands": "subband_rates",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN", help="a plan saved by `cranopt solve -o`")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="the picture: .png, .pdf or .svg"
    )
    parser.add_argument(
        "--kind", type=str.lower, choices=_KINDS, default="map", help="what to draw (default map)"
    )


def run(arguments: argparse.Namespace) -> int:
    from cranopt.files.atomic import check_outputs
    from cranopt.plots import canvas

    canvas.check_picture_path(arguments.output)
    check_outputs([arguments.output], [arguments.plan])
    draw = getattr(cranopt.plots, _KINDS[arguments.kind])
    canvas.save(draw(cranopt.load_plan(arguments.plan)), arguments.output)
    return 0
