"""Counts with a dispersion of their own: Efron's (1986) double Poisson and double binomial, and the beta-binomial.

With D(y, m) = y log(y / m) - y + m and h(y) = y^y exp(-y) / y!, the double Poisson's mass is proportional to
h(y) exp(-theta D(y, mu)). The double binomial's is the product of two such terms, for the successes and the failures.
Their sums have no closed form. A short binomial is summed in full. Otherwise the counts at the ends of the range that
holds the mass are summed, and the smooth part between them is integrated, so the cost does not grow with the mean.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from bugsvs.algebra.cells import Cells, aligned, apply, join, random
from bugsvs.algebra.linear import combine, dot, total
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import exp, floor, log, log1m, log1p, loggam, maximum, minimum, sqrt, square, where
from bugsvs.language.continuous import LOG_2PI, draw_beta
from bugsvs.language.discrete import CHANCE, log_choose
from bugsvs.language.entries import COUNT, NOT_NEGATIVE, Distribution, Parameter, above_zero, known, positive

_NEGLIGIBLE = 16.0
"""Counts whose theta D exceeds this hold under a millionth of the mass."""
_MOST_TRIALS_IN_FULL = 200
_LARGEST_MEAN = 1e12
_LEAST_LOG = -1e30
_TINY = 1e-300
# Euler and Maclaurin: a sum up to a cut, with these weights on its last terms and on two beyond the cut, leaves the
# plain integral from the cut onward.
_END_WEIGHTS = np.array([*[1.0] * 12, 1 + 17 / 5760, 1 - 291 / 5760, 291 / 5760, -17 / 5760])
_END_STEPS = np.arange(len(_END_WEIGHTS), dtype=float)
_CUT = len(_END_WEIGHTS) - 2.5


def _deviance(y: Cells, log_mean: Cells) -> Cells:
    return combine((y, log(y)), (y, -1 - log_mean), (1.0, exp(log_mean)))


def _log_h(y: Cells) -> Cells:
    return combine((y, log(y)), (-1.0, y), (-1.0, loggam(y + 1)))


def _log_root_h(y: Cells) -> Cells:
    """log(h(y) sqrt(y)) for y above 10, by Stirling's series."""
    return -LOG_2PI / 2 - 1 / combine((12.0, y), (0.4, 1 / y))


def _least_deviance(mean: Cells, deviance: Callable[[Cells], Cells], top: Cells | float = np.inf) -> Cells:
    """At a count. Taking it from every term keeps the largest from underflowing when theta is large."""
    below = floor(mean)
    return minimum(deviance(below), deviance(minimum(below + 1, top)))


def _poisson_range(log_mean: Cells, budget: Cells) -> tuple[Cells, Cells]:
    """Bounds outside which D exceeds the budget. Newton's steps on a convex function keep the upper one a bound."""
    mean = exp(log_mean)
    reach = sqrt(2 * budget * mean)
    high = mean + reach + budget
    for _ in range(2):
        high = (high - mean + budget) / (log(high) - log_mean)
    return maximum(mean - reach, 0.0), high


def _legendre(low: Cells, high: Cells, count: int) -> tuple[Cells, Cells, np.ndarray]:
    """The nodes between the bounds, along a last axis; half the interval's length; and the weights."""
    nodes, weights = special.roots_legendre(count)
    half = (high - low) / 2
    return combine((1.0, low[..., None]), (nodes + 1, half[..., None])), half, weights


def _bounded(theta: Cells) -> Cells:
    """Beyond these values the arithmetic fails, and the distribution is all but improper or a point."""
    return minimum(maximum(theta, 1e-100), 1e9)


def _double_poisson(y: Cells, mean: Cells, theta: Cells) -> Cells:
    log_mean = minimum(maximum(log(mean), _LEAST_LOG), np.log(_LARGEST_MEAN))
    # theta multiplies the rounding error of D, which grows with the mean.
    log_mean, theta = aligned(log_mean, minimum(_bounded(theta), _LARGEST_MEAN * exp(-log_mean)))
    least = _least_deviance(exp(log_mean), lambda count: _deviance(count, log_mean))
    low, high = _poisson_range(log_mean, _NEGLIGIBLE / theta)
    first = floor(low)
    m, slope, shift = log_mean[..., None], -theta[..., None], (theta * least)[..., None]

    counts = first[..., None] + _END_STEPS
    ends = exp(combine((1.0, _log_h(counts)), (slope, _deviance(counts, m)), (1.0, shift)))
    # In t = sqrt(y) the integrand is close to a normal density whatever the mean.
    cut = first + _CUT
    t, half, weights = _legendre(sqrt(cut), sqrt(maximum(high, cut)), 20)
    middle = exp(combine((1.0, _log_root_h(square(t))), (slope, _deviance(square(t), m)), (1.0, shift)))
    mass = dot(_END_WEIGHTS, ends) + half * dot(2 * weights, middle)
    return _log_h(y) - theta * (_deviance(y, log_mean) - least) - log(maximum(mass, _TINY))


def _double_binomial(y: Cells, p: Cells, theta: Cells, n: Cells) -> Cells:
    y, p, theta, n = aligned(y, p, _bounded(theta), n)
    trials = known(n, "the number of trials of a double binomial", 2)
    logs = maximum(log(p), _LEAST_LOG), maximum(log1m(p), _LEAST_LOG)
    ids = np.empty(y.shape, np.int32)
    for size in np.unique(np.minimum(trials, _MOST_TRIALS_IN_FULL + 1)):
        is_long = size > _MOST_TRIALS_IN_FULL
        rows = trials >= size if is_long else trials == size
        log_p, log_q = logs[0][rows], logs[1][rows]
        terms = _BinomialTerms(n[rows], log_p, log_q, theta[rows])
        if is_long:  # the sum is the same with successes and failures exchanged
            mass = _BinomialTerms(n[rows], minimum(log_p, log_q), maximum(log_p, log_q), theta[rows]).sum_by_parts()
        else:
            mass = total(exp(terms.log_term(n.lift(np.arange(size + 1)))))
        ids[rows] = (terms.log_term(y[rows][..., None])[..., 0] - log(maximum(mass, _TINY))).ids
    return y.like(ids)


