"""Whether a user's cost can be minimised, and is priced as it is written."""

from functools import partial

import numpy as np
from hypothesis import strategies as st

from cranopt import majorizers
from cranopt._base.arrays import Floats, whole
from cranopt._base.errors import InputError
from cranopt.ir import Cost, Evaluation, Problem, Quantity
from cranopt.ir.costs import Term, as_cost
from cranopt.model.power.curves import Curve, FunctionCurve
from cranopt.testing.curves import check_derivatives, check_repeatable, loads_up_to
from cranopt.testing.draws import for_all, points
from cranopt.testing.objectives import Case, check_bound


def check_cost(
    problem: Problem, cost: Cost | Quantity | float, *, examples: int = 25, seed: int = 0
) -> None:
    """Raise `AssertionError`, with a small counterexample, unless the cost is sound.

    Each curve must be finite, not negative, not decreasing and repeatable over the range of its
    quantity, and a `Curve`'s slope and curvature must fit its values. At drawn points, the cost's
    entry in `costs_w` must be the curve of the quantity, and the bound on the whole objective must
    meet the conditions of `check_majorizer`.

    Args:
        problem: the problem to which the cost is to be added. Its caps limit the range.
        cost: whatever `Problem.plus` takes.
        examples: how many pairs of points to draw.
        seed: the same seed draws the same points.
    """
    drawn, cost = points(problem), as_cost(cost, "cost")
    examples, seed, name = whole("examples", examples, 1), whole("seed", seed), "checked"
    while name in problem.costs:
        name += " again"
    try:
        # The parts of a maximum are checked as if they were added.
        cost = Cost(sum(cost.maxima, cost.parts))
        priced = problem.plus(**{name: cost})
        for (curve, quantity), term in zip(cost.parts, priced.costs[name], strict=True):
            _check_curves(curve, quantity, term)
        cases = st.builds(Case, st.just(priced), drawn, drawn)
        with np.printoptions(precision=4, threshold=12):
            # One more, because Hypothesis always begins with silence.
            for_all(cases, partial(_check_case, name, cost), examples + 1, seed)
    except InputError as error:
        raise AssertionError(str(error)) from error


def _check_curves(curve: Curve, quantity: Quantity, term: Term) -> None:
    """The term's own curves start from the quantity's constant, and hand counts over as `int`."""
    for shifted, profile, rows, ceiling in term.curves.groups:
        loads = loads_up_to(top := min(float(profile.loads[-1]), ceiling))
        repeated = np.arange(top + 1) if profile.is_complete else loads
        check_repeatable(shifted, repeated, f"of {term.quantity}")
        if ((loads := loads + quantity.constant[rows[0]]) > 0).all():
            check_derivatives(curve, loads, f"of {quantity}")


def _check_case(name: str, cost: Cost, case: Case) -> None:
    for point in (case.anchor, case.other):
        _check_watts(
            name, cost, Evaluation.at(case.problem.lowered, point), case.problem.costs[name]
        )
    check_bound(majorizers.Log(), case)


def _check_watts(name: str, cost: Cost, at: Evaluation, terms: tuple[Term, ...]) -> None:
    wanted, places = 0.0, []
    for (curve, quantity), term in zip(cost.parts, terms, strict=True):
        bare, values = term.quantity.value(at.fields), quantity.value(at.fields)
        for _, profile, rows, ceiling in term.curves.groups:
            if (bare[rows] > ceiling).any():  # past a cap, where the curve is never called
                return
            wanted += _watts(curve, values[rows], profile.is_complete and ceiling > 0)
        places.append(f"{quantity} is {values.reshape(quantity.shape)}")
    if not abs((found := at.costs_w[name]) - wanted) <= 1e-9 * abs(wanted):
        raise AssertionError(
            f"wrong watts: costs_w has {found:.9g} W and {cost!r} gives {wanted:.9g} W, where "
            + " and ".join(places)
        )


def _watts(curve: Curve, values: Floats, is_count: bool) -> float:
    """One element at a time, from what the user wrote."""
    if is_count and isinstance(curve, FunctionCurve):
        function = curve.function
        curve = FunctionCurve(lambda load: function(load if np.ndim(load) else round(float(load))))
    return float(sum(curve(values[index : index + 1])[0] for index in range(len(values))))
