"""From searches of single slots to a schedule, and the threshold rule that it is set against.

Where dwell times or switching costs tie the slots together, the search goes from coarse to fine.
The whole period is planned for its highest loads, then each half from there, and so on down to
single slots. A cell may change over a span only if the schedule then keeps its dwell time.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, sums
from cranopt._base.deadline import Deadline, Progress
from cranopt._jit.compiling import demand
from cranopt.operation.shutdown import dwell, kernels
from cranopt.operation.shutdown.annealing import Found, Slot
from cranopt.operation.shutdown.period import Period, Verdict

_THRESHOLD_STEP = 0.05
_CURVE_STEPS = 33
_SWEEPS = 8
_SMALL = 220  # a network with fewer free cells is annealed several times
_MOST_RUNS = 12
_PATIENCE = 4  # runs that find nothing better
_REPAIRS = 3
_POLL_S = 0.05

Task = TypeVar("Task")


class Scheduler:
    """Works on several slots at once, in threads. The result does not depend on their number."""

    def __init__(self, period: Period, workers: int) -> None:
        self.was_hurried = False  # whether a time limit has shortened any work
        self._period = period
        self._workers = workers
        self._stopping = threading.Event()
        self._slots, cells = period.counted.shape
        # The quiet slots save most, so under a time limit they come first.
        self._quiet_first = np.argsort(period.counted.sum(1), kind="stable")
        loads = np.linspace(0, 1, _CURVE_STEPS)[:, None].repeat(cells, 1)
        awake_w = (period.watts(loads, True) - period.watts(loads, False)).T
        self._links = kernels.links_of(period.model, awake_w, period.max_coverage_loss)
        demand()  # so that compiling is not counted as work

    def each(
        self,
        work: Callable[[Task], None],
        tasks: Sequence[Task],
        deadline: Deadline,
        stage: str,
        done: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        """Do the tasks that there is time for. Progress goes over the range that is `done`."""

        def unless_stopping(task: Task) -> None:
            if not self._stopping.is_set():
                work(task)

        if deadline.report(Progress(stage, done[0])):
            return
        self._stopping.clear()
        with ThreadPoolExecutor(self._workers) as pool:
            try:
                waiting = {pool.submit(unless_stopping, task) for task in tasks}
                while waiting:
                    finished, waiting = wait(waiting, _POLL_S)
                    for future in finished:
                        future.result()
                    fraction = done[1] - (done[1] - done[0]) * len(waiting) / len(tasks)
                    if deadline.report(Progress(stage, fraction)):
                        self.was_hurried = True
                        self._stopping.set()
            finally:
                self._stopping.set()

    def rule(self, deadline: Deadline) -> list[Verdict | None]:
        """By slot, the rule with its best threshold; None if time ran out."""
        period = self._period
        cells = period.model.cells
        sector = period.model.sector
        below_hz = np.zeros(len(cells))
        for hertz in np.unique(cells.carrier_hz):
            own_hz = sums(sector, cells.bandwidth_hz * (cells.carrier_hz == hertz), len(cells))
            below_hz += own_hz[sector] * (cells.carrier_hz > hertz)
        thresholds = np.arange(0, period.max_load + 1e-9, _THRESHOLD_STEP)
        tuned: list[Verdict | None] = [None] * self._slots

        def tune(slot: int) -> None:
            used_hz = sums(sector, period.counted[slot] * cells.bandwidth_hz, 0)[sector]
            choices = period.pinned[slot] | (used_hz >= thresholds[:, None] * below_hz)
            distinct = np.r_[True, (choices[1:] != choices[:-1]).any(1)]
            hopeful = self._slot([slot]).hopeful(choices[distinct])
            for found in sorted(hopeful, key=lambda each: each.total_w):
                if (verdict := period.judge(slot, found.awake, found.load)).holds:
                    tuned[slot] = verdict
                    return

        self.each(tune, self._quiet_first.tolist(), deadline, "rule")
        return tuned

    def plan(
        self,
        rule: Sequence[Verdict | None],
        dwell_slots: int,
        switch_w: float,
        effort: float,
        seed: int,
        deadline: Deadline,
    ) -> list[Verdict]:
        """A schedule whose slots all hold. `switch_w` is a switch's energy spread over one slot."""
        period = self._period
        is_tied = self._slots > 1 and (dwell_slots > 1 or switch_w > 0)
        active = np.ones(period.counted.shape, bool)
        verdicts = [None if is_tied else each for each in rule]
        passes = self._passes(dwell_slots) if is_tied else [[*self._quiet_first[:, None]]]
        waves = [
            wave
            for spans in passes
            for wave in (self._apart(spans, dwell_slots) if is_tied else [spans])
        ]
        total = sum(map(len, waves))
        searching = deadline.part(0.8 if is_tied else 1.0)
        allowed_s = math.inf
        if (left_s := searching.left_s(0.5)) is not None:  # the rest is for the descents
            allowed_s = left_s * self._workers / total

        def search(task: tuple[int, Ints]) -> None:
            number, span = task
            free = ~period.pinned[span].any(0)
            waking_w: Floats | float = 0.0
            if is_tied:
                flipped = before.copy()
                flipped[span] ^= True
                free &= ~dwell.short_runs(flipped, dwell_slots).any(0)
                more = dwell.switches(flipped).sum(0) - dwell.switches(before).sum(0)
                waking_w = np.where(before[span[0]], -more, more) * switch_w / len(span)
            rng = np.random.default_rng([seed, number])
            share = effort / (2 if is_tied else 1)
            found = self._search(span, before[span[0]], free, waking_w, share, allowed_s, rng)
            if found is None:
                return
            if len(span) == 1:
                verdict = self._verified(
                    span[0], found.awake, found.load, 0 if is_tied else _REPAIRS
                )
                if verdict is None or (not is_tied and self._is_worse(verdict, verdicts[span[0]])):
                    return
                verdicts[span[0]] = verdict
            active[span] = found.awake

        done = 0
        for wave in waves:
            before = active.copy()
            progress = done / total, (done + len(wave)) / total
            self.each(search, list(enumerate(wave, done)), searching, "search", progress)
            done += len(wave)
        for slot, verdict in enumerate(verdicts):
            active[slot] = active[slot] if verdict is None else verdict.awake
        return self._mended(active, verdicts, dwell_slots, deadline.overtime(1.0))

    def _search(
        self,
        span: Ints,
        awake: Mask,
        free: Mask,
        waking_w: Floats | float,
        effort: float,
        allowed_s: float,
        rng: np.random.Generator,
    ) -> Found | None:
        began = time.monotonic()
        sweeps = math.ceil(_SWEEPS * effort)

        def spent() -> float:
            if self._stopping.is_set():
                return math.inf
            return (time.monotonic() - began) / max(allowed_s, 1e-9)

        def stages() -> Iterator[float]:
            for stage in np.linspace(0, 1, sweeps):
                yield min(max(stage, spent()), 1.0)
                if spent() >= 1:
                    self.was_hurried = True
                    return

        slot = self._slot(span)
        best = slot.start(awake, waking_w)
        fruitless = 0
        for run in range(min(max(_SMALL // max(free.sum(), 1), 1), _MOST_RUNS) * free.any()):
            if run and spent() >= 0.5:
                self.was_hurried = True
                break
            if run:
                slot.start(awake, waking_w)
            found = slot.anneal(free, stages(), rng, best)
            fruitless = fruitless + 1 if found is best else 0
            best = found
            if fruitless == _PATIENCE:
                break
        return best

    def _mended(
        self, active: Mask, verdicts: list[Verdict | None], dwell_slots: int, deadline: Deadline
    ) -> list[Verdict]:
        """Judge the slots that are left, and wake cells until all hold and keep the dwell time.

        Cells only wake here, and a slot with all of them awake holds, so this ends.
        """
        period = self._period
        everyone = np.ones(active.shape[1], bool)

        def mend(slot: int) -> None:
            verdicts[slot] = self._verified(slot, active[slot].copy(), None, _REPAIRS)

        while pending := [slot for slot, verdict in enumerate(verdicts) if verdict is None]:
            self.each(mend, pending, deadline, "verification")
            for slot in pending:
                verdict = verdicts[slot] = verdicts[slot] or period.judge(slot, everyone)
                active[slot] = verdict.awake
            steady = dwell.woken_for_dwell(active, dwell_slots)
            for changed in np.flatnonzero((steady != active).any(1)):
                verdicts[changed] = None
            active[:] = steady
            # Giving up on these few slots would wake their neighbours in turn, and so all.
            deadline = deadline.overtime(1.0)
        return list(filter(None, verdicts))

    def _verified(
        self, slot: int, awake: Mask, guess: Floats | None, repairs: int
    ) -> Verdict | None:
        """By the plain model, with more cells awake if it does not hold; None if that fails."""
        verdict = self._period.judge(slot, awake, guess)
        rng = np.random.default_rng(slot)
        for _ in range(repairs):
            if verdict.holds:
                break
            found = self._slot([slot]).repaired(verdict.awake, verdict.flow.load, rng)
            if found is None:
                return None
            verdict = self._period.judge(slot, found.awake, found.load)
        return verdict if verdict.holds else None

    def _is_worse(self, verdict: Verdict, other: Verdict | None) -> bool:
        if other is None:
            return False
        both = verdict, other
        load = np.array([each.flow.load for each in both])
        own_w, other_w = self._period.watts(load, np.array([each.awake for each in both])).sum(1)
        return bool(own_w >= other_w)

    def _slot(self, span: Sequence[int] | Ints) -> Slot:
        """With the highest loads of these slots, and the least room above them."""
        counted = self._period.counted[span]
        room = (self._period.limit[span] - counted).min(0)
        return Slot(self._period.model, self._links, counted.max(0), counted.max(0) + room)

    def _passes(self, dwell_slots: int) -> list[list[Ints]]:
        """Ever shorter spans. They start at the busiest slot, so that a night is seldom cut."""
        slots = np.roll(np.arange(self._slots), -self._period.counted.sum(1).argmax())
        passes = [[slots]]
        while len(passes[-1][-1]) >= 2 * max(dwell_slots, 2):
            passes.append([half for span in passes[-1] for half in np.array_split(span, 2)])
        singles = [*slots[:, None]]
        return [*passes, singles, singles[::-1]]

    def _apart(self, spans: list[Ints], dwell_slots: int) -> list[list[Ints]]:
        """The spans in groups, within which none can change what another may do."""
        gap = max(dwell_slots, 1)
        waves: list[tuple[list[Ints], Mask]] = []
        for span in spans:
            wave = next((each for each in waves if not each[1][span].any()), None)
            if wave is None:
                waves.append(wave := ([], np.zeros(self._slots, bool)))
            wave[0].append(span)
            wave[1][(span[0] + np.arange(-gap, len(span) + gap)) % self._slots] = True
        return [members for members, _ in waves]