class _BinomialTerms:
    """The double binomial's terms before they are normalised. Each row's counts run along a last axis."""

    def __init__(self, n: Cells, log_p: Cells, log_q: Cells, theta: Cells) -> None:
        self.n, self.log_p, self.log_q, self.theta = (each[..., None] for each in (n, log_p, log_q, theta))
        self.least = _least_deviance(self.n * exp(self.log_p), self.deviance, self.n)

    def saturated(self, y: Cells) -> Cells:
        rest, n = self.n - y, maximum(self.n, 1.0)
        return combine((y, log(y / n)), (rest, log(rest / n)))

    def deviance(self, y: Cells) -> Cells:
        return combine((1.0, self.saturated(y)), (-y, self.log_p), (y - self.n, self.log_q))

    def log_term(self, y: Cells, log_height: Cells | None = None) -> Cells:
        saturated, theta = self.saturated(y), self.theta
        if log_height is None:
            log_height = combine((1.0, saturated), (-1.0, loggam(y + 1)), (-1.0, loggam(self.n - y + 1)))
            log_height = log_height + loggam(self.n + 1)
        tilts = (y, theta * self.log_p), (self.n - y, theta * self.log_q)
        return combine((1.0, log_height), (-saturated, theta), *tilts, (1.0, theta * self.least))

    def sum_by_parts(self) -> Cells:
        """For p up to a half."""
        n, budget = self.n, _NEGLIGIBLE / self.theta
        successes, failures = (_poisson_range(log(n) + x, budget) for x in (self.log_p, self.log_q))
        # The deviance is at least (y - n p)^2 / (2 n p q) below the mean.
        first = floor(maximum(n * exp(self.log_p) - sqrt(2 * budget * n * exp(self.log_p + self.log_q)), 0.0))
        last = minimum(maximum(floor(minimum(successes[1], n - failures[0])) + 1, first + 2 * _CUT + 4), n)
        ends = exp(self.log_term(join([first + _END_STEPS, last - _END_STEPS])))
        # In the angle a with y = n sin(a)^2, the integrand is close to a normal density.
        low, high = (apply(Op.ASIN, sqrt(cut / n))[..., 0] for cut in (first + _CUT, last - _CUT))
        angle, half, weights = _legendre(low, high, 28)
        y = n * square(apply(Op.SIN, angle))
        middle = exp(self.log_term(y, _log_root_h(y) + _log_root_h(n - y) - _log_h(n)))
        return dot(np.tile(_END_WEIGHTS, 2), ends) + half * dot(2 * weights, middle)


def _log_rising(step: Cells, count: Cells) -> Cells:
    """The sum of log(1 + j step) over j below the count. Log gammas would cancel when the step is small."""
    step = minimum(maximum(step, 1e-100), 1 / _TINY)
    start, growth = 1 / step, count * step
    exact = combine((1.0, loggam(start + count)), (-1.0, loggam(start)), (count, log(step)))
    by_stirling = (start + (count - 0.5)) * log1p(growth) - count - growth * step / (12 * (1 + growth))
    return where(count, where(maximum(step - 1e-3, 0.0), exact, by_stirling), 0.0)


def _beta_binomial(y: Cells, p: Cells, sigma: Cells, n: Cells) -> Cells:
    log_p, log_q = log(p), log1m(p)
    rising = _log_rising(sigma / maximum(p, _TINY), y) + _log_rising(sigma / maximum(exp(log_q), _TINY), n - y)
    return combine((y, log_p), (n - y, log_q), (1.0, rising), (-1.0, _log_rising(sigma, n)), (1.0, log_choose(n, y)))


def _draw_beta_binomial(like: Cells, p: Cells, sigma: Cells, n: Cells) -> Cells:
    a, b = (maximum(share / maximum(sigma, 1e-12), _TINY) for share in (p, 1 - p))
    return random(Op.DRAW_BINOMIAL, like, draw_beta(like, a, b), n)


DISTRIBUTIONS = [
    Distribution(
        "ddoublepois",
        (Parameter("mu", NOT_NEGATIVE), positive("theta")),
        "Efron's double Poisson, with mean near mu and variance near mu / theta",
        _double_poisson,
        start=lambda mean, theta: floor(mean + 0.5),
        support=above_zero,
        discrete=True,
    ),
    Distribution(
        "ddoublebin",
        (CHANCE, positive("theta"), Parameter("n", COUNT)),
        "Efron's double binomial, with mean near n p and variance near n p (1 - p) / theta",
        _double_binomial,
        start=lambda p, theta, n: floor(p * n + 0.5),
        support=lambda p, theta, n: (0.0, n),
        discrete=True,
    ),
    Distribution(
        "dbetabin.mean",
        (CHANCE, Parameter("sigma", NOT_NEGATIVE), Parameter("n", COUNT)),
        "beta-binomial with mean n p, whose trials have the correlation sigma / (1 + sigma)",
        _beta_binomial,
        start=lambda p, sigma, n: floor(p * n + 0.5),
        support=lambda p, sigma, n: (0.0, n),
        draw=_draw_beta_binomial,
        discrete=True,
    ),
]
