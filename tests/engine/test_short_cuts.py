"""The paths that few models, or very many candidates, take, against dense algebra or the plain path."""

import numpy as np
import pytest
from scipy import stats

from bugsvs.errors import Source
from bugsvs.inputs import read_inputs
from bugsvs.sampling.engine import surrogate
from bugsvs.sampling.engine.moves import Move
from bugsvs.sampling.engine.state import Setting
from bugsvs.sampling.job import Job, Settings
from tests.engine.regressions import all_models, log_marginal, sampler_for

TAUS = np.exp(np.arange(-9, 5, 0.05))


def chain_for(text, data):
    job = Job(read_inputs(Source("<model>", f"model {{ {text} }}"), data, None, "jags"), Settings(burn_in=200))
    chain = job.start(0)
    chain.burn_in()
    return job, chain


def assert_agree(draws, expected):
    batches = draws.reshape(50, -1, draws.shape[1]).mean(axis=1)
    assert (np.abs(batches.mean(axis=0) - expected) < 4 * batches.std(axis=0, ddof=1) / np.sqrt(50)).all()


@pytest.mark.parametrize("is_held", [True, False])
def test_draws_from_the_table_have_the_posterior(is_held):
    """With so few rows the held intercept matters, and the table is right for only one value of it."""
    rng = np.random.default_rng(3)
    x = stats.zscore(rng.normal(size=(6, 7)))
    y = 2 + 1.5 * x[:, 0] + 0.3 * rng.normal(size=6)
    text = f"""for (i in 1:6) {{ y[i] ~ dnorm(a + inprod(x[i, ], e[]), 2 * tau) }}  tau ~ dgamma(1, 0.1)
               for (j in 1:7) {{ e[j] <- g[j] * b[j]  b[j] ~ dnorm(0.2, tau)  g[j] ~ dbern(0.3) }}
               a ~ dnorm(0, {"1" if is_held else "tau"})"""
    job, chain = chain_for(text, {"x": x, "y": y})
    sampler = chain.steps[0].sampler
    assert sampler.settings[Setting.TABLE_DRAWS] and (sampler.weights.held >= 0) == is_held
    sampler.settings[Setting.TABLE_DRAWS] = 10**6
    run = job.finish([[chain.sample(50_000)]], {})

    models = all_models(7)
    weights = np.empty((len(models), len(TAUS)))
    for row, g in enumerate(models):
        shape = x[:, g] @ x[:, g].T + np.eye(6) / 2
        covariance = (shape + (not is_held)) / TAUS[:, None, None] + is_held
        gap = y - 0.2 * x[:, g].sum(axis=1)
        weights[row] = -(np.linalg.slogdet(covariance)[1] + np.linalg.inv(covariance) @ gap @ gap) / 2
        weights[row] += np.log(0.3 / 0.7) * g.sum() + np.log(TAUS) - 0.1 * TAUS
    weights = np.exp(weights - weights.max())
    weights /= weights.sum()
    draws = np.transpose([run.nodes[name][0] for name in [*(f"g[{j + 1}]" for j in range(7)), "tau"]])
    assert_agree(draws, np.r_[weights.sum(axis=1) @ models, weights.sum(axis=0) @ TAUS])


def test_among_many_selectors_a_pair_can_pass_through_an_impossible_model():
    """Only the first two are ever moved. The first cannot be in without the second."""
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(8, 250)), rng.normal(size=8)
    text = """for (i in 1:8) { y[i] ~ dnorm(inprod(x[i, ], e[]), 1) }  allowed ~ dbern(1 - g[1] * (1 - g[2]))
              for (j in 1:250) { e[j] <- g[j] * b[j]  b[j] ~ dnorm(0, 1)  g[j] ~ dbern(0.7) }"""
    sampler = sampler_for(text, {"x": x, "y": y, "allowed": 1}, {"g": np.zeros(250)})
    schedule, cells = sampler.scheduler.schedule, sampler.walk.selectors.cell
    sampler.settings[Setting.ENTRIES] = 2
    schedule.kind[:2], schedule.first[:2], schedule.second[:2], schedule.period[:2] = Move.BOTH, [0, 1], [1, 0], 1
    draws = np.empty((5000, 1))
    for draw in draws:
        sampler.sweep()
        draw[0] = sampler.memory.values[cells[0]]
    log_odds = log_marginal(y, x[:, :2] @ x[:, :2].T, 1.0) - log_marginal(y, np.zeros((8, 8)), 1.0)
    assert_agree(draws, 1 / (1 + np.exp(-log_odds) * (0.3 / 0.7) ** 2))


@pytest.mark.parametrize("family", ["dnorm(eta[i], tau)", "dbern(ilogit(eta[i]))"])
def test_a_wide_chain_is_the_same_without_what_it_remembers(family, monkeypatch):
    """It remembers the members of the factor, which groups of moves can be due, and products of columns."""
    monkeypatch.setattr(surrogate, "_LARGEST_GRAM", 0)
    monkeypatch.setattr(surrogate, "_CACHED_ENTRIES", 0)
    rng = np.random.default_rng(1)
    x = rng.normal(size=(20, 600))
    text = f"""for (i in 1:20) {{ y[i] ~ {family}  eta[i] <- inprod(x[i, ], e[]) }}  tau ~ dgamma(1, 1)
               for (j in 1:600) {{ e[j] <- g[j] * b[j]  b[j] ~ dnorm(0, 1)  g[j] ~ dbern(0.005) }}"""
    job, chain = chain_for(text, {"x": x, "y": 1 * (x[:, 0] > 0)})
    plain = job.restore(0, chain.state())
    sampler = plain.steps[0].sampler
    sampler.scheduler.schedule.shortest[:] = 1
    sampler.surrogate.quadratic.cache_row[:] = -1
    theirs = plain.sweep(plain.running(), 300, 1, plain.columns, plain._shown)
    ours = chain.sample(300)
    assert (ours["flags"] == theirs["flags"]).all()
    assert ours["flags"].any(axis=0).sum() > 30
    assert (chain.steps[0].sampler.state == sampler.state).all()
