"""A plan for one draw of the fading and a plan from mean gains, each tried on fresh draws."""

import cranopt

drop = cranopt.scenarios.hexagonal(users_per_cell=2, antennas=2, seed=0)
gains = cranopt.Network.from_gains(
    drop.mean_gain, drop.antennas, noise_w=drop.noise_w, candidates=drop.candidates
)

for name, network in {"one draw": drop, "mean gains": gains}.items():
    plan = cranopt.solve(network, 10, effort=0.3)
    tried = cranopt.fade(plan, draws=200)
    print(f"{name:10} {plan.total_power_w:.0f} W, {plan.active_stations} awake: {tried}")
