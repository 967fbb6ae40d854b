"""Twelve stations share one power supply: what its limit costs, and what a higher one is worth."""

import cranopt

network = cranopt.scenarios.hexagonal(users_per_cell=2, seed=0)
problem = cranopt.formulate(network, 30)
supplied_w = problem.transmit_w[:12].sum()

free = cranopt.solve(problem, effort=0.2)
print(f"no limit:  {free.transmit_w[:12].sum():.2f} W sent, {free.total_power_w:.1f} W in all")

for limit_w in (0.5, 0.2):
    plan = cranopt.solve(problem.subject_to(supply=supplied_w <= limit_w), effort=0.2)
    print(
        f"limit {limit_w}: {plan.transmit_w[:12].sum():.2f} W sent, "
        f"{plan.total_power_w:.1f} W in all, "
        f"shadow price {plan.shadow_prices['supply']:.1f} W a watt"
    )

# A limit that cannot be kept is named.
print(cranopt.solve(problem.subject_to(supply=supplied_w <= 1e-3)).message)
