"""Whole runs with summed states, against quadrature over the parameters and sums written out in NumPy."""

import numpy as np
import pytest
from scipy import stats

from tests.sampling.checks import assert_means, fit_of, plan_of

GRID = (np.arange(200) + 0.5) / 200


def test_occupancy_with_its_states_and_deviance():
    y = np.array([0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 1, 0])
    text = """psi ~ dunif(0, 1)  p ~ dunif(0, 1)  occupied <- sum(z[])
              for (i in 1:12) { z[i] ~ dbern(psi)  y[i] ~ dbin(z[i] * p, 3) }"""
    fit = fit_of(text, {"y": y}, monitor=["psi", "p", "z", "occupied", "deviance"], dic=True)
    psi, p = GRID[:, None, None], GRID[:, None]
    present = psi * stats.binom.pmf(y, 3, p)
    site = present + (1 - psi) * (y == 0)
    weight = site.prod(axis=-1, keepdims=True) / site.prod(axis=-1).sum()
    z = weight * present / site
    expected = {"psi": (weight * psi).sum(), "p": (weight * p).sum(), "z[1]": z[..., 0].sum(), "occupied": z.sum()}
    assert "summed out: z (12)" in plan_of(fit)
    assert_means(fit, expected | {"deviance": -2 * (z * stats.binom.logpmf(y, 3, p)).sum()})
    assert np.isnan(fit.run.plug_in_deviance["y"])  # as in BUGS, a discrete parent has no mean to plug in


@pytest.mark.parametrize(("lowest", "highest", "detection"), [(0, 20, 0.5), (35, 75, 0.02), (400, 450, 0.002)])
def test_a_count_is_exact_inside_across_and_beyond_its_window(lowest, highest, detection):
    y = np.array([[1, 2], [0, 1], [3, 1]])
    text = f"""rate ~ dunif({lowest}, {highest})
               for (i in 1:3) {{ N[i] ~ dpois(rate)  for (j in 1:2) {{ y[i, j] ~ dbin({detection}, N[i]) }} }}"""
    fit = fit_of(text, {"y": y}, draws=10_000)
    rate, n = lowest + (highest - lowest) * GRID[:, None, None], np.arange(2 * highest + 20)
    joint = stats.poisson.pmf(n, rate) * stats.binom.pmf(y[..., None], n, detection).prod(axis=1)
    weight = joint.sum(axis=-1).prod(axis=-1)
    weight /= weight.sum()
    mean_count = (joint[:, 0] @ n) / joint[:, 0].sum(axis=-1)
    assert "summed out: N (3)" in plan_of(fit)
    assert_means(fit, {"rate": weight @ rate.ravel(), "N[1]": weight @ np.nan_to_num(mean_count)})
    assert any("mostly lay beyond" in warning for warning in fit.warnings) == (lowest > 100)


@pytest.mark.parametrize(("highest", "detection"), [(12, 0.6), (60, 0.1)])
def test_nested_counts_with_extra_zeros(highest, detection):
    y = np.array([[0, 0], [2, 1], [0, 1]])
    text = f"""rate ~ dunif(0, {highest})
      for (i in 1:3) {{ z[i] ~ dbern(0.6)  M[i] ~ dpois(z[i] * rate)
        for (j in 1:2) {{ N[i, j] ~ dbin(0.7, M[i])  y[i, j] ~ dbin({detection}, N[i, j]) }} }}"""
    fit = fit_of(text, {"y": y}, draws=6000)
    rate, m = highest * GRID[:, None, None], np.arange(150)
    seen = stats.binom.pmf(y[..., None], m, 0.7 * detection).prod(axis=1)
    present = 0.6 * stats.poisson.pmf(m, rate) * seen
    site = present.sum(axis=-1) + 0.4 * seen[:, 0]
    weight = site.prod(axis=-1) / site.prod(axis=-1).sum()
    mean_m = weight @ (present[:, 1] @ m / site[:, 1])
    missed = 0.7 * (1 - detection) / (1 - 0.7 * detection)
    expected = {"rate": weight @ rate.ravel(), "z[1]": weight @ (present[:, 0].sum(axis=-1) / site[:, 0])}
    assert "summed out" in plan_of(fit) and "not summed" not in plan_of(fit)
    assert_means(fit, expected | {"M[2]": mean_m, "N[2,1]": 2 + (mean_m - 2) * missed}, least_ess=100)


