"""The backend contract as a suite. No answer in it comes from another backend."""

import copy
import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, scalar, whole
from cranopt.backends import registry
from cranopt.backends.base import CAPABILITIES, Backend, Solution
from cranopt.ir import Constraints, Point, PowerCaps, Subproblem, signals
from cranopt.ir.noise import noise_of
from cranopt.ir.power_caps import NO_CAPS
from cranopt.model.moments import KNOWN, Moments
from cranopt.testing import closed_forms
from cranopt.testing.planted import Known, Recipe, plant

_SIZES = (1, 2), (2, 3), (3, 4)  # users and stations, smallest first
_DESCENT_STEPS = 40
_FEATURES = {
    "changing weights": Recipe(),
    "binding budgets": Recipe(binding=True),
    "idle stations": Recipe(idle=True),
    "weights up to 1e12": Recipe(decades=12),
    "microwatts": Recipe(binding=True, unit_w=1e-6),
    "tens of watts": Recipe(binding=True, unit_w=30),
    "convex loads": Recipe(bent=True, binding=True, idle=True),
}
_CAPS = {
    "caps on antennas": Recipe(caps="fixed", idle=True),
    "caps on receivers": Recipe(caps="fixed", receivers=True, unit_w=30),
    "changing cap limits": Recipe(caps="changing", receivers=True, unit_w=1e-6),
    "priced caps": Recipe(caps="priced", receivers=True, binding=True, idle=True),
    "convex caps": Recipe(caps="convex", receivers=True, bent=True, idle=True),
}


def _also_compressed(recipes: dict[str, Recipe]) -> dict[str, Recipe]:
    return recipes | {f"compression, {n}": replace(r, compressed=True) for n, r in recipes.items()}


def _quantized(name: str, base: Recipe) -> dict[str, Recipe]:
    return {
        name: replace(base, binding=True, idle=True, unit_w=1e-6),
        f"{name}, weights up to 1e12": replace(base, decades=12),
        f"{name}, backhaul limits": replace(base, ratios=True, idle=True),
        f"{name}, caps on receivers": replace(base, caps="fixed", receivers=True, unit_w=30),
        f"{name}, convex caps": replace(base, caps="convex", receivers=True, bent=True),
        f"{name}, channel error": replace(base, fading="variance", ratios=True),
    }


# A recipe's place seeds its networks, so new ones go at the end.
RECIPES = {
    **_also_compressed(_FEATURES),
    "compression, backhaul limits": Recipe(compressed=True, ratios=True, idle=True),
    **_also_compressed(_CAPS),
    **_also_compressed({"channel error": Recipe(fading="variance", binding=True, unit_w=1e-6)}),
    "shared pilots": Recipe(fading="pilots", binding=True, idle=True, unit_w=30),
    "moments for each beam": Recipe(fading="beams", idle=True),
    "channel error, weights up to 1e12": Recipe(fading="variance", decades=12),
    "channel error, convex caps": replace(_CAPS["convex caps"], fading="variance"),
    "channel error, backhaul limits": Recipe(fading="variance", compressed=True, ratios=True),
    **_quantized("hybrid", Recipe(compressed=True, coded=True)),
    **_quantized("multivariate compression", Recipe(compressed=True, correlated=True)),
}


def check_backend(
    backend: Backend | str, *, tolerance: float = 1e-4, examples: int = 3, seed: int = 0
) -> dict[str, str]:
    """Raise `AssertionError`, with a small subproblem, unless the backend keeps its contract.

    Constraints are recomputed from the point, and its cost is held against a closed form or a
    minimiser planted through the optimality conditions.

    Args:
        backend: a name or an object.
        tolerance: the relative miss allowed in constraints and in cost.
        examples: how many networks to try for each check.
        seed: the same seed gives the same networks.

    Returns:
        Each check's outcome: "passed", "not declared: CAPABILITY" if it could not be run, or
        "no certificate" if the backend says "failed" where it could have said "infeasible".
    """
    backend, tolerance = registry.resolve(backend), scalar("tolerance", tolerance)
    examples, seed = whole("examples", examples, 1), whole("seed", seed)
    if unknown := set(backend.capabilities) - CAPABILITIES:
        names = ", ".join(sorted(CAPABILITIES))
        raise AssertionError(f"unknown capabilities {sorted(unknown)}; choose from {names}")

    _check_steps(backend, "closed form", [_one_user()], tolerance)
    report = {"closed form": "passed"}
    for name, recipe in RECIPES.items():
        if reason := _undeclared(backend, recipe.needs):
            report[name] = reason
            continue
        for steps in _planted(name, examples, seed):
            _check_steps(backend, name, steps, tolerance)
        report[name] = "passed"
    for name, needs, known in (*closed_forms.with_floors(), *closed_forms.with_tangents()):
        if not (reason := _undeclared(backend, needs)):
            _check_descent(backend, name, known, tolerance)
        report[name] = reason or "passed"
    name = "amplitudes without signs"
    if not (reason := _undeclared(backend, ["nonnegative", "fading"])):
        _check_steps(backend, name, [closed_forms.without_signs()], tolerance)
    report[name] = reason or "passed"
    for name, needs, subproblem in _impossible():
        if reason := _undeclared(backend, needs):
            report[name] = reason
            continue
        status = backend.prepare(subproblem.constraints)(subproblem).status
        if status not in ("infeasible", "failed"):
            raise _fault(backend, name, f"says {status!r}, but no point exists", subproblem)
        report[name] = "passed" if status == "infeasible" else "no certificate"
    return report


