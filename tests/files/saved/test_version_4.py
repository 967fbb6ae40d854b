"""What version 4 adds: a gap for each user, and a plan's streams and slopes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import cranopt
from cranopt import InputError, Network, Stream, evaluate, formulate, load_plan, save_plan, solve
from cranopt._base.arrays import Complexes, Floats
from cranopt.files.saved.digests.fingerprint import Fingerprinter
from cranopt.files.saved.fields import arguments_of, values_of
from cranopt.files.saved.records import open_record, write_record
from cranopt.solver.plan import Slopes
from tests.reference import rayleigh

SAMPLES = Path(__file__).parents[2] / "samples"
STREAMS = Stream([1, 0], multicast=True), Stream([0], [1]), Stream([1]), Stream()
suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])


def splitting():
    network = Network(rayleigh(0, 3, 2), noise_w=1, max_power_w=1e3)
    return formulate(network, 20, streams="rate-splitting")


def several():
    network = Network(rayleigh(0, 2, 2, 4), 2, noise_w=1)
    return formulate(network, 20, strategy="hybrid", streams=2)


PROBLEMS = {"splitting": splitting, "mimo": several}


@suffixes
@pytest.mark.parametrize("subbands", [1, 3])
@pytest.mark.parametrize("receivers", [1, 2])
def test_streams_and_slopes_come_back_whole(
    tmp_path, suffix, subbands, receivers, make_banded_network, make_plan, assert_same
):
    network = make_banded_network(subbands, 2, (1, 2), receivers)
    plan = replace(
        make_plan(network),
        streams=STREAMS,
        beamformers=rayleigh(0, 3, 4, subbands),
        shared_links=np.tri(4, 2, dtype=bool),
        stream_rates_mbps=np.arange(8.0).reshape(2, 4),
        stream_combiners=rayleigh(1, 2, 4, receivers, subbands),
        slopes=Slopes(lambda: (np.array([0.5, np.nan]), 2j * network.channel)),
    )
    save_plan(plan, tmp_path / f"p{suffix}")
    assert_same(load_plan(tmp_path / f"p{suffix}"), plan)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_solved_plan_comes_back_whole(tmp_path, kind, assert_same):
    plan = solve(PROBLEMS[kind](), method="mm", max_iterations=3)
    assert plan.found and plan.channel_gradient.any()
    save_plan(plan, tmp_path / "p.mat")
    assert_same(load_plan(tmp_path / "p.mat"), plan)


@suffixes
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_samples_still_meet_their_targets(kind, suffix):
    plan = load_plan(SAMPLES / f"plan-{kind}-v4{suffix}")
    names = "beamformers", "quantization_w", "shared_links", "stream_rates_mbps"
    report = evaluate(PROBLEMS[kind](), **{name: getattr(plan, name) for name in names})
    assert report.feasible and report.total_power_w == pytest.approx(plan.total_power_w)
    assert plan.streams == PROBLEMS[kind]().origin.streams
    assert (plan.rate_prices > 0).all()
    assert plan.channel_gradient.shape == plan.network.channel.shape


@suffixes
def test_a_gap_for_each_user_comes_back(tmp_path, suffix, make_network, assert_same):
    network = make_network().replace(snr_gap_db=[1.5, 4])
    cranopt.save_network(network, tmp_path / f"n{suffix}")
    assert_same(cranopt.load_network(tmp_path / f"n{suffix}"), network)
    assert_same(cranopt.load_network(SAMPLES / f"network-gaps-v4{suffix}"), network)


@suffixes
def test_an_older_plan_with_groups_gets_their_streams(suffix):
    plan = load_plan(SAMPLES / f"plan-groups-v3{suffix}")
    assert plan.streams == (Stream([0, 2], multicast=True), Stream([1], multicast=True))
    assert plan.stream_rates_mbps.tolist() == [[3, 0], [0, 3], [3, 0]]
    assert plan.rate_prices is None
    assert Fingerprinter()(plan) == Fingerprinter()(
        replace(plan, streams=None, stream_rates_mbps=None)
    )


def test_a_digest_sees_the_streams_and_never_asks_for_the_slopes():
    plan = load_plan(SAMPLES / "plan-splitting-v4.npz")
    lazy = replace(plan, slopes=Slopes(pytest.fail))
    assert Fingerprinter()(lazy) == Fingerprinter()(plan)
    assert Fingerprinter()(replace(plan, streams=plan.streams[::-1])) != Fingerprinter()(plan)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"streams": None}, "no streams"),
        ({"streams": "[]"}, "at least one stream"),
        ({"streams": '[{"users": [0]}]'}, "must have users, decoded_by and multicast"),
        ({"streams": '[{"users": [0.5], "decoded_by": [], "multicast": false}]'}, "whole numbers"),
        ({"streams": '[{"users": [3], "decoded_by": [], "multicast": false}]'}, "names user 3"),
        ({"streams": '[{"users": [0], "decoded_by": [], "multicast": false}]'}, r"needs \(2, 1\)"),
        ({"stream_rates_mbps": None}, "no stream_rates_mbps"),
        ({"channel_gradient": np.ones((2, 3))}, r"needs \(3, 2\)"),
        ({"trace_stop_reason": None}, "no trace_stop_reason"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, change, message):
    values = dict(np.load(SAMPLES / "plan-splitting-v4.npz")) | change
    np.savez(tmp_path / "bad.npz", **{k: v for k, v in values.items() if v is not None})
    with pytest.raises(InputError, match=message):
        load_plan(tmp_path / "bad.npz")


@dataclass(frozen=True)
class Inner:
    column: Complexes
    unset: Floats | None = None


@dataclass(frozen=True)
class Outer:
    first: Inner
    second: Inner | None = None


@suffixes
def test_a_record_inside_a_record_is_saved_under_its_name(tmp_path, suffix, assert_same):
    record = Outer(Inner(rayleigh(0, 3, 1)))
    write_record(tmp_path / f"r{suffix}", "plan", values_of(record))
    with open_record(tmp_path / f"r{suffix}", "plan", "") as variables:
        back = Outer(**arguments_of(Outer, variables, "", {"first_column": (3, 1)}))
    assert_same(back, record)
