import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from bugsvs.errors import BugsError
from bugsvs.results import plots
from bugsvs.results.fit import Fit
from bugsvs.results.plots.canvas import png
from bugsvs.results.run import Run
from tests.results.builders import selection_run

MARKUP = r"<b>cost</b> in $\nosuch$ {{ 1 }}"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    run = selection_run()
    run.nodes = {name: run.nodes[name] for name in ("b[1]", "b[2]")}
    run.indicators[0].label = MARKUP
    run.warnings.append(MARKUP)
    run.about |= {"model_name": MARKUP, "model_text": MARKUP, "plan": [MARKUP], "curves": [{"variable": "b"}]}
    return Fit(run).report(tmp_path_factory.mktemp("report") / "report.html")


def test_the_verdict_comes_first_and_users_text_stays_text(report):
    page = report.read_text()
    parts = ["verdict", "inclusion", "models", "effects", "links", "choices", "curves", "nodes", "dic", "traces"]
    assert re.findall(r' id="(\w+)"', page) == [*parts, "model", "run"]
    assert "<b>" not in page
    assert page.count("&lt;b&gt;cost&lt;/b&gt;") > 5
    assert set(re.findall(r'(?:src|href)="([^,"]*)', page)) == {"data:image/png;base64"}


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_loads_it_offline_without_complaint(report, tmp_path):
    command = ["chromium", "--headless", "--disable-gpu", f"--user-data-dir={tmp_path}"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr"]
    done = subprocess.run([*command, "--dump-dom", report.as_uri()], capture_output=True, text=True, timeout=120)
    assert done.stdout.count("<img ") == 10
    # The page's own policy turns any request or script into a console error.
    assert "default-src 'none'" in done.stdout
    assert "CONSOLE" not in done.stderr


def test_notebook_tables_are_escaped():
    page = Fit(Run({MARKUP: np.ones((1, 5))}, warnings=[MARKUP]))._repr_html_()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;") == 2


def test_plots_show_the_tables_figures():
    fit = Fit(selection_run())
    bars = plots.inclusion(fit).axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx(list(fit.inclusion()["probability"]))
    assert sum(bar.get_width() for bar in plots.links(fit).axes[0].patches) == pytest.approx(1)
    line = plots.curve(fit, "b", x=[3, 1, 2]).axes[0].lines[0]
    assert list(line.get_ydata()) == pytest.approx([-1, 0.5, 3], abs=0.15)


def test_odd_nodes_can_be_plotted():
    ones = np.ones((1, 3))
    fit = Fit(Run({"fixed": ones, "lost": ones * np.nan, "huge": np.array([[1e308, -1e308, np.inf]])}))
    for plot in plots.traces, plots.autocorrelations, plots.running_means:
        assert png(plot(fit)).startswith(b"\x89PNG")
    with pytest.raises(BugsError, match="no terms to plot"):
        plots.inclusion(fit)
