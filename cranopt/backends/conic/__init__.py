"""One lowering to a cone program, and the solvers that take it."""
