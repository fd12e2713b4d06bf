"""The ways in which people write selection, against an enumeration that knows nothing of BUGS.

Given the indicators and at most one hyperparameter, the response is normal with a covariance that each case states.
"""

import itertools

import numpy as np
import pytest
from scipy import linalg, special, stats

from bugsvs.results.summary import means_and_errors
from tests.sampling.checks import assert_means, fit_of, plan_of

rng = np.random.default_rng(5)
N, P = 24, 3
X = rng.normal(size=(N, P)) + 0.6 * rng.normal(size=(N, 1))
SITE = np.arange(N) % 4
Y = 0.5 + X @ [0.45, 0.2, 0] + 0.5 * (SITE == 1) + rng.normal(size=N)
R = 0.6 + 0.4 * np.eye(P)
STATES = np.array(list(itertools.product([0, 1], repeat=P)))
DATA = {"y": Y, "x": X, "N": N, "P": P, "XtX": X.T @ X, "R": R, "site": SITE + 1, "terms": STATES}
DATA |= {"zero": np.zeros(P), "half": [0.5, 0.5], "eighth": np.ones(8), "term": [1, 2, 2], "tab": [100, 1]}


def exact(slab, prior=lambda g: 1, hyper=None, mean=lambda g: np.zeros(P), extra=lambda g, h: 0, count=P):
    """``slab(g, h)`` is the covariance of the effects; ``hyper`` is the law of h."""
    grid = [1.0] if hyper is None else hyper.ppf((np.arange(150) + 0.5) / 150)
    states = np.array(list(itertools.product([0, 1], repeat=count)))

    def evidence(g, h):
        return stats.multivariate_normal.pdf(Y, X @ mean(g), np.eye(N) + 4 + X @ slab(g, h) @ X.T + extra(g, h))

    weights = np.array([prior(g) and prior(g) * np.mean([evidence(g, h) for h in grid]) for g in states])
    return weights @ states / weights.sum()


def independent(g, h):
    return np.diag(g * h)


def g_prior(g, h):
    return h * linalg.pinv(np.outer(g, g) * (X.T @ X))


def model(mean, each="", more="", slab="b[j] ~ dnorm(0, 1)", coin="g[j] ~ dbern(0.5)", row=""):
    return f"""for (i in 1:N) {{ y[i] ~ dnorm({mean}, 1)  {row} }}  a ~ dnorm(0, 0.25)
               for (j in 1:P) {{ {each}  {slab}  {coin} }}  {more}"""


DOT, GATED, PICK = "a + inprod(x[i, ], e[])", "e[j] <- g[j] * b[j]", "k[j] ~ dcat(half[])"
PLAIN = {"slab": independent}
SPIKE = {"slab": lambda g, h: np.diag(h * (0.01 + 0.99 * g))}
UNGATED = "a + inprod(x[i, ], b[])"
BLOCK = "b[1:P] ~ dmnorm(zero[], Q[, ])"
G_PRIOR = f"{GATED}  for (k in 1:P) {{ Q[j, k] <- g[j] * g[k] * XtX[j, k] / G + (1 - g[j] * g[k]) * equals(j, k) * 9 }}"
SITES = SITE[:, None] == SITE
RANDOM = {"slab": lambda g, h: np.zeros((P, P)), "count": 1}

