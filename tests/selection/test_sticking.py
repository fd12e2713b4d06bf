"""A chain that is stuck must not look converged, and one that the data have settled must not be doubted."""

import numpy as np
import pytest
from scipy import stats

import bugsvs
from bugsvs import Fit
from bugsvs.results.run import Indicator, Run
from bugsvs.sampling.job import Job, Settings
from tests.sampling.checks import fit_of


def first_states(text, chains, inits=None):
    model = bugsvs.loads(f"model {{ {text} }}", {"y": [0.5, 1, 2]}, inits, "jags")
    job = Job(model._inputs, Settings(chains=chains, seed=1))
    return [job.start(chain).memory.values[job.graph.arrays["g"].cells].tolist() for chain in range(chains)]


def test_a_stuck_indicator_is_warned_of_with_its_refitted_probability():
    text = "for (i in 1:40) { y[i] ~ dnorm(g * b * x[i] + (1 - g) * c * x[i], 1.0E8) }"
    text += "b ~ dnorm(0, 1.0E-6)  c ~ dnorm(0, 1.0E-6)  g ~ dbern(0.5)"
    x = np.linspace(1, 2, 40)
    fit = fit_of(text, {"x": x, "y": 3 * x}, 300, inits={"g": 1, "b": 3, "c": 900}, sampler="general")
    assert any("stuck" in warning and "50.0%" in warning for warning in fit.warnings)
    assert not fit.has_converged


def test_an_indicator_that_the_data_settle_gets_no_warning_and_no_zero_error():
    fit = fit_of("y ~ dnorm(g * b, 1)  b ~ dnorm(0, 0.01)  g ~ dbern(0.5)", {"y": 9}, 500, sampler="general")
    row = fit.inclusion().iloc[0]
    assert fit.has_converged
    assert row["mcse"] > 0
    assert row["log_bayes_factor"] == pytest.approx(stats.norm.logpdf(9, 0, np.sqrt(101)) - stats.norm.logpdf(9), 1e-3)


def test_chains_that_cannot_cross_between_change_points_disagree_or_are_right():
    y = np.r_[np.zeros(10), np.full(30, 6.0), np.zeros(10)]
    text = """for (i in 1:50) { y[i] ~ dnorm(m[1 + step(i - k)], 4) }
              m[1] ~ dnorm(0, 0.01)  m[2] ~ dnorm(0, 0.01)  k ~ dunif(1, 50)"""
    fit = fit_of(text, {"y": y}, 500)
    assert not fit.has_converged or abs((fit.run.nodes["k"] < 25).mean() - 0.5) < 0.15


def test_chains_start_with_every_term_and_with_none_unless_the_user_says():
    text = "for (j in 1:3) { y[j] ~ dnorm(g[j] * b[j], 1)  b[j] ~ dnorm(0, 1)  g[j] ~ dbern(0.1) }"
    assert first_states(text, 2) == [[1, 1, 1], [0, 0, 0]]
    assert first_states(text, 2, {"g": [0, 1, np.nan]}) == [[0, 1, 1], [0, 1, 0]]


def test_chains_start_at_each_value_of_an_index():
    text = "for (j in 1:3) { y[j] ~ dnorm(b[g], 1)  b[j] ~ dnorm(0, 1)  p[j] <- j }  g ~ dcat(p[])"
    assert sorted(first_states(text, 3)) == [[1], [2], [3]]


def test_a_table_that_contradicts_the_draws_names_both_figures():
    states = (np.random.default_rng(0).random((2, 1000)) < 0.2).astype(np.int8)
    fit = Fit(Run({"g": states}, [Indicator("g", states, exact=0.8)]))
    assert any(f"0.800 in the table and {states.mean():.3f} in the draws" in warning for warning in fit.warnings)


def test_a_bayes_factor_that_the_draws_only_bound_is_shown_as_a_bound():
    states = np.ones((2, 1500), np.int8)
    assert "> 4e+03" in str(Fit(Run({"g": states}, [Indicator("g", states, prior=0.2)])))


