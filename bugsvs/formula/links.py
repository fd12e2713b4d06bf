"""The links of a binomial response: their BUGS text, and their values for the pilot fit and for prediction."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

Curve = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes the family's parameter second."""

_STEP = 1e-5


@dataclass(frozen=True)
class Link:
    statement: str
    """Defines ``{p}`` from ``{eta}``."""
    inverse: Curve
    value: Curve
    unit_variance: float = 4.0
    """The c of a generalised g-prior: the inverse of one trial's information at a predictor of 0."""
    family: int = 0
    """The number by which the ``link.family`` functions know a family."""
    parameter: str = ""
    parameter_prior: str = ""

    def matching(self, mean: float, parameter: np.ndarray | float = math.nan) -> tuple[np.ndarray, np.ndarray]:
        """The shift and scale that turn a logit into this link's predictor, to first order at ``mean``."""
        theta, logit = np.asarray(parameter), special.logit(mean)
        below, at, above = (self.value(special.expit(logit + step), theta) for step in (-_STEP, 0, _STEP))
        scale = (above - below) / (2 * _STEP)
        return at - scale * logit, scale


def _skewed(theta: np.ndarray) -> np.ndarray:
    """Closer to 0 than this, the log-gamma link is the probit to four digits, and its formulas fail."""
    return np.where(np.abs(theta) < 1e-4, 1e-4, theta)


def _log_gamma_inverse(eta: np.ndarray, theta: np.ndarray) -> np.ndarray:
    theta = _skewed(theta)
    shape, log_x = theta**-2, theta * eta - 2 * np.log(np.abs(theta))
    leading = np.exp(np.minimum(shape * log_x - special.gammaln(shape + 1), 0))
    below = np.where(log_x < -40, leading, special.gammainc(shape, np.exp(np.minimum(log_x, 700))))
    return np.where(theta > 0, below, 1 - below)


def _log_gamma_value(mean: np.ndarray, theta: np.ndarray) -> np.ndarray:
    theta = _skewed(theta)
    shape, below = theta**-2, np.where(theta > 0, mean, 1 - mean)
    leading = (np.log(below) + special.gammaln(shape + 1)) / shape
    log_x = np.where(leading < -40, leading, np.log(np.maximum(special.gammaincinv(shape, below), 1e-300)))
    return (log_x - np.log(shape)) / theta


def saturating_exp(x: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(x, 300))


LINKS = {
    "logit": Link("logit({p}) <- {eta}", lambda eta, _: special.expit(eta), lambda mean, _: special.logit(mean)),
    "probit": Link(
        "{p} <- phi({eta})", lambda eta, _: special.ndtr(eta), lambda mean, _: special.ndtri(mean), math.pi / 2
    ),
    "loglog": Link(
        "{p} <- exp(-exp(-({eta})))",
        lambda eta, _: np.exp(-saturating_exp(-eta)),
        lambda mean, _: -np.log(-np.log(mean)),
        math.e - 1,
    ),
    "cloglog": Link(
        "cloglog({p}) <- {eta}",
        lambda eta, _: -np.expm1(-saturating_exp(eta)),
        lambda mean, _: np.log(-np.log1p(-mean)),
        math.e - 1,
    ),
    "t": Link(
        "{p} <- link.family.inverse({eta}, 1, link.df)",
        lambda eta, df: special.stdtr(df, eta),
        lambda mean, df: special.stdtrit(df, mean),
        family=1,
        parameter="link.df",
        parameter_prior="dpar(1, 1)",
    ),
    "loggamma": Link(
        "{p} <- link.family.inverse({eta}, 2, link.skew)",
        _log_gamma_inverse,
        _log_gamma_value,
        family=2,
        parameter="link.skew",
        parameter_prior="dt(0, 1, 3)",
    ),
}


def are_matched(links: list[str]) -> bool:
    """Whether the predictor is a logit that is carried over to each link, so that one prior serves them all."""
    return len(links) > 1 or any(LINKS[name].family for name in links)