FAST = {
    "named product": (model(DOT, GATED), PLAIN),
    "term by term": (model("a + g[1] * b[1] * x[i, 1] + b[2] * x[i, 2] * g[2] + x[i, 3] * g[3] * b[3]"), PLAIN),
    "inside an argument": (model("a + sum(g[1:P] * b[1:P] * x[i, 1:P])"), PLAIN),
    "row times vector": (model("a + x[i, ] %*% e", GATED), PLAIN),
    "matrix times vector": (model("eta[i]", GATED, "eta <- a + x %*% e"), PLAIN),
    "summed table": (model("a + sum(z[i, ])", row="for (j in 1:P) { z[i, j] <- g[j] * b[j] * x[i, j] }"), PLAIN),
    "gated copy of x": (model("a + inprod(z[i, ], b[])", row="for (j in 1:P) { z[i, j] <- g[j] * x[i, j] }"), PLAIN),
    "pick from a table": (
        model(DOT, "o[j, 1] <- 0  e[j] <- o[j, k[j]]", slab="o[j, 2] ~ dnorm(0, 1)", coin=PICK),
        PLAIN,
    ),
    "equals": (model(DOT, "e[j] <- equals(k[j], 2) * b[j]", coin=PICK), PLAIN),
    "step": (model(DOT, "e[j] <- step(k[j] - 2) * b[j]", coin=PICK), PLAIN),
    "ifelse": (model(DOT, "e[j] <- ifelse(g[j] == 1, b[j], 0)"), PLAIN),
    "category less one": (model(DOT, "e[j] <- (k[j] - 1) * b[j]", coin=PICK), PLAIN),
    "certain indicator": (
        model(DOT, GATED, "g[1] ~ dbern(1)  g[2] ~ dbern(0.5)  g[3] ~ dbern(0.5)", coin=""),
        PLAIN | {"prior": lambda g: g[0]},
    ),
    "groups": (
        model(DOT, "e[j] <- g[term[j]] * b[j]", "for (k in 1:2) { g[k] ~ dbern(0.5) }", coin=""),
        {"slab": lambda g, h: np.diag(g[[0, 1, 1]]), "count": 2},
    ),
    "random effects": (
        model(
            "a + g * u[site[i]]", "", "g ~ dbern(0.5)  t ~ dgamma(2, 1)  for (s in 1:4) { u[s] ~ dnorm(0, t) }", "", ""
        ),
        RANDOM | {"hyper": stats.gamma(2), "extra": lambda g, h: g * SITES / h},
    ),
    "scaled random effects": (
        model(
            "a + g * s * u[site[i]]",
            "",
            "g ~ dbern(0.5)  s ~ dunif(0, 2)  for (k in 1:4) { u[k] ~ dnorm(0, 1) }",
            "",
            "",
        ),
        RANDOM | {"hyper": stats.uniform(0, 2), "extra": lambda g, h: g * SITES * h**2},
    ),
    "GVS by blending": (
        model(DOT, GATED, slab="b[j] ~ dnorm((1 - g[j]) * 0.3 + 0.2 * g[j], g[j] + (1 - g[j]) * 16)"),
        PLAIN | {"mean": lambda g: 0.2 * g},
    ),
    "SSVS on the precision": (model(UNGATED, slab="b[j] ~ dnorm(0, pow(100, 1 - g[j]))"), SPIKE),
    "SSVS on the variance": (model(UNGATED, slab="b[j] ~ dnorm(0, 1 / (g[j] + (1 - g[j]) * 0.01))"), SPIKE),
    "SSVS by look-up": (
        model(UNGATED, "", "t ~ dgamma(3, 2)", "b[j] ~ dnorm(0, t * tab[k[j]])", PICK),
        SPIKE | {"hyper": stats.invgamma(3, scale=2)},
    ),
    "g-prior": (model(DOT, G_PRIOR, f"{BLOCK}  G <- N", ""), {"slab": lambda g, h: g_prior(g, N)}),
    "hyper-g": (
        model(DOT, G_PRIOR, f"{BLOCK}  w ~ dbeta(1, 0.5)  G <- w / (1 - w)", ""),
        {"slab": g_prior, "hyper": stats.betaprime(1, 0.5)},
    ),
    "Zellner-Siow": (
        model(DOT, G_PRIOR, f"{BLOCK}  h ~ dgamma(0.5, N / 2)  G <- 1 / h", ""),
        {"slab": g_prior, "hyper": stats.invgamma(0.5, scale=N / 2)},
    ),
    "masked slab": (model(DOT, GATED, f"{BLOCK}  Q <- R", ""), {"slab": lambda g, h: np.outer(g, g) * linalg.inv(R)}),
    "correlated SSVS": (
        model(
            UNGATED,
            "for (k in 1:P) { D[j, k] <- equals(j, k) * pow(10, 1 - g[j]) }",
            f"{BLOCK}  Q <- D %*% R %*% D",
            "",
        ),
        {"slab": lambda g, h: np.outer(0.1 + 0.9 * g, 0.1 + 0.9 * g) * linalg.inv(R)},
    ),
    "shared random scale": (
        model(DOT, GATED, "t ~ dgamma(2, 1)", "b[j] ~ dnorm(0, t)"),
        PLAIN | {"hyper": stats.invgamma(2)},
    ),
    "scale by model size": (
        model(DOT, GATED, slab="b[j] ~ dnorm(0, 1 + 3 * sum(g[]))"),
        {"slab": lambda g, h: np.diag(g / (1 + 3 * g.sum()))},
    ),
    "shared chance": (
        model(DOT, GATED, "q ~ dbeta(1, 2)", coin="g[j] ~ dbern(q)"),
        PLAIN | {"prior": lambda g: special.beta(1 + g.sum(), 2 + P - g.sum())},
    ),
    "heredity by product": (
        model(DOT, GATED, "g[1] ~ dbern(0.5)  g[2] ~ dbern(0.5)  h ~ dbern(0.7)  g[3] <- h * g[1] * g[2]", coin=""),
        PLAIN | {"prior": lambda g: [0.3, 0.7][g[2]] if g[0] * g[1] else 1 - g[2]},
    ),
    "heredity by prior": (
        model(DOT, GATED, "g[1] ~ dbern(0.5)  g[2] ~ dbern(0.5)  g[3] ~ dbern(0.7 * g[1] * g[2])", coin=""),
        PLAIN | {"prior": lambda g: [0.3, 0.7][g[2]] if g[0] * g[1] else 1 - g[2]},
    ),
    "a fixed number of terms": (
        model(DOT, GATED, "N.in <- sum(g[])  P.one ~ dbern(equals(N.in, 2))"),
        PLAIN | {"prior": lambda g: g.sum() == 2},
    ),
    "latent response": (
        model(DOT, GATED).replace("y[i] ~ dnorm(", "y[i] ~ dnorm(v[i], 2)  v[i] ~ dnorm(").replace("]), 1)", "]), 2)"),
        PLAIN,
    ),
}


