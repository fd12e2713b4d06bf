"""A small problem on which the engine would miss a model goes to a product space, and an easy one does not."""

import numpy as np
import pytest
from scipy import special, stats

import bugsvs
from bugsvs.sampling import trial
from tests.sampling.checks import plan_of

TEXT = """model {
  for (j in 1:4) { y[j] ~ dt(g[j] * b[j], 1, 8)  b[j] ~ dnorm(0, 0.04)  g[j] ~ dbern(q) }
  q ~ dbeta(shape, shape)
}"""
Y = np.array([1.5, 2.0, 1.0, 2.5])


def model_with(shape):
    return bugsvs.loads(TEXT, {"y": Y, "shape": shape})


def test_a_prior_that_wants_all_terms_or_none_gets_a_product_space():
    model = model_with(0.002)
    fit = model.sample(2500, chains=2, seed=1)
    gains = [stats.norm(0, 5).expect(lambda b, y=y: stats.t.pdf(y - b, 8)) / stats.t.pdf(y, 8) for y in Y]
    sizes = np.poly(-np.array(gains)) * special.beta(0.002 + np.arange(5), 4.002 - np.arange(5))
    table = fit.model_size()
    assert "product space" in plan_of(fit)
    assert fit.run.about["plan"] == model.describe()
    assert (np.abs(table["probability"] - sizes / sizes.sum()) < 4 * table["mcse"]).all()
    assert table["mcse"].max() < 0.05


def test_an_easy_problem_keeps_the_engine():
    assert any(line.startswith("selection engine") for line in model_with(2).describe())


@pytest.mark.slow
def test_a_resumed_run_keeps_its_plan_without_another_trial(tmp_path, monkeypatch):
    first = model_with(0.002).sample(100, chains=1, seed=1, out=tmp_path)
    monkeypatch.setattr(trial, "deserves_trial", lambda _: False)
    longer = bugsvs.resume(tmp_path, draws=200)
    assert "product space" in plan_of(longer)
    assert np.array_equal(longer.run.nodes["q"][:, :100], first.run.nodes["q"])
    assert not any("adapts afresh" in warning for warning in longer.warnings)
