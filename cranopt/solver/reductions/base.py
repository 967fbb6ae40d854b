"""What a reduction is."""

import math
from typing import Protocol

from cranopt.ir import Problem
from cranopt.solver.plan import Plan
from cranopt.solver.request import Request

Starts = tuple[Plan, ...]  # plans that were found, for the same users and stations


class Planner(Protocol):
    """Its plan is no worse than any of the starts that solves the problem."""

    def __call__(self, problem: Problem, request: Request, starts: Starts, /) -> Plan: ...


class Reduction(Protocol):
    """A module with these two functions."""

    def applies(self, problem: Problem, request: Request, /) -> bool: ...

    def solve(self, inner: Planner, problem: Problem, request: Request, starts: Starts, /) -> Plan:
        """By way of `inner`, which is all the reductions after it, and then the stages."""


def found(*plans: Plan | None) -> Starts:
    return tuple(plan for plan in plans if plan is not None and plan.found)


def score(plan: Plan) -> float:
    """What is minimised: its watts, or minus its objective."""
    return watts(plan) if plan.objective is None else -plan.objective


def watts(plan: Plan) -> float:
    """Its total, or inf if it was not found."""
    return math.inf if plan.total_power_w is None else plan.total_power_w
