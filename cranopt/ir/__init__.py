"""The problem IR, and the convex subproblems that backends solve."""

from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.power_caps import PowerCaps
from cranopt.ir.problem import Problem
from cranopt.ir.subproblem import Subproblem

__all__ = ["Constraints", "Point", "PowerCaps", "Problem", "Subproblem"]
