"""Floors and receivers that even all the power, sent to one of them alone, would not reach."""

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import named
from cranopt.ir import Constraints
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.infeasibility import blame
from cranopt.solver.run import NoPlan


def out_of_reach(problem: LoweredProblem) -> NoPlan | None:
    return _floor(problem) or _receiver(problem)


def _most_heard(constraints: Constraints, gains: Floats) -> Floats:
    """(rows,) from their power gains on each antenna, within the stations' limits."""
    owners = constraints.antenna_station[:, None] == np.arange(constraints.stations)
    return np.asarray(np.sqrt(gains @ owners * constraints.max_power_w).sum(1) ** 2)


def _floor(problem: LoweredProblem) -> NoPlan | None:
    constraints, sums = problem.constraints, problem.constraints.all_sums
    for name, rows, elements in problem.sum_rows if len(sums.limits) else ():
        gains = abs(sums.channel) ** 2 * (sums.streams @ constraints.allowed)
        most_w = (-sums.weights[rows]).clip(0) @ _most_heard(constraints, np.asarray(gains))
        for at in np.flatnonzero(most_w < -sums.limits[rows])[:1]:
            message = (
                f"no power reaches constraint {name!r}: element {elements[at]} is at most "
                f"{most_w[at]:.3g} W within the stations' limits, and its floor is "
                f"{-sums.limits[rows[at]]:.3g} W"
            )
            return blame.proven(message, constraints=[name])
    return None


def _receiver(problem: LoweredProblem) -> NoPlan | None:
    """With shares, no streams carry more than the capacity of a user's own channel."""
    if (streams := problem.streams) is None:
        return None
    constraints, receptions = problem.constraints, streams.receptions
    allowed = np.zeros((receptions.streams, constraints.antennas), bool)
    allowed[problem.served] = constraints.allowed
    gains = (abs(receptions.channel) ** 2).sum(1)
    if len(receptions.mean):
        gains = (abs(receptions.mean) ** 2).max(0)
    if (shares := receptions.shares) is None:
        own = gains[receptions.receiver] * allowed[receptions.stream]
        is_heard = receptions.coherence[np.arange(len(own)), receptions.stream] > 0
        is_short = _most_heard(constraints, own) * is_heard < receptions.sinr_targets
        users = np.unique(receptions.receiver[is_short])
    else:
        most = _most_heard(constraints, gains * (shares.delivered @ allowed[shares.stream]))
        modes = receptions.channel.shape[1]
        most /= np.minimum(receptions.snr_gap, 1)
        users = np.flatnonzero(modes * np.log1p(most / modes) < shares.least)
    if not len(users):
        return None
    who = named("user", users, problem.network.user_names)
    message = f"the streams of {who} cannot be decoded, even alone and with all the power"
    return blame.proven(f"{message} {blame.WEAK_LINK_HINT}", users)