@functools.lru_cache(4 * len(RECIPES))
def _planted(name: str, examples: int, seed: int) -> list[list[Known]]:
    """Planting takes longer than most solves. Backends get only copies, so these can be kept."""
    rng = np.random.default_rng([seed, list(RECIPES).index(name)])
    sizes = sorted(_SIZES[-1 - i % len(_SIZES)] for i in range(examples))
    return [plant(RECIPES[name], *size, rng) for size in sizes]


def _undeclared(backend: Backend, needs: list[str]) -> str | None:
    missing = [name for name in needs if name not in backend.capabilities]
    return f"not declared: {', '.join(missing)}" if missing else None


def _one_user() -> Known:
    """Two antennas with gains 1 and 4 and weights 1 and 2: w is in proportion to h̄/α."""
    constraints = Constraints(
        np.array([[1, 2j]]), np.array([3.0]), np.arange(2), np.ones((1, 2), bool), np.full(2, 20.0)
    )
    best = Point(np.array([1, -1j]) / np.sqrt(3))
    return Known(Subproblem(constraints, constraints.max_power_w, np.array([1.0, 2.0])), best)


def _impossible() -> Iterator[tuple[str, list[str], Subproblem]]:
    """Subproblems without a point, and the capabilities that each needs."""
    ones, strong = np.ones(2), np.array([[9, 9j]])
    # The receiver stands behind the user, and so hears at least twice its limit.
    behind = PowerCaps(np.array([1e-14]), np.array([0]), np.array([2]), ones[:1], 1e-7 * strong)
    cases = {
        "too little power": (strong / 18, NO_CAPS, KNOWN),  # the SNR is at most 1
        "twin users": (strong[[0, 0]], NO_CAPS, KNOWN),  # each must be louder than the other
        "too low a cap": (strong, behind, KNOWN),
        "too much error": (strong, NO_CAPS, Moments(np.full((1, 1, 2), 162.0))),  # an SINR below 1
    }
    for name, (channel, caps, moments) in cases.items():
        targets, allowed = np.full(len(channel), 2.0), np.ones(channel.shape, bool)
        constraints = Constraints(
            channel, targets, np.arange(2), allowed, ones, caps=caps, moments=moments
        )
        weights, needs = (
            np.ones(channel.size),
            ["power-caps"] * len(caps) + ["fading"] * bool(moments),
        )
        yield name, needs, Subproblem(constraints, ones, weights)
        quantized = Subproblem(replace(constraints, compressed=True), ones, weights, ones, ones)
        yield f"compression, {name}", ["compression", *needs], quantized


def _check_steps(backend: Backend, name: str, steps: list[Known], tolerance: float) -> None:
    given = copy.deepcopy([known.subproblem for known in steps])
    solver = backend.prepare(given[0].constraints)
    # Checked only afterwards, to notice a solver that writes over its earlier answers.
    solutions = [solver(subproblem) for subproblem in given]
    for index, (known, used, solution) in enumerate(zip(steps, given, solutions, strict=True)):
        fault = _violation(known, solution, tolerance)
        if not all(map(np.array_equal, _numbers(used).values(), _numbers(known[0]).values())):
            fault = "changes the subproblem that it is given"
        if fault:
            raise _fault(backend, f"{name}, solve {index + 1}", fault, known.subproblem)


def _check_descent(backend: Backend, name: str, known: Known, tolerance: float) -> None:
    """Each answer is the next anchor, and they must descend to the minimum."""
    subproblem, solver = known.subproblem, backend.prepare(known.subproblem.constraints)
    for step in range(1, _DESCENT_STEPS + 1):
        assert subproblem.anchor is not None
        solution = solver(subproblem)
        if fault := _violation(Known(subproblem, subproblem.anchor), solution, tolerance):
            raise _fault(backend, f"{name}, solve {step}", fault, subproblem)
        if not (fault := _violation(known, solution, tolerance)):
            return
        subproblem = subproblem._replace(anchor=solution.point)
    raise _fault(backend, f"{name}, after {_DESCENT_STEPS} solves", str(fault), subproblem)


