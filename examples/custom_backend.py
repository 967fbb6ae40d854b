"""The textbook uplink fixed point as a backend, put through the conformance suite."""

import numpy as np

import cranopt
from cranopt.backends import DualityBackend, Solution
from cranopt.testing import check_backend


def fixed_point(constraints, weights):
    """The cheapest point without power limits, or None if the iteration does not settle."""
    channel, targets = constraints.channel, constraints.sinr_targets
    uplink, beams = (
        np.zeros(constraints.users),
        np.zeros((constraints.antennas, constraints.users), complex),
    )
    for _ in range(100):
        before = uplink.copy()
        for user, mine in enumerate(constraints.allowed):
            uplink[user], own = 0, channel[:, mine]
            covariance = (
                np.diag(weights[constraints.entry_user == user]) + own.conj().T * uplink @ own
            )
            beams[mine, user] = np.linalg.solve(covariance, own[user].conj())
            uplink[user] = targets[user] / (own[user] @ beams[mine, user]).real
        if uplink.max() > 1e9 * weights.max():
            return None
        if np.allclose(uplink, before, rtol=1e-8, atol=0):
            heard = abs(channel @ beams) ** 2
            coupling = np.diag(heard.diagonal() * (1 + 1 / targets)) - heard
            return constraints.point(
                beams * np.sqrt(np.linalg.solve(coupling, np.ones(constraints.users)))
            )
    return None


class FixedPoint:
    name = "fixed-point"
    capabilities = frozenset()  # data sharing with linear weights, and nothing more

    def prepare(self, constraints):
        fallback = DualityBackend().prepare(constraints)

        def solve(subproblem):
            if point := fixed_point(constraints, subproblem.beam_weights):
                watts = abs(point.coefficients) ** 2
                station_w = np.bincount(constraints.entry_station, watts, constraints.stations)
                if (station_w <= subproblem.max_power_w).all():
                    return Solution("solved", point)
            return fallback(subproblem)  # a limit binds, or there may be no point at all

        return solve


outcomes = list(check_backend(FixedPoint()).values())  # it raises if a check fails
print(outcomes.count("passed"), "of", len(outcomes), "checks apply, and pass")

network = cranopt.scenarios.hexagonal(users_per_cell=1, seed=0)
for backend in (FixedPoint(), DualityBackend()):
    plan = cranopt.solve(network, 20, method="mm", backend=backend)
    print(f"{backend.name:12} {plan.status}, {plan.total_power_w:.2f} W")
