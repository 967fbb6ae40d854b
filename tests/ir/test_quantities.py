"""Quantities behave as NumPy arrays do, and what they cannot be is refused by name."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import cranopt
from cranopt import InputError
from tests.reference import heard_w, rayleigh, scattered

NETWORK = scattered(0, 3, 2, (2, 1, 2))
PROBLEM = cranopt.formulate(NETWORK, [10, 15])
TOWARD = rayleigh(1, 3, 5)
BEAMS = rayleigh(2, 5, 2) * [[1, 1], [1, 0], [0, 0], [0, 1], [0, 1]]
ANTENNA_W = (abs(BEAMS) ** 2).sum(1)
PLAIN = SimpleNamespace(
    transmit_w=np.add.reduceat(ANTENNA_W, [0, 2, 3]),
    antenna_w=ANTENNA_W,
    received_w=lambda toward: (abs(toward @ BEAMS) ** 2).sum(-1),
    active=np.array([1.0, 0, 1]),
    clusters=np.array([[1.0, 0, 0], [1, 0, 1]]),
    backhaul_mbps=np.array([25.0, 0, 15]),
)
COUNTS = [lambda x: x.active, lambda x: x.clusters, lambda x: x.backhaul_mbps]
POWERS = [
    lambda x: x.transmit_w,
    lambda x: x.antenna_w,
    lambda x: x.received_w(TOWARD),
    lambda x: x.received_w(TOWARD[0]),
]


def expression(draw, fields, signed, depth):
    """The same random expression as a quantity and as an array."""
    if not depth:
        field = draw(st.sampled_from(fields))
        return field(PROBLEM), field(PLAIN)
    quantity, array = expression(draw, fields, signed, depth - 1)
    shape, rng = np.shape(array), np.random.default_rng(draw(st.integers(0, 99)))

    def numbers(shape):
        return rng.uniform(0.5, 2, shape) * (rng.choice([-1, 1], shape) if signed else 1)

    other = numbers(draw(arrays.broadcastable_shapes(shape, max_dims=2, max_side=3)))
    steps = [lambda x: x * other, lambda x: other * x, lambda x: x / other, lambda x: other + x]
    steps += [lambda x: x - other, lambda x: x.sum(), np.sum, lambda x: x.mean()]
    steps += [lambda x: -x, lambda x: other - x] * signed
    if shape:
        axis, picks = draw(st.integers(-len(shape), len(shape) - 1)), rng.integers(shape[0], size=3)
        index = draw(arrays.basic_indices(shape, allow_newaxis=True))
        mask = np.arange(shape[0]) != 1
        steps += [lambda x: x.sum(axis=axis), lambda x: x.mean(axis), sum, lambda x: x[picks]]
        steps += [lambda x: x[mask], *[lambda x: x[index]] * (3 if array[index].size else 0)]
    if len(shape) in (1, 2):
        rest = draw(st.sampled_from([(), (2,)]))
        left, right = numbers((*rest, shape[0])), numbers((shape[-1], *rest))
        steps += [lambda x: left @ x, lambda x: x @ right] * 2
    step = draw(st.sampled_from(steps))
    quantity, array = step(quantity), step(array)
    if draw(st.booleans()):
        second, plain = expression(draw, fields, signed, draw(st.integers(0, depth - 1)))
        if np.shape(plain) != np.shape(array)[np.ndim(array) - np.ndim(plain) :]:
            second, plain = second.sum(), plain.sum()
        if signed and draw(st.booleans()):
            return quantity - second, array - plain
        return quantity + second, array + plain
    return quantity, array


def misses(**caps):
    found = cranopt.evaluate(PROBLEM.subject_to(**caps), beamformers=BEAMS).violations
    return {name: miss for name, miss in found.items() if name in caps}


@pytest.mark.parametrize(("fields", "signed"), [(COUNTS, True), (POWERS, False)])
@settings(max_examples=60)
@given(data=st.data())
@pytest.mark.slow
def test_expressions_have_numpys_shapes_and_values(fields, signed, data):
    quantity, array = expression(data.draw, fields, signed, data.draw(st.integers(1, 3)))
    assert quantity.shape == np.shape(array)
    if signed:
        near = {"above": quantity <= array + 1e-9, "below": quantity >= array - 1e-9}
        assert not misses(**near)
        assert cranopt.evaluate(PROBLEM.subject_to(**near), beamformers=BEAMS).active[1] == 0
    else:  # a power has no lower limit, so a price pins it down
        weights = np.random.default_rng(0).uniform(1, 2, quantity.shape)
        priced = PROBLEM.plus(mine=weights * (quantity + 1e3))
        watts = cranopt.evaluate(priced, beamformers=BEAMS).costs_w["mine"]
        assert watts == pytest.approx(np.sum(weights * (array + 1e3)), rel=1e-12)


@pytest.mark.parametrize(
    ("rule", "miss"),
    [
        (lambda x: x.clusters.sum() >= 4, 1),
        (lambda x: np.array([30, 0, 10]) >= x.backhaul_mbps, 5),
        (lambda x: np.float64(1) >= x.clusters.sum(), 2),
        (lambda x: x.clusters[1] <= x.clusters[0], 1),
        (lambda x: x.backhaul_mbps <= 20 * x.active, 5),
        (lambda x: x.active[0] <= [2, 0.25], 0.75),
        (lambda x: x.active <= [np.inf, 0, np.inf], None),
        (lambda x: x.active >= -np.inf, None),
        (lambda x: x.active[:0] <= 0, None),
        (lambda x: np.mean(x.clusters) <= 0.25, 0.25),
        (lambda x: 0.1 * x.active[0] + 0.2 * x.active[2] <= 0.3 * x.clusters[0, 0], None),
    ],
)
def test_comparisons(rule, miss):
    assert misses(rule=rule(PROBLEM)).get("rule") == pytest.approx(miss)


def test_what_is_heard_includes_quantisation_noise():
    problem, noise_w = cranopt.formulate(NETWORK, 10, strategy="compression"), np.arange(1, 6) / 9
    beams = SimpleNamespace(beamformers=BEAMS, quantization_w=noise_w)
    problem = problem.plus(heard=problem.received_w(TOWARD)[1], sent=problem.antenna_w[4])
    costs_w = cranopt.evaluate(problem, beamformers=BEAMS, quantization_w=noise_w).costs_w
    assert costs_w["heard"] == pytest.approx(heard_w(beams, TOWARD)[1])
    assert costs_w["sent"] == pytest.approx(ANTENNA_W[4] + noise_w[4])


def test_later_changes_to_the_callers_arrays_do_not_reach_the_problem():
    toward, limit, weights = TOWARD.copy(), np.full(3, 1e3), np.ones(3)
    problem = PROBLEM.subject_to(heard=weights * PROBLEM.received_w(toward) <= limit)
    toward *= 1e3
    limit[:], weights[:] = 1e-3, 1e6
    assert "heard" not in cranopt.evaluate(problem, beamformers=BEAMS).violations


def test_adding_leaves_the_problem_as_it_was_and_prints_all_parts():
    before = str(PROBLEM)
    larger = PROBLEM.subject_to(grid=PROBLEM.transmit_w[:2].sum() <= 1.5).plus(rent=7)
    assert str(PROBLEM) == before
    rows = {line.split()[0]: line.split(None, 1)[-1] for line in str(larger).splitlines()}
    assert (rows["grid"], rows["rent"]) == ("transmit_w[:2].sum() ≤ 1.5", "7")
    assert {"sleep", "activation", "load", "backhaul", "rates", "max_power_w"} < set(rows)


OTHER = cranopt.formulate(scattered(0, 4, 3), 10)
COMPRESSED = cranopt.formulate(NETWORK, 10, strategy="compression")


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda p: p.transmit_w.sum() <= -30, "'mine'.*positive number of watts"),
        (lambda p: p.received_w(TOWARD) <= 0, "'mine'.*positive number of watts"),
        (lambda p: p.active <= [1, 1], r"active has shape \(3,\).*\(2,\)"),
        (lambda p: p.transmit_w + p.antenna_w <= 1, r"transmit_w has shape \(3,\).*\(5,\)"),
        (lambda p: np.ones(2) @ p.active <= 1, "do not fit for @"),
        (lambda p: p.active[3] <= 1, r"cannot index active of shape \(3,\)"),
        (lambda p: p.active.sum(axis=1) <= 1, "cannot sum active"),
        (lambda p: p.received_w(TOWARD.T) <= 1, r"toward has shape \(5, 3\)"),
        (lambda p: p.received_w(TOWARD * np.nan) <= 1, "toward"),
        (lambda p: p.active <= np.nan, "the limit of active"),
        (lambda p: p.active <= None, "the limit of active"),
        (lambda p: p.active >= np.inf, "active"),
        (lambda p: p.active * np.nan <= 1, "a factor of active"),
        (lambda p: p.active + np.inf <= 1, "what is added to active"),
        (lambda p: p.active / 0 <= 1, "a divisor of active"),
        (lambda p: p.active * p.active <= 1, "quantities are linear"),
        (lambda p: 1 <= p.active.sum() <= 2, "two constraints"),
        (lambda p: p.active.sum() < 2, "only <= and >="),
        (lambda p: p.active.sum() == 2, "only <= and >="),
        (lambda p: bool(p.active[0]), "no value before"),
        (lambda p: p.active.sum(), "'mine' must compare"),
        (lambda p: True, "'mine' must compare"),
        (lambda p: OTHER.active.sum() <= 2, "'mine' uses active of a network of another size"),
        (lambda p: OTHER.clusters[0, 0] <= 0, "'mine' uses clusters of a network of another"),
        (lambda p: OTHER.received_w(np.ones(4)) <= 1, "'mine' uses received_w of a network of"),
    ],
)
def test_a_constraint_that_cannot_be_kept_is_refused(rule, words):
    with pytest.raises(InputError, match=words):
        PROBLEM.subject_to(mine=rule(PROBLEM))


@pytest.mark.parametrize(
    "rule",
    [
        lambda p: p.backhaul_mbps[0] >= 5,
        lambda p: p.backhaul_mbps <= 50 * p.active,
        lambda p: p.backhaul_mbps[0] <= -1,
    ],
)
def test_the_rates_of_quantisers_take_only_upper_limits(rule):
    with pytest.raises(InputError, match="'mine'"):
        COMPRESSED.subject_to(mine=rule(COMPRESSED))


@pytest.mark.parametrize("name", ["few", "max_power_w", "rates", "candidates"])
def test_a_name_is_given_once(name):
    problem = PROBLEM.subject_to(few=PROBLEM.active.sum() <= 2)
    with pytest.raises(InputError, match=f"'{name}'"):
        problem.subject_to(**{name: problem.active[0] <= 1})


HUGE = np.broadcast_to(1.0, (10**6, 10**6, 1))
TALL, WIDE = np.zeros((10**6, 1), int), np.zeros(10**6, int)


@pytest.mark.parametrize(
    "build",
    [
        lambda p: HUGE * p.active,
        lambda p: p.active / HUGE,
        lambda p: p.active - HUGE,
        lambda p: p.active <= HUGE,
        lambda p: p.active[TALL] + p.active[WIDE],
        lambda p: p.clusters[TALL, WIDE],
        lambda p: p.active[np.broadcast_to(0, HUGE.shape)],
        lambda p: np.ones(10**6) * p.clusters.sum(),
        lambda p: np.ones((10**6, 1)) @ p.active[WIDE][None],
    ],
)
def test_a_huge_broadcast_is_refused_by_size(build):
    problem = cranopt.formulate(cranopt.Network(np.ones((20, 30)), noise_w=1), 1)
    with pytest.raises(InputError, match="past the limit"):
        build(problem)
