import argparse
import re
import shlex
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cranopt import InputError, Network, load_network, save_network
from cranopt.cli.inputs import add_network_arguments, read_given_network


def counting(*shape):
    return np.arange(1, np.prod(shape) + 1).reshape(shape) * (1 + 2j) / 1024


@pytest.fixture
def load(tmp_path):
    def load(array, beside=None, **options):
        np.savez(tmp_path / "h.npz", H=array, **beside or {})
        return load_network(tmp_path / "h.npz", noise_w=1, **options)

    return load


def test_any_order_gives_the_same_network(load):
    names = np.array(["user", "receive", "station", "antenna", "subband", "part"])
    true = counting(3, 2, 4, 5, 6)
    parts = np.stack([true.real, true.imag], -1)
    for order in map(list, list(permutations(range(6)))[::37]):
        variance = true.imag.transpose([axis for axis in order if axis != 5])
        network = load(
            parts.transpose(order)[None],
            {"error_variance": variance[None]},
            axes=",".join(names[order]),
            conjugate=True,
        )
        assert_array_equal(network.channel, true.reshape(3, 2, 20, 6).conj())
        assert_array_equal(network.error_variance, true.imag.reshape(3, 2, 20, 6))
        assert (network.antennas.tolist(), network.subbands) == ([5] * 4, 6)


H = counting(3, 4, 6)


@pytest.mark.parametrize(
    ("array", "options", "wanted", "antennas"),
    [
        (H[None, :, :, 0], {}, H[..., 0], 1),
        (H[:, None, :, :1], {"antennas_first": True}, H[..., 0].T, 1),
        (H[None], {"subbands": 6}, H, 1),
        (H[None], {"receive_axis": True}, H, 1),
        (H[:1], {"subbands": 6}, H[:1], 1),
        (H[:1], {"axes": "user,station,antenna"}, H[0].reshape(1, -1), 6),
        (H[:, 0, 0], {"axes": ["user"]}, H[:, :1, 0], 1),
        (H, {"axes": "antenna,user", "slice": "1,:,:", "antennas": 2}, H[1].T, 2),
        (H, {"axes": "subband,Stations,users", "slice": "1,:,:"}, H[1].T, 1),
        (H, {"axes": "user,antenna,subband", "subbands": 2}, H[..., [1, 4]], 1),
        (H, {"axes": "user,station,antenna", "slice": ":,:,:2"}, H[..., :2].reshape(3, 8), 2),
    ],
)
def test_names_go_with_the_other_flags(load, array, options, wanted, antennas):
    network = load(array, **options)
    assert_array_equal(network.channel, wanted, strict=True)
    assert set(network.antennas) == {antennas}


def test_one_variance_serves_all_subbands(load):
    network = load(H, {"error_variance": H[0].real}, axes="subband,user,antenna")
    assert_array_equal(network.error_variance, np.repeat(H[0].real[..., None], 3, -1))


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (H, {"axes": "user,antenna"}, "give 3 names"),
        (H, {"axes": "user,user,antenna"}, "user twice"),
        (H, {"axes": "user,antena,subband"}, "did you mean 'antenna'"),
        (H, {"axes": 3}, "must be names"),
        (H, {"axes": "user,antenna,part"}, "complex already"),
        (H.real, {"axes": "user,antenna,part"}, "has length 6"),
        (H[None, ..., :1], {"axes": "user,station,antenna"}, "several ways"),
        (H, {"axes": "user,station,antenna", "antennas": 2}, "6 antennas, against --antennas"),
        (H, {"axes": "user,station,antenna", "antennas_first": True}, "against --antennas-first"),
        (H, {"axes": "user,station,antenna", "receive_axis": True}, "against --receive-axis"),
    ],
)
def test_names_that_do_not_fit(load, array, options, message):
    with pytest.raises(InputError, match=message):
        load(array, **options)


def test_a_saved_network_keeps_its_axes(tmp_path):
    save_network(Network(counting(3, 3), noise_w=1), tmp_path / "n.npz")
    with pytest.raises(InputError, match="--axes does not apply"):
        load_network(tmp_path / "n.npz", axes="antenna,user")


LETTERS = {"users": "u", "receive antennas": "r", "stations": "s", "transmit antennas": "a"}
LETTERS |= {"antennas of each": "a", "subbands": "b", "real and imaginary part": "p"}


@pytest.mark.parametrize(
    ("array", "flags", "beside"),
    [
        (H, "", {}),
        (H, "--antennas-first", {}),
        (H, "--subbands 5", {}),
        (H.real, "--values power", {}),
        (H[None], "", {}),
        (H[:1, :, :1], "", {}),
        (H.real[..., :2], "", {}),
        (H.real[:1, :, :2], "", {}),
        (H.real[:2], "--antennas-first", {}),
        (counting(3, 4, 5, 6), "", {}),
        (counting(3, 4, 5, 6), "--receive-axis", {}),
        (counting(3, 4, 5, 6), "--slice 1:,:,2:,[1,3,4]", {}),
        (counting(3, 4, 5, 6), "", {"subbands": 6}),
        (counting(3, 1, 4, 5, 2).real, "", {}),
    ],
)
def test_each_line_of_advice_gives_the_reading_that_it_names(tmp_path, array, flags, beside):
    np.savez(tmp_path / "h.npz", H=array, **beside)
    parser = argparse.ArgumentParser()
    add_network_arguments(parser)

    def read(more):
        words = [str(tmp_path / "h.npz"), "--noise-w", "1", *shlex.split(f"{flags} {more}")]
        return read_given_network(parser.parse_args(words))[0]

    with pytest.raises(InputError) as refusal:
        read("")
    advice = re.findall(r"(?m)^  \((.*)\): (.*)$", str(refusal.value))
    assert len(advice) > 1
    kept = array[1:, :, 2:][..., [1, 3, 4]] if "--slice" in flags else array
    for words, more in advice:
        names = words.split(", ")
        shown = kept if len(names) == kept.ndim else kept.squeeze()
        wanted = shown[tuple(0 if name == "other" else slice(None) for name in names)]
        letters = "".join(LETTERS.get(name, "") for name in names)
        wanted = np.einsum(f"{letters}->{''.join(c for c in 'ursabp' if c in letters)}", wanted)
        wanted = wanted @ [1, 1j] if "p" in letters else wanted
        if np.isrealobj(array) and 2 in array.shape:  # half of each number must not be cut away
            assert "p" in letters or "other" not in names, words
        network = read(more)
        if flags == "--subbands 5" and network.subbands == 5:
            network = network if "b" in letters else network.with_subbands(None)
            wanted = wanted[..., [0, 1, 3, 4, 5]] if "b" in letters else wanted
        got = network.channel if network.statistics is None else network.statistics.gain
        assert_array_equal(got.ravel(), wanted.ravel(), words)
        sizes = dict(zip([c for c in "ursab" if c in letters], wanted.shape, strict=True))
        assert (network.users, network.receive_antennas) == (sizes.get("u", 1), sizes.get("r"))
        assert network.stations == sizes.get("s", sizes.get("a", 1))
        assert network.subbands == sizes.get("b")
