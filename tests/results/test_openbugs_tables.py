import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from bugsvs.data.decoding import read_source
from bugsvs.errors import BugsError, Source
from bugsvs.results.coda import read_coda
from bugsvs.results.deviance import format_dic
from bugsvs.results.fit import Fit
from bugsvs.results.node_statistics import format_statistics, node_statistics, read_statistics
from bugsvs.results.run import Run
from tests.results.builders import OUTPUTS, needs_outputs, selection_run

HEADER = " node mean sd MC error 2.5% median 97.5% start sample\n"


@needs_outputs
def test_the_logged_statistics_follow_from_the_coda_files():
    coda, log = read_coda(OUTPUTS / "openbugs-CODAindex.txt"), read_source(OUTPUTS / "openbugs-log.txt")
    ours, logged = node_statistics(coda.nodes, coda.start), read_statistics(log)
    np.testing.assert_allclose(ours, logged, rtol=5e-4)
    assert format_statistics(logged.astype({"start": int, "sample": int})) in log.text


@settings(max_examples=40, derandomize=True, deadline=None)
@given(arrays(float, (2, 7), elements=st.floats(-1e30, 1e30)))
def test_a_printed_table_reads_back(draws):
    table = node_statistics({"b[1,2]": draws}, 11)
    np.testing.assert_allclose(read_statistics(Source("log", format_statistics(table))), table, rtol=5.1e-4)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "b[1, 2]  1.5 0.2 1.0E-3 1.1 1.4 1.9 501 2000\n1000 updates took 0 s\n",
        "b[1,2]\t1.5\t0.2\t0.001\t1.1\t1.4\t1.9\t501\t2000",
        "mean median sd MC_error val2.5pc val97.5pc start sample ESS\nb[1,2] 1.5 1.4 .2 .001 1.1 1.9 501 2000 900",
        f"{HEADER}b[1,2] 9 9 9 9 9 9 1 10\nmodel updated\n{HEADER}\nb[1,2] 1.5 0.2 0.001 1.1 1.4 1.9 501 2000",
    ],
)
def test_tables_as_people_paste_them(text):
    table = read_statistics(Source("log", text))
    assert table.T.to_dict("list") == {"b[1,2]": [1.5, 0.2, 0.001, 1.1, 1.4, 1.9, 501, 2000]}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b 1.5 0.2 0.001 1.1 1.4 1.9 501", "has 7 figures.*\n  log:2"),
        ("b 1,5 0,2 0,001 1,1 1,4 1,9 501 2000", "1,5 cannot be the mean of b"),
        ("b 1.5 -0.2 0.001 1.1 1.4 1.9 501 2000", "-0.2 cannot be the sd of b"),
        ("", "neither a CODA index nor a log"),
    ],
)
def test_damaged_tables_are_refused(row, message):
    with pytest.raises(BugsError, match=message):
        read_statistics(Source("log", HEADER + row))


def test_a_normal_mean_counts_as_one_parameter():
    y = np.array([0.5, -1, 2, 0.1])
    mean = np.random.default_rng(1).normal(y.mean(), 0.5, (2, 20_000))
    densities = {f"y[{i}]": stats.norm.logpdf(value, mean) for i, value in enumerate(y, 1)}
    best = -2 * stats.norm.logpdf(y, y.mean()).sum()
    table = Fit(Run({"mu": mean}, log_likelihood=densities, plug_in_deviance={"y": best})).dic()
    assert list(table.loc["total"]) == pytest.approx([best + 1, best, best + 2, 1], abs=0.04)
    assert format_dic(table.round()).splitlines()[1:3] == ["\tDbar\tDhat\tDIC\tpD\t", "y\t13.0\t12.0\t14.0\t1.0"]


def test_dic_is_withheld_with_indicators():
    fit = Fit(selection_run())
    assert fit.dic().loc["total"].isna().tolist() == [False, True, True, True]
    assert "DIC is not given" in fit.warnings[-1]
