"""Why a run ended."""

from enum import StrEnum


class Stop(StrEnum):
    """Why a run ended, which is apart from what it found. Each is a string, such as "time-limit".

    Attributes:
        CONVERGED: MM met its tolerance.
        ITERATION_LIMIT: it took `max_iterations` steps. That is usual under compression, where
            unused stations fade slowly.
        BUDGET: the search spent its evaluations.
        PROVEN: branch and bound closed the gap.
        TIME_LIMIT, INTERRUPTED, CALLBACK: you ended it by the clock, through `progress`, or through
            the callback of `minimize`.
        INFEASIBLE, NOT_FOUND: there is no plan, with proof or without.
        NO_DESCENT, SOLVER_FAILED: a step raised the objective, or gave no verified point. The last
            verified point is kept.
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration-limit"
    BUDGET = "budget"
    TIME_LIMIT = "time-limit"
    INTERRUPTED = "interrupted"
    CALLBACK = "callback"
    PROVEN = "proven"
    INFEASIBLE = "infeasible"
    NO_DESCENT = "no-descent"
    SOLVER_FAILED = "solver-failed"
    NOT_FOUND = "not-found"
