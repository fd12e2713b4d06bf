"""Runs with a latent Gaussian field, against closed forms, quadrature and importance sampling in NumPy."""

import numpy as np
import pytest
from scipy import linalg, special, stats

import bugsvs
from bugsvs.sampling.steps import fields
from tests.sampling.checks import assert_means, fit_of, plan_of

SIZE = 12
COUNTS = np.array([0, 2, 1, 4, 7, 3, 0, 1, 9, 5, 2, 0])
LADDER = [(k, k + 1) for k in range(SIZE - 1) if k != 5] + [(k, k + 6) for k in range(6)]
WALK = """x[1] ~ dnorm(0, 1)  for (t in 2:12) { x[t] ~ dnorm(x[t - 1], pow(s, -2)) }  s ~ dunif(0, 2)
          for (t in 1:12) { y[t] ~ dpois(exp(x[t])) }"""


def map_of(pairs):
    """The data of car.normal, and the Laplacian."""
    links = np.zeros((SIZE, SIZE))
    links[tuple(np.transpose(pairs))] = 1
    links += links.T
    data = {"adj": np.nonzero(links)[1] + 1, "w": np.ones(2 * len(pairs)), "num": links.sum(axis=1)}
    return data, np.diag(data["num"]) - links


def assert_agrees(fit, model, size):
    """``model`` takes rows of free coordinates, and gives their log density and some nodes."""
    rng = np.random.default_rng(0)
    centre, shape = np.zeros(size), np.eye(size)
    for count in [30_000] * 12 + [300_000]:
        proposal = stats.multivariate_t(centre, shape, df=6)
        points = proposal.rvs(count, rng)
        with np.errstate(all="ignore"):
            density, nodes = model(points)
        weight = special.softmax(np.nan_to_num(density, nan=-np.inf) - proposal.logpdf(points))
        trust = 1 / (1 + size * weight @ weight)
        centre, shape = weight @ points, trust * np.cov(points.T, aweights=weight, bias=True) + (1 - trust) * shape
    assert "Gaussian field" in plan_of(fit)
    summary = fit.summary()
    for name, values in nodes.items():
        mean = weight @ values
        error = np.hypot(np.linalg.norm(weight * (values - mean)), summary.mcse[name])
        assert error < 0.04 * summary.sd[name], name
        assert abs(summary["mean"][name] - mean) < 4 * error, (name, summary["mean"][name], mean, error)


def poisson(eta):
    return (COUNTS * eta - np.exp(eta)).sum(axis=1)


def uniform(z, low, high):
    return low + (high - low) * special.expit(z), stats.logistic.logpdf(z)


def test_an_intrinsic_field_with_normal_data_has_its_closed_form():
    data, laplacian = map_of(LADDER)
    text = """a ~ dflat()  u[1:12] ~ car.normal(adj[], w[], num[], tau)  tau ~ dgamma(2, 4)
              for (i in 1:12) { y[i] ~ dnorm(a + u[i], 0.5) }"""
    fit = fit_of(text, data | {"y": COUNTS}, dialect="openbugs", draws=3000)
    roots, vectors = (part[..., 1:] for part in np.linalg.eigh(laplacian))
    tau = np.linspace(0, 8, 2001)[1:, None]
    spread = 1 / (tau * roots)
    weight = stats.gamma.pdf(tau[:, 0], 2, scale=1 / 4) * stats.norm.pdf(COUNTS @ vectors, 0, np.sqrt(spread + 2)).prod(
        1
    )
    weight /= weight.sum()
    u = vectors @ (weight @ (spread / (spread + 2)) * (COUNTS @ vectors))
    assert "Gaussian field: a, u (12), jointly with tau" in plan_of(fit)
    assert_means(fit, {"tau": weight @ tau[:, 0], "a": COUNTS.mean(), "u[1]": u[0], "u[9]": u[8]}, least_ess=1000)


@pytest.mark.slow
@pytest.mark.parametrize("longest_time", [20, 0])
def test_a_random_walk_under_counts_also_when_nuts_is_tried(longest_time, monkeypatch):
    monkeypatch.setattr(fields, "_LONGEST_TIME", longest_time)
    x, s = np.linspace(-12, 6, 600), (np.arange(100) + 0.5) / 50
    filtered = np.tile(stats.norm.pdf(x), (len(s), 1))
    for row, spread in zip(filtered, s, strict=True):
        moves = stats.norm.pdf(x[:, None], x, spread)
        moves /= moves.sum(axis=0)
        for t, count in enumerate(COUNTS):
            row[:] = (moves @ row if t else row) * stats.poisson.pmf(count, np.exp(x))
    filtered /= filtered.sum()
    fit = fit_of(WALK, {"y": COUNTS}, draws=20_000)
    assert ("NUTS" in fit.run.about["acceptance"]) == (longest_time == 0)
    assert_means(fit, {"s": s @ filtered.sum(axis=1), "x[12]": filtered.sum(axis=0) @ x}, least_ess=5000)


