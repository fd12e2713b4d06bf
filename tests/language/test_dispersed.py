"""The double Poisson, double binomial and beta-binomial, against direct sums."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from bugsvs.algebra.evaluate import evaluate
from bugsvs.errors import BugsError, Source
from bugsvs.graph import build_graph
from bugsvs.inputs import read_inputs

STATED_ERROR = 2e-5


def log_mass(name, y, first, second, trials=None):
    """As a sampler computes it: with the two parameters unknown while the graph is built."""
    y, first, second = np.broadcast_arrays(y, first, second)
    last = "" if trials is None else ", trials[i]"
    text = f"""model {{ for (i in 1:{len(y)}) {{
        a[i] ~ dunif(0, 1); b[i] ~ dunif(0, 1); out[i] <- logdensity.{name[1:]}(y[i], a[i], b[i]{last})
    }} }}"""
    data = {"y": y} | ({} if trials is None else {"trials": np.broadcast_to(trials, y.shape)})
    graph = build_graph(read_inputs(Source("test.bug", text), data))
    a, b, out = (graph.arrays[each].cells for each in ("a", "b", "out"))
    return evaluate(graph.store, out, np.concatenate([a, b]), np.concatenate([first, second])[None].astype(float))[0]


def efron(exact, saturated, theta):
    logs = theta * exact + (1 - theta) * saturated
    return logs - special.logsumexp(logs)


def test_double_poisson_matches_the_direct_sum():
    means, thetas = np.geomspace(1e-4, 3e4, 37), np.geomspace(2e-3, 2e3, 25)
    cases, expected = list(itertools.product(means, thetas)), []
    for mean, theta in cases:
        y = np.arange(int(mean + 12 * np.sqrt(mean / theta) + 40 / theta + 20))
        expected.append(efron(stats.poisson.logpmf(y, mean), stats.poisson.logpmf(y, y), theta)[round(mean)])
    mean, theta = np.array(cases).T
    assert np.abs(log_mass("ddoublepois", mean.round(), mean, theta) - expected).max() < STATED_ERROR


@pytest.mark.parametrize(
    "trials, error", [(0, 1e-9), (1, 1e-9), (13, 1e-9), (200, 1e-8), (201, STATED_ERROR), (5000, STATED_ERROR)]
)
def test_double_binomial_matches_the_direct_sum(trials, error):
    cases = list(itertools.product(special.expit(np.linspace(-12, 12, 21)), np.geomspace(1e-4, 1e3, 18)))
    y, chosen = np.arange(trials + 1), [round(trials * p) for p, _ in cases]
    saturated = stats.binom.logpmf(y, trials, y / max(trials, 1))
    expected = [
        efron(stats.binom.logpmf(y, trials, p), saturated, theta)[k]
        for (p, theta), k in zip(cases, chosen, strict=True)
    ]
    assert np.abs(log_mass("ddoublebin", chosen, *np.array(cases).T, trials) - expected).max() < error


def test_rows_with_different_totals_keep_their_own():
    trials, y = np.array([3, 900, 7, 3, 250]), np.array([1, 400, 7, 0, 90])
    found = log_mass("ddoublebin", y, 0.4, 1.0, trials)
    np.testing.assert_allclose(found, stats.binom.logpmf(y, trials, 0.4), atol=STATED_ERROR)


@pytest.mark.parametrize("theta", [0.25, 4.0])
def test_theta_divides_the_variance(theta):
    y = np.arange(400)
    mass = np.exp(log_mass("ddoublepois", y, 80.0, theta))
    assert mass.sum() == pytest.approx(1, abs=STATED_ERROR)
    assert mass @ (y - 80) ** 2 == pytest.approx(80 / theta, rel=0.01)


@pytest.mark.parametrize(
    "name, trials", [("ddoublepois", None), ("ddoublebin", 12), ("ddoublebin", 900), ("dbetabin.mean", 12)]
)
def test_no_absurd_parameters_give_a_mass_above_one(name, trials):
    """A vague prior proposes such values, and a chain would never leave a false peak."""
    logs = np.linspace(-90, 90, 37)
    first, second = np.array(list(itertools.product(logs, logs))).T
    found = log_mass(name, 5, np.exp(first) if trials is None else special.expit(first), np.exp(second), trials)
    assert (found < STATED_ERROR).all()


def test_beta_binomial_matches_scipy_and_tends_to_the_binomial():
    y, p, sigma = np.array(list(itertools.product([0, 4, 30], [1e-3, 0.3, 0.98], np.geomspace(1e-6, 1e3, 19)))).T
    expected = stats.betabinom.logpmf(y, 30, p / sigma, (1 - p) / sigma)
    np.testing.assert_allclose(log_mass("dbetabin.mean", y, p, sigma, 30), expected, atol=1e-7)
    for tiny in (1e-17, 0.0):
        np.testing.assert_allclose(log_mass("dbetabin.mean", y, p, tiny, 30), stats.binom.logpmf(y, 30, p), atol=1e-9)


def test_a_double_binomial_needs_known_trials():
    text = "model { n ~ dpois(9); y ~ ddoublebin(0.5, 2, n) }"
    with pytest.raises(BugsError, match="number of trials"):
        build_graph(read_inputs(Source("test.bug", text), {"y": 3}))
