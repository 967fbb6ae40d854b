"""What each set of awake stations costs in each slot, solved for only when it is needed."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.stop import Stop
from cranopt.ir import Cap, Problem
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions.base import watts

# From a problem, a warm start and a share of the effort to a plan, found or not.
Planner = Callable[[Problem, Plan | None, float], Plan]
_EFFORT = 0.15  # on a given set, where few choices are left


class Options:
    """Slots with the same rates share a *load*.

    Args:
        problems: by load, with the users that it serves.
        own: each load's best plan with no rule on the stations.
        planner: for the other plans.
    """

    def __init__(self, problems: list[Problem], own: list[Plan], planner: Planner) -> None:
        self._problems, self._own, self._planner = problems, own, planner
        self._found_at: dict[bytes, Plan | None] = {}  # by set, the plan that suggested it
        self._plans: dict[tuple[int, bytes], Plan] = {}
        for load, plan in enumerate(own):
            self._keep(load, plan)

    @property
    def sets(self) -> Mask:
        """(sets, stations)."""
        return np.array([np.frombuffer(key, bool) for key in self._found_at])

    def add(self, awake: Mask) -> None:
        self._found_at.setdefault(awake.tobytes(), None)

    def is_known(self, load: int, awake: Mask) -> bool:
        return (load, awake.tobytes()) in self._plans

    def works(self, load: int, awake: Mask) -> bool:
        return self.plan(load, awake).found

    def plan(self, load: int, awake: Mask) -> Plan:
        """With just these stations awake, though some may be silent."""
        if (plan := self._plans.get(key := (load, awake.tobytes()))) is None:
            active, own = self._problems[load].active, self._own[load]
            rules = [active >= 1.0 * awake, active <= 1.0 * awake]
            fits = own.active is not None and (own.active <= awake).all()
            start = own if fits else self._found_at[key[1]] or own
            plan = self._plans[key] = self._under(rules, load, start)
        return plan

    def nested(self, load: int, last: Plan, *, rising: bool) -> Plan:
        """The best plan that only wakes stations from `last` on, or only lets some sleep.

        Its own set is added.
        """
        assert last.active is not None
        active, awake = self._problems[load].active, 1.0 * last.active
        plan = self._under([active >= awake if rising else active <= awake], load, last)
        if plan.found:
            self._keep(load, plan)
        return plan

    def watts(self, *, hopeful: bool) -> Floats:
        """(loads, sets), inf for what has no plan. The unknown is inf, or a `hopeful` guess."""
        sets, table = self.sets, np.full((len(self._own), len(self._found_at)), np.inf)
        rates = np.array([problem.target_mbps for problem in self._problems])
        for load, (problem, own) in enumerate(zip(self._problems, self._own, strict=True)):
            assert own.active is not None
            more_w = (1.0 * sets - own.active) @ problem.lowered.objective.wake_w
            table[load] = watts(own) + np.maximum(more_w, 0) if hopeful else np.inf
        column = {key: index for index, key in enumerate(self._found_at)}
        for (load, key), plan in self._plans.items():
            if plan.status == Status.INFEASIBLE:  # and so it is at higher rates, on fewer stations
                fewer = (sets <= sets[column[key]]).all(1) & (plan.blamed_users != ())
                table[np.ix_((rates >= rates[load]).all(1), fewer)] = np.inf
        for (load, key), plan in self._plans.items():
            table[load, column[key]] = watts(plan)
        return table

    def _under(self, rules: list[Cap], load: int, start: Plan) -> Plan:
        """The plan under further constraints, which get names that the caller has not used."""
        problem = self._problems[load]
        names = (f"schedule_{number}" for number in itertools.count())
        added = dict(zip((name for name in names if name not in problem.caps), rules, strict=False))
        plan = self._planner(problem.subject_to(**added), start, _EFFORT)
        return _as_own(plan, self._own[load], added)

    def _keep(self, load: int, plan: Plan) -> None:
        assert plan.active is not None
        key = plan.active.tobytes()
        self._found_at[key] = self._found_at.get(key) or plan
        self._plans[load, key] = min(self._plans.get((load, key), plan), plan, key=watts)


def _as_own(plan: Plan, own: Plan, added: Collection[str]) -> Plan:
    """As an answer to the slot's own problem, of which a bound on a given set says nothing."""
    if not plan.found:
        return plan
    return replace(
        plan,
        status=Status.FEASIBLE,
        stop_reason=Stop.BUDGET if plan.stop_reason == Stop.PROVEN else plan.stop_reason,
        message="; ".join(dict.fromkeys(filter(None, (own.message, plan.message)))),
        target_mbps=own.target_mbps,
        rejected_users=own.rejected_users,
        lower_bound_w=own.lower_bound_w,
        shadow_prices={n: p for n, p in (plan.shadow_prices or {}).items() if n not in added},
    )
