from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from cranopt.backends import CvxpyBackend, DualityBackend, Solution
from cranopt.ir import Point, rows_of
from cranopt.ir.power_caps import NO_CAPS
from cranopt.model.moments import KNOWN
from cranopt.testing import check_backend
from cranopt.testing.backends import RECIPES
from cranopt.testing.planted import plant


def liar(lie, capabilities=DualityBackend.capabilities - {"power-caps"}):
    """The duality backend, with `lie(solver, subproblem, memory)` in place of each solve."""

    def prepare(constraints):
        solver, memory = DualityBackend().prepare(constraints), {}
        return lambda subproblem: lie(solver, subproblem, memory)

    return SimpleNamespace(name="liar", capabilities=capabilities, prepare=prepare)


def scaled(factor):
    def lie(solver, subproblem, memory):
        return Solution("solved", Point(factor * solver(subproblem).point.coefficients))

    return lie


def ignoring(**fields):
    return lambda solver, subproblem, memory: solver(subproblem._replace(**fields))


def stale(solver, subproblem, memory):
    return memory.setdefault("first", solver(subproblem))


def own_budgets(solver, subproblem, memory):
    return solver(subproblem._replace(max_power_w=subproblem.constraints.max_power_w))


def clipped_weights(solver, subproblem, memory):
    return solver(subproblem._replace(beam_weights=np.minimum(subproblem.beam_weights, 1e4)))


def half_logs(solver, subproblem, memory):
    logs = subproblem.log_weights
    return solver(subproblem._replace(log_weights=None if logs is None else logs / 2))


def never_infeasible(solver, subproblem, memory):
    return solver(subproblem)._replace(status="solved")


def one_buffer(solver, subproblem, memory):
    solution = solver(subproblem)
    memory.setdefault("first", solution).point.coefficients[:] = solution.point.coefficients
    return memory["first"]


def meddling(solver, subproblem, memory):
    subproblem.beam_weights[:] *= 2
    return solver(subproblem)


@pytest.mark.slow
def test_the_duality_backend_passes():
    assert set(check_backend("duality").values()) == {"passed"}


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        (scaled(0.999), "misses the SINR target of user 0.*closed form"),
        (scaled(1.001), "is not optimal.*closed form"),
        (scaled(np.nan), "not finite"),
        (lambda *_: Solution("infeasible"), "says 'infeasible'.*but one exists"),
        (lambda *_: Solution("solved", Point(np.ones(5))), "shapes"),
        (lambda *_: None, "not a Solution"),
        (stale, "not optimal.*changing weights, solve 2"),
        (one_buffer, "not optimal.*changing weights, solve 1"),
        (own_budgets, "misses the budget.*binding budgets"),
        (clipped_weights, "not optimal.*1e12"),
        (ignoring(curvatures=None, knees_w=None), "not optimal.*convex loads"),
        (half_logs, "not optimal.*compression"),
        (never_infeasible, "no point exists"),
        (meddling, "changes the subproblem"),
    ],
)
def test_lies_are_caught_on_a_small_case(lie, words):
    with pytest.raises(AssertionError, match=words) as caught:
        check_backend(liar(lie))
    assert "channel = " in str(caught.value) and len(str(caught.value).splitlines()) < 30


@pytest.mark.slow
def test_an_ignored_backhaul_limit_is_caught():
    def prepare(constraints):
        return DualityBackend().prepare(replace(constraints, max_signal_ratio=None))

    backend = SimpleNamespace(name="x", capabilities=DualityBackend.capabilities, prepare=prepare)
    with pytest.raises(AssertionError, match="misses the signal ratio"):
        check_backend(backend, examples=1)


@pytest.mark.parametrize(
    ("seen", "words"),
    [
        (lambda c: {"coded": None}, "zero on the others.*hybrid"),
        (lambda c: {"coded": c.allowed & np.isin(range(c.antennas), c.quantized)}, "hybrid, backh"),
        (lambda c: {"correlated": False}, "not optimal.*multivariate compression"),
        (lambda c: {"quantizer_gap": 1.0}, "multivariate compression, backhaul limits"),
    ],
)
def test_ignored_routes_and_correlation_are_caught(seen, words):
    def prepare(true):
        changes = seen(true)
        applies = true.coded is not None if "coded" in changes else true.correlated
        constraints = replace(true, **changes) if applies else true
        solver = DualityBackend().prepare(constraints)

        def solve(subproblem):
            found = solver(subproblem._replace(constraints=constraints))
            if true.correlated and found.point:
                point = true.point(true.beamformers(found.point), found.point.quantization_w)
                return found._replace(point=point)
            return found

        return solve

    able = {"compression", "backhaul-limits", "hybrid", "multivariate-compression"}
    with pytest.raises(AssertionError, match=words):
        check_backend(SimpleNamespace(name="x", capabilities=able, prepare=prepare), examples=1)


def deaf(caps):
    return replace(caps, receivers=0 * caps.receivers)


