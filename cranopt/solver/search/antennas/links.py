"""Each user's links to the fed antennas, where a constraint or a cost counts them."""

from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import clear
from cranopt.solver.search.annealing import uniform
from cranopt.solver.search.antennas.pricing import feeds
from cranopt.solver.search.antennas.state import State

_WEAKER = 0.7  # odds of a link against the next stronger one


@on_demand
def pick_link(state: State, user: int, linked: bool, woken: bool) -> int:
    """A link in that state to a fed antenna, or to one just `woken`; -1 if there is none.

    Strong ones are likelier to be added, and weak ones to be dropped.
    """
    trial = state.trial
    chosen = -1
    odds = 1.0
    summed = 0.0
    for slot in range(state.choice.shape[1]):
        antenna = state.choice[user, slot]
        link = state.link[user, slot]
        if antenna < 0 or not trial.fed[antenna] or (woken and state.now.fed[antenna]):
            continue
        if trial.linked[link] == linked:
            odds *= 1 / _WEAKER if linked else _WEAKER
            summed += odds
            if uniform(state.random) * summed < odds:
                chosen = link
    return chosen


@on_demand
def move_link(state: State, user: int, added: int) -> None:
    """Add link `added`, drop one of the user's links, or both."""
    dropped = pick_link(state, user, True, False)
    kind = uniform(state.random)
    if dropped >= 0 and (added < 0 or kind < 0.75):
        state.trial.linked[dropped] = False
    if added >= 0 and kind > 0.25:
        state.trial.linked[added] = True


@on_demand
def relink(state: State) -> None:
    """Replace each link that has lost its antennas, and stop feeding antennas that serve nobody."""
    trial = state.trial
    heard = state.weight
    clear(heard)
    for user in range(len(state.choice)):
        for slot in range(state.choice.shape[1]):
            antenna = state.choice[user, slot]
            link = state.link[user, slot]
            if antenna < 0 or not trial.linked[link] or feeds(state, state.link_station[link]):
                continue
            added = pick_link(state, user, False, True) if uniform(state.random) < 0.7 else -1
            added = added if added >= 0 else pick_link(state, user, False, False)
            trial.linked[link] = False
            if added >= 0:
                trial.linked[added] = True
        for slot in range(state.choice.shape[1]):
            if state.choice[user, slot] >= 0 and trial.linked[state.link[user, slot]]:
                heard[state.choice[user, slot]] = 1.0
    for antenna in range(len(heard)):
        trial.fed[antenna] &= heard[antenna] > 0
