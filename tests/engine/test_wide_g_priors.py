"""A g-prior that is kept without its matrix of cells has the same posterior. Small ones are made to count as wide."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bugsvs
from bugsvs.algebra.evaluate import evaluate
from bugsvs.graph import build_graph
from bugsvs.graph.trial_states import trial_states
from bugsvs.language.gated import NAME
from tests.sampling.checks import plan_of

ROWS, TERMS = 12, 5
RNG = np.random.default_rng(3)
X = (RNG.normal(size=(ROWS, TERMS)) + RNG.normal(size=(ROWS, 1))) * [1, 30, 0.1, 1, 2]
Y = 0.8 * X[:, 0] - 4 * X[:, 2] + RNG.normal(size=ROWS)
DATA = {"n": ROWS, "p": TERMS, "x": X, "y": Y, "xtx": X.T @ X, "spare": X.var(axis=0)}
TEXT = """model {{
  for (i in 1:n) {{ y[i] ~ dnorm(inprod(x[i, ], e[]), tau) }}
  for (j in 1:p) {{ g[j] ~ dbern(0.4)  e[j] <- g[j] * b[j]  m[j] <- (1 - g[j]) * 0.2 / sqrt(spare[j]) }}
  for (j in 1:p) {{ for (k in 1:p) {{ {} }} }}
  b[1:p] ~ dmnorm(m[], Q[, ])  tau ~ dgamma(2, 1)
}}"""
FORMS = [
    "Q[j, k] <- g[j] * g[k] * xtx[j, k] * tau / n + (1 - g[j]) * equals(j, k) * spare[j]",
    "Q[k, j] <- (1 - g[j] * g[k]) * equals(k, j) * spare[k] + tau * g[k] * (xtx[k, j] * g[j]) / 12",
    "Q[j, k] <- g[j] * inprod(x[, k], x[, j]) / n * g[k] * tau + equals(j, k) * (1 - g[k]) * spare[j]",
]
NOT_OF_THE_FORM = [
    "Q[j, k] <- g[j] * g[k] * xtx[j, k] * tau / n + equals(j, k) * spare[j]",
    "Q[j, k] <- (2 * g[j] - 1) * (2 * g[k] - 1) * xtx[j, k] * tau / n",
    "Q[j, k] <- g[j] * g[k] * (xtx[j, k] + 1) * tau + (1 - g[j]) * equals(j, k)",
    FORMS[0] + "  twice[j, k] <- 2 * Q[j, k]",
]


@pytest.fixture(autouse=True)
def all_count_as_wide(monkeypatch):
    monkeypatch.setattr("bugsvs.graph.g_priors.FEWEST_TERMS", 2)
    monkeypatch.setattr("bugsvs.formula.coefficients._WIDEST_STORED_MATRIX", 2)


def is_compact(model):
    return any(relation.distribution.name == NAME for relation in model._graph.relations)


def enumerated(x, y):
    states = np.array(list(itertools.product([False, True], repeat=x.shape[1])))
    logs = []
    for state in states:
        size, fit = state.sum(), y @ x[:, state] @ np.linalg.lstsq(x[:, state], y)[0]
        rate = 1 + (y @ y - 12 / 13 * fit) / 2
        weight = size * np.log(0.4 / 0.6 / np.sqrt(13)) - (2 + len(y) / 2) * np.log(rate)
        logs.append(weight if size <= len(y) else -np.inf)
    return special.softmax(logs) @ states


@pytest.mark.parametrize("form", FORMS)
def test_the_density_is_that_of_the_matrix(form):
    model = bugsvs.loads(TEXT.format(form), DATA)
    assert is_compact(model)
    compact, dense = (
        evaluate(graph.store, graph.nodes.term, graph.unknowns.cell, trial_states(graph, 30, varied=True)).sum(axis=1)
        for graph in (model._graph, build_graph(model._inputs))
    )
    assert np.isfinite(dense).all()
    assert compact == pytest.approx(dense)


@pytest.mark.parametrize("form", NOT_OF_THE_FORM)
def test_other_matrices_stay_as_they_are(form):
    assert not is_compact(bugsvs.loads(TEXT.format(form), DATA))


@pytest.mark.parametrize("form", FORMS)
def test_the_engine_agrees_with_the_closed_form(form):
    fit = bugsvs.loads(TEXT.format(form), DATA).sample(3000, chains=2, seed=1)
    assert "selection engine" in plan_of(fit)
    table = fit.summary().loc[[f"g[{j + 1}]" for j in range(TERMS)]]
    assert (np.abs(table["mean"] - enumerated(X, Y)) < 4 * table["mcse"] + 1e-3).all()


def test_the_general_sampler_takes_it_too_but_the_matrix_cannot_be_monitored():
    model = bugsvs.loads(TEXT.format(FORMS[2]), DATA)
    table = model.sample(4000, chains=2, seed=1, sampler="general", monitor="g").summary()
    assert (np.abs(table["mean"] - enumerated(X, Y)) < 4 * table["mcse"]).all()
    assert table["mcse"].max() < 0.04
    with pytest.raises(bugsvs.BugsError, match="never made"):
        model.sample(10, monitor="Q")


def test_with_more_columns_than_rows_only_models_of_full_rank_count():
    data = DATA | {"n": 3, "x": X[:3], "y": Y[:3]}
    fit = bugsvs.loads(TEXT.format(FORMS[2].replace("/ n", "/ 12")), data).sample(4000, seed=1)
    table = fit.summary().loc[[f"g[{j + 1}]" for j in range(TERMS)]]
    assert (np.abs(table["mean"] - enumerated(X[:3], Y[:3])) < 4 * table["mcse"]).all()
    assert table["mcse"].max() < 0.03


@pytest.mark.parametrize(
    ("left", "options"),
    [("y", {"prior": "hyper-g"}), ("lived / all", {"family": "binomial"}), ("lived", {"family": "poisson"})],
)
def test_a_formula_gives_the_same_probabilities_either_way(left, options, monkeypatch):
    trials = np.arange(4, 4 + ROWS)
    lived = np.random.default_rng(1).binomial(trials, special.expit(Y / 3))
    table = pd.DataFrame(X, columns=list("abcde")).assign(y=Y, all=trials, lived=lived)

    def run():
        return bugsvs.select(f"{left} ~ a + b + c + d + e", table, draws=3000, chains=2, seed=1, **options)

    compact = run()
    monkeypatch.undo()
    dense = run()
    assert "inprod(x" in compact.run.about["model_text"].partition("b.precision")[2].partition("\n")[0]
    assert "selection engine" in plan_of(compact)
    first, second = compact.inclusion(), dense.inclusion()
    assert (
        np.abs(first["probability"] - second["probability"]) < 4 * np.hypot(first["mcse"], second["mcse"]) + 1e-3
    ).all()


@pytest.mark.parametrize(("chance", "has_rule"), [(0.002, False), (0.02, True)])
def test_a_wide_table_has_a_rule_on_the_rank_only_if_its_prior_could_break_it(chance, has_rule):
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 220))).add_prefix("x")
    table["y"] = 5 * table["x217"] + np.random.default_rng(2).normal(size=30)
    fit = bugsvs.select("y ~ .", table, model_prior=f"bernoulli({chance})", draws=200, chains=1, seed=1)
    inclusion = fit.inclusion()
    assert ("obeyed" in fit.run.about["model_text"]) == has_rule
    assert list(inclusion.index[inclusion["probability"] > 0.9]) == ["x217"]
    assert inclusion["prior"].to_numpy() == pytest.approx(chance, rel=0.05)
