"""A quick fit of the model with every linear term, for pseudopriors and starting values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bugsvs.formula.links import LINKS, are_matched
from bugsvs.formula.study import Study

_MOST_STEPS = 60
_EDGE = 1e-12


@dataclass(frozen=True)
class Pilot:
    intercept: float
    coefficients: np.ndarray
    covariance: np.ndarray
    variance: float
    """Of the residuals of a numeric response, and otherwise 1."""


def fit_pilot(study: Study, ridge: float) -> Pilot:
    """The posterior mode and its curvature, under a normal prior of precision ``ridge`` on each coefficient."""
    x = np.column_stack([np.ones(len(study.table)), study.x])
    penalty = np.diag([0.0, *[ridge] * study.x.shape[1]])
    fit = _least_squares if study.settings.family.outcome == "number" else _scoring
    return fit(study, x, penalty, study.mean.offset(study.table))


def _least_squares(study: Study, x: np.ndarray, penalty: np.ndarray, offset: np.ndarray) -> Pilot:
    y = study.response.y - offset
    inverse = np.linalg.inv(x.T @ x + penalty)
    mode = inverse @ (x.T @ (y - y.mean()))
    spare = len(y) - x.shape[1]
    residual = ((y - y.mean() - x @ mode) ** 2).sum() / spare if spare > 0 else study.unit_variance
    variance = max(float(residual), 1e-10 * study.unit_variance)
    return Pilot(mode[0] + y.mean(), mode[1:], variance * inverse[1:, 1:], variance)


def _scoring(study: Study, x: np.ndarray, penalty: np.ndarray, offset: np.ndarray) -> Pilot:
    y, trials = study.response.y, study.response.trials
    is_binomial = study.settings.family.outcome == "successes"
    inverse, start = _link_and_start(study, offset)

    def objective(mode: np.ndarray) -> float:
        mean = inverse(x @ mode + offset)
        rest = special.xlog1py(trials - y, -mean) if is_binomial else -mean
        return float((special.xlogy(y, mean) + rest).sum() - mode @ penalty @ mode / 2)

    mode = np.array([start, *np.zeros(study.x.shape[1])])
    for _ in range(_MOST_STEPS):
        eta = x @ mode + offset
        mean, slope = inverse(eta), (inverse(eta + 1e-5) - inverse(eta - 1e-5)) / 2e-5
        variance = mean * (1 - mean * is_binomial)
        curvature = (x.T * (trials * slope**2 / variance + _EDGE)) @ x + penalty
        step = np.linalg.solve(curvature, x.T @ ((y - trials * mean) * slope / variance) - penalty @ mode)
        reached = objective(mode)
        while not objective(mode + step) >= reached and np.abs(step).max() > 1e-9:
            step /= 2
        mode += step
        if np.abs(step).max() < 1e-7:
            break
    covariance = np.linalg.inv(curvature)[1:, 1:]
    if study.settings.family.spread and len(y) > len(mode):
        pearson = (y - trials * mean) ** 2 / (np.maximum(trials, 1) * variance)
        covariance *= max(pearson.sum() / (len(y) - len(mode)), 1)
    return Pilot(mode[0], mode[1:], covariance, 1.0)


def _link_and_start(study: Study, offset: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    links, none = study.settings.links, np.array(np.nan)
    if not links:
        start = np.log(study.response.y.sum()) - special.logsumexp(offset)
        return lambda eta: np.exp(np.clip(eta, -300, 300)), float(start)
    link = LINKS["logit" if are_matched(links) else links[0]]
    start = link.value(np.array(study.response.mean), none) - offset.mean()
    return lambda eta: np.clip(link.inverse(eta, none), _EDGE, 1 - _EDGE), float(start)
