from types import SimpleNamespace

import clarabel
import cvxpy as cp
import mosek
import numpy as np
import pytest
from scipy import sparse

import cranopt
from cranopt.backends import MosekBackend
from cranopt.backends.conic.mosek import FusionModel
from cranopt.backends.conic.solver import Answer, solver_for
from cranopt.ir import Constraints, Point, PowerCaps, Subproblem, signals


@pytest.fixture
def network():
    """Four stations of one or two antennas and three users, with watts in the usual range."""
    rng = np.random.default_rng(3)
    fading = rng.normal(size=(3, 6)) + 1j * rng.normal(size=(3, 6))
    channel = fading * 10 ** rng.uniform(-5.5, -4, (3, 6))
    return cranopt.Network(channel, [1, 2, 1, 2], noise_w=1e-11)


@pytest.fixture
def steps(network):
    """The objectives of a few MM steps on a backend."""

    def run(backend, strategy, *, on=network, power=None, count=3):
        problem = cranopt.formulate(on, 20, strategy=strategy, power=power)
        trace = cranopt.mm.minimize(problem, backend=backend, max_iterations=count, tolerance=0)
        assert len(trace.objectives) == count, trace.message
        return trace.objectives

    return run


@pytest.fixture
def run_clarabel():
    """Minimise x·diag(squares)·x + linear·x with rows @ x + constant in the cones."""

    def run(squares, linear, rows, constant, cones):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        quadratic, matrix = sparse.diags(2 * squares, format="csc"), sparse.csc_matrix(-rows)
        return clarabel.DefaultSolver(quadratic, linear, matrix, constant, cones, settings).solve()

    return run


def read_task(task):
    """The linear cost, and rows @ x + constant in Clarabel's cones."""
    assert task.getobjsense() == mosek.objsense.minimize
    size = task.getnumvar()
    rows, constant, cones = [], [], []
    for index in range(size):
        kind, low, _ = task.getvarbound(index)
        assert kind in (mosek.boundkey.fr, mosek.boundkey.fx)
        if kind == mosek.boundkey.fx:
            rows.append(np.eye(size)[[index]])
            constant.append([-low])
            cones.append(clarabel.ZeroConeT(1))
    for index in range(task.getnumcon()):
        kind, low, _ = task.getconbound(index)
        cone = {mosek.boundkey.fx: clarabel.ZeroConeT, mosek.boundkey.lo: clarabel.NonnegativeConeT}
        _, column, value = task.getarow(index)
        rows.append(np.bincount(column, value, size)[None])
        constant.append([-low])
        cones.append(cone[kind](1))
    affine = np.zeros((task.getnumafe(), size))
    row, column, value = task.getafeftrip()
    np.add.at(affine, (row, column), value)
    shifts = np.array(task.getafegslice(0, len(affine)))
    for index in range(task.getnumacc()):
        used, kind = task.getaccafeidxlist(index), task.getdomaintype(task.getaccdomain(index))
        turn, cone = np.eye(len(used)), clarabel.SecondOrderConeT(len(used))
        if kind == mosek.domaintype.rquadratic_cone:
            turn[:2, :2] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        elif kind == mosek.domaintype.primal_exp_cone:
            turn, cone = turn[::-1], clarabel.ExponentialConeT()
        else:
            assert kind == mosek.domaintype.quadratic_cone
        rows.append(turn @ affine[used])
        constant.append(turn @ (shifts[used] - task.getaccb(index)))
        cones.append(cone)
    return np.array(task.getc()), np.vstack(rows), np.concatenate(constant), cones


@pytest.fixture
def read_back(run_clarabel):
    """A backend that is MOSEK's up to the call of its optimizer."""
    built = []

    def build(first):
        built.append(fused := FusionModel(first, {}))

        def solve(program):
            fused.load(program)
            fused.model.flushParameters()
            linear, *rest = read_task(fused.model.getTask())
            found = run_clarabel(0 * linear, linear, *rest)
            if found.status == clarabel.SolverStatus.PrimalInfeasible:
                return Answer("infeasible", None, "")
            assert "Solved" in str(found.status)
            # Fusion's own first variable comes before x.
            return Answer("solved", np.array(found.x[1 : 1 + len(program.squares)]), "")

        return solve

    return SimpleNamespace(
        name="mosek task",
        capabilities=MosekBackend.capabilities,
        prepare=lambda constraints: solver_for(constraints, build),
        built=built,
    )


