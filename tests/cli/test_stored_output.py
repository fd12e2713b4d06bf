import json
from pathlib import Path

import pytest

from bugsvs.results.fit import Fit
from bugsvs.results.run import Run
from tests.results.builders import selection_run


def test_compare_exits_with_its_verdict(bugsvs):
    other = Fit(selection_run(2))
    Fit(selection_run(1)).save("a")
    other.write_coda("b", "jags")
    other.run.nodes["b[2]"] += 1
    other.write_coda("shifted", "winbugs")
    same, shifted = bugsvs("compare a b/CODAindex.txt"), bugsvs("compare a shifted --json --plot both.png")
    assert (same.status, shifted.status) == (0, 1)
    assert "Only in A: g[2], g[3], L" in same.out
    assert json.loads(shifted.out)["nodes"]["b[2]"]["differs"] == "mean"
    assert Path("both.png").read_bytes().startswith(b"\x89PNG")
    assert bugsvs("compare a b --plot both.png").status == 2


def test_summary_in_each_form(bugsvs):
    fit = Fit(selection_run())
    fit.save("a")
    assert "Median-probability model: g[1]." in bugsvs("summary a").out
    assert "\t101\t1000\n" in bugsvs("summary a --openbugs").out
    record = json.loads(bugsvs("summary a --json --diagnostics").out)
    assert record["models"] == fit.to_json()["models"]
    assert len(record["diagnostics"]) == 10


def test_report_replaces_only_its_own_page(bugsvs):
    Fit(Run({"tau": selection_run().nodes["tau"]})).save("a")
    Path("a/report.html").write_text("old")
    Path("mine.html").write_text("mine")
    assert bugsvs("report a").status == 0
    assert "No sign of a failure to converge" in Path("a/report.html").read_text()
    assert bugsvs("report a --out mine.html").status == 2
    assert Path("mine.html").read_text() == "mine"


@pytest.mark.parametrize("name", ["[red]x[/red]", "[/nothing]", ":smile:"])
def test_users_text_is_not_markup(bugsvs, name):
    assert bugsvs(f"summary {name}") == (2, "", f"error: there is no file {name}\n")