@pytest.mark.slow
@pytest.mark.parametrize("pairs", [LADDER, [(0, 1), (1, 2), (0, 2), *((k, k + 1) for k in range(3, 10))]])
def test_two_effects_on_a_map_also_with_an_island_and_two_mainlands(pairs):
    data, laplacian = map_of(pairs)
    text = """a ~ dflat()  u[1:12] ~ car.normal(adj[], w[], num[], tau)  tau ~ dgamma(6, 4)  s ~ dunif(0, 1)
              for (i in 1:12) { v[i] ~ dnorm(0, 1)  logit(p[i]) <- a + u[i] + s * v[i]  y[i] ~ dbin(p[i], 10) }"""
    fit = fit_of(text, data | {"y": COUNTS}, dialect="openbugs", draws=20_000, monitor=["a", "tau", "s", "u"])
    basis = linalg.null_space(np.r_[np.ones((1, SIZE)), np.eye(SIZE)[data["num"] == 0]])
    rank = np.linalg.matrix_rank(laplacian)

    def model(z):
        a, tau, (s, prior), v = z[:, 0], np.exp(z[:, 1]), uniform(z[:, 2], 0, 1), z[:, 3:15]
        u = z[:, 15:] @ basis.T
        eta = a[:, None] + u + s[:, None] * v
        prior += (6 + rank / 2) * z[:, 1] - tau * (4 + (u @ laplacian * u).sum(axis=1) / 2) - (v * v).sum(axis=1) / 2
        nodes = {"a": a, "tau": tau, "s": s, "u[2]": u[:, 1], "u[9]": u[:, 8]}
        return prior + (COUNTS * eta - 10 * np.logaddexp(0, eta)).sum(axis=1), nodes

    assert_agrees(fit, model, 15 + basis.shape[1])


@pytest.mark.slow
def test_an_autoregression_with_a_bounded_mean_beside_another_step():
    text = """m ~ dunif(-1, 0.5)  r ~ dunif(-1, 1)  s ~ dunif(0.5, 2)  x[1] ~ dnorm(m, 1)
              for (t in 2:12) { x[t] ~ dnorm(m + r * (x[t - 1] - m), 1 / (s * s)) }
              cut ~ dunif(0, 12)  for (t in 1:12) { y[t] ~ dpois(exp(x[t] + step(t - cut))) }"""

    def model(z):
        (m, r, s, cut), priors = uniform(z[:, :4].T, *np.array([[-1, -1, 0.5, 0], [0.5, 1, 2, 12]])[..., None])
        x = z[:, 4:]
        gaps = x - m[:, None]
        steps = stats.norm.logpdf(gaps[:, 1:], r[:, None] * gaps[:, :-1], s[:, None]).sum(axis=1) - gaps[:, 0] ** 2 / 2
        density = priors.sum(axis=0) + steps + poisson(x + (np.arange(1, 13) >= cut[:, None]))
        return density, {"m": m, "r": r, "s": s, "cut": cut, "x[5]": x[:, 4]}

    assert_agrees(fit_of(text, {"y": COUNTS}, draws=20_000), model, 16)


@pytest.mark.slow
def test_nuts_alone_leaves_a_level_start_of_an_intrinsic_field():
    text = """a ~ dflat()  u[1:12] ~ car.normal(adj[], w[], num[], tau)  tau <- pow(s, -2)  s ~ dunif(0, 10)
              for (i in 1:12) { y[i] ~ dpois(exp(a + u[i])) }"""
    data = map_of(LADDER)[0] | {"y": COUNTS}
    plain, field = (fit_of(text, data, dialect="openbugs", sum_out=it).summary().loc["s"] for it in (False, True))
    assert abs(plain["mean"] - field["mean"]) < 4 * np.hypot(plain.mcse, field.mcse) < field.sd / 2


@pytest.mark.slow
def test_a_resumed_field_has_the_draws_of_an_unbroken_run(tmp_path):
    model = bugsvs.loads(f"model {{ {WALK} }}", {"y": COUNTS})
    model.sample(50, chains=1, seed=1, out=tmp_path / "run")
    resumed = bugsvs.resume(tmp_path / "run", 100)
    assert np.array_equal(resumed.run.nodes["s"], model.sample(100, chains=1, seed=1).run.nodes["s"])


@pytest.mark.slow
def test_a_long_normal_series_and_its_evidence_against_a_kalman_filter():
    rng = np.random.default_rng(1)
    y = rng.normal(np.cumsum(rng.normal(0, 0.3, 1200)))
    text = """x[1] ~ dnorm(0, 1)  for (t in 2:1200) { x[t] ~ dnorm(x[t - 1], pow(s, -2)) }  s ~ dunif(0, 1)
              for (t in 1:1200) { y[t] ~ dnorm(x[t], 1) }"""
    fit = fit_of(text, {"y": y}, draws=2000, evidence=True, monitor=["s", "x[1200]"])
    s = (np.arange(500) + 0.5) / 500
    mean, variance, density = 0.0, 1.0, 0.0
    for value in y:
        density += stats.norm.logpdf(value, mean, np.sqrt(variance + 1))
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (value - mean), gain + s * s
    weight, evidence = special.softmax(density), fit.run.about["evidence"]
    assert "Gaussian field" in plan_of(fit)
    assert_means(fit, {"s": weight @ s, "x[1200]": weight @ mean}, least_ess=1000)
    assert abs(evidence["log"] - special.logsumexp(density, b=1 / 500)) < 4 * evidence["error"] < 0.05
