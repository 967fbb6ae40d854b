"""The other strategy's problem, whose search can suggest a set of stations."""

from cranopt.ir import Quantity
from cranopt.ir.costs import Term
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.lowering import lower
from cranopt.ir.problem import quantity
from cranopt.ir.quantities import POWERS
from cranopt.ir.strategy import TransmissionStrategy
from cranopt.model.power.curve_set import CurveSet

_LEAST_W_PER_MBPS = 1e-3 / 2.8  # times the price of a watt


def under(strategy: TransmissionStrategy, problem: LoweredProblem) -> LoweredProblem:
    """With only the caps and costs on stations and powers, and a flat price on rates."""

    def stays(each: Quantity) -> bool:
        return each.field_names <= POWERS | {"active"}

    caps = {name: cap for name, cap in problem.caps.items() if stays(cap.quantity)}
    costs = {
        name: tuple(term for term in terms if stays(term.quantity))
        for name, terms in problem.costs.items()
    }
    objective = problem.objective
    per_mbps = objective.per_mbps + _LEAST_W_PER_MBPS * objective.w_per_w
    rates = quantity("backhaul_mbps", problem.network)
    costs["backhaul"] += (Term(rates, CurveSet.lines(per_mbps)),)
    links = problem.links.copy()
    links[problem.served] = problem.constraints.links
    return lower(strategy, problem.network, problem.target_mbps, links, caps, costs)
