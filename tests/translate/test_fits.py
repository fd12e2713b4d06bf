"""Our fits in PyMC, and PyMC's draws as fits."""

import pickle
import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bugsvs
from bugsvs.results import compare
from tests.translate.regression import DATA, MODELS, enumerated, regression, sample

CORNER = """model {
  for (i in 1:30) { y[i] ~ dnorm(level + b[group[i]] + u[i], 4)  u[i] ~ dnorm(slope * x[i], 4) }
  b[1] <- 0
  for (k in 2:3) { b[k] ~ dnorm(0, 1.0E-4) }
  level ~ dnorm(0, 1.0E-4)  slope ~ dnorm(0, 1)
}"""
GROUP = np.repeat([1, 2, 3], 10)
QUIET = {"progressbar": False}


@pytest.fixture(scope="module")
def corner():
    rng = np.random.default_rng(1)
    y = 5.0 * GROUP + rng.normal(0, 0.7, 30)
    y[4] = np.nan
    return bugsvs.loads(CORNER, {"y": y, "group": GROUP, "x": rng.normal(size=30)})


def assert_predictive_follows(model, idata):
    """Given the draws, the response is normal about its mean with an sd of a half."""
    drawn = pm.sample_posterior_predictive(idata, model=model.pymc, random_seed=1, **QUIET).posterior_predictive
    posterior = {name: idata.posterior[name].values for name in ("level", "b", "u")}
    mean = posterior["level"][..., None] + posterior["b"][..., GROUP - 1] + posterior["u"]
    errors = drawn["y_observed"].values - np.delete(mean, 4, axis=-1)
    assert stats.kstest(errors.ravel(), stats.norm(0, 0.5).cdf).pvalue > 1e-3


def test_a_predictive_from_our_fit_redraws_no_unknown(corner):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "This fit lacks")
        idata = corner.sample(50, chains=2, cores=1, seed=1).idata
    assert np.array_equal(idata.posterior["b[2:3]"], idata.posterior["b"].sel(b_dim_0=[2, 3]))
    assert_predictive_follows(corner, idata)


def test_a_fit_that_lacks_an_unknown_says_so(corner):
    with pytest.warns(UserWarning, match=r'lacks .*\bu\b.*monitor="\*"'):
        assert "u" not in corner.sample(20, chains=1, seed=1, monitor=["level", "b", "slope"]).idata.posterior


def test_pymc_and_we_give_the_same_log_likelihood():
    model = regression()
    idata = model.sample(20, chains=2, cores=1, seed=1, dic=True).idata
    theirs = pm.compute_log_likelihood(idata, model=model.pymc, extend_inferencedata=False, **QUIET)
    np.testing.assert_allclose(theirs["y"], idata.log_likelihood["y"])
    np.testing.assert_array_equal(idata.observed_data["y"], DATA["y"])
    np.testing.assert_array_equal(idata.constant_data["x"], DATA["x"])


def test_our_fit_has_the_statistics_of_nuts(tmp_path):
    """The energy less that of the standard normal coordinate is half a chi-square, up to a constant."""
    model = bugsvs.loads("model { a ~ dlogis(0, 0.001)  y ~ dnorm(a + 0.001 * sin(a), 1) }", {"y": 0.0})
    fit = model.sample(2000, chains=2, cores=1, seed=1)
    statistics = bugsvs.results.open_result(fit.save(tmp_path)).idata.sample_stats
    assert not statistics["diverging"].values.any()
    kinetic = statistics["energy"].values - fit.run.nodes["a"] ** 2 / 2
    assert kinetic.std(axis=1) == pytest.approx([np.sqrt(0.5)] * 2, abs=0.15)


def test_a_stored_fit_serves_a_predictive_too(corner, tmp_path):
    folder = corner.sample(50, chains=2, cores=1, seed=1).save(tmp_path)
    assert_predictive_follows(corner, bugsvs.results.open_result(folder).idata)


def test_new_covariates_give_new_predictions():
    model, x = regression(), np.array([[100.0, 0, 0], [0, 0, 100.0]])
    idata = model.sample(100, chains=1, seed=1).idata
    pm.set_data({"x": x}, model=model.pymc)
    drawn = pm.sample_posterior_predictive(idata, model=model.pymc, random_seed=1, **QUIET).posterior_predictive
    posterior = idata.posterior
    mean = posterior["a"].values[..., None] + (posterior["g"].values * posterior["b"].values) @ x.T
    assert stats.kstest((drawn["y"].values - mean).ravel(), "norm").pvalue > 1e-3


def test_fits_and_models_pickle():
    model = regression()
    fit = model.sample(100, chains=2, cores=1, seed=1)
    assert model.pymc is not None
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.models().equals(fit.models())
    assert copy.model.sample(100, chains=2, cores=1, seed=1).summary().equals(fit.summary())
    assert copy.model.pymc_source() == model.pymc_source()
    with model.pymc:
        pm.Potential("extra", model.pymc["a"])
    with pytest.warns(UserWarning, match="leaves the changes out"):
        pickle.dumps(model)


