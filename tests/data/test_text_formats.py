import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_equal

from bugsvs.data import write_dump, write_list
from bugsvs.data.decoding import tidy
from bugsvs.data.files import read_text
from bugsvs.errors import BugsError, Source

NA = np.nan
BY_ROWS = [[1, 2, 3], [4, 5, 6]]


def dataset_of(text, name="d.txt"):
    (dataset,) = read_text(tidy(Source(name, text)), [])
    return dataset


@pytest.mark.parametrize(
    "text",
    [
        "list(Y = structure(.Data = c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3)))",
        "list('Y' = structure(.Data = c(1, 2, 3, # first row\n 4, 5, .6E1), .\nDim = c(2, 3))))",
        "Y <- structure(c(1, 4, 2, 5, 3, 6), .Dim = c(2, 3))",
        "Y <- structure(.Data = c(1, 4, 2, 5, 3, 6), .Dim = as.integer(c(2, 3)))",
        '`Y` <-\nstructure(c(1L, 4L, 2L, 5L, 3L, 6L), dim = 2:3, dimnames = list(NULL, c("a", "b", "c")))',
        "list(Y = matrix(1:6, nrow = 2, byrow = TRUE))",
        "list(Y = array(c(1, 4, 2, 5, 3, 6), c(2, 3)))",
        "Y[,3] Y[ ,1] Y[,2]\n3 1 2\n6\t4\t5\nEND\n",
        "Y[,1] Y[,2]\nY[,3]\n1 2\n3\n4 5\n6\nEND",
        '{"Y": [[1, 2, 3], [4, 5, 6]]}',
        '"Y[,1]","Y[,2]","Y[,3]"\n1,2,3\n4,5,6\n',
    ],
)
def test_array_order_follows_the_format(text):
    assert_equal(dataset_of(text).arrays, {"Y": np.array(BY_ROWS)})


def test_scalars_vectors_and_words():
    arrays = dataset_of("n <- - 2; v = c(1)\nw <- c(NA, TRUE, -Inf, rep(0, 2), 2:1, NA_real_)").arrays
    assert (arrays["n"].shape, arrays["v"].shape) == ((), (1,))
    assert_equal(arrays, {"n": -2, "v": [1], "w": [NA, 1, -np.inf, 0, 0, 2, 1, NA]})


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,NA\n-2,4\n",
        '"","x","y"\n"1",1.5,\n"2",-2,4\n,,\n\n',
        "x;y\n1,5;\n-2;4\n",
        "sep=;\nx;y\n1.5;NA\n-2;4",
        "Trial of 1998,\n\nx,y\n1.5,NA\n-2,4\n",
        "# weights\nx,y\n1.5,NA\n  \n-2,4\n",
        "site,x,y\n\u201cold,1.5,NA\n#2\u201d,-2,4\n",
        "x\ty\n1.5\t\n-2\t4\n",
        '"x" "y"\n"1" 1.5 NA\n"2"  -2 4\n',
    ],
)
def test_delimited_tables(text):
    assert_equal(dataset_of(text, "d.csv").arrays, {"x": [1.5, -2], "y": [NA, 4]})


