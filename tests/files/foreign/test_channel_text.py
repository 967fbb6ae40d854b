import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from cranopt import InputError, load_network
from cranopt.files.foreign.channel_text import parse_channel

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
matrices = arrays(
    complex,
    array_shapes(min_dims=2, max_dims=2, max_side=5),
    elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
)
SMALL = [[1.5 + 2j, -3j], [0.25, -1 - 0.5j]]


@seeded
@given(matrices, st.sampled_from(" ,;\t"), st.sampled_from(["", "gains, 2 users"]))
def test_what_numpy_writes(matrix, separator, header):
    text = io.StringIO()
    np.savetxt(text, matrix, delimiter=separator, header=header)
    assert_array_equal(parse_channel(text.getvalue()).gains, matrix)


@seeded
@given(matrices, st.sampled_from(",;\t"), st.booleans(), st.booleans())
def test_what_pandas_writes(matrix, separator, index, header):
    assume(header or matrix.shape[1] > 1)  # "0,5j" may have a decimal comma, and is refused
    text = pd.DataFrame(matrix).to_csv(sep=separator, index=index, header=header)
    assert_array_equal(parse_channel(text).gains, matrix)


@seeded
@given(
    matrices,
    st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    st.sampled_from(["{:.17g}{:+.17g}i", "{:.17E}{:+.17E}J", '"{:.17g}{:+.17g}i"']),
    st.booleans(),
    st.sampled_from(["", "Measured at 3.5 GHz, hall 2\n", "H\n\n", "% users by antennas\n"]),
    st.sampled_from(["\n", "\n\n"]),
)
def test_what_matlab_and_spreadsheets_write(matrix, separator, form, comma, title, end):
    cells = [[form.format(z.real, z.imag) for z in row] for row in matrix]
    if comma and ("," not in separator or '"' in form) and matrix.shape[1] > 1:
        cells = [[cell.replace(".", ",") for cell in row] for row in cells]
    text = title + "".join(separator.join(row) + end for row in cells)
    assert_array_equal(parse_channel(text).gains, matrix)


@settings(seeded, max_examples=500)
@given(st.text('0123456789.,;+-eij()[]"# \t\nna', max_size=40) | st.text(max_size=20))
def test_any_text_gives_a_finite_matrix_or_a_message(text):
    with contextlib.suppress(InputError):
        gains = parse_channel(text).gains
        assert gains.ndim == 2
        assert gains.size
        assert np.isfinite(gains).all()


