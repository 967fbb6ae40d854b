"""The problem IR, and the convex subproblems that backends solve."""

from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.costs import Cost, cost, maximum
from cranopt.ir.evaluation import Evaluation
from cranopt.ir.floors import Floors
from cranopt.ir.goals import Goal, utility
from cranopt.ir.power_caps import PowerCaps
from cranopt.ir.problem import Problem
from cranopt.ir.quantities import Cap, Quantity
from cranopt.ir.rows import Rows
from cranopt.ir.subproblem import Subproblem
from cranopt.ir.tangents import rows_of
from cranopt.model.moments import Moments

__all__ = [
    "Cap",
    "Constraints",
    "Cost",
    "Evaluation",
    "Floors",
    "Goal",
    "Moments",
    "Point",
    "PowerCaps",
    "Problem",
    "Quantity",
    "Rows",
    "Subproblem",
    "cost",
    "maximum",
    "rows_of",
    "utility",
]
