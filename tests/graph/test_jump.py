import itertools

import numpy as np
import pytest
from scipy import special, stats

from bugsvs.errors import BugsError
from bugsvs.graph.target import likelihood_terms
from tests.graph.building import at, graph_of, log_joint, value_of

RNG = np.random.default_rng(3)
X, Y, BETA = RNG.normal(size=(5, 3)), RNG.normal(size=5), RNG.normal(size=3)
SUBSETS = np.array(list(itertools.product([0, 1], repeat=3)))
SIZES = SUBSETS.sum(axis=1)
STATE = {"psi.included": SUBSETS, "psi.coefficient": np.tile(BETA, (8, 1)), "psi.intercept": np.full(8, 0.4)}
PSI = 0.4 + (SUBSETS * BETA) @ X.T
LIKELIHOOD = stats.norm(PSI, 1).logpdf(Y).sum(axis=1)


def regression(rest, function="jump.lin.pred", **data):
    body = f"for (i in 1:5) {{ y[i] ~ dnorm(psi[i], 1) }}\npsi[1:5] <- {function}(X[1:5, 1:3], k, 4)\n{rest}"
    return graph_of(body, "openbugs", X=X, y=Y, **data)


def log_prior_of_subsets(graph, **more):
    slab = stats.norm(0, 0.5).logpdf([0.4, *BETA]).sum()
    return log_joint(graph, **STATE, **more) - LIKELIHOOD - slab


def normalised(log_mass):
    return np.exp(log_mass - special.logsumexp(log_mass))


@pytest.mark.parametrize(
    ("prior", "masses"),
    [
        ("k ~ dbin(0.3, 3)", stats.binom(3, 0.3).pmf(range(4))),
        ("k ~ dbin(0.3, 2)", stats.binom(2, 0.3).pmf(range(4))),
        ("k ~ dpois(2)", stats.poisson(2).pmf(range(4))),
        ("k ~ dpois(2) T(1, 2)", [0, 1, 1, 0]),
        ("k ~ dcat(w[1:3])", [0, 1, 2, 3]),
        ("k <- m - 1  m ~ dcat(w[])", [1, 2, 3, 4]),
        ("k <- 2", [0, 0, 1, 0]),
    ],
)
@pytest.mark.parametrize("function", ["jump.lin.pred", "co.selection"])
def test_a_size_has_its_prior_and_its_subsets_share_it(prior, masses, function):
    found = normalised(log_prior_of_subsets(regression(prior, function, w=np.arange(1.0, 5))))
    assert found == pytest.approx(np.asarray(masses)[SIZES] / special.comb(3, SIZES) / np.sum(masses))


def test_a_truncated_prior_with_an_unknown_rate_is_rescaled():
    graph = regression("k ~ dpois(rate) T(, 3)  rate ~ dunif(0, 9)")
    totals = [special.logsumexp(log_prior_of_subsets(graph, rate=np.full(8, rate))) for rate in (0.5, 6)]
    assert totals[0] == pytest.approx(totals[1])


def test_the_prior_stays_out_of_the_deviance():
    graph = regression("k ~ dbin(0.3, 3)")
    assert at(graph, likelihood_terms(graph)[1].ids, **STATE).sum(axis=1) == pytest.approx(LIKELIHOOD)


def test_the_functions_of_a_predictor():
    graph = regression(
        """k ~ dbin(0.5, 3)
        id[1] <- jump.model.id(psi[1:5])
        chosen[1:3] <- co.selection.model(psi[1:5])
        again[1:2] <- jump.lin.pred.pred(psi[1:5], X[1:2, 1:3])
        for (i in 1:5) { gap[i] <- co.selection.pred(psi[1:5], X[i, 1:3]) - y[i] }"""
    )
    assert value_of(graph, "k", **STATE) == pytest.approx(SIZES)
    assert value_of(graph, "id", **STATE)[:, 0] == pytest.approx(SUBSETS @ [1, 2, 4])
    assert value_of(graph, "chosen", **STATE) == pytest.approx(SUBSETS)
    assert value_of(graph, "again", **STATE) == pytest.approx(PSI[:, :2])
    assert value_of(graph, "gap", **STATE) == pytest.approx(PSI - Y)


def test_a_model_number_holds_twenty_columns():
    body = "psi[1:2] <- jump.lin.pred(X[,], k, 1)  k ~ dbin(0.5, 22)  id[1:2] <- jump.model.id(psi[])"
    included = np.isin(np.arange(1, 23), [2, 20, 22])[None]
    found = value_of(graph_of(body, "openbugs", X=np.ones((2, 22))), "id", **{"psi.included": included})
    assert found.tolist() == [[2 + 2**19, 2]]


def test_regressions_in_a_loop_are_separate():
    body = """for (r in 1:2) { psi[r, 1:5] <- jump.lin.pred(X[,], k[r], 4)  k[r] ~ dbin(0.5, 3) }
        second <- jump.model.id(psi[2, 1:5])"""
    graph, state = graph_of(body, "openbugs", X=X), {"psi.included": [[[1, 0, 0], [0, 1, 1]]]}
    assert value_of(graph, "k", **state).tolist() == [[1, 2]]
    assert value_of(graph, "second", **state).tolist() == [6]


def test_a_prior_with_a_gap_is_warned_of():
    assert "unable to pass" in regression("k ~ dcat(w[])", w=np.array([0.5, 0, 0.5])).warnings[0]
    assert not regression("k ~ dcat(w[])", w=np.array([0, 0.5, 0.5])).warnings


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("k ~ dunif(0, 3)", "k counts covariates, so it cannot have the distribution dunif"),
        ("k <- 2 * m  m ~ dbern(0.5)", "k must be a stochastic node"),
        ("k <- 4", "k is 4, but"),
        ("k <- 1  id <- jump.model.id(y[1:5])", "needs a node that jump.lin.pred or co.selection defines"),
        ("k <- 1  a[1:5] <- 1 + jump.lin.pred(X[,], k, 1)", "must stand alone"),
        ("k <- 1  a[1:5] <- jump.lin.pred(X[,], k)", r"takes \(X, k, precision\)"),
        ("k ~ dbin(0.5, 3)  a[1:5] <- jump.lin.pred(X[,], k, 1)", "k is defined twice"),
    ],
)
def test_misuse_is_refused(rest, message):
    with pytest.raises(BugsError, match=message):
        regression(rest)
