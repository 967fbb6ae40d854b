from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt import InputError, load_plan, save_plan

SAMPLES = Path(__file__).parents[2] / "samples"
NAMES = ("", " ", "end ", "nul\0", "a\nb", '"\\', "塔 📡", "\udc80", "shape", "1", "x" * 300)
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])


def sample_plan(grid_w):
    """What the version 2 samples hold: `plan` at 0.4 W, and `infeasible` at 0.001 W."""
    problem = cranopt.formulate(cranopt.Network([[1.0, 1.0]], noise_w=1, max_power_w=0.8), 10)
    caps = {"Zürich grid ": problem.transmit_w.sum() <= grid_w + 0.2}
    caps |= {"north": problem.transmit_w[0] <= grid_w / 2.5, "links": problem.clusters <= 1}
    return cranopt.solve(problem.subject_to(**caps).plus(**{"rent $": 5 * problem.active.sum()}))


@suffixes
def test_files_of_version_2_open(suffix):
    plan = load_plan(SAMPLES / f"plan-v2{suffix}")
    # The amplitudes 0.4 and 0.6 add up to 1, and the load is 2.8 (P + (1 − √P)²).
    costs = {"sleep": 112, "activation": 56, "load": 2.8 * 0.52, "backhaul": 10, "rent $": 10}
    assert plan.costs_w == pytest.approx(costs, rel=1e-4)
    assert list(plan.shadow_prices) == ["max_power_w", "Zürich grid ", "north", "links"]
    assert plan.shadow_prices["north"] == pytest.approx(2.8 * 0.5, rel=1e-3)
    np.testing.assert_array_equal(plan.shadow_prices["links"], np.zeros((1, 2)), strict=True)
    refused = load_plan(SAMPLES / f"infeasible-v2{suffix}")
    assert (refused.costs_w, refused.shadow_prices) == (None, None)
    assert "north" in refused.blamed_constraints


@suffixes
@pytest.mark.parametrize("grid_w", [0.4, 0.001])
def test_a_solved_plan_comes_back_whole(tmp_path, suffix, grid_w, assert_same):
    save_plan(plan := sample_plan(grid_w), tmp_path / f"p{suffix}")
    assert_same(load_plan(tmp_path / f"p{suffix}"), plan)


@suffixes
def test_any_name_and_any_shape_survive(tmp_path, suffix, make_plan, make_network):
    shapes = [(), (1,), (0,), (3,), (1, 1), (3, 1), (1, 3), (2, 3), (0, 2), (2, 1, 2), (2, 2, 1)]
    prices = {
        name: np.arange(np.prod(shape)).reshape(shape) / 3 if shape else 0.1
        for name, shape in zip(NAMES, shapes, strict=True)
    }
    plan = make_plan(make_network())
    costs = plan.costs_w | dict.fromkeys(NAMES, 1 / 3)
    plan = replace(plan, costs_w=costs, shadow_prices=prices, blamed_constraints=NAMES)
    save_plan(plan, tmp_path / f"p{suffix}")
    back = load_plan(tmp_path / f"p{suffix}")
    assert (list(back.costs_w.items()), back.blamed_constraints) == (list(costs.items()), NAMES)
    assert tuple(back.shadow_prices) == NAMES and type(back.shadow_prices[""]) is float
    for name in NAMES:
        np.testing.assert_array_equal(back.shadow_prices[name], prices[name], strict=True)


def test_a_large_array_of_zeros_takes_no_room(tmp_path, make_plan, make_network):
    plan = replace(make_plan(make_network()), shadow_prices={"links": np.zeros((1000, 1000))})
    save_plan(plan, tmp_path / "p.npz")
    assert len(np.load(tmp_path / "p.npz")["shadow_prices"].item()) < 100


def sparse(shape="[2, 2]", indices="[[0, 1]]", values="[1]"):
    return f'{{"a": {{"shape": {shape}, "indices": {indices}, "values": {values}}}}}'


@pytest.mark.parametrize(
    ("field", "value", "said"),
    [
        ("costs_w", None, "no costs_w"),
        ("costs_w", "{}", "no 'sleep'"),
        ("costs_w", 3.0, "one piece of text"),
        ("costs_w", "{", "not valid JSON"),
        ("costs_w", '[["a", 1]]', "JSON object"),
        ("costs_w", '{"a": 1, "a": 2}', "occurs twice"),
        ("costs_w", '{"a": "1"}', r"costs_w\['a'\] holds '1'"),
        ("costs_w", '{"a": true}', "holds True"),
        ("costs_w", '{"a": NaN}', "holds nan"),
        ("blamed_constraints", '"grid"', "list of names"),
        ("blamed_constraints", "[1]", "list of names"),
        ("shadow_prices", '{"a": null}', "holds None"),
        ("shadow_prices", '{"a": [[1]]}', "where a number must be"),
        ("shadow_prices", '{"a": {"shape": [2]}}', "a shape, indices and values"),
        ("shadow_prices", sparse(shape="[2, -2]"), "whole numbers"),
        ("shadow_prices", sparse(shape="[1e6, 1e6]"), "past the limit"),
        ("shadow_prices", sparse(shape="[0, 1e300]"), "past the limit"),
        ("shadow_prices", sparse(indices="[[0, 2]]"), "outside its shape"),
        ("shadow_prices", sparse(indices="[[0]]"), "outside its shape"),
        ("shadow_prices", sparse(values="[]"), "as many indices as values"),
    ],
)
def test_malformed_values_are_refused(tmp_path, field, value, said):
    values = dict(np.load(SAMPLES / "plan-v2.npz")) | {field: value}
    np.savez(tmp_path / "bad.npz", **{k: v for k, v in values.items() if v is not None})
    with pytest.raises(InputError, match=f"bad.npz: .*{said}"):
        load_plan(tmp_path / "bad.npz")