def test_the_engine_selects_on_a_summed_likelihood():
    rng = np.random.default_rng(3)
    x = rng.normal(size=40)
    y = rng.binomial(3, 0.5 * (rng.random(40) < 1 / (1 + np.exp(-0.9 * x))))
    text = """g ~ dbern(0.5)  a ~ dnorm(0, 1)  b ~ dnorm(0, 1)
              for (i in 1:40) { z[i] ~ dbern(ilogit(a + g * b * x[i]))  y[i] ~ dbin(z[i] * 0.5, 3) }"""
    fit = fit_of(text, {"x": x, "y": y})
    normal = stats.norm.ppf(GRID)

    def evidence(b):
        psi = 1 / (1 + np.exp(-normal[:, None, None] - b[:, None] * x))
        return (psi * stats.binom.pmf(y, 3, 0.5) + (1 - psi) * (y == 0)).prod(axis=-1).mean()

    assert "summed out: z" in plan_of(fit) and "selection engine: g" in plan_of(fit)
    assert_means(fit, {"g": 1 / (1 + evidence(np.zeros(1)) / evidence(normal))})


def test_monitoring_the_states_changes_no_other_draw():
    text = "p ~ dunif(0, 1)  for (i in 1:3) { z[i] ~ dbern(p)  y[i] ~ dnorm(z[i], 1) }"
    first, second = (fit_of(text, {"y": [0, 1, 2]}, draws=50, monitor=names) for names in (["p"], ["p", "z"]))
    assert np.array_equal(first.run.nodes["p"], second.run.nodes["p"])


def test_large_counts_of_a_population_move_with_its_parameters():
    y = np.array([310.0, 270, 255, 200])
    text = """s ~ dunif(0.6, 1)  N[1] ~ dpois(300)
              for (t in 2:4) { N[t] ~ dbin(s, N[t - 1]) }  for (t in 1:4) { y[t] ~ dnorm(N[t], 1 / 400) }"""
    fit = fit_of(text, {"y": y})
    s, n = 0.6 + 0.4 * GRID[2::5], np.arange(140, 380)
    joint = np.tile(stats.poisson.pmf(n, 300) * stats.norm.pdf(y[0], n, 20), (len(s), 1))
    moves = stats.binom.pmf(n, n[:, None], s[:, None, None])
    for seen in y[1:]:
        joint = np.einsum("si,sij->sj", joint, moves) * stats.norm.pdf(seen, n, 20)
    joint /= joint.sum()
    assert "NUTS on rounded counts" in plan_of(fit)
    assert_means(fit, {"s": joint.sum(axis=1) @ s, "N[4]": joint.sum(axis=0) @ n}, least_ess=2500)


def test_counts_that_are_added_trade_off():
    text = "a ~ dpois(700)  b ~ dbin(0.6, 900)  y ~ dnorm(a + b, 4)"
    fit = fit_of(text, {"y": 1200}, sum_out=False)
    a, b = np.arange(550, 850)[:, None], np.arange(400, 700)
    weight = stats.poisson.pmf(a, 700) * stats.binom.pmf(b, 900, 0.6) * stats.norm.pdf(1200, a + b, 0.5)
    assert "slice in pairs: a, b" in plan_of(fit)
    assert_means(fit, {"a": (weight * a).sum() / weight.sum()}, least_ess=2500)


