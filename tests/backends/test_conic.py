"""The lowering alone, and the loop that chooses its units."""

import functools
from dataclasses import replace

import clarabel
import numpy as np
import pytest
from scipy import sparse

from cranopt.backends.conic import scales
from cranopt.backends.conic.lowering import Lowering
from cranopt.backends.conic.powers import Powers
from cranopt.backends.conic.solver import Answer, ConicSolver
from cranopt.ir import Point, PowerCaps
from cranopt.testing.backends import RECIPES
from cranopt.testing.planted import Recipe, plant


@functools.cache
def planted(recipe, seed=0):
    return plant(recipe, 3, 4, np.random.default_rng(seed))


def lower(subproblem, near=None):
    powers = Powers(subproblem.constraints)
    used = scales.around(powers, subproblem, near or scales.guess(powers, subproblem))
    bent = subproblem.budgets.curvatures.any()
    return Lowering(powers, used.interference, bent=bent)(subproblem, used), used


def matrix_and_constant(program):
    layout = program.layout
    pick = sparse.eye_array(len(program.squares), format="csr")[layout.picks]
    return layout.mix @ sparse.diags_array(program.gains) @ pick, layout.shift @ program.offsets


def variables(program, subproblem, point):
    constraints = subproblem.constraints
    noise = np.sqrt(constraints.noise_w(point)[constraints.quantized])
    beams, values = constraints.beamformers(point), point.coefficients
    if constraints.correlated:  # the columns of the Cholesky factor are further beams
        fed, factor = constraints.fed, np.zeros((constraints.antennas, len(noise)), complex)
        factor[fed] = np.linalg.cholesky(point.quantization_w[np.ix_(fed, fed)])
        values = np.r_[values, factor[fed].T[np.triu_indices(len(fed))]]
        beams, noise = np.c_[beams, factor], noise[:0]
    receivers = constraints.caps.receivers.reshape(-1, constraints.antennas)
    leaks = (receivers @ beams).ravel()
    parts = [values.real, values.imag, noise, leaks.real, leaks.imag]
    hearing = Powers(constraints).hearing
    parts.append(np.bincount(hearing.pool, abs(values[hearing.pooled]) ** 2) ** 0.5)
    _, _, curvatures, knees = subproblem.budgets
    if curvatures.any():
        used = constraints.budget_use(point)
        parts.append((np.maximum(used - knees, 0) * (curvatures > 0))[used > 0])
    return np.concatenate(parts) / program.point.units


def slacks(program, x):
    matrix, constant = matrix_and_constant(program)
    *cones, equalities = np.split(matrix @ x + constant, program.layout.cone_sizes.cumsum())
    assert equalities == pytest.approx(0, abs=1e-9)
    return np.array([cone[0] - np.linalg.norm(cone[1:]) for cone in cones])


@pytest.fixture
def model(run_clarabel):
    def solve(program):
        matrix, constant = matrix_and_constant(program)
        size, logs = len(program.squares), len(program.logs)
        rows = np.zeros((logs, 3, size + logs))
        rows[np.arange(logs), 0, size + np.arange(logs)] = 1
        rows[np.arange(logs), 2, program.layout.logged] = 1
        found = run_clarabel(
            np.r_[program.squares, np.zeros(logs)],
            np.r_[np.zeros(size), -program.logs],
            np.vstack([np.pad(matrix.toarray(), [(0, 0), (0, logs)]), *rows]),
            np.r_[constant, np.tile([0, 1, 0], logs)],
            [clarabel.SecondOrderConeT(n) for n in program.layout.cone_sizes]
            + [clarabel.ZeroConeT(len(program.layout.equalities))]
            + [clarabel.ExponentialConeT()] * logs,
        )
        if "Solved" not in str(found.status):
            return Answer("infeasible", None, str(found.status))
        return Answer("solved", np.array(found.x[:size]), "")

    return solve


