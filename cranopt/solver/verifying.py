"""A strategy may solve a changed problem, but its plan answers the one that was asked."""

from dataclasses import replace

import numpy as np

from cranopt.ir import Problem
from cranopt.ir.built_in import limits
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.radio import effective_channel, effective_moments


def as_asked(problem: Problem) -> LoweredProblem:
    """The problem's costs and caps, on the caller's network, with its limits and at its rates."""
    origin, built = problem.origin, problem.network
    if not origin.changed:
        return problem.lowered
    network = origin.network
    if network.combiners is None:
        network = network.replace(combiners=built.combiners)
    caps = dict(problem.lowered.caps)
    for name, cap in limits(network, network.max_power_w).items():
        caps[name] = replace(cap, limit=np.minimum(cap.limit, caps.get(name, cap).limit))
    usable = network.candidates | ~built.candidates
    if (streams := problem.lowered.streams) is not None:
        links = streams.user_links & usable
        streams = replace(streams, network=network, user_mbps=origin.target_mbps, user_links=links)
        return replace(
            problem.lowered, network=network, streams=streams, links=streams.links, caps=caps
        )
    links = problem.lowered.links & usable
    return replace(
        problem.lowered,
        network=network,
        channel=effective_channel(network),
        moments=effective_moments(network),
        target_mbps=origin.target_mbps,
        links=links,
        caps=caps,
    )


def scope(problem: Problem, claim: str) -> list[str]:
    """A caveat for a `claim` about all plans, if the strategy changed what those are."""
    if not (changed := problem.origin.changed):
        return []
    return [f"{claim} for the problem that the strategy built, with its own {', '.join(changed)}"]