@seeded
@given(st.integers(0, 11), st.sampled_from(["", "NaN", "nan+nanj", "1+2", "x", "#N/A", "1..2i"]))
def test_a_spoilt_cell_is_never_passed_over(position, spoilt):
    cells = np.full(12, "1.5+2i", object)
    cells[position] = spoilt
    with pytest.raises(InputError, match=f"line {position // 3 + 1}"):
        parse_channel("\n".join(",".join(row) for row in cells.reshape(4, 3)))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n1,5+2i;-3i;;\n;;;\n0,25;-1-0,5i;;\n",
        "H =\n\n   1.5000 + 2.0000i   0.0000 - 3.0000i\n   0.2500 + 0.0000i  -1.0000 - 0.5000i",
        "H = [1.5+2i -3i; 0.25 -1-0.5i];",
        "1.5+2i, -3i;\n0.25, -1-0.5i;",
        str(np.array(SMALL)),
        repr(np.array(SMALL)),
        str(SMALL),
        "# name: H\n# type: complex matrix\n (1.5,2) (0,-3)\n (0.25,0) (-1,-0.5)",
        "(1.5+2j) (0+-3j)\n(.25+0j) (-1+-5e-1j)",
        "1.5D+00+2*I,−3I\n２.５e-1,'-1-.5i",
        "user,0,1\nAnn Lee,1.5+2i,-3i\nBo,0.25,-1-0.5i",
        "Drop 7,,\n,A,B\n0.0,1.5+2i,-3i\n1.0,0.25,-1-0.5i",
        "id,a,b,remark\n17,1.5+2i,-3i,fine\n4,0.25,-1-0.5i,checked",
        "re1,im1,re2,im2\n1.5,2,0,-3\n0.25,0,-1,-0.5",
        "H_re_1,H_re_2,H_im_1,H_im_2\n1.5,0,2,-3\n0.25,-1,0,-0.5",
        "\t\tSite 12\t1.5+2i\t-3i\n\t\tSite 345\t0.25\t-1-0.5i",
        ",,\n,1.5+2i,-3i\n,0.25,-1-0.5i",
        "# re0,im0,re1,im1\n1.5 2 0 -3\n0.25 0 -1 -0.5",
        "# drop 3\n# user,re0,im0,re1,im1\n0.0,1.5,2,0,-3\n1.0,0.25,0,-1,-0.5",
        "Drop 3\n# re0,im0,re1,im1,note\n1.5,2,0,-3,fine\n0.25,0,-1,-0.5,fine",
        '"# re0","im0","re1","im1"\n1.5,2,0,-3\n0.25,0,-1,-0.5',
        "# real and imaginary parts of drop1 at rate 20\n1.5+2i,-3i\n0.25,-1-0.5i",
        "I0,Q0,I1,Q1\n1.5,2,0,-3\n0.25,0,-1,-0.5",
        "bs0_r,bs0_i,bs1_r,bs1_i\n1.5,2,0,-3\n0.25,0,-1,-0.5",
        "#1,1.5+2i,-3i\n#2,0.25,-1-0.5i",
        "#2 users\n#9+9i,9i\n1.5+2i,-3i\n0.25,-1-0.5i",
        pd.DataFrame(SMALL).to_string(),
        pd.DataFrame(SMALL).reset_index().to_csv(),
        pd.read_csv(io.StringIO(pd.DataFrame(SMALL).to_csv())).to_csv(),
        "```\n1.5+2i,-3i\n0.25,-1-0.5i\n```",
    ],
)
def test_other_spellings(text):
    assert_array_equal(parse_channel(text).gains, SMALL)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("Export 2026, week 12\n0.5\n0.25", [[0.5], [0.25]]),
        ("1 0\n0 1", [[1, 0], [0, 1]]),
        ("i,-i\n1+i,2", [[1j, -1j], [1 + 1j, 2]]),
        ("0,5+0,3i\n1,5+2,5i", [[0.5 + 0.3j], [1.5 + 2.5j]]),
        ("0,1,2\n0.5,1.0,2.0", [[0.5, 1, 2]]),
        ("# user gains here\n0.5 1.5 2.5", [[0.5, 1.5, 2.5]]),
        ("bs1,bs2,roof\n0.5,1i,0\n1.5,2i,0", [[0.5, 1j, 0], [1.5, 2j, 0]]),
        ("1i,2i,3i\n4i,5i,0.6\n", [[1j, 2j, 3j], [4j, 5j, 0.6]]),
    ],
)
def test_small_numbers(text, wanted):
    assert_array_equal(parse_channel(text).gains, wanted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1i,2i,3i\n4i,5i,6i\n7i,8i", "line 3 has 2 values"),
        ("nan,nan\n1i,2i", "line 1, column 1"),
        ("#N/A,2i\n1i,2i", "line 1, column 1"),
        ("a1,a2,a3\n1i,2i,\n3i,4i,", "line 2 has 2 values"),
        ("1e999,1\n2.0,3", "finite"),
        ("(0.5),0.25\n0.1,0.2", r"holds '\(0.5\)'"),
        ("0,25\n0,125", "decimal comma"),
        ("1,5;2.5\n1;2", "one decimal mark"),
        ("1 +2j 3 -4j", "one number or two"),
        ("0,1,2\n4,5,6", "labels or gains"),
        ("H =\n 1.0e-05 *\n 1.0 2.0", "screen display"),
        ("[[1.+2.j ... 3.+4.j]]", r"holds '\.\.\.'"),
        ("[[1, 2], [3, 4]", "whole matrix"),
        ("[[[1, 2]]]", "two axes"),
        ("# name: A\n1i 2i\n# name: B\n3i 4i", "save -v7"),
        ("user,antenna,re,im\n0,0,0.5,0.1\n0,1,0.2,0.3", "one link a row"),
        ("user,bs,h\n0,0,1i\n0,1,2i\n1,0,3i\n1,1,4i", "one link a row"),
        ("# re0,im0,re1,im1\n0.5,0.1,0.2\n0.3,0.1,0.2", "line 2 has 3 values"),
        ("re1,im1,re2\n0.5,0.1,0.2", "do not pair up"),
        ("bs1,bs2,noise_w\n1i,2i,1e-9\n3i,4i,1e-9", "'noise_w' on line 1 is not a gain"),
        ("x_m,bs1,bs2\n10.5,0.1,0.2\n20.5,0.3,0.4", "'x_m' on line 1 is not a gain"),
        ("bs1,bs2,weight\n1i,2i,0.5\n3i,4i,1.5", "'weight' on line 1 is real"),
        ("1+1i,2+2i,3+3i\n4+4i,5+5i,6.1", "cut short"),
        ("gain_db,phase\n-90.5,0.1\n-80.5,0.2", "not a gain"),
        ("a,1i,2i\nb,1i,2i\nTotal,2i,4i", "line 3 looks like a summary"),
        ("1\n" * 500_001, "limit of 500,000"),
        ("2\n" * 40_001, "40,001 lines, past the limit"),
        ("1.5," * 40_001, "40,001 columns, past the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_channel(text)


def test_from_a_file(tmp_path):
    (tmp_path / "h.txt").write_text("ue\ta\tb\rZoë\t1,5+2i\t-3i\rBo\t0,25\t-1-0,5i\r", "utf-16")
    network = load_network(tmp_path / "h.txt", noise_w=1)
    assert_array_equal(network.channel, SMALL)
    assert network.user_names == ("Zoë", "Bo")
