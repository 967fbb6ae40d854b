"""The backend contract as a suite. No answer in it comes from another backend."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._arrays import scalar, whole
from cranopt.backends import registry
from cranopt.backends.base import CAPABILITIES, Backend, Solution
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.testing.planted import Known, Recipe, plant, station_w

_SIZES = (1, 2), (2, 3), (3, 4)  # users and stations, smallest first
_FEATURES = {
    "changing weights": Recipe(),
    "binding budgets": Recipe(binding=True),
    "idle stations": Recipe(idle=True),
    "weights up to 1e12": Recipe(decades=12),
    "microwatts": Recipe(binding=True, unit_w=1e-6),
    "tens of watts": Recipe(binding=True, unit_w=30),
    "convex loads": Recipe(bent=True, binding=True, idle=True),
}
RECIPES = {
    **_FEATURES,
    **{f"compression, {name}": replace(r, compressed=True) for name, r in _FEATURES.items()},
    "compression, backhaul limits": Recipe(compressed=True, ratios=True, idle=True),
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
        known = ", ".join(sorted(CAPABILITIES))
        raise AssertionError(f"unknown capabilities {sorted(unknown)}; choose from {known}")

    _check_steps(backend, "closed form", [_one_user()], tolerance)
    report = {"closed form": "passed"}
    for number, (name, recipe) in enumerate(RECIPES.items()):
        needs = {
            "compression": recipe.compressed,
            "convex-loads": recipe.bent,
            "backhaul-limits": recipe.ratios,
        }
        if missing := [
            n for n, needed in needs.items() if needed and n not in backend.capabilities
        ]:
            report[name] = f"not declared: {', '.join(missing)}"
            continue
        rng = np.random.default_rng([seed, number])
        for size in sorted(_SIZES[-1 - i % len(_SIZES)] for i in range(examples)):
            _check_steps(backend, name, plant(recipe, *size, rng), tolerance)
        report[name] = "passed"
    for name, subproblem in _impossible():
        if subproblem.constraints.compressed and "compression" not in backend.capabilities:
            report[name] = "not declared: compression"
            continue
        status = backend.prepare(subproblem.constraints)(subproblem).status
        if status not in ("infeasible", "failed"):
            raise _fault(backend, name, f"says {status!r}, but no point exists", subproblem)
        report[name] = "passed" if status == "infeasible" else "no certificate"
    return report


def _one_user() -> Known:
    """Two antennas with gains 1 and 4 and weights 1 and 2: w is in proportion to h̄/α."""
    constraints = Constraints(
        np.array([[1, 2j]]), np.array([3.0]), np.arange(2), np.ones((1, 2), bool), np.full(2, 20.0)
    )
    best = Point(np.array([1, -1j]) / np.sqrt(3))
    return Known(Subproblem(constraints, constraints.max_power_w, np.array([1.0, 2.0])), best)


def _impossible() -> Iterator[tuple[str, Subproblem]]:
    channels = {
        "too little power": np.array([[0.5, 0.5j]]),  # the SNR is at most 1
        "twin users": np.array([[9, 9j], [9, 9j]]),  # each would have to be louder than the other
    }
    ones = np.ones(2)
    for name, channel in channels.items():
        allowed = np.ones(channel.shape, bool)
        constraints = Constraints(channel, np.full(len(channel), 2.0), np.arange(2), allowed, ones)
        weights = np.ones(channel.size)
        yield name, Subproblem(constraints, ones, weights)
        constraints = replace(constraints, compressed=True)
        yield f"compression, {name}", Subproblem(constraints, ones, weights, ones, ones)


def _check_steps(backend: Backend, name: str, steps: list[Known], tolerance: float) -> None:
    given = copy.deepcopy([known.subproblem for known in steps])
    solver = backend.prepare(given[0].constraints)
    # Judged only afterwards, to notice a solver that writes over its earlier answers.
    solutions = [solver(subproblem) for subproblem in given]
    for index, (known, used, solution) in enumerate(zip(steps, given, solutions, strict=True)):
        fault = _judge(known, solution, tolerance)
        if not all(map(np.array_equal, _numbers(used).values(), _numbers(known[0]).values())):
            fault = "changes the subproblem that it is given"
        if fault:
            raise _fault(backend, f"{name}, solve {index + 1}", fault, known.subproblem)


def _judge(known: Known, solution: Solution, tolerance: float) -> str | None:
    """What is wrong with an answer, if anything."""
    (subproblem, optimum), constraints = known, known.subproblem.constraints
    if not isinstance(solution, Solution):
        return f"returns {type(solution).__name__}, not a Solution"
    if solution.status != "solved" or (point := solution.point) is None:
        return f"says {solution.status!r} ({solution.message}) with no point, but one exists"
    shapes, needed = ([getattr(part, "shape", None) for part in p] for p in (point, optimum))
    if shapes != needed:
        return f"returns a point of shapes {shapes}, where {needed} are needed"
    noise_w = (
        np.zeros(constraints.antennas) if point.quantization_w is None else point.quantization_w
    )
    if not (np.isfinite(point.coefficients).all() and np.isfinite(noise_w).all()):
        return "returns a point that is not finite"
    if constraints.compressed and (np.sign(noise_w) != constraints.allowed.any(0)).any():
        return "must give positive quantization_w on fed antennas, and zero on the others"

    beams = constraints.beamformers(point)
    heard = abs(constraints.channel @ beams) ** 2
    unwanted = heard.sum(1) - heard.diagonal() + abs(constraints.channel) ** 2 @ noise_w + 1
    misses = {
        "the SINR target of user": 1 - heard.diagonal() / unwanted / constraints.sinr_targets,
        "the budget of station": station_w(constraints, point) / subproblem.max_power_w - 1,
    }
    if constraints.max_signal_ratio is not None:
        ratios = (abs(beams) ** 2).sum(1) / np.where(noise_w > 0, noise_w, 1)
        misses["the signal ratio of antenna"] = ratios / constraints.max_signal_ratio - 1
    for what, miss in misses.items():
        if miss.max() > tolerance:
            return f"misses {what} {miss.argmax()} by {miss.max():.2g}"

    # The logarithms' constant depends on the unit of power, so it is no measure of size.
    size = subproblem.cost(Point(optimum.coefficients))
    if subproblem.log_weights is not None:
        size += subproblem.log_weights[constraints.fed].sum()
    cost, least = subproblem.cost(point), subproblem.cost(optimum)
    if cost - least > tolerance * size:
        return f"is not optimal: its point costs {cost:.8g}, and the minimum is {least:.8g}"
    return None


def _numbers(subproblem: Subproblem) -> dict[str, np.ndarray]:
    constraints = subproblem.constraints
    shown = "channel", "sinr_targets", "antenna_station", "allowed", "max_signal_ratio"
    fields = {name: getattr(constraints, name) for name in shown} | subproblem._asdict()
    return {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}


def _fault(backend: Backend, check: str, fault: str, subproblem: Subproblem) -> AssertionError:
    lines = [f"backend {backend.name!r} {fault} (check: {check})"]
    for name, value in _numbers(subproblem).items():
        prefix = f"  {name} = "
        lines.append(prefix + np.array2string(value, precision=6, separator=", ", prefix=prefix))
    return AssertionError("\n".join(lines))
