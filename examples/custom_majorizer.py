"""Write a surrogate for "power > 0", property-test it, and plan with it."""

import cranopt
from cranopt.majorizers import Concave
from cranopt.testing import check_majorizer


class Ratio(Concave):
    """x / (x + τ)."""

    def value(self, power_w, tau_w):
        return power_w / (power_w + tau_w)

    def slope(self, power_w, tau_w):
        return tau_w / (power_w + tau_w) ** 2


class Slip(Ratio):
    """The same, with the square left out of the derivative."""

    def slope(self, power_w, tau_w):
        return tau_w / (power_w + tau_w)


majorizer = Ratio(station_tau_w=1e-3, link_tau_w=1e-5)
check_majorizer(majorizer, examples=20)

try:
    check_majorizer(Slip())
except AssertionError as error:
    print("caught:", error)

network = cranopt.scenarios.hexagonal(users_per_cell=1, seed=0)
for label, choice in (("log", "log"), ("ratio", majorizer)):
    plan = cranopt.solve(network, 20, method="mm", majorizer=choice)
    print(f"{label:6} {plan.total_power_w:.1f} W")