def _violation(known: Known, solution: Solution, tolerance: float) -> str | None:
    """What is wrong with an answer, if anything."""
    (subproblem, optimum), constraints = known, known.subproblem.constraints
    if not isinstance(solution, Solution):
        return f"returns {type(solution).__name__}, not a Solution"
    if solution.status != "solved" or (point := solution.point) is None:
        return f"says {solution.status!r} ({solution.message}) with no point, but one exists"
    shapes, needed = ([getattr(part, "shape", None) for part in p] for p in (point, optimum))
    if shapes != needed:
        return f"returns a point of shapes {shapes}, where {needed} are needed"
    if not all(np.isfinite(part).all() for part in point if part is not None):
        return "returns a point that is not finite"
    noise_w = constraints.noise(point)
    stray = np.count_nonzero(np.asarray(point.quantization_w)) > np.count_nonzero(noise_w)
    if stray or (constraints.noise_w(point)[constraints.quantized] <= 0).any():
        return "must give positive quantization_w on quantised antennas, and zero on the others"
    if not noise_of(noise_w).is_valid:
        return "must give a covariance that is Hermitian and positive definite"

    overshoot = constraints.budget_use(point) / subproblem.budgets.limits - 1
    misses = _hearing_misses(constraints, point) | {
        "the budget of station": overshoot[: constraints.stations],
        "the limit of cap": overshoot[constraints.stations :],
    }
    if constraints.nonnegative:
        entries = point.coefficients
        misses["the sign of entry"] = abs(entries - abs(entries)) / abs(entries).max()
    if constraints.max_signal_ratio is not None:
        ratios = constraints.signal_ratios(point)
        misses["the signal ratio of antenna"] = ratios / constraints.max_signal_ratio - 1
    for what, miss in misses.items():
        if miss.max(initial=0) > tolerance:
            return f"misses {what} {miss.argmax()} by {miss.max():.2g}"

    # The logarithms' constant depends on the unit of power, so it is no measure of size.
    size = subproblem.cost(Point(optimum.coefficients)) + subproblem.quantizer_weights[1].sum()
    cost = _cost(subproblem, point)
    least = _cost(subproblem, optimum)
    if cost - least > tolerance * size:
        return f"is not optimal: its point costs {cost:.8g}, and the minimum is {least:.8g}"
    return None


def _hearing_misses(constraints: Constraints, point: Point) -> dict[str, Floats]:
    beams = constraints.beamformers(point)
    noise_w = constraints.noise(point)
    misses = {"the signed sum": constraints.sums.misses(beams, noise_w, constraints.band)}
    if (receptions := constraints.receptions) is not None:
        unmet = receptions.misses(constraints.nats(point), point.shares)
        return misses | {"the reception or rate": unmet}
    sinr = signals.sinr(constraints.channel, constraints.moments, beams, noise_w)
    return misses | {
        "the SINR target of user": 1 - sinr / constraints.sinr_targets,
        "the floor of member or sum": 1 - constraints.floors.reached(beams, noise_w),
    }


def _cost(subproblem: Subproblem, point: Point) -> float:
    """With what the rates are worth, if they are in a goal."""
    if subproblem.terms is None or point.shares is None:
        return subproblem.cost(point)
    return subproblem.cost(point) + float(subproblem.terms.share_weights @ point.shares)


def _numbers(subproblem: Subproblem) -> dict[str, np.ndarray]:
    constraints = subproblem.constraints
    shown = "channel", "sinr_targets", "antenna_station", "allowed", "max_signal_ratio", "coded"
    fields = {name: getattr(constraints, name) for name in shown} | subproblem._asdict()
    if constraints.correlated:
        fields["quantizer_gap"] = np.array(constraints.quantizer_gap)
    if len(constraints.caps):
        fields |= {f"caps.{name}": value for name, value in vars(constraints.caps).items()}
    if len(constraints.floors):
        floors = vars(constraints.floors) | vars(constraints.floors.powers)
        fields |= {f"floors.{name}": value for name, value in floors.items()}
    if constraints.receptions is not None:
        fields |= {f"receptions.{n}": value for n, value in vars(constraints.receptions).items()}
    fields["anchor"] = subproblem.anchor and subproblem.anchor.coefficients
    moments = vars(constraints.moments).items()
    fields |= {f"moments.{name}": value for name, value in moments if value.size}
    return {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}


def _fault(backend: Backend, check: str, fault: str, subproblem: Subproblem) -> AssertionError:
    lines = [f"backend {backend.name!r} {fault} (check: {check})"]
    for name, value in _numbers(subproblem).items():
        prefix = f"  {name} = "
        lines.append(prefix + np.array2string(value, precision=6, separator=", ", prefix=prefix))
    return AssertionError("\n".join(lines))
