import pytest

import bugsvs
from bugsvs import resume


def test_sampling_goes_on_until_the_probabilities_are_precise(model, tmp_path, assert_same):
    options = {"seed": 1, "sampler": "general"}
    fit = model.sample(200, until_mcse=0.006, **options)
    errors = [*fit.inclusion()["mcse"], *fit.models()["mcse"]]
    assert 0.002 < max(errors) <= 0.006
    assert_same(fit, model.sample(fit.run.shape[1], **options))

    capped = model.sample(200, until_mcse=0.006, max_seconds=1e-9, out=tmp_path / "out", **options)
    assert "stopped at the time limit" in " ".join(capped.warnings)
    assert_same(resume(tmp_path / "out", max_seconds=600), fit)


def test_without_indicators_the_means_decide():
    fit = bugsvs.loads("model { a ~ dnorm(0, 1)  y ~ dnorm(a, 1) }", {"y": 1}).sample(200, until_mcse=0.005, seed=1)
    assert fit.summary().loc["a", "mcse"] <= 0.005
    assert fit.summary().loc["a", "mean"] == pytest.approx(0.5, abs=0.02)


def test_a_goal_out_of_reach_ends_at_the_limit_on_stored_values(model, monkeypatch):
    monkeypatch.setenv("BUGSVS_MAX_STORED_VALUES", "100000")
    fit = model.sample(200, until_mcse=1e-9, seed=1, sampler="general")
    assert "BUGSVS_MAX_STORED_VALUES" in " ".join(fit.warnings)
