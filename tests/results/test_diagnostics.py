import shutil
import subprocess

import numpy as np
import pytest

from bugsvs.results import diagnostics
from bugsvs.results.coda import read_coda, write_coda
from bugsvs.results.fit import Fit
from bugsvs.results.run import Run
from tests.results.builders import autoregression

IN_R = """
if (!require(coda, quietly = TRUE)) quit(status = 77)
chains <- read.openbugs(quiet = TRUE)
for (node in varnames(chains)) for (chain in chains) {
  x <- chain[, node]
  cat(format(digits = 12, c(
    autocorr(x, 1), geweke.diag(x)$z, heidel.diag(x)[c(2, 3, 6)], raftery.diag(x)$resmatrix[1:2])), "\n")
}
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize(("layout", "length"), [("openbugs", 5000), ("jags", 4007)])
def test_r_reads_our_files_and_finds_our_values(tmp_path, layout, length):
    rng = np.random.default_rng(1)
    nodes = {f"b[{j}]": autoregression(rng, r, (2, length)) for j, r in enumerate((0, 0.5, 0.95), 1)}
    nodes["early"] = autoregression(rng, 0.3, (2, length)) + np.exp(-np.arange(length) / 400)
    nodes["skewed"] = np.exp(autoregression(rng, 0.7, (2, length))) / 1e5
    index = write_coda(nodes, tmp_path, layout, start=1001)[0]
    (tmp_path / "check.R").write_text(IN_R)
    done = subprocess.run(["Rscript", "check.R"], cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("needs R's coda")
    assert done.returncode == 0, done.stderr
    theirs = np.loadtxt(done.stdout.replace("NA", "nan").splitlines())
    ours = Fit(Run(read_coda(index).nodes)).diagnostics().drop(columns="rl_dependence")
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def test_stationary_chains_fail_at_the_nominal_rate():
    chains = autoregression(np.random.default_rng(2), 0.5, (300, 2000))
    assert np.std([diagnostics.geweke(chain) for chain in chains]) == pytest.approx(1, abs=0.15)
    assert np.mean([diagnostics.heidelberger_welch(chain).start != 1 for chain in chains]) == pytest.approx(
        0.05, abs=0.035
    )


def test_a_transient_is_found():
    chain = np.random.default_rng(3).normal(size=2000) + 50 * (np.arange(2000) < 350)
    assert diagnostics.geweke(chain) > 10
    assert diagnostics.heidelberger_welch(chain).start == 401


def test_independent_draws_need_no_extra_length():
    length = diagnostics.raftery_lewis(np.random.default_rng(4).normal(size=50_000))
    assert (length.independent, length.dependence) == (3746, pytest.approx(1, abs=0.05))


def test_autocorrelations_and_running_means():
    chain = autoregression(np.random.default_rng(5), 0.7, (50_000,))
    assert diagnostics.autocorrelation(chain, 4) == pytest.approx(0.7 ** np.arange(5), abs=0.02)
    assert diagnostics.running_mean(np.array([100, 100, 40], np.int8)).tolist() == [100, 100, 80]