def test_activity_centres_move_each_on_its_own():
    traps = np.array([[1.0, 1], [1, 2], [2, 1.5]])
    y = np.zeros((24, 3), int)
    y[:6] = [[2, 0, 0], [1, 1, 0], [0, 0, 3], [0, 1, 0], [1, 0, 1], [0, 2, 1]]
    text = """sigma ~ dunif(0.2, 1.2)  N <- sum(z[])
      for (i in 1:24) { z[i] ~ dbern(0.5)  s[i] ~ dunif(-1, 4)  t[i] ~ dunif(0, 3)
        for (j in 1:3) { d2[i, j] <- pow(s[i] - trap[j, 1], 2) + pow(t[i] - trap[j, 2], 2)
                         y[i, j] ~ dbin(z[i] * 0.5 * exp(-d2[i, j] / (2 * sigma * sigma)), 4) } }"""
    fit = fit_of(text, {"y": y, "trap": traps}, monitor=["sigma", "N", "s", "t"])
    sigma = 0.2 + GRID[2::5]
    s, t = (axis.ravel() for axis in np.meshgrid(5 * GRID[2::5] - 1, 3 * GRID[2::5]))
    squares = (s[:, None] - traps[:, 0]) ** 2 + (t[:, None] - traps[:, 1]) ** 2
    chance = 0.5 * np.exp(-squares / (2 * sigma[:, None, None] ** 2))
    present = np.array([stats.binom.pmf(row, 4, chance).prod(axis=-1) for row in y[:7]])
    joint = present + (np.arange(7) == 6)[:, None, None]
    animal = joint.mean(axis=-1)
    weight = animal[:6].prod(axis=0) * animal[6] ** 18
    weight /= weight.sum()
    centre = weight @ (joint / joint.sum(axis=-1, keepdims=True))
    expected = {"sigma": weight @ sigma, "N": 6 + 18 * weight @ (1 - 1 / animal[6])}
    assert "Metropolis in 24 blocks" in plan_of(fit)
    assert_means(fit, expected | {"s[3]": centre[2] @ s, "t[1]": centre[0] @ t, "s[24]": centre[6] @ s})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("datum", "w", "chance", "least_ess"),
    [
        ("w ~ dinterval(sum(z[]), 0)", 1, lambda total, _: total > 0, 10_000),
        ("w ~ dbern(step(4 - sum(z[])))", 1, lambda total, _: total <= 4, 2000),
        ("w ~ dpois(0.5 + m * sum(z[]))", 9, lambda total, m: stats.poisson.pmf(9, 0.5 + m * total), 2000),
        ("w ~ dnorm(sum(z[]), 9)", 9, lambda total, _: stats.norm.pdf(9, total, 1 / 3), 2000),
    ],
)
def test_a_mixture_with_a_datum_on_the_total_of_its_states(datum, w, chance, least_ess):
    y = np.array([-0.9, 0.3, 2.2, -0.2, 0.8, 1.6, -1.4, 0.1, 0.5, 2.9, -0.6, 1.1, 0.0, -0.3, 1.9, 0.4])
    text = f"""p ~ dunif(0, 1)  m ~ dunif(0, 3)  total <- sum(z[])  {datum}
               for (i in 1:16) {{ z[i] ~ dbern(p)  y[i] ~ dnorm(m * z[i], 1) }}"""
    fit = fit_of(text, {"y": y, "w": w}, draws=20_000, monitor=["p", "m", "total"])
    p, m, total = GRID[:, None, None], 3 * GRID[:, None], np.arange(17)
    joint = np.broadcast_to(total == 0, (200, 200, 17))
    for value in y:
        joint = joint * (1 - p) * stats.norm.pdf(value) + np.roll(joint, 1, axis=2) * p * stats.norm.pdf(value, m)
    joint = joint * chance(total, m)
    joint /= joint.sum()
    assert "NUTS with z (16) summed out" in plan_of(fit)
    means = {"p": (joint * p).sum(), "m": (joint * m).sum(), "total": (joint * total).sum()}
    assert_means(fit, means, least_ess)
