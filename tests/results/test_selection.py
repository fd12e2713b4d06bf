from collections import Counter

import numpy as np
import pandas as pd
import pytest

from bugsvs.results.fit import Fit
from bugsvs.results.run import Effect, Indicator, Run
from tests.results.builders import autoregression, selection_run, sticky_indicator


def fit_of(*indicators, **fields):
    return Fit(Run({}, list(indicators), **fields))


def test_the_best_estimator_is_used():
    states, batches = np.tile([1, 0, 0, 0], (2, 100)), np.tile([0.3, 0.5], (2, 10))
    table = fit_of(
        Indicator("a", states, batch_means=batches, exact=0.75, prior=0.2),
        Indicator("b", states, batch_means=batches),
        Indicator("c", states, label="age"),
    ).inclusion()
    assert table["probability"].to_dict() == pytest.approx({"a": 0.75, "b": 0.4, "age": 0.25})
    assert table.loc["a", ["mcse", "bayes_factor"]].tolist() == pytest.approx([0, 12])


@pytest.mark.parametrize("rao_blackwell", [False, True])
def test_two_errors_cover_the_truth_19_times_in_20(rao_blackwell):
    rng = np.random.default_rng(1)
    nodes = [Indicator(f"g{j}", sticky_indicator(rng, 0.3, 0.1)) for j in range(600)]
    for node in nodes if rao_blackwell else []:
        node.batch_means = 0.3 + 0.05 * autoregression(rng, 0.4, (2, 50))
    table = fit_of(*nodes).inclusion()
    assert 0.92 < ((table["probability"] - 0.3).abs() < 2 * table["mcse"]).mean() < 0.985


def test_models_sizes_and_links_are_the_counts():
    run = selection_run()
    fit, draws = Fit(run), pd.DataFrame({node.name: node.states.ravel() for node in run.indicators})
    counts = Counter(map(tuple, draws.to_numpy().tolist()))
    ranked = {tuple(model["state"].values()): model["probability"] for model in fit.to_json()["models"]}
    assert ranked == pytest.approx({state: count / 1000 for state, count in counts.items()})
    assert fit.models()["probability"].is_monotonic_decreasing
    sizes = draws.iloc[:, :3].sum(axis=1).value_counts(normalize=True)
    assert fit.model_size()["probability"].to_dict() == pytest.approx(sizes.to_dict())
    assert fit.links().loc["g[1] + g[2]", "L=3"] == counts[1, 1, 0, 3] / 1000
    assert fit.choices().loc["L=2", "probability"] == pytest.approx((draws["L"] == 2).mean())
    assert fit.median_model() == ["g[1]"]


def test_bayes_factors_divide_out_the_prior():
    index = Indicator("M", np.tile([1, 1, 1, 2], (2, 50)), "model")
    table = fit_of(index, model_log_prior=lambda states: np.log(np.where(states[:, 0] == 1, 0.9, 0.1))).models()
    assert list(table["model"]) == ["M=1", "M=2"]
    assert list(table["bayes_factor"]) == pytest.approx([1, 3])


def test_enumerated_models_outrank_the_draws():
    exact = np.array([[0], [1]]), np.array([0.3, 0.7])
    table = fit_of(Indicator("g", np.zeros((2, 100), np.int8)), exact_models=exact).models()
    assert table[["model", "probability", "mcse"]].to_numpy().tolist() == [["g", 0.7, 0], ["(no terms)", 0.3, 0]]


def test_effects_given_inclusion_leave_the_zeros_out():
    values = np.tile([0.0, 0, 2, 4], (2, 50))
    effects = [Effect("b", values, values != 0), Effect("never", 0 * values, values < 0)]
    table = fit_of(effects=effects).effects()
    assert table.loc["b", ["mean", "included", "mean_if_in", "q2.5_if_in"]].tolist() == [1.5, 0.5, 3, 2]
    assert np.isnan(table.loc["never", "mean_if_in"])


def test_an_uncertain_indicator_that_seldom_moves_gets_its_advice():
    states = np.tile([0, 1, 0, 1], (2, 1)).repeat(500, axis=1)
    stuck = Indicator("g", states, prior=0.5, advice="Tighten the prior on tau.")
    expected = "g changed value only 6 times, so its probability cannot be trusted. Tighten the prior on tau."
    assert expected in fit_of(stuck).warnings


def test_certain_and_rare_indicators_raise_no_alarm():
    rng = np.random.default_rng(2)
    ones = np.ones((2, 2000), np.int8)
    rare = [Indicator(f"r{j}", sticky_indicator(rng, 0.002, 0.5), prior=0.5) for j in range(200)]
    fit = fit_of(Indicator("forced", ones, prior=1), Indicator("strong", ones, prior=0.5), *rare)
    assert fit.warnings == []
    assert fit.inclusion()["mcse"].iloc[:2].tolist() == [0, 1 / 4000]


def test_chains_stuck_in_different_models_are_caught_unmonitored():
    fit = fit_of(Indicator("g", np.array([[0], [1]]).repeat(500, axis=1), prior=0.5))
    assert "The chains disagree about g" in fit.warnings[0]
    assert "g never changed value" in fit.warnings[-1]