@pytest.mark.parametrize(
    ("seen", "dropped", "words"),
    [
        (lambda caps: NO_CAPS, ["cap_weights"], "misses the limit of cap.*caps on antennas"),
        (deaf, [], "misses the limit of cap.*caps on receivers"),
        (replace, ["cap_limits"], "misses the limit of cap.*changing cap limits"),
        (replace, ["cap_weights"], "not optimal.*priced caps, solve 2"),
        (replace, ["cap_curvatures"], "not optimal.*convex caps, solve 2"),
        (replace, ["cap_knees"], "not optimal.*convex caps"),
    ],
)
def test_an_ignored_part_of_the_caps_is_caught(seen, dropped, words):
    def prepare(constraints):
        if not len(constraints.caps):
            return DualityBackend().prepare(constraints)
        constraints = replace(constraints, caps=seen(constraints.caps))
        solver = CvxpyBackend("clarabel").prepare(constraints)
        changes = {"constraints": constraints, **dict.fromkeys(dropped)}
        return lambda subproblem: solver(subproblem._replace(**changes))

    backend = SimpleNamespace(
        name="x", capabilities={"power-caps", "convex-loads"}, prepare=prepare
    )
    with pytest.raises(AssertionError, match=words) as caught:
        check_backend(backend, examples=1)
    assert "caps.limits = " in str(caught.value)


@pytest.mark.parametrize(
    ("seen", "words"),
    [
        (lambda c: KNOWN, "misses the SINR target.*channel error"),
        (lambda c: KNOWN if c.compressed else c.moments, "misses the SINR.*compression, channel"),
        (lambda c: replace(c.moments, pilot=KNOWN.pilot), "shared pilots"),
        (lambda c: replace(c.moments, mean=KNOWN.mean), "moments for each beam"),
        (lambda c: replace(c.moments, variance=c.moments.variance[:1]), "moments for each beam"),
    ],
)
def test_an_ignored_part_of_the_moments_is_caught(seen, words):
    def prepare(constraints):
        constraints = replace(constraints, moments=seen(constraints))
        solver = DualityBackend().prepare(constraints)
        return lambda subproblem: solver(subproblem._replace(constraints=constraints))

    backend = SimpleNamespace(name="x", capabilities={"fading", "compression"}, prepare=prepare)
    with pytest.raises(AssertionError, match=words) as caught:
        check_backend(backend, examples=1)
    assert "moments.variance = " in str(caught.value)


@pytest.mark.parametrize("name", ["caps on receivers", "compression, caps on receivers"])
def test_planted_caps_bind_and_cut_deep(name):
    binding, cuts = [], []
    for seed in range(8):
        ((subproblem, optimum),) = plant(RECIPES[name], 3, 4, np.random.default_rng(seed))
        constraints = subproblem.constraints
        sums = constraints.budget_use(optimum)[4:]
        binding.append(np.isclose(sums, constraints.caps.limits, rtol=1e-9, atol=0))
        # Against the same antenna powers with random phases, which is all that noise has.
        sent_w = (abs(constraints.beamformers(optimum)) ** 2).sum(1) + constraints.noise_w(optimum)
        cuts.append(sums[3] / constraints.caps.values(np.zeros((6, 1)), sent_w)[3])
    assert np.any(binding, axis=0).tolist() == [True, True, False, True, True]  # one is empty
    assert min(cuts) < 1e-3


def test_what_was_not_checked_is_reported():
    def uncertain(solver, subproblem, memory):
        return found if (found := solver(subproblem)).point else Solution("failed")

    report = check_backend(liar(uncertain, capabilities=set()), examples=1)
    assert report["binding budgets"] == "passed"
    assert report["convex loads"] == "not declared: convex-loads"
    assert report["compression, backhaul limits"] == "not declared: compression, backhaul-limits"
    assert report["caps on receivers"] == report["too low a cap"] == "not declared: power-caps"
    assert report["convex caps"] == "not declared: convex-loads, power-caps"
    assert report["shared pilots"] == report["too much error"] == "not declared: fading"
    assert report["twin users"] == "no certificate"


def test_a_mistyped_capability_is_caught():
    with pytest.raises(AssertionError, match="compresion"):
        check_backend(liar(stale, capabilities={"compresion"}))


def uncancelled(rows, subproblem):
    return rows._replace(parts=[replace(p, heard=1.0 * (p.wanted == 0)) for p in rows.parts])


def without(kind):
    def lie(rows, subproblem):
        if kind in rows.origins:
            rows.constant[rows.origins[kind].rows] -= 1e3
        return rows

    return lie


def unpaid(rows, subproblem):
    rows.linear[0] = 0
    return rows


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        (uncancelled, "check: a cancelled stream"),
        (without("sums"), "misses the signed sum.*check: a signed sum"),
        (without("least"), "misses the reception or rate.*check: variable rates"),
        (unpaid, "not optimal.*check: a goal over subbands"),
    ],
)
def test_misread_rows_are_caught(lie, words, monkeypatch):
    def misread(subproblem, budgets):
        return lie(rows_of(subproblem), subproblem)

    monkeypatch.setattr("cranopt.backends.tangents.solver.rows_of", misread)
    backend = SimpleNamespace(name="x", capabilities={"tangents"}, prepare=DualityBackend().prepare)
    with pytest.raises(AssertionError, match=words) as caught:
        check_backend(backend, examples=1)
    assert "anchor = " in str(caught.value)
