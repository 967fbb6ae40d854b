"""From a measured point to the smoothed objective and the next subproblem."""

import math
from collections.abc import Callable

import numpy as np

from cranopt import majorizers
from cranopt.errors import InputError
from cranopt.ir import Problem, Subproblem
from cranopt.ir.measure import Meter
from cranopt.ir.terms import Activation, CompressedSignal, Majorizer, SharedData, TransmitPower

Bound = Callable[[], tuple[float, Subproblem]]
_NONE = np.zeros(0)


def bound_at(meter: Meter, problem: Problem, majorizer: Majorizer) -> Bound:
    """A function that majorizes `problem` at the point that `meter` last measured."""

    def by_terms() -> tuple[float, Subproblem]:
        value, subproblem = problem._majorize(meter.usage, majorizer)
        weights = subproblem.beam_weights
        if not (math.isfinite(value + weights.dot(weights)) and weights[weights.argmin()] > 0):
            raise InputError(
                f"majorizer {majorizers.name_of(majorizer)} gave a value or slope that is "
                "negative or not finite; cranopt.testing.check_majorizer finds where"
            )
        return value, subproblem

    return _compiled(meter, problem, majorizer) or by_terms


def _compiled(meter: Meter, problem: Problem, majorizer: Majorizer) -> Bound | None:
    """The same numbers from one kernel, for the paper's terms and stand-in.

    At the paper's size the terms' two dozen NumPy calls cost more than the solve that they feed.
    """
    from cranopt.mm.compiled.reweighting import Reweighting, reweight

    kinds = [type(term) for term in problem.terms]
    if type(majorizer) is not majorizers.Log or kinds[:-1] != [TransmitPower, Activation]:
        return None
    transmit, activation, backhaul = problem.terms
    assert isinstance(transmit, TransmitPower) and isinstance(activation, Activation)
    if not (type(backhaul) is SharedData or type(backhaul) is CompressedSignal):
        return None
    if transmit.curves.splines or backhaul.curves.splines or activation.members is not None:
        return None
    constraints, per_mbps = problem.constraints, backhaul.curves.lines
    if isinstance(backhaul, SharedData):
        prices, gap = (
            per_mbps[constraints.link_station] * backhaul.rates_mbps[constraints.link_user],
            0.0,
        )
    else:
        prices, gap = (
            per_mbps[constraints.antenna_station] * backhaul.mbps_per_nat,
            backhaul.quantizer_gap,
        )
    model = Reweighting(
        transmit.curves.lines,
        activation.wake_w,
        prices,
        constraints.link_station,
        np.empty(constraints.stations + len(prices)),
        majorizer.station_tau_w,
        majorizer.link_tau_w,
        gap,
    )
    ledger, entries, limits = meter.ledger, len(constraints.entry_user), constraints.max_power_w

    def shared() -> tuple[float, Subproblem]:
        beams = np.empty(entries)
        return reweight(model, ledger, beams, _NONE), Subproblem(constraints, limits, beams)

    def compressed() -> tuple[float, Subproblem]:
        beams, noise = np.empty(entries), np.empty(len(prices))
        return reweight(model, ledger, beams, noise), Subproblem(
            constraints, limits, beams, noise, prices
        )

    return shared if isinstance(backhaul, SharedData) else compressed
