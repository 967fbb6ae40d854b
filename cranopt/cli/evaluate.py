"""`cranopt evaluate`: price and check anyone's beamformers."""

import argparse
import json
import logging
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np

import cranopt
from cranopt._base.arrays import one_per
from cranopt._base.errors import InputError
from cranopt.cli import goals, inputs, verdict
from cranopt.files.foreign.beams import Beams, Choice, read_beams
from cranopt.files.python import load_strategy
from cranopt.ir import Problem
from cranopt.ir.noise import Noise
from cranopt.ir.streams import Stream, checked_streams
from cranopt.ir.uplink import UplinkPlan
from cranopt.model.network import Network
from cranopt.solver.plan import Plan
from cranopt.strategies import BUILT_IN
from cranopt.strategies.formulating import from_origin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network_arguments(parser, "NETWORK")
    parser.add_argument(
        "beams",
        metavar="BEAMS",
        help="a saved plan, or a (transmit antennas, users) array as .npy, .npz, .mat or text; "
        "subbands are a third axis; for mean gains or samples, (stations, users); with "
        "--streams, a column for each stream",
    )
    parser.add_argument(
        "--strategy",
        help="a built-in name or file.py:name (default: the plan's, or else hybrid if there are "
        "shared_links, multivariate-compression for a covariance, compression for other "
        "quantisation noise, and data-sharing for none)",
    )
    group = parser.add_argument_group("beams", "Coefficients are in square roots of watts.")
    group.add_argument("--beams-variable", metavar="NAME", help="the variable that holds them")
    group.add_argument("--beams-slice", metavar="INDEX", help="the part to use, like ':,:,0'")
    goals.add_streams_argument(group)
    noise = group.add_mutually_exclusive_group()
    noise.add_argument(
        "--quantization-w",
        type=inputs.number_list,
        metavar="W",
        help="quantisation noise power, or a list per antenna, in each of the beams' subbands",
    )
    noise.add_argument(
        "--quantization-variable",
        metavar="NAME",
        help="the variable of BEAMS that holds it, or its covariance (default quantization_w)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.epilog = "Exit status: 0 every constraint is met, 2 bad input, 3 some are missed."


def run(arguments: argparse.Namespace) -> int:
    network, saved_mbps = inputs.read_given_network(arguments)
    streams = None if arguments.streams is None else checked_streams(arguments.streams, network)
    choice = Choice(
        arguments.beams_variable,
        arguments.beams_slice,
        arguments.quantization_variable,
        None if streams is None else len(streams),
    )
    beams = read_beams(arguments.beams, network, choice)
    if (plan := beams.plan) is not None:
        _check_stations(plan, network, arguments)
        network = _as_tuned(network, plan)
        rejected = np.isin(np.arange(network.users), plan.rejected_users)
        saved_mbps = np.where(rejected, 0.0, plan.target_mbps)
    rate_mbps = inputs.read_rates(arguments, network, saved_mbps)
    is_as_saved = arguments.rate is None and arguments.sinr_db is None
    noise_w = beams.quantization_w
    if arguments.quantization_w is not None:
        given = arguments.quantization_w, len(beams.beamformers)
        noise_w = one_per("--quantization-w", *given, "antenna", "non-negative")
        if beams.beamformers.ndim == 3:
            noise_w = np.repeat(noise_w[:, None], beams.beamformers.shape[2], 1)
    name = _strategy_name(beams, noise_w) if arguments.strategy is None else arguments.strategy
    strategy = load_strategy(name)
    power = inputs.read_power(arguments)
    with redirect_stdout(sys.stderr):  # a user's strategy or power model may print
        problem = cranopt.formulate(network, rate_mbps, strategy=strategy, power=power)
        problem = _with_streams(problem, streams, plan)
        if noise_w is None and not problem.lowered.strategy.takes(quantized=False):
            raise InputError(
                f"strategy {name!r} needs the quantisation noise; give --quantization-w or "
                "--quantization-variable"
            )
        report = cranopt.evaluate(
            problem,
            beamformers=beams.beamformers,
            quantization_w=noise_w,
            shared_links=beams.shared_links,
            stream_rates_mbps=plan.stream_rates_mbps if plan and is_as_saved else None,
            uplink=None if plan is None else _admitted(plan),
        )
    if plan is not None:
        _note_omissions(plan, problem, report.costs_w)
    facts = report, name, network, rate_mbps
    print(json.dumps(verdict.as_json(*facts)) if arguments.json else verdict.as_text(*facts))
    return 0 if report.feasible else 3


def _admitted(plan: Plan) -> UplinkPlan | None:
    if (uplink := plan.uplink) is None:
        return None
    is_rejected = np.isin(np.arange(plan.network.users), plan.rejected_users)
    return replace(uplink, target_mbps=uplink.target_mbps * ~is_rejected)


def _with_streams(problem: Problem, given: tuple[Stream, ...] | None, plan: Plan | None) -> Problem:
    """Those of the flag or of the plan, unless the strategy has stated the plan's already."""
    if plan is None:
        return problem if given is None else from_origin(problem.origin._replace(streams=given))
    if (own := problem.lowered.streams) is not None and own.stated.listed != plan.streams:
        raise InputError("the strategy states other streams than the plan has")
    if own is not None or plan.streams is None:
        return problem
    if plan.groups is not None:
        return from_origin(problem.origin._replace(groups=plan.groups))
    return from_origin(problem.origin._replace(streams=plan.streams))


def _as_tuned(network: Network, plan: Plan) -> Network:
    """With the precoders and the arrays that the plan chose, which its amplitudes are for."""
    own = network.statistics
    chosen = plan.network.statistics
    if own is None or type(own) is not type(chosen):
        return network
    names = ("uplink", "ridge") * own.adapts + ("chains",)
    tuned = {name: value for name in names if (value := getattr(chosen, name, None)) is not None}
    return network.replace(statistics=own.tuned(network.antennas, **tuned)) if tuned else network


def _strategy_name(beams: Beams, noise_w: Noise | None) -> str:
    """Only ever a built-in one, so that opening a plan runs no file."""
    if beams.plan is not None and beams.plan.strategy in BUILT_IN:
        return beams.plan.strategy
    if beams.shared_links is not None:
        return "hybrid"
    if noise_w is None:
        return "data-sharing"
    # A covariance has as many axes as the beams, with or without subbands.
    return "multivariate-compression" if noise_w.ndim == beams.beamformers.ndim else "compression"


def _check_stations(plan: Plan, network: Network, arguments: argparse.Namespace) -> None:
    """A bare channel has a station for each antenna, which would misprice the plan."""
    if arguments.antennas is None and not np.array_equal(plan.network.ports, network.ports):
        counts = plan.network.antennas.tolist()
        shown = ",".join(map(str, counts if len(set(counts)) > 1 else counts[:1]))
        raise InputError(
            f"{arguments.beams} groups the antennas into other stations than {arguments.file}; "
            f"say which holds with --antennas (the plan has {shown})"
        )


def _note_omissions(plan: Plan, problem: Problem, costs_w: Mapping[str, float]) -> None:
    """A plan keeps the names of its constraints and costs, but not their definitions."""
    lost = [f"constraint {n!r}" for n in plan.shadow_prices or () if n not in problem.caps]
    lost += [f"cost {n!r}" for n in plan.costs_w or () if n not in costs_w]
    if lost:
        logging.getLogger("cranopt").warning(
            "not evaluated: the plan's %s; give the --strategy or flags that it was solved with",
            ", ".join(lost),
        )
