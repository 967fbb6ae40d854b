"""Subbands that are all alike start from the plan for the whole band, held over each of them.

Beyond that start, the IR counts an antenna once for each subband (`ir/band.py`), and a backend is
handed each allocation of the rates as one whole-band problem (`Constraints.flattened`).
"""

from dataclasses import replace

from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.ir.quantities import Field, Quantity
from cranopt.solver.plan import Plan
from cranopt.solver.reductions.base import Planner, Starts, found
from cranopt.solver.request import Request
from cranopt.strategies.formulating import from_origin

_SHARE = 0.3  # of the time left


def applies(problem: Problem, request: Request) -> bool:
    network = problem.origin.network
    if not request.method.searches or (network.subbands or 1) == 1 or problem.origin.pursued:
        return False
    return bool((network.channel == network.channel[..., :1]).all())


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    try:
        flat = from_origin(_flat_origin(problem.origin))
    except ValueError:  # a strategy of the caller's may hold arrays by subband
        return inner(problem, request, starts)
    return inner(problem, request, found(*starts, inner(flat, request.aside(_SHARE), ())))


def _flat_origin(origin: Origin) -> Origin:
    """The same request on the channel at the band's centre, with what was added to it."""
    count = origin.network.subbands or 1
    added = tuple(
        (
            {n: replace(cap, quantity=_flat(cap.quantity, count)) for n, cap in caps.items()},
            {
                name: replace(
                    cost, parts=tuple((curve, _flat(each, count)) for curve, each in cost.parts)
                )
                for name, cost in costs.items()
            },
        )
        for caps, costs in origin.added
    )
    return origin._replace(network=origin.network.with_subbands(None), added=added)


def _flat(quantity: Quantity, count: int) -> Quantity:
    centre, parts = slice(count // 2, None, count), {}
    for field, matrix in quantity.weights().items():
        if field.receivers is not None:
            flat = field._replace(
                receivers=replace(field.receivers, channel=field.receivers.channel[:, centre])
            )
            parts[flat] = matrix
        elif field.name == "antenna_w":  # which weighs all of an antenna's subbands alike
            parts[Field(field.name, field.shape[:1])] = matrix[:, centre]
        else:
            parts[field] = quantity.matrices[field]
    return Quantity(quantity.shape, parts, str(quantity), quantity.constant)
