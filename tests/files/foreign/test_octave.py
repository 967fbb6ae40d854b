import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cranopt import InputError, load_network


def entry(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines]) + "\n\n\n"


def sides(rows, columns):
    return f"# rows: {rows}\n# columns: {columns}"


def item(kind, *lines):
    return entry("<cell-element>", kind, *lines)


ONE = "# ndims: 2\n 1 1"
MATRIX = "complex matrix", sides(2, 2), " (1,2) (0,-3)", " (0.5,0) (4e-1,1)"
H = np.array([[1 + 2j, -3j], [0.5, 0.4 + 1j]])
WORKSPACE = "# Created by Octave 9.2.0\n" + "".join(
    [
        entry("note", "string", "# elements: 1", "# length: 14", "é\n# name: H\nx"),
        entry("H", *MATRIX),
        entry("f", "function handle", "@<anonymous>", "@(x) H * x", "# length: 1"),
        entry("H", "scalar", "7"),
        entry("noise_w", "global scalar", "0.25"),
        entry("max_power_w", "double_range", "# base, limit, increment", "5 7 2"),
        entry("candidates", "bool matrix", "# ndims: 2", " 2 2", " 1", " 0", " 1", " 1"),
        entry("station_names", "sq_string", "# elements: 2", "# length: 2\na ", "# length: 2\nbc"),
        entry("user_names", "cell", sides(1, 2)),
        item("string", "# elements: 1", "# length: 4", "Zoë"),
        item("string", "# elements: 1", "# length: 2", "Al"),
        entry("combiners", "null_matrix", sides(0, 0)),
    ]
)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_workspace(tmp_path, encoding, newline):
    (tmp_path / "h.mat").write_text(WORKSPACE, encoding, newline=newline)
    network = load_network(tmp_path / "h.mat")
    assert_array_equal(network.channel, H)
    assert (network.noise_w[0], network.max_power_w.tolist()) == (0.25, [5, 7])
    assert network.candidates.tolist() == [[True, True], [False, True]]
    assert (network.station_names, network.user_names) == (("a", "bc"), ("Zoë", "Al"))


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        (
            entry("H", "float matrix", "# ndims: 3", " 2 3 2", *map(str, range(12))),
            {"axes": "user,antenna,part"},
            [[6j, 2 + 8j, 4 + 10j], [1 + 7j, 3 + 9j, 5 + 11j]],
        ),
        (
            entry("H", "sparse complex matrix", "# nnz: 2", sides(2, 3), "2 1 (1,2)", "1 3 (3,0)"),
            {},
            [[0, 0, 3], [1 + 2j, 0, 0]],
        ),
        (entry("H", "diagonal matrix", sides(2, 3), "1", "2"), {}, [[1, 0, 0], [0, 2, 0]]),
        (entry("H", "complex scalar", "(1,-1)"), {}, [[1 - 1j]]),
        (entry("H", "int32 matrix", "# ndims: 2", " 2 2", "1\n2\n3\n4"), {}, [[1, 3], [2, 4]]),
        (entry("s", "scalar struct", ONE, "# length: 1") + entry("H", *MATRIX), {}, H),
        (
            entry("s", "struct", "# ndims: 2\n 1 2", "# length: 1")
            + entry("H", "cell", sides(1, 2))
            + item("scalar", "1")
            + item(*MATRIX),
            {"variable": "s(2).H"},
            H,
        ),
    ],
)
def test_kinds_of_array(tmp_path, text, options, wanted):
    (tmp_path / "h.txt").write_text(text)
    assert_array_equal(load_network(tmp_path / "h.txt", noise_w=1, **options).channel, wanted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (entry("H", *MATRIX[:-1]), "fewer numbers"),
        (entry("H", *MATRIX, "(1,1)"), "more numbers"),
        (entry("H", *MATRIX).rstrip(")\n"), "not closed"),
        (entry("H", "matrix", sides(1, 2), " 1 NA"), "must be finite"),
        (entry("H", "matrix", sides(4000, 4000)), "past the limit"),
        (entry("H", "sparse matrix", "# nnz: 1", sides(2, 2), "0 1 5"), "damaged"),
        (entry("c", "cell", sides(10**9, 10**9)), "should give '# name:'"),
        (entry("c", "cell", sides(1, 1)) * 20, "too deep"),
    ],
)
def test_damage(tmp_path, text, message):
    (tmp_path / "h.mat").write_text(text)
    with pytest.raises(InputError, match=message):
        load_network(tmp_path / "h.mat", noise_w=1)