@pytest.mark.parametrize("name", RECIPES)
def test_the_optimum_is_feasible_near_one_and_comes_back(name):
    subproblem, optimum = planted(RECIPES[name])[-1]
    program, _ = lower(subproblem, optimum)
    x = variables(program, subproblem, optimum)
    assert slacks(program, x).min() > -1e-9
    assert slacks(program, x)[:3] == pytest.approx(0, abs=1e-9)  # the SINR targets bind
    assert slacks(program, 0.99 * x)[:3].max() < 0
    assert 0.1 < abs(x).max() < 10 and program.squares.max() < 10
    for back, given in zip(program.point(x), optimum, strict=True):
        assert back is given is None or back == pytest.approx(given, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", RECIPES)
def test_the_objective_is_the_cost_up_to_a_constant(name):
    subproblem, optimum = planted(RECIPES[name])[-1]
    program, used = lower(subproblem, optimum)
    noise = optimum.quantization_w
    other = Point(1.2 * optimum.coefficients, None if noise is None else 0.7 * noise)
    values = []
    for point in (other, optimum):
        x = variables(program, subproblem, point)
        values.append(program.squares @ x**2 - program.logs @ np.log(x[program.layout.logged]))
    expected = subproblem.cost(other) - subproblem.cost(optimum)
    assert (values[0] - values[1]) * used.cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", RECIPES)
def test_a_solver_finds_the_planted_optimum(name, model):
    known = planted(RECIPES[name], seed=1)
    solver = ConicSolver(known[0].subproblem.constraints, lambda program: model)
    for subproblem, optimum in known:
        point = solver(subproblem).point
        assert subproblem.cost(point) == pytest.approx(subproblem.cost(optimum), rel=1e-5)


@pytest.mark.parametrize(
    "recipe",
    [Recipe(binding=True), Recipe(compressed=True, bent=True), RECIPES["compression, convex caps"]],
)
def test_the_program_does_not_depend_on_the_unit_of_power(recipe):
    programs = []
    for unit_w in (1.0, 1e-9):
        subproblem, _ = planted(Recipe(**vars(recipe) | {"unit_w": unit_w}))[-1]
        program, _ = lower(subproblem)
        matrix, constant = matrix_and_constant(program)
        programs.append(np.r_[matrix.toarray().ravel(), constant, program.squares, program.logs])
    assert programs[0] == pytest.approx(programs[1], rel=1e-6)


@pytest.mark.parametrize(
    ("recipe", "builds"),
    [
        (Recipe(binding=True), 1),
        (Recipe(bent=True), 2),
        (RECIPES["changing cap limits"], 1),
        (RECIPES["compression, priced caps"], 1),
        (Recipe(caps="convex", receivers=True), 2),
    ],
)
def test_the_model_is_built_once_and_once_more_for_convex_loads(recipe, builds, model):
    known, built = planted(recipe), []
    solver = ConicSolver(known[0].subproblem.constraints, lambda p: built.append(p) or model)
    for subproblem, optimum in known * 2:
        assert subproblem.cost(solver(subproblem).point) == pytest.approx(
            subproblem.cost(optimum), rel=1e-5
        )
    assert len(built) == builds


def test_a_false_infeasible_is_not_passed_on(model):
    subproblem, _ = planted(Recipe(decades=6))[0]
    first = []

    def fooled(program):
        first.append(program.squares)
        return model(program) if len(first) == 2 else Answer("infeasible", None, "no")

    solution = ConicSolver(subproblem.constraints, lambda program: fooled)(subproblem)
    assert solution.status == "failed" and "can be met" in solution.message


def test_asking_again_keeps_the_limits_of_caps(model):
    subproblem, _ = planted(RECIPES["changing cap limits"])[0]
    solver = ConicSolver(subproblem.constraints, lambda program: model)
    assert solver(subproblem._replace(cap_limits=1e-6 * subproblem.cap_limits))[0] == "infeasible"
    assert solver(subproblem._replace(cap_limits=None)).status == "solved"


@pytest.mark.parametrize("compressed", [False, True])
def test_empty_sums_change_nothing(compressed, model):
    subproblem, optimum = planted(Recipe(idle=True, compressed=compressed))[0]
    constraints, ones = subproblem.constraints, np.ones(3)
    idle = ~constraints.allowed.any(0)
    # An antenna with no entry, a receiver that hears only such antennas, and no cell at all.
    columns = np.array([idle.argmax(), len(idle)])
    caps = PowerCaps(1e-13 * ones, np.arange(2), columns, ones[:2], 1e-7 * idle[None])
    capped = subproblem._replace(
        constraints=replace(constraints, caps=caps),
        cap_weights=ones,
        cap_curvatures=ones,
        cap_knees=0 * ones,
    )
    point = ConicSolver(capped.constraints, lambda program: model)(capped).point
    assert capped.cost(point) == pytest.approx(subproblem.cost(optimum), rel=1e-5)


def test_a_far_deeper_null_is_met_by_the_same_model(model):
    subproblem, optimum = planted(Recipe(caps="priced", receivers=True))[0]
    constraints, built = subproblem.constraints, []
    limits = constraints.caps.limits.copy()
    limits[3] = 1e-8 * constraints.budget_use(optimum)[constraints.stations + 3]
    solver = ConicSolver(constraints, lambda program: built.append(program) or model)
    solver(subproblem)
    point = solver(subproblem._replace(cap_limits=limits)).point
    heard_w = constraints.budget_use(point)[constraints.stations + 3]
    assert heard_w / limits[3] == pytest.approx(1, abs=1e-2) and len(built) == 1


@pytest.mark.parametrize("spoil", [{"status": "inaccurate"}, {"x": np.full(1, np.nan)}])
def test_an_inaccurate_answer_is_a_failure(spoil, model):
    subproblem, _ = planted(Recipe())[0]
    solver = ConicSolver(subproblem.constraints, lambda _: lambda p: model(p)._replace(**spoil))
    assert solver(subproblem)[:2] == ("failed", None)
