"""Integrates the shipped link models by importance sampling, so that no sampler is involved."""

import json

import numpy as np
import pytest
from scipy import special, stats

from bugsvs.graph import build_graph
from tests.graph.building import SHARED, example_inputs, log_joint, needs_shared, value_of

TERMS = {"antitoxin": ["1", "1+B", "1+A", "1+A+B", "1+A+B+AB"], "beetles": ["1+X", "1+X+X2", "1+X+X2+X3"]}
PRIORS = stats.pareto(1), stats.t(3)


def log_evidence(graph, model, link, rng, count):
    """The link's parameter and unused coefficients come from their priors, the others from an adapted t."""
    used = np.r_[True, graph.data["terms"][model - 1] == 1]
    state, log_proposal = {"M": np.full(count, model)}, np.zeros(count)
    if "F" in graph.arrays:
        state |= {"F": np.full(count, link), "theta": np.stack([p.rvs(count, random_state=rng) for p in PRIORS], 1)}
        log_proposal += sum(prior.logpdf(theta) for prior, theta in zip(PRIORS, state["theta"].T, strict=True))
    else:
        state["L"] = np.full(count, link)
    centre, unit = (value_of(graph, name, **state) for name in ("centre", "unit"))
    scale = (unit[:, None] * np.r_[graph.data["n"], value_of(graph, "size")[0]]) ** -0.5
    mean, spread = np.zeros(used.sum()), np.eye(used.sum())
    for power in (0.03, 0.1, 0.3, 1, 1, 1):
        z, proposal = rng.standard_normal((count, 4)), stats.multivariate_t(mean, spread, 4)
        z[:, used] = proposal.rvs(count, random_state=rng).reshape(count, -1)
        density = proposal.logpdf(z[:, used]) + stats.norm.logpdf(z[:, ~used]).sum(1) - np.log(scale).sum(1)
        b = z * scale
        log_weights = log_joint(graph, **state, intercept=centre + b[:, 0], b=b[:, 1:]) - density - log_proposal
        weights = special.softmax(power * log_weights)
        mean, spread = weights @ z[:, used], np.atleast_2d(np.cov(z[:, used].T, aweights=weights))
    return special.logsumexp(log_weights), np.sqrt(weights @ weights)


@needs_shared
@pytest.mark.parametrize(("study", "key"), [("antitoxin", "healy"), ("beetles", "beetles")])
@pytest.mark.parametrize(
    ("kind", "table", "links"),
    [
        ("links", "links", ["logit", "probit", "loglog", "cloglog"]),
        pytest.param("families", "link_families", ["t", "loggamma"], marks=pytest.mark.slow),
    ],
)
def test_model_probabilities(study, key, kind, table, links):
    graph, rng = build_graph(example_inputs(f"{study}-{kind}")), np.random.default_rng(1)
    exact = json.loads((SHARED / "papers" / "exact.json").read_text())[f"{key}_{table}_mu0_mean"]
    count = 3000 if kind == "links" else 6000
    found = {
        f"{link}|{terms}": log_evidence(graph, m + 1, k + 1, rng, count)
        for k, link in enumerate(links)
        for m, terms in enumerate(TERMS[study])
    }
    evidence, relative_error = np.array(list(found.values())).T
    probability = special.softmax(evidence)
    error = probability * np.hypot((1 - probability) * relative_error, np.linalg.norm(probability * relative_error))
    assert error.max() < 0.02
    assert (np.abs(probability - [exact[name] for name in found]) < 4 * error + 0.001).all()
