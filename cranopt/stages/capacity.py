"""Proofs that no split over the subbands meets the targets: some users need more than capacity.

Let those users decode together, with nobody else served, under one priced sum of the budgets.
That can only help them, and water-filling over their channel's singular values gives its rate.
"""

from collections.abc import Iterator

import numpy as np

from cranopt._arrays import Floats, Ints
from cranopt.backends.scheduling import filled
from cranopt.errors import named
from cranopt.ir import Constraints, Problem
from cranopt.ir.variables import subband_mbps_per_nat
from cranopt.stages import blame
from cranopt.stages.run import Refusal

_PRICINGS, _MOST_TOGETHER = 40, 64


def refusal(problem: Problem, order: Ints) -> Refusal | None:
    """A proof, if one is found. `order` has the users, those most to blame first."""
    constraints, band = problem.constraints, problem.constraints.band
    needs = band.subbands * band.nats(constraints.sinr_targets)
    for users in _groups(order):
        nats, worth = capacity(constraints, users, needs[users].sum())
        if nats < needs[users].sum() * (1 - 1e-9):
            caps = [
                rows.name
                for rows in problem.lowered.power_rows
                if worth[rows.budgets].sum() > 1e-3 * worth.sum()
            ]
            caps += list(problem.lowered.settled.barred)
            who = named("user", problem.served[users], problem.network.user_names)
            mbps = np.array([nats, needs[users].sum()]) * subband_mbps_per_nat(problem.network)
            message = (
                f"{who} cannot reach the target within {blame.caps_named(caps)}: with nobody else "
                f"served the band carries at most {mbps[0]:.4g} of {mbps[1]:.4g} Mbit/s"
            )
            stations = np.unique(constraints.link_station[np.isin(constraints.link_user, users)])
            return blame.proven(message, problem.served[users], stations, caps)
    return None


def _groups(order: Ints) -> Iterator[Ints]:
    yield from order[:_MOST_TOGETHER, None]
    most = min(len(order), _MOST_TOGETHER)
    for count in dict.fromkeys(min(2**power, most) for power in range(1, most.bit_length() + 1)):
        yield order[:count]


def capacity(constraints: Constraints, users: Ints, enough: float) -> tuple[float, Floats]:
    """The most nats that these users can get in all, or less than `enough`; each budget's worth."""
    band, caps, stations = constraints.band, constraints.caps, constraints.stations
    channel = constraints.channel[users] * constraints.allowed[users].any(0)
    limits = np.concatenate([constraints.max_power_w, caps.limits])
    prices, best = 1 / limits, (np.inf, 1 / limits)
    for _ in range(_PRICINGS):
        per_watt = prices[constraints.antenna_station]
        if len(caps):  # what receivers hear is left out, which only loosens a cap
            per_watt = per_watt + caps.spread(prices[stations:])[0]
        scaled = band.apart(channel / np.sqrt(per_watt * band.snr_gap))
        _, singular, beams = np.linalg.svd(scaled, full_matrices=False)
        floors = 1 / np.maximum(singular**2, 1e-200)
        powers = filled(-floors.reshape(1, -1), np.array([prices @ limits])).reshape(floors.shape)
        if (nats := float(np.log1p(powers / floors).sum())) < best[0]:
            best = nats, prices * limits
        if nats < enough or nats > 3 * enough:
            break
        sent_w = np.einsum("bm,bmn->nb", powers, abs(beams) ** 2).ravel() / per_watt
        used = np.bincount(constraints.antenna_station, sent_w)
        if len(caps):
            own = caps.columns < len(sent_w)
            sums_w = caps.weights[own] * sent_w[caps.columns[own]]
            used = np.r_[used, np.bincount(caps.rows[own], sums_w, len(caps))]
        prices = prices * np.clip(used / limits, 1e-2, 1e2) ** 0.5
        prices = np.maximum(prices / (prices @ limits), 1e-12 / limits)
    return best
