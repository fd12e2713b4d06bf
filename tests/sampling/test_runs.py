import numpy as np
import pytest
from scipy import stats

import bugsvs
from bugsvs.errors import Source
from bugsvs.inputs import read_inputs
from bugsvs.sampling.job import Job, Settings
from tests.sampling.checks import assert_means, fit_of

SELECTION = """for (i in 1:6) { y[i] ~ dpois(exp(a + g * b * i)) }
               a ~ dnorm(0, t)  t ~ dgamma(1, 1)  b ~ dnorm(0, 4)  g ~ dbern(0.5)  again ~ dpois(exp(a))"""
COUNTS = {"y": [2, 1, 3, 4, 3, 6]}


@pytest.mark.parametrize("sampler", ["auto", "general"])
def test_draws_depend_on_the_seed_alone(sampler):
    one = fit_of(SELECTION, COUNTS, 300, cores=1, sampler=sampler, monitor=["a"]).run.nodes["a"]
    two = fit_of(SELECTION, COUNTS, 300, cores=2, sampler=sampler, monitor=["a", "again", "b"]).run.nodes["a"]
    np.testing.assert_array_equal(one, two)
    assert not np.array_equal(*one)


@pytest.mark.parametrize(
    ("likelihood", "slab", "extra"),
    [
        ("dweib(k, exp(m[i]))", "dt(0, 1, 3)", "k ~ dunif(1, 6)"),
        ("dt(m[i], 1.0E-7, 4)", "dnorm(0, tau)", "tau ~ dgamma(0.1, 0.1)"),
    ],
)
def test_a_saved_state_holds_all_that_burn_in_tuned(likelihood, slab, extra):
    rng = np.random.default_rng(1)
    text = f"""model {{ for (i in 1:40) {{ y[i] ~ {likelihood}  m[i] <- a + g * b * x[i] }}
               a ~ dnorm(0, 1.0E-8)  b ~ {slab}  g ~ dbern(0.5)  {extra} }}"""
    data = {"x": rng.normal(size=40), "y": 1e4 * rng.weibull(3, 40)}
    job = Job(read_inputs(Source("model", text), data), Settings())
    chain = job.start(0)
    chain.burn_in()
    copy = job.restore(0, chain.state())
    np.testing.assert_equal(copy.sample(200), chain.sample(200))


def test_deviance_is_that_of_the_draws():
    nodes = fit_of("m ~ dnorm(0, 1)  y ~ dnorm(m, 4)", {"y": 1.0}, 50, monitor=["m", "deviance"]).run.nodes
    np.testing.assert_allclose(nodes["deviance"], 4 * (1 - nodes["m"]) ** 2 + np.log(2 * np.pi / 4))


def test_an_impossible_datum_is_named():
    with pytest.raises(bugsvs.BugsError, match=r"y\[2\]"):
        fit_of("top ~ dunif(0, 1)  for (i in 1:2) { y[i] ~ dunif(0, top) }", {"y": [0.5, 3.0]})


def test_initial_values_outside_the_support_are_refused():
    with pytest.raises(bugsvs.BugsError, match="initial value of t is -1"):
        fit_of(SELECTION, COUNTS, inits={"t": -1.0})


@pytest.mark.parametrize(("name", "message"), [("agian", "Did you mean again"), ("y[9]", "cannot monitor y")])
def test_unknown_monitors_are_refused(name, message):
    with pytest.raises(bugsvs.BugsError, match=message):
        fit_of(SELECTION, COUNTS, monitor=[name])


def test_a_subscript_that_leaves_its_range_is_reported():
    fit = fit_of("k ~ dbin(0.5, 4)  y ~ dnorm(m[k + 1], 1)", {"m": [0.0, 1, 2], "y": 1.0}, 300)
    assert any("left its range" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_a_chain_that_drifts_out_over_a_plateau_begins_its_burn_in_again(monkeypatch):
    """From this start the curves are flat, and some chains do not find the rate of 0.003."""
    rng, days = np.random.default_rng(3), np.linspace(100, 1500, 7)
    height = rng.uniform(150, 220, (5, 1)) / (1 + 8 * np.exp(-0.003 * days)) + rng.normal(0, 8, (5, 7))
    text = """model {
      for (p in 1:5) {
        for (k in 1:3) { u[p, k] ~ dnorm(m[k], t[k]) }
        for (d in 1:7) { height[p, d] ~ dnorm(exp(u[p, 1]) / (1 + exp(u[p, 2] - exp(u[p, 3]) * days[d])), tau) }
      }
      for (k in 1:3) { m[k] ~ dnorm(0, 1.0E-4)  t[k] ~ dgamma(0.001, 0.001) }
      tau ~ dgamma(0.001, 0.001)
    }"""
    start = {"u": np.tile([3.0, 1.0, -1.0], (5, 1)), "m": [3, 1, -1], "t": [2, 2, 2]}
    model = bugsvs.loads(text, {"height": height, "days": days}, start)

    def lost_chains():
        rates = model.sample(10, chains=6, burn_in=1000, seed=1).run.nodes["m[3]"].mean(axis=1)
        return np.count_nonzero(abs(rates - np.log(0.003)) > 0.5)

    with_fresh_starts = lost_chains()
    monkeypatch.setattr("bugsvs.sampling.chain._MOST_FRESH_STARTS", 0)
    assert with_fresh_starts < lost_chains()


@pytest.mark.parametrize("prior", ["dnorm(0, 1.0E-4) T(0, )", "dunif(0, 5)"])
def test_a_positive_slope_of_a_huge_covariate_finds_a_start_for_its_counts(prior):
    x, y = np.array([-2000, 500, 1500, 2500]), np.array([0, 2, 3, 5])
    text = f"for (i in 1:4) {{ y[i] ~ dbin(0.5, n[i])  n[i] ~ dpois(exp(b * x[i])) }}  b ~ {prior}"
    slopes = np.linspace(0, 0.003, 3001)
    weights = stats.poisson.pmf(y, np.exp(slopes[:, None] * x) / 2).prod(axis=1)
    assert_means(fit_of(text, {"x": x, "y": y}, 1000), {"b": np.average(slopes, weights=weights)})