def reference(subproblem):
    """The minimiser from a dense complex model, for powers near 1 W and sums near their limits."""
    constraints, caps = subproblem.constraints, subproblem.constraints.caps
    channel, quantized = constraints.channel, constraints.quantized
    beams, amplitude = cp.Variable(channel.T.shape, complex=True), cp.Variable(len(channel.T))
    unquantized = np.setdiff1d(np.arange(constraints.antennas), quantized)
    rules = [beams[~constraints.allowed.T] == 0, amplitude[unquantized] == 0]
    for user, row in enumerate(channel):
        others = row @ beams[:, np.arange(len(channel)) != user]
        unwanted = cp.norm(cp.hstack([others, cp.multiply(abs(row), amplitude), np.ones(1)]))
        rules.append(
            cp.real(row @ beams[:, user]) >= constraints.sinr_targets[user] ** 0.5 * unwanted
        )

    noise_weights, log_weights = subproblem.quantizer_weights
    entries = beams[constraints.entry_antenna, constraints.entry_user]
    cost = cp.sum_squares(cp.multiply(subproblem.beam_weights**0.5, entries))
    if len(quantized):
        levels = amplitude[quantized]
        cost += noise_weights @ levels**2 - 2 * log_weights @ cp.log(levels)
    receivers = np.vstack([np.eye(constraints.antennas), caps.receivers])
    sums = [receivers[: len(channel.T)][constraints.antenna_station == s] for s in range(5)]
    sums += [
        (caps.weights[:, None] ** 0.5 * receivers[caps.columns])[caps.rows == cap]
        for cap in range(len(caps))
    ]
    for rows, limit, weight, curvature, knee in zip(sums, *subproblem.budgets, strict=True):
        unit = min(limit, 1 / weight) if weight else limit
        scaled = rows / np.sqrt(unit)
        noise = cp.multiply(np.linalg.norm(scaled, axis=0), amplitude)
        used = cp.sum_squares(scaled @ beams) + cp.sum_squares(noise)
        if limit < 1e6 * unit:
            rules.append(used <= limit / unit)
        cost += weight * unit * used + curvature * unit**2 / 2 * cp.pos(used - knee / unit) ** 2
    cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL")
    coefficients = beams.value[constraints.entry_antenna, constraints.entry_user]
    return Point(coefficients, constraints.by_antenna(amplitude.value[quantized] ** 2))


@pytest.fixture(scope="session", params=["data sharing", "compression"])
def capped(request):
    """Subproblems of one feasible set with caps, each with its minimiser by `reference`."""
    rng = np.random.default_rng(5)
    channel, receivers = np.split(rng.normal(size=(5, 9)) + 1j * rng.normal(size=(5, 9)), [3])
    allowed = np.ones((3, 9), bool)
    allowed[:, 8] = allowed[0, :2] = False
    # A receiver, a group, an antenna, an empty sum, and a sum with a receiver that is only priced.
    caps = PowerCaps(
        limits=np.array([1e-12, 1e4, 1e-2, 1e-3, 1e-6]),
        rows=np.array([0, 1, 1, 1, 2, 3, 4, 4]),
        columns=np.array([9, 0, 1, 2, 5, 8, 7, 10]),
        weights=np.array([1, 1e3, 5e2, 1e3, 1e-3, 1, 1e-14, 1]),
        receivers=1e-7 * receivers,
    )
    compressed, owner = request.param == "compression", np.arange(9) // 2
    constraints = Constraints(
        channel, np.full(3, 2.0), owner, allowed, np.full(5, 20.0), compressed, caps=caps
    )
    noise = constraints.by_antenna(np.ones(len(constraints.quantized)))
    logs = constraints.by_antenna(np.full(len(constraints.quantized), 0.02))
    free = Subproblem(constraints, constraints.max_power_w, rng.uniform(1, 3, 22), noise, logs)
    sums = constraints.budget_use(reference(free))[5:]
    cut = free._replace(cap_limits=np.r_[sums[:3] * [1e-4, 0.5, 0.3], caps.limits[3:]])
    priced = cut._replace(cap_weights=np.array([0, 0, 0, 1, 3 / sums[4]]))
    convex = free._replace(
        cap_weights=priced.cap_weights,
        cap_curvatures=np.r_[30 / sums[:3] ** 2, 1, 0],
        cap_knees=sums * [0, 0.3, 0.1, 0, 0],
    )
    known = [(subproblem, reference(subproblem)) for subproblem in (free, cut, priced, convex)]
    assert constraints.budget_use(known[1][1])[5:8] == pytest.approx(cut.cap_limits[:3], 1e-3, 0)
    return known


@pytest.fixture
def follow_caps(capped):
    """Check that one prepared solver finds each minimiser of `capped`."""

    def follow(backend):
        constraints = capped[0][0].constraints
        solver = backend.prepare(constraints)
        for subproblem, optimum in capped:
            point = solver(subproblem).point
            beams, noise_w = constraints.beamformers(point), constraints.noise_w(point)
            assert signals.sinr(
                constraints.channel, constraints.moments, beams, noise_w
            ).min() > 2 * (1 - 1e-4)
            assert (constraints.budget_use(point) / subproblem.budgets.limits).max() < 1 + 1e-4
            assert subproblem.cost(point) == pytest.approx(subproblem.cost(optimum), rel=1e-4)

    return follow