def assert_inclusion(fit, expected):
    """From the draws themselves, which an exact figure in the table would hide."""
    shares, errors = means_and_errors([node.states.astype(float) for node in fit.run.indicators])
    assert (errors < 0.025).all()
    assert (np.abs(shares - expected) <= 4 * errors + 1e-3).all(), (shares, expected, errors)
    table = fit.inclusion()
    assert (np.abs(table.probability - expected) <= 4 * table.mcse + 2e-3).all(), (table, expected)


@pytest.mark.parametrize("sampler", ["auto", "general"])
@pytest.mark.parametrize("form", FAST)
def test_forms_on_the_fast_route(form, sampler):
    text, truth = FAST[form]
    fit = fit_of(text, DATA | {"P.one": 1}, 8000, sampler=sampler, monitor=["a"])
    assert ("selection engine:" in plan_of(fit)) == (sampler == "auto")
    assert_inclusion(fit, exact(**truth))


def test_indicators_given_as_data():
    fit = fit_of(model(DOT, GATED), DATA | {"g": [1, np.nan, np.nan]})
    assert "selection engine:" in plan_of(fit)
    assert_inclusion(fit, exact(independent, prior=lambda g: g[0])[1:])


@pytest.mark.parametrize(
    ("mean", "row", "is_fast"),
    [
        ("a + inprod(x[i, ] * terms[M, ], b[])", "", True),
        ("mu[M, i]", "for (m in 1:8) { mu[m, i] <- a + inprod(x[i, ] * terms[m, ], b[]) }", False),
    ],
)
def test_a_model_index(mean, row, is_fast):
    fit = fit_of(model(mean, "g[j] <- terms[M, j]", "M ~ dcat(eighth[])", coin="", row=row), DATA, monitor=["g"])
    table = fit.summary()
    assert [node.role for node in fit.run.indicators] == ["model"]
    assert ("selection engine:" in plan_of(fit)) == is_fast
    assert (np.abs(table["mean"] - exact(independent)) < 4 * table.mcse).all()


@pytest.mark.parametrize("sampler", ["auto", "general"])
@pytest.mark.parametrize(
    ("slab", "distribution", "is_fast"),
    [
        ("dt(0, 1, 1)", stats.cauchy(), True),
        ("ddexp(0.2, 2)", stats.laplace(0.2, 0.5), True),
        ("dlogis(0, 9)", stats.logistic(0, 1 / 9), True),
        ("dunif(-0.1, 2)", stats.uniform(-0.1, 2.1), True),
        ("dnorm(0, 1) T(0, )", stats.halfnorm(), True),
        ("dnorm(0, 400) T(0, )", stats.halfnorm(scale=0.05), True),
        ("dnorm(0, 1) I(0, )", stats.halfnorm(), True),
        ("dexp(2)", stats.expon(scale=0.5), False),
    ],
)
def test_other_slabs(slab, distribution, is_fast, sampler):
    text = f"for (i in 1:N) {{ y[i] ~ dnorm(0.5 + g * b * x[i, 3], 1) }}  b ~ {slab}  g ~ dbern(0.5)"
    fit = fit_of(f"{text}  up <- step(b - {distribution.median()})", DATA, 8000, "openbugs", sampler=sampler)
    b = distribution.ppf((np.arange(4000) + 0.5) / 4000)
    ratio = np.exp(b * (X[:, 2] @ (Y - 0.5)) - b**2 * (X[:, 2] @ X[:, 2]) / 2)
    assert ("selection engine:" in plan_of(fit)) == (is_fast and sampler == "auto")
    assert_inclusion(fit, ratio.mean() / (1 + ratio.mean()))
    assert_means(fit, {"up": np.average(b > distribution.median(), weights=1 + ratio)})


