"""Proofs that no split over the subbands meets the targets: some users need more than capacity.

Let those users decode together, with nobody else served, under one priced sum of the budgets.
That can only help them, and water-filling over their channel's singular values gives its rate.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.errors import named
from cranopt.backends.scheduling import filled
from cranopt.ir import Constraints, signals
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.radio import subband_mbps_per_nat
from cranopt.solver.bounds import counting
from cranopt.solver.infeasibility import blame
from cranopt.solver.run import NoPlan

_PRICINGS, _MOST_TOGETHER = 40, 64


def by_counting(problem: LoweredProblem) -> NoPlan | None:
    """A proof that holds for any channel: too few antennas, or too little backhaul."""
    constraints, network = problem.constraints, problem.network
    stations = np.unique(constraints.link_station)
    users = problem.users[np.argsort(-constraints.sinr_targets, kind="stable")]
    if (needed := counting.least_antennas(constraints)) > len(constraints.fed):
        count = constraints.band.subbands
        message = (
            f"the users cannot reach the target against the interference, at any power: however "
            f"they share the {count} subbands, it takes at least {-(-needed // count)} transmit "
            f"antennas, and {len(constraints.fed) // count} may serve them"
        )
        return blame.proven(message, users)
    for cap in problem.rate_caps:  # all data passes through the quantisers
        weights = cap.counts.backhaul[:, stations].toarray()
        mbps = np.divide(
            cap.allowed[:, None], weights, out=np.full(weights.shape, np.inf), where=weights > 0
        )
        most = min(mbps.min(0, initial=np.inf).sum(), mbps.max(1, initial=0).min(initial=np.inf))
        if most < (total := problem.target_mbps.sum()):
            message = (
                f"the users' {total:.4g} Mbit/s do not fit {blame.caps_named([cap.name])} of "
                f"{named('station', stations, network.station_names)}, which can carry "
                f"{most:.4g}"
            )
            return blame.proven(message, users, stations, [cap.name])
    return None


def refusal(problem: LoweredProblem, order: Ints) -> NoPlan | None:
    """A proof, if one is found. `order` has the users, those most to blame first."""
    constraints, band = problem.constraints, problem.constraints.band
    needs = band.subbands * band.nats(constraints.sinr_targets)
    for users in _groups(order):
        nats, worth = capacity(constraints, users, needs[users].sum())
        if nats < needs[users].sum() * (1 - 1e-9):
            caps = [
                rows.name
                for rows in problem.power_rows
                if worth[rows.budgets].sum() > 1e-3 * worth.sum()
            ]
            caps += list(problem.settled.excluded)
            who = named("user", problem.users[users], problem.network.user_names)
            mbps = np.array([nats, needs[users].sum()]) * subband_mbps_per_nat(problem.network)
            message = (
                f"{who} cannot reach the target within {blame.caps_named(caps)}: with nobody else "
                f"served the band carries at most {mbps[0]:.4g} of {mbps[1]:.4g} Mbit/s"
            )
            if len(users) == 1 and caps == ["max_power_w"]:
                message += f" {blame.WEAK_LINK_HINT}"
            stations = np.unique(constraints.link_station[np.isin(constraints.link_user, users)])
            return blame.proven(message, problem.users[users], stations, caps)
    return None


def _groups(order: Ints) -> Iterator[Ints]:
    yield from order[:_MOST_TOGETHER, None]
    most = min(len(order), _MOST_TOGETHER)
    for count in dict.fromkeys(min(2**power, most) for power in range(1, most.bit_length() + 1)):
        yield order[:count]


def capacity(constraints: Constraints, users: Ints, enough: float) -> tuple[float, Floats]:
    """A ceiling on the nats that these users can get in all, and each budget's worth in it.

    The prices stop lowering it once it is clear that it cannot fall below `enough`.
    """
    band, caps, owner = constraints.band, constraints.caps, constraints.antenna_station
    fed = np.asarray(constraints.allowed[users].any(0))
    least_gap = band.snr_gaps(constraints.users)[users].min()
    channel = band.apart(constraints.channel[users] * fed / np.sqrt(least_gap))
    limits = np.concatenate([constraints.max_power_w, caps.limits])
    prices, best = 1 / limits, (np.inf, 1 / limits)
    for _ in range(_PRICINGS):
        whiten = _whitening(constraints, fed, prices)
        _, singular, modes = np.linalg.svd(whiten(channel, False), full_matrices=False)
        floors = 1 / np.maximum(singular**2, 1e-200)
        powers = filled(-floors.reshape(1, -1), np.array([prices @ limits])).reshape(floors.shape)
        if (nats := float(np.log1p(powers / floors).sum())) < best[0]:
            best = nats, prices * limits
        beams = whiten(modes * np.sqrt(powers)[..., None], True).conj()
        beams = beams.transpose(2, 0, 1).reshape(len(owner), -1)
        sent_w = np.bincount(owner, signals.signal_w(beams))
        loads = np.r_[sent_w, caps.values(beams, np.zeros(len(owner)), band)] / limits
        if not loads.any() or np.log1p(powers / floors / loads.max()).sum() >= enough:
            break
        prices = prices * np.clip(loads, 1e-2, 1e2) ** 0.5
        prices = np.maximum(prices / (prices @ limits), 1e-12 / limits)
    return best


def _whitening(
    constraints: Constraints, fed: Mask, prices: Floats
) -> Callable[[Complexes, bool], Complexes]:
    """Multiplies (subbands, rows, antennas) by W, or by Wᴴ, where the beam Wx costs |x|²."""
    band, caps = constraints.band, constraints.caps
    per_watt = prices[constraints.antenna_station]
    heard = np.zeros((0, constraints.antennas), complex)
    if len(caps):
        own, by_receiver = caps.spread(prices[constraints.stations :])
        per_watt, heard = per_watt + own, caps.receivers * fed * np.sqrt(by_receiver)[:, None]
    scale = band.apart(per_watt[None] ** -0.5)
    _, singular, axes = np.linalg.svd(band.apart(heard) * scale, full_matrices=False)
    shrunk = axes.conj().swapaxes(1, 2) * (1 - 1 / np.hypot(1, singular))[:, None]

    def whiten(rows: Complexes, back: bool) -> Complexes:
        rows = rows if back else rows * scale
        rows = rows - rows @ shrunk @ axes
        return np.asarray(rows * scale if back else rows)

    return whiten
