"""The dual's Hessian against differences of its gradient, and that against those of its value."""

from dataclasses import replace

import numpy as np
import pytest

from cranopt._jit.compiling import exported
from cranopt.backends.duality.ascent import curve
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.lagrangian import evaluate
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace, workspace_for
from cranopt.ir import Constraints, PowerCaps
from cranopt.model.moments import Moments
from tests.reference import rayleigh

OWNER = np.repeat(np.arange(4), [3, 1, 2, 4])


@exported
def dual_value(work: Workspace) -> float:
    gather(work.clusters)
    outcome, value, _, _ = evaluate(work, 1e9, 1e-9)
    return value if outcome == SOLVED else np.nan


@exported
def bend(work: Workspace, count: int) -> None:
    curve(work, count)


def priced_workspace(users, parts):
    rng = np.random.default_rng(users)
    allowed = rng.random((users, 10)) < 0.7
    allowed[:, 0], allowed[:, 5] = True, False
    constraints = Constraints(
        rayleigh(users, users, 10),
        rng.uniform(0.3, 1, users),
        OWNER,
        allowed,
        np.full(4, 5.0),
        "quantisers" in parts,
        rng.uniform(1, 3, 10) if "ratios" in parts else None,
    )
    if "coded" in parts:
        constraints = replace(constraints, coded=rng.random((users, 10)) < 0.6)
    if "correlated" in parts:
        constraints = replace(constraints, correlated=True, quantizer_gap=2.5)
    if "caps" in parts:  # a group of antennas, a receiver, and a mix of both kinds
        rows, columns = [0, 0, 0, 1, 2, 2, 2], [0, 3, 9, 10, 1, 10, 11]
        caps = PowerCaps(np.ones(3), rows, columns, rng.uniform(0.5, 2, 7), rayleigh(0, 2, 10))
        constraints = replace(constraints, caps=caps)
    if "variances" in parts:
        shape = (users if "means" in parts else 1, users, 10)
        moments = Moments(rng.uniform(0, 0.05, shape) * (rng.random(shape) < 0.8))
        if "pilots" in parts:
            moments = replace(moments, pilot=np.arange(users) % 2)
        if "means" in parts:
            mean = 0.5 * rayleigh(1, *shape)
            mean[np.diag_indices(users)] = constraints.channel
            moments = replace(moments, mean=mean)
        constraints = replace(constraints, moments=moments)
    work, quantized = workspace_for(constraints), constraints.quantized
    work.clusters.weight[:] = rng.uniform(1, 2, work.clusters.weight.shape)
    work.antennas.noise_weight[quantized] = rng.uniform(2, 3, len(quantized))
    work.antennas.log_weight[quantized] = rng.uniform(0.1, 0.5, len(quantized))
    work.prices.price[:] = rng.uniform(0.1, 0.6, len(work.prices.price))
    work.prices.cost[4:] = 0.3
    if "curvatures" in parts:  # every other one is past the price at which its limit binds
        work.prices.curvature[:] = np.resize([2, 0.01], len(work.prices.limit))
        work.prices.knee[:] = 0.2
    return work


@pytest.mark.parametrize("users", [1, 3, 8, 9])
@pytest.mark.parametrize(
    "parts",
    [
        "stations",
        "caps",
        "caps curvatures",
        "quantisers",
        "quantisers ratios",
        "quantisers ratios caps curvatures",
        "variances caps",
        "variances quantisers ratios caps curvatures",
        "quantisers coded ratios",
        "variances quantisers coded ratios caps curvatures",
        "quantisers correlated",
        "quantisers correlated ratios caps",
        "variances quantisers correlated ratios caps curvatures",
    ],
)
@pytest.mark.parametrize("name", ["direct", "user-space", "shared"])
def test_derivatives_match_central_differences(users, parts, name, route):
    route(name)
    work = priced_workspace(users, parts)
    assert work.clusters.in_user_space == (name == "user-space")
    assert (len(work.beams.covariance.value) > 0) == (name == "shared")
    check_derivatives(work)


@pytest.mark.parametrize("users", [3, 9])
@pytest.mark.parametrize("parts", ["variances pilots caps", "variances means caps curvatures"])
def test_derivatives_with_gains_that_differ_by_beam(users, parts):
    check_derivatives(priced_workspace(users, parts))


def check_derivatives(work):
    prices, count, step = work.prices, len(work.prices.price), 1e-4
    slopes, bends = np.zeros(count), np.zeros((count, count))
    for index, price in enumerate(prices.price.copy()):
        for sign in (1, -1):
            prices.price[index] = price + sign * step
            slopes[index] += sign * dual_value(work) / (2 * step)
            bends[index] -= sign * prices.gradient / (2 * step)
        prices.price[index] = price
    dual_value(work)
    assert prices.gradient == pytest.approx(slopes, rel=1e-4, abs=1e-5)
    for free in (np.arange(count), np.arange(count)[::-2]):
        work.newton.free[: len(free)] = free
        bend(work, len(free))
        hessian = work.newton.hessian[: len(free), : len(free)]
        assert hessian == pytest.approx(bends[np.ix_(free, free)], rel=1e-4, abs=1e-5)