@pytest.fixture
def sampled():
    model = regression()
    return model, sample(model.pymc, model.pymc_step(), 400, tune=10)


def test_draws_from_pymc_give_the_tables_of_enumeration(sampled, tmp_path):
    model, idata = sampled
    fit, (probabilities, _) = bugsvs.from_idata(idata, model), enumerated()
    inclusion, exact = fit.inclusion(), probabilities @ MODELS
    assert list(inclusion.index) == ["g[1]", "g[2]", "g[3]"]
    assert (np.abs(inclusion.probability - exact) < 4 * inclusion.mcse).all()
    odds = inclusion.probability / (1 - inclusion.probability)
    np.testing.assert_allclose(inclusion.bayes_factor, odds / (0.4 / 0.6))
    np.testing.assert_allclose(fit.effects()["mean"], idata.posterior["effect"].mean(["chain", "draw"]))
    assert compare(fit, model.sample(2000, seed=1, cores=1)).agree
    assert bugsvs.results.open_result(fit.save(tmp_path / "kept")).models().equals(fit.models())

    plain = bugsvs.from_idata(idata, indicators="g").inclusion()
    np.testing.assert_allclose(plain.probability, inclusion.probability)
    assert plain.bayes_factor.isna().all()


def test_a_hand_written_model_keeps_its_labels(tmp_path):
    with pm.Model(coords={"term": ["age", "dose"]}):
        pm.Bernoulli("g", [0.2, 0.9], dims="term")
        pm.Normal("b", shape=2)
        draws = pm.sample_prior_predictive(300, random_seed=1).prior
    fit = bugsvs.from_idata(draws.to_dataset() if hasattr(draws, "children") else draws, indicators=["g"])
    assert fit.inclusion().probability.to_dict() == pytest.approx(
        dict(zip(["g[age]", "g[dose]"], draws["g"].mean(["chain", "draw"]).values, strict=True))
    )
    assert bugsvs.results.open_result(fit.save(tmp_path)).summary().equals(fit.summary())


def test_draws_of_another_model_are_refused(corner):
    idata = regression().sample(10, chains=1, seed=1).idata
    with pytest.raises(bugsvs.BugsError, match="none of the model's unknowns"):
        bugsvs.from_idata(idata, corner)
    with pytest.raises(bugsvs.BugsError, match="must come from bugsvs.load"):
        bugsvs.from_idata(idata, corner.pymc)
    with pytest.raises(bugsvs.BugsError, match="no posterior draws"):
        bugsvs.from_idata({"g": [0, 1]})


@pytest.mark.slow
def test_a_fit_from_a_formula_leads_to_its_model_and_back():
    table = {"y": DATA["y"], "dose": DATA["x"][:, 0], "age": DATA["x"][:, 1]}
    fit = bugsvs.select("y ~ dose + age", table, seed=1, cores=1)
    again = bugsvs.from_idata(sample(fit.model.pymc, fit.model.pymc_step(), 1000), fit.model)
    theirs, ours = again.inclusion(), fit.inclusion()
    assert list(theirs.index) == ["dose", "age"]
    assert (np.abs(theirs.probability - ours.probability) < 4 * np.hypot(theirs.mcse, ours.mcse.fillna(0))).all()
    assert list(again.ratios().index) == list(fit.ratios().index)
    assert list(fit.model.sample(50, seed=1).inclusion().index) == ["dose", "age"]


def test_vectors_that_are_known_in_part_take_new_data():
    text = "model { for (i in 1:3) { y[i, 1:2] ~ dmnorm(m[], t[, ]) }  m[1] ~ dnorm(0, 1)  m[2] <- 1 }"
    y, precision = np.array([[1, np.nan], [2, np.nan], [0.5, 3]]), np.array([[2, 1], [1, 2.0]])
    model = bugsvs.loads(text, {"y": y, "t": precision}).pymc
    pm.set_data({"y": y + 2}, model=model)
    point = {"m[1]": np.array(0.3), "y[1:2,2]": np.array([[0.1], [0.2]])}
    whole = np.array([[3, 0.1], [4, 0.2], [2.5, 5]])
    expected = stats.multivariate_normal([0.3, 1], np.linalg.inv(precision)).logpdf(whole).sum()
    assert model.compile_logp()(point) == pytest.approx(expected + stats.norm.logpdf(0.3))


def test_effects_that_are_out_under_a_vague_precision_leave_the_predictive_finite():
    text = """model { for (i in 1:8) { y[i] ~ dpois(exp(a + g * u[i]))  u[i] ~ dnorm(0, t) }
                      a ~ dnorm(0, 1)  g ~ dbern(0.5)  t ~ dgamma(0.001, 0.001) }"""
    model = bugsvs.loads(text, {"y": np.full(8, 3)})
    idata = model.sample(20, chains=1, seed=1, monitor="*").idata
    drawn = pm.sample_posterior_predictive(idata, model=model.pymc, random_seed=1, **QUIET).posterior_predictive
    assert drawn["y"].values.mean() == pytest.approx(3, abs=0.8)
