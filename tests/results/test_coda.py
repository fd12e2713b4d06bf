import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bugsvs.errors import BugsError
from bugsvs.results import open_result
from bugsvs.results.coda import read_coda, write_coda
from tests.results.builders import OUTPUTS, needs_outputs

quick = settings(max_examples=60, derandomize=True, deadline=None)
LAYOUTS = ["openbugs", "winbugs", "classic", "jags"]


@needs_outputs
@pytest.mark.parametrize(("layout", "stem"), [("openbugs", "openbugs-"), ("jags", "jags-CODA")])
def test_real_files_are_written_again_byte_for_byte(tmp_path, layout, stem):
    coda = read_coda(OUTPUTS / f"{layout}-CODAindex.txt")
    written = write_coda(coda.nodes, tmp_path, layout, stem=stem, start=coda.start, thin=coda.thin)
    assert len(written) == 3
    for path in written:
        assert path.read_bytes() == (OUTPUTS / path.name).read_bytes()


@quick
@given(arrays(float, st.tuples(st.just(2), st.integers(1, 3), st.integers(1, 6))), st.sampled_from(LAYOUTS))
def test_any_draws_come_back(draws, layout):
    with tempfile.TemporaryDirectory() as folder:
        nodes = {"b[1,2]": draws[0], "a.b": draws[1][:, :2]}
        coda = read_coda(write_coda(nodes, folder, layout, start={"b[1,2]": 5, "a.b": 9}, digits=17)[0])
    np.testing.assert_equal(coda.nodes, nodes)
    assert coda.start == {"b[1,2]": 5, "a.b": 9}


@pytest.mark.parametrize(
    ("layout", "files", "order", "thin"),
    [
        ("openbugs", "CODAindex.txt CODAchain1.txt", "a b[1,2] b[2,1] b[10,1]", 1),
        ("winbugs", "codaIndex.txt coda1.txt", "a b[1,2] b[2,1] b[10,1]", 1),
        ("classic", "bugs.ind bugs.out", "a b[1,2] b[2,1] b[10,1]", 10),
        ("jags", "CODAindex.txt CODAchain1.txt", "b[2,1] b[10,1] b[1,2] a", 10),
    ],
)
def test_each_programs_names_order_and_numbering(tmp_path, layout, files, order, thin):
    paths = write_coda(dict.fromkeys(["b[10,1]", "b[1,2]", "b[2,1]", "a"], np.ones((1, 3))), tmp_path, layout, thin=10)
    coda = read_coda(paths[0])
    assert ([path.name for path in paths], list(coda.nodes), coda.thin["a"]) == (files.split(), order.split(), thin)
    with pytest.raises(BugsError, match="already exists"):
        write_coda(coda.nodes, tmp_path, layout)


def read_texts(folder, index, chain):
    (folder / "CODAindex.txt").write_text(index, encoding="utf-16")
    (folder / "CODAchain1.txt").write_text(chain, encoding="utf-8-sig")
    return read_coda(folder / "CODAindex.txt")


def test_untidy_files(tmp_path):
    (tmp_path / "CODAchain0.txt").write_text("not a chain")
    coda = read_texts(tmp_path, '\r\n "b[1, 2]"\t1  3e+00 \r\n', "1 \u22121.5D0\r\n\r\n 2\t.5E+1 \r\n3 NA\x1a")
    np.testing.assert_equal(coda.nodes, {"b[1,2]": np.array([[-1.5, 5, np.nan]])})


@pytest.mark.parametrize(
    ("index", "chain", "message"),
    [
        ("a 1 2\nb 3\n", "", r"its last row\n  CODAindex.txt:2"),
        ("a 2 1\n", "", "rows count up from 1"),
        ("a 1 1\na 2 2\n", "", "a is in the index twice"),
        ("a 1 3\n", "1 0\n2 0\n", "CODAchain1.txt has 2 rows, but CODAindex.txt needs 3"),
        ("a 1 2\n", "1 0.5\n\n2 0,5\n", r"(?s)CODAchain1.txt:3.*decimal point"),
        ("a 1 3\n", "1 0\n2 0\n1 0\n", r"iterations of a stop rising here\n  CODAchain1.txt:3"),
    ],
)
def test_faults_are_placed(tmp_path, index, chain, message):
    with pytest.raises(BugsError, match=message):
        read_texts(tmp_path, index, chain)


_scraps = st.lists(st.sampled_from([*"12 \n\t.-e[],a", "NA", "a 1 2\n", "1 1\n", "2 1e999\n"]), max_size=8).map("".join)


@settings(quick, max_examples=200)
@given(_scraps | st.just("a 1 2"), _scraps)
def test_scraps_are_read_or_refused(index, chain):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(BugsError):
        assert all(draws.size for draws in read_texts(Path(folder), index, chain).nodes.values())


def test_coda_becomes_model_probabilities(tmp_path):
    g = np.tile([1.0, 1, 1, 0], (2, 25))
    nodes = {"g[1]": g * 0 + 1, "g[2]": g, "is[1]": g, "is[2]": 1 - g, "L": g + 2, "x": g / 3}
    index = write_coda(nodes, tmp_path)[0]
    found = open_result(index).models()
    assert dict(zip(found["model"], found["probability"], strict=True)) == {"g[1] + g[2]": 0.75, "g[1]": 0.25}
    assert list(open_result(index, indicators=["L"]).models()["model"]) == ["L=3", "L=2"]
    with pytest.raises(BugsError, match="x cannot be an indicator"):
        open_result(index, indicators=["x"])
