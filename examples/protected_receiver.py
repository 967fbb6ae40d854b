"""Keep the interference at someone else's receiver, such as a radar, below a limit."""

import numpy as np

import cranopt

# Draw one receiver more than there are users, and keep its channel apart.
drawn = cranopt.scenarios.hexagonal(users_per_cell=1, seed=0)
radar = drawn.channel[-1]
network = cranopt.Network(drawn.channel[:-1], drawn.antennas, noise_w=drawn.noise_w[:-1])


def heard_dbm(plan: cranopt.Plan) -> float:
    """The beams and the quantisation noise, as they arrive at the radar."""
    watts = np.sum(abs(radar @ plan.beamformers) ** 2) + abs(radar) ** 2 @ plan.quantization_w
    return 10 * np.log10(watts) + 30


problem = cranopt.formulate(network, 20, strategy="compression")
free = cranopt.solve(problem, method="mm")
print(f"unprotected: it hears {heard_dbm(free):6.1f} dBm, {free.total_power_w:.1f} W drawn")

for limit_w in (1e-14, 1e-15):
    protected = problem.subject_to(radar=problem.received_w(radar) <= limit_w)
    plan = cranopt.solve(protected, method="mm")
    print(f"at {limit_w} W:  it hears {heard_dbm(plan):6.1f} dBm, {plan.total_power_w:.1f} W drawn")
