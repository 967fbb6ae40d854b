"""Each baseband card serves three awake stations, so the cost rises in steps."""

import math

import cranopt


def cards_w(awake: int) -> float:
    return 100 * math.ceil(awake / 3)


network = cranopt.scenarios.hexagonal(users_per_cell=2, seed=0)
plain = cranopt.formulate(network, 15)
problem = plain.plus(cards=cranopt.ir.cost(cards_w, plain.active.sum()))

for name, stated in {"ignoring the cards": plain, "counting the cards": problem}.items():
    plan = cranopt.solve(stated, effort=0.3)
    bill = cranopt.evaluate(problem, beamformers=plan.beamformers)  # both pay for their cards
    print(
        f"{name}: {plan.active_stations} awake, {bill.costs_w['cards']:.0f} W of cards, "
        f"{bill.total_power_w:.1f} W in all"
    )

cranopt.plots.power_breakdown(plan).savefig("cards.png")