def test_a_slab_with_an_unknown_scale_beside_a_uniform_intercept(no_product_space):
    text = """for (i in 1:N) { y[i] ~ dnorm(a + g * b * x[i, 3], 1) }
              a ~ dunif(0, 3)  b ~ ddexp(0, rate)  rate ~ dunif(0.5, 6)  g ~ dbern(0.5)"""
    middles = (np.arange(120) + 0.5) / 120
    a, rate, b = np.meshgrid(3 * middles, 0.5 + 5.5 * middles, stats.laplace.ppf(middles), sparse=True)
    out, in_ = (
        np.exp(-((Y - a[..., None] - e[..., None] * X[:, 2]) ** 2).sum(-1) / 2) for e in (0 * b / rate, b / rate)
    )
    fit, total = fit_of(text, DATA, 8000), (out + in_).sum()
    assert "selection engine: g (with a, b proposed" in plan_of(fit)
    assert_means(
        fit, {"g": in_.sum() / total} | {k: (v * (out + in_)).sum() / total for k, v in [("a", a), ("rate", rate)]}
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (model(UNGATED, slab="b[j] ~ dnorm((1 - g[j]) * 0.3, g[j] + (1 - g[j]) * 16)"), "never multiplies"),
        (model(DOT, GATED, coin="g[j] ~ dbern(q[j])  q[j] ~ dbeta(1, 1)"), "multiplicity"),
        (model(DOT, GATED, slab="b[j] ~ dnorm(0, 1.0E-6)"), "Lindley"),
        (model(DOT, GATED.replace("g[j]", "(1 - g[j])"), slab="b[j] ~ dnorm(0, 1.0E-6)"), "Lindley"),
    ],
)
def test_slips_are_warned_of(text, words):
    assert any(words in warning for warning in fit_of(text, DATA, 200).warnings)
    assert not any(words in warning for warning in fit_of(model(DOT, GATED), DATA, 200).warnings)


@pytest.mark.parametrize(
    ("form", "style"), [("named product", "Kuo-Mallick"), ("GVS by blending", "GVS"), ("SSVS by look-up", "SSVS")]
)
def test_styles_are_told_apart(form, style):
    assert f"(3) ({style})" in plan_of(fit_of(FAST[form][0], DATA, 10))


def test_priors_and_bayes_factors_allow_for_a_shared_chance():
    fit = fit_of(FAST["shared chance"][0], DATA, 200)
    np.testing.assert_allclose(fit.inclusion().prior, 1 / 3, atol=1e-4)
    factors = fit.models().set_index("model").bayes_factor
    plain = fit_of(FAST["named product"][0], DATA, 200).models().set_index("model").bayes_factor[factors.index]
    np.testing.assert_allclose(factors, plain / plain.iloc[0], rtol=1e-2)


def test_a_pseudoprior_shows_in_the_node_and_never_in_the_effect():
    text = model(DOT, GATED, slab="b[j] ~ dnorm((1 - g[j]) * 50, 1)")
    fit = fit_of(text, DATA, monitor=["b", "g"])
    is_out = fit.run.nodes["g[3]"] == 0
    assert abs(fit.run.nodes["b[3]"][is_out].mean() - 50) < 4 / np.sqrt(is_out.sum())
    assert abs(fit.effects().loc["b[3]", "mean_if_in"]) < 0.5


def test_a_term_is_not_named_after_a_gated_covariate_that_happens_to_be_1():
    text = """for (i in 1:3) { for (j in 1:3) { z[i, j] <- on[j] * x[i, j] }  y[i] ~ dnorm(inprod(z[i, ], b[]), 1) }
              for (j in 1:3) { b[j] ~ dnorm(0, 1)  g[j] ~ dbern(0.5) }
              on[1] <- g[1]  on[2] <- g[2]  on[3] <- g[3] * g[1] * g[2]"""
    fit = fit_of(text, {"x": [[0.5, 2, 1], [1, -1, 0], [0.3, 1, -2]], "y": [1, 0, 2]}, 50)
    assert sorted(fit.inclusion().index) == ["g[1]", "g[2]", "on[3]"]
