"""What a user calls to get a verified plan from a network and rates."""

from cranopt.solver.verbs.comparing import compare
from cranopt.solver.verbs.evaluating import evaluate
from cranopt.solver.verbs.many import Plans, solve_many
from cranopt.solver.verbs.operating import max_rate, most_efficient
from cranopt.solver.verbs.solving import solve

__all__ = ["Plans", "compare", "evaluate", "max_rate", "most_efficient", "solve", "solve_many"]