@pytest.mark.parametrize(("cell", "cause"), [("1,234", "thousands"), ("1.234", "thousands"), ("low", "not a number")])
def test_a_doubtful_column_is_set_aside(cell, cause):
    dataset = dataset_of(f"x;y\n1;2\n{cell};3\n", "d.csv")
    assert list(dataset.arrays) == ["y"]
    assert "line 3" in dataset.unusable["x"]
    assert cause in dataset.unusable["x"]


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("list(x = c(1, 2,\n 3 4))", 2, "'3 4' is not a number"),
        ("list(x = c(1,\n,2))", 2, "a value is missing"),
        ("list(x = c(1, 2.3.4))", 1, "'2.3.4' is not a number"),
        ("list(x = c(1, 2TRUE))", 1, "'2TRUE' is not a number"),
        ("list(x = c(1, 1e999))", 1, "too large"),
        ("list(x = c(1, 2),\n y = c(3, 4)", 1, "never closed"),
        ("list(x = 1\n y = 2)", 2, "expected ',' or '\\)'"),
        ("list(x = 1),\n y = 2)", 1, "expected list"),
        ("list(x = 1, 2)", 1, "has no name"),
        ("x <- 1\nx <- 2", 2, "given twice"),
        ("x <- 1/3", 1, "arithmetic"),
        ("x <- system('ls')", 1, "cannot use system"),
        ("list(Y = structure(.Data = c(1, 2, 3), .Dim = c(2, 2)))", 1, "needs 4 values, but has 3"),
        ("list(Y = structure(c(1, 2, 3, 4), dim = c(2, 2)))", 1, "by rows.*by columns"),
        ("d <- list(Y = structure(.Data = c(1, 2, 3, 4), .Dim = c(2, 2)))", 1, "by rows.*by columns"),
        ("x[] y[]\n1 2\n3\n4 5\n6\nEND", 3, "this row has 1 value,"),
        ("x[] x[]\n1 2\nEND", 1, "appears twice"),
        ("x[] y[]\n1 2\nEND\n3 4", 4, "after END"),
        ("x,y\n1,2\n3\n4,5", 3, "this row has 1 cell"),
        ("x,y\n1,2,5\n3,4,5", 1, "one more value"),
        ('{"x": [1,\n]}', None, "not valid JSON"),
        ("x <- 1:100000000000", 1, "BUGSVS_MAX_ARRAY_ELEMENTS"),
        ("x <- rep(0, 1e11)", 1, "BUGSVS_MAX_ARRAY_ELEMENTS"),
        ("x <- array(0, c(1e5, 1e5))", 1, "BUGSVS_MAX_ARRAY_ELEMENTS"),
        ("Y[,999999999]\n1\nEND", 1, "BUGSVS_MAX_ARRAY_ELEMENTS"),
        pytest.param("x <- " + "c(" * 10_000, 1, "BUGSVS_MAX_NESTING", id="nested"),
    ],
)
def test_bad_data(text, line, message):
    with pytest.raises(BugsError, match=message) as caught:
        dataset_of(text)
    assert line is None or caught.value.span.line == line


def test_a_long_vector_is_read_whole_and_its_fault_is_found():
    text = "x <- c(" + ",\n".join(map(str, range(400_000)))
    assert_equal(dataset_of(text + ")").arrays["x"], np.arange(400_000))
    with pytest.raises(BugsError, match="d.txt:400000"):
        dataset_of(text + "-)")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(hnp.arrays(float, hnp.array_shapes(min_dims=0, max_side=3), elements=st.floats(allow_infinity=False)))
def test_what_is_written_reads_back(array):
    for write in (write_list, write_dump):
        np.testing.assert_array_equal(dataset_of(write({"a.b": array})).arrays["a.b"], array, strict=True)


def test_the_list_form_spells_exponents_as_openbugs_needs():
    assert write_list({"x": [1e-7, 1e22, NA, 3]}) == "list(\n  x = c(1.0E-7, 1.0E22, NA, 3)\n)\n"


@pytest.mark.skipif(not shutil.which("jags"), reason="JAGS is not installed")
def test_jags_reads_a_dump(tmp_path):
    (tmp_path / "d.R").write_text(write_dump({"Y": [[1, -1e-7, NA], [3e10, 1e22, 6]], "n": 2}))
    (tmp_path / "m.bug").write_text("model { u ~ dnorm(0, 1)\n a <- c(Y[1, 2], Y[n, 1], Y[2, 2]) }")
    (tmp_path / "run").write_text("model in m.bug\ndata in d.R\ncompile\ninitialize\nmonitor a\nupdate 1\ncoda *\n")
    subprocess.run(["jags", "run"], cwd=tmp_path, check=True, capture_output=True)
    assert_equal(np.loadtxt(tmp_path / "CODAchain1.txt")[:, 1], [-1e-7, 3e10, 1e22])
