"""The hybrid's moves, which re-route a link or a station, and what its routes leave of a limit."""

import math

from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import WIDTH, clear
from cranopt.solver.search.annealing import TIGHTER, uniform
from cranopt.solver.search.antennas.state import State
from cranopt.solver.search.cost_table import add_column

# Running shares of these moves: one link on, off or both; a station to data, or to its quantisers.
# The rest move a station's data to another station, or drop it.
_SHARE = 0.2
_UNSHARE = 0.35
_SWAP = 0.55
_TO_DATA = 0.7
_TO_SIGNAL = 0.85
_WEAKER = 0.65  # odds of a station against the next stronger one
_ASLEEP = 0.25  # odds of a sleeping station against an awake one
_KEPT = 0.4  # the chance of keeping one more user's data, or of leaving a quantiser as it is


@on_demand
def _link(state: State, user: int, station: int) -> int:
    for link in range(state.user_start[user], state.user_start[user + 1]):
        if state.link_station[link] == station:
            return link
    return -1


@on_demand
def _pick(state: State, user: int, shared: bool) -> int:
    """One of the user's links in that state, or -1. A strong one is likelier to be added."""
    chosen = -1
    odds = 1.0
    summed = 0.0
    for station in state.stations[user]:
        link = _link(state, user, station)
        if link >= 0 and state.trial.shared[link] == state.now.shared[link] == shared:
            odds *= 1.0 if shared else _WEAKER
            own = odds * (1.0 if shared or state.now.awake[station] else _ASLEEP)
            summed += own
            if uniform(state.random) * summed < own:
                chosen = link
    return chosen


@on_demand
def _reroute(state: State, link: int) -> None:
    """Switch a link between data and its quantisers, whose levels follow."""
    trial = state.trial
    first = state.work.prices.first
    if link < 0:
        return
    station = state.link_station[link]
    trial.shared[link] = not trial.shared[link]
    moved = state.gap * state.now.link_w[link] / (first[station + 1] - first[station])
    for antenna in range(first[station], first[station + 1]):
        before = trial.variance[antenna]
        if trial.fed[antenna]:
            after = before - moved if trial.shared[link] else before + moved
            trial.variance[antenna] = max(after, 0.05 * before)


@on_demand
def _feed(state: State, station: int, fed: bool) -> None:
    trial = state.trial
    first = state.work.prices.first
    for antenna in range(first[station], first[station + 1]):
        if fed and not trial.fed[antenna]:
            sent_w = state.now.power[station] / (first[station + 1] - first[station])
            trial.variance[antenna] = 0.3 * state.gap * sent_w or trial.variance[antenna]
        trial.fed[antenna] = fed and state.usable[antenna]


@on_demand
def _loudest(state: State, station: int) -> int:
    """The station's link with the most power among those that the trial does not share, or -1."""
    chosen = -1
    most = 0.0
    for link in range(len(state.link_station)):
        open_here = state.link_station[link] == station and not state.trial.shared[link]
        if open_here and state.now.link_w[link] * (0.3 + uniform(state.random)) > most:
            chosen = link
            most = state.now.link_w[link]
    return chosen


@on_demand
def _hand_over(state: State, station: int, other: int) -> None:
    """The station's shared links go, and their users get them from `other`, if that is not -1."""
    for user in range(len(state.choice)):
        link = _link(state, user, station)
        if link >= 0 and state.trial.shared[link]:
            _reroute(state, link)
            link = _link(state, user, other)
            if link >= 0 and not state.trial.shared[link]:
                _reroute(state, link)


@on_demand
def move_routes(state: State, user: int) -> None:
    kind = uniform(state.random)
    held = _pick(state, user, True)
    added = _pick(state, user, False)
    if kind < _SWAP:
        _reroute(state, added if not _SHARE <= kind < _UNSHARE else -1)
        _reroute(state, held if kind >= _SHARE else -1)
    elif kind < _TO_DATA or held < 0:
        if added >= 0:
            station = state.link_station[added]
            _reroute(state, _loudest(state, station))
            while uniform(state.random) < _KEPT:
                _reroute(state, _loudest(state, station))
            _feed(state, station, False)
    elif kind < _TO_SIGNAL:
        _feed(state, state.link_station[held], True)
        if uniform(state.random) > _KEPT:
            _hand_over(state, state.link_station[held], -1)
    else:
        other = state.link_station[added] if added >= 0 and uniform(state.random) < 0.7 else -1
        _hand_over(state, state.link_station[held], other)
        _feed(state, state.link_station[held], False)


@on_demand
def neighbour(state: State, user: int) -> int:
    """A user who hears the same stations, the more of their power the likelier."""
    chosen = user
    summed = 0.0
    gain = state.work.antennas.gain
    for other in range(len(state.choice)):
        odds = 0.0
        own = 1e-300
        for slot in range(min(state.choice.shape[1], 4) if other != user else 0):
            odds += gain[max(state.choice[user, slot], 0), other]
            own += gain[max(state.choice[other, slot], 0), other]
        summed += odds / own
        if uniform(state.random) * summed < odds / own:
            chosen = other
    return chosen


@on_demand
def weigh_links(state: State) -> None:
    """Note the power of each link in the workspace's solution, which is the trial's."""
    work = state.work
    link_w = state.trial.link_w
    clear(link_w)
    for user in range(len(state.choice)):
        direction = work.beams.direction[user >> 3]
        lane = user & 7
        for slot in range(work.clusters.size[user]):
            link = _link(state, user, work.antennas.station[work.clusters.antenna[user, slot]])
            power = direction[slot, lane] ** 2 + direction[slot, WIDTH + lane] ** 2
            link_w[link] += power * work.uplink.interference[user]


@on_demand
def share_limits(state: State) -> bool:
    """Share what the data leaves of each limit evenly among quantisers. False if that is none."""
    antennas = state.work.antennas
    caps = state.by_limit
    trial = state.trial
    left = state.left
    claimed = state.claimed
    for row in range(len(left)):
        left[row] = state.limit_mbps[row]
        claimed[row] = 0.0
    for station in range(len(state.data_mbps)):
        add_column(caps, station, -state.data_mbps[station], left)
    for antenna in range(len(trial.fed)):
        add_column(caps, antennas.station[antenna], 1.0 * trial.fed[antenna], claimed)
    for row in range(len(left)):
        if left[row] < (1e-6 if claimed[row] else -1e-9) * state.limit_mbps[row]:
            return False
    for antenna in range(len(trial.fed)):
        station = antennas.station[antenna]
        mbps = math.inf
        for cell in range(
            caps.start[station], caps.start[station + 1] if trial.fed[antenna] else 0
        ):
            mbps = min(mbps, left[caps.row[cell]] / claimed[caps.row[cell]])
        nats = min(mbps / state.mbps_per_nat, 100.0)
        antennas.ratio[antenna] = math.expm1(nats) / state.gap * TIGHTER
        if antennas.ratio[antenna] != trial.ratio[antenna]:  # its old price may be out of bounds
            trial.price[len(trial.power) + antenna] = 0.0
        trial.ratio[antenna] = antennas.ratio[antenna]
    return True
