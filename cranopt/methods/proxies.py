"""The other strategy's problem, whose search can suggest a set of stations."""

from dataclasses import replace

from cranopt._arrays import Ints
from cranopt.ir import Problem, Quantity
from cranopt.ir.costs import Term
from cranopt.ir.quantities import POWERS
from cranopt.model.power.curve_set import CurveSet


def with_quantizers(problem: Problem, quantizers: Ints) -> Problem:
    """With these, the caps and costs on stations and powers, and a flat price on backhaul."""

    def stays(quantity: Quantity) -> bool:
        return quantity.field_names <= POWERS | {"active"}

    caps = {name: cap for name, cap in problem.caps.items() if stays(cap.quantity)}
    costs = {
        name: tuple(term for term in terms if stays(term.quantity))
        for name, terms in problem.costs.items()
    }
    per_mbps = problem.lowered.objective.per_mbps
    costs["backhaul"] += (Term(problem.backhaul_mbps, CurveSet.lines(per_mbps + 1e-3)),)
    links = problem.variables.links.copy()
    links[problem.served] = problem.constraints.links
    variables = problem.variables._replace(links=links, quantizers=quantizers)
    return replace(problem, variables=variables)._restated(caps, costs)