def test_the_refit_integrates_over_a_shared_scale():
    text = "y ~ dt(g * b, 1, 1.0E7)  b ~ dnorm(0, t)  t ~ dgamma(3, 2)  g ~ dbern(0.5)"
    variances = stats.invgamma(3, scale=2)
    expected = np.log(variances.expect(lambda v: stats.norm.pdf(9, 0, np.sqrt(1 + v)), ub=1e4)) - stats.norm.logpdf(9)
    assert fit_of(text, {"y": 9}, 500).inclusion()["log_bayes_factor"].iloc[0] == pytest.approx(expected, abs=0.2)


def test_a_rare_state_that_the_draws_should_have_met_is_warned_of():
    def warnings(draws):
        states = np.ones((2, draws), np.int8)
        return Fit(Run({"g": states}, [Indicator("g", states, prior=0.5, refit=[[0.0, np.log(0.01)]])])).warnings

    assert any("stuck" in warning for warning in warnings(2500))
    assert not warnings(100)


def test_enumerated_sizes_do_not_rest_on_the_draws(tmp_path):
    text = "for (j in 1:2) { y[j] ~ dnorm(g[j] * b[j], 1)  b[j] ~ dnorm(0, 1)  g[j] ~ dbern(0.01) }"
    y = np.array([0.5, 1])
    odds = stats.norm.pdf(y, 0, np.sqrt(2)) / stats.norm.pdf(y) / 99
    sizes = bugsvs.results.open_result(fit_of(text, {"y": y}, 100).save(tmp_path)).model_size()
    assert sizes["probability"].tolist() == pytest.approx(np.convolve([1, odds[0]], [1, odds[1]]) / (1 + odds).prod())
    assert not sizes["mcse"].any()


def test_the_refit_follows_a_plateau_to_its_wall(no_trial):
    text = """y[1] ~ dpois(20 * exp(g * b))  y[2] ~ dpois(20)
              b ~ dnorm(0, 1.0E-6 / (s * s))  s ~ dunif(0, 2)  g ~ dbern(0.5)"""
    row = fit_of(text, {"y": [0, 20]}, 300).inclusion().iloc[0]
    assert row["method"] == "Laplace"
    assert row["log_bayes_factor"] == pytest.approx(20 + np.log(0.5), abs=0.4)  # most negative b fit the zero


def test_the_refit_finds_the_ends_of_a_flat_ridge():
    text = "y ~ dnorm(g * (b[1] + b[2]), 1)  for (j in 1:2) { b[j] ~ ddexp(0, 1) }  g ~ dbern(0.5)"
    row = fit_of(text, {"y": 9}, 300).inclusion().iloc[0]
    evidence = stats.norm(9).expect(lambda total: (1 + abs(total)) * np.exp(-abs(total)) / 4)
    assert row["log_bayes_factor"] == pytest.approx(np.log(evidence) - stats.norm.logpdf(9), abs=0.7)


def test_the_refit_takes_a_log_variance_for_a_variance(no_product_space):
    text = """for (j in 1:12) { y[j] ~ dt(g * b[j], 1, 1.0E5)  b[j] ~ dnorm(0, exp(-c)) }
              c ~ dnorm(0, 0.01)  g ~ dbern(0.5)"""
    y = np.tile([5.0, -5.0], 6)
    row = fit_of(text, {"y": y}, 300).inclusion().iloc[0]
    c = np.linspace(-10, 10, 2001)
    gains = (stats.norm.logpdf(y[:, None], 0, np.sqrt(1 + np.exp(c))) - stats.norm.logpdf(y[:, None])).sum(axis=0)
    evidence = np.trapezoid(np.exp(gains) * stats.norm.pdf(c, 0, 10), c)
    assert row["method"] == "Laplace"
    assert row["log_bayes_factor"] == pytest.approx(np.log(evidence), abs=0.5)
