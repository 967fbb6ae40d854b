from pathlib import Path

import numpy as np
import pytest
import scipy.io

from cranopt import InputError, Network
from cranopt.files.foreign.beams import Choice, read_beams

SAMPLES = Path(__file__).parents[2] / "samples"
W = np.array([[1 + 2j, 0], [0.5, -1j], [0, 3]])
NETWORK = Network(np.ones((2, 3)), noise_w=1)


def read(path, network=NETWORK, **choice):
    return read_beams(path, network, Choice(**choice))


@pytest.mark.parametrize(
    ("variables", "choice"),
    [
        ({"H": W.T, "W": W, "gains": abs(W)}, {}),
        ({"H": 2 * W, "mine": W, "K": 2}, {}),
        ({"W_re": W.real, "W_im": W.imag}, {}),
        ({"first": 2 * W, "second": W}, {"variable": "second"}),
        ({"W": np.dstack([2 * W, W])}, {"slice": ":,:,1"}),
        ({"W": W, "quantization_w": []}, {}),
    ],
)
def test_the_variable_is_found(tmp_path, variables, choice):
    scipy.io.savemat(tmp_path / "w.mat", variables)
    beams = read(tmp_path / "w.mat", **choice)
    np.testing.assert_array_equal(beams.beamformers, W)
    assert beams.quantization_w is None


def test_noise_under_its_own_name_is_taken(tmp_path):
    scipy.io.savemat(tmp_path / "w.mat", {"mine": W, "quantization_w": [1, 2, 3]})
    assert read(tmp_path / "w.mat").quantization_w.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        ({"first": W, "second": W.T}, "first.*second.*--beams-variable"),
        ({"H": W}, "--beams-variable"),
        ({"W": W.T}, r"\(2, 3\), but this network needs .* \(3, 2\); transpose"),
        ({"W": W.ravel()}, "a row per antenna"),
        ({"W": np.dstack([W, W])}, "--beams-slice"),
        ({"W": W.view(float)}, "real and imaginary"),
        ({"W": W * np.nan}, r"W\[0, 0\] is .*finite"),
        ({"W": W != 0}, "must hold numbers"),
        ({"W": W, "quantization_w": [1, 2]}, "one per antenna"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, variables, said):
    np.savez(tmp_path / "w.npz", **variables)
    with pytest.raises(InputError, match=f"w.npz: .*{said}"):
        read(tmp_path / "w.npz")


@pytest.mark.parametrize(
    "text",
    [
        "1+2i 0\n0.5 0-1i\n0 3\n",
        "antenna,user0,user1\n0,1+2j,0\n1,0.5,-1j\n2,0,3\n",
        "station;ue 1;ue 2\nnorth;1+2i;0\nsouth;0,5;-i\nwest;0;3\n",
        "ant_id,re1,im1,re2,im2\n7,1,2,0,0\n8,0.5,0,0,-1\n9,0,0,3,0\n",
    ],
)
def test_text_has_a_row_per_antenna(tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    np.testing.assert_array_equal(read(tmp_path / "w.csv").beamformers, W)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("user,a,b\nnorth,1j,2j\nsouth,3j,4j\n", "'user' shows a row per user"),
        ("ant0,ant1\n1j,2j\n3j,4j\n", "'ant0' shows a row per user"),
        ("UE 1,1j,2j\nUE 2,3j,4j\n", "'ue 1' shows a row per user"),
        ("user2,user1\n1j,2j\n3j,4j\n", "columns are labelled user2, user1"),
        ("re1,im1,re0,im0\n1,2,3,4\n5,6,7,8\n", "columns are labelled re1, im1, re0"),
        ("antenna,a,b\n1,1j,2j\n0,3j,4j\n", "rows are labelled 1, 0"),
        ("antenna,user,w\n0,0,1j\n1,1,2j\n", "pivot it to a row per antenna"),
        ("1j,2j\n3j,NaN\n", "line 2, column 2 .* unused link"),
    ],
)
def test_a_square_table_is_refused_by_its_words(tmp_path, text, said):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read(tmp_path / "w.csv", Network(np.eye(2), noise_w=1))


def test_the_networks_own_names_decide_the_order(tmp_path):
    network = Network(np.eye(2), noise_w=1, user_names=["UE2", "UE1"])
    (tmp_path / "w.csv").write_text("UE2,UE1\n1j,2j\n3j,4j\n")
    assert read(tmp_path / "w.csv", network).beamformers[0, 0] == 1j
    (tmp_path / "w.csv").write_text("UE1,UE2\n1j,2j\n3j,4j\n")
    with pytest.raises(InputError, match="not the network's order"):
        read(tmp_path / "w.csv", network)


def test_plans_that_cannot_serve():
    with pytest.raises(InputError, match="infeasible, so it has no beamformers"):
        read(SAMPLES / "infeasible-v1.npz")
    with pytest.raises(InputError, match=r"\(3, 2\), but the network has \(2, 3\)"):
        read(SAMPLES / "plan-v1.npz", Network(np.ones((3, 2)), noise_w=1))
    with pytest.raises(InputError, match="choose no variable"):
        read(SAMPLES / "plan-v1.npz", variable="W")
