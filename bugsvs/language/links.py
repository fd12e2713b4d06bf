"""Links for a probability that are chosen by a node: four fixed links, and the t and log-gamma families.

Each has an inverse F(eta), a value g(mu) and a slope g'(mu). See Ntzoufras, Dellaportas and Forster (2003).
"""

from __future__ import annotations

from typing import NamedTuple

from bugsvs.algebra.cells import Cells, Operand, apply, stack
from bugsvs.algebra.linear import combine, select
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import (
    absolute,
    exp,
    expm1,
    icloglog,
    ilogit,
    log,
    log1m,
    log1mexp,
    log1p,
    log_phi,
    loggam,
    logit,
    maximum,
    minimum,
    phi,
    probit,
    softplus,
    sqrt,
    square,
    where,
    where_positive,
    with_logs,
)
from bugsvs.language.continuous import LOG_2PI, UNDERFLOW, student_log_beyond, student_log_height
from bugsvs.language.entries import Function, Misuse

_MOST_DEGREES = 1e7
"""Beyond this, the t link is closer to the probit than the incomplete beta function can tell."""
_NEARLY_NORMAL = 0.02
"""Below this, the saddlepoint formula for the log-gamma link is right to eight digits."""


class Tails(NamedTuple):
    """log F(eta) and log(1 - F(eta))."""

    below: Cells
    above: Cells


def _pick(k: Cells, *options: Operand) -> Cells:
    return select(k, stack([k, *options])[..., 1:])


def _sealed(eta: Cells) -> Cells:
    """The same value. Scaling this by the choice of link does not look like another gate on the coefficients."""
    return minimum(eta, 1e300)


def _tails_from_one(log_tail: Cells, is_upper: Cells) -> Tails:
    rest = log1p(-exp(log_tail))
    return Tails(where(is_upper, rest, log_tail), where(is_upper, log_tail, rest))


def _fixed_inverse(eta: Cells, link: Cells) -> Cells:
    p = _pick(link, ilogit(eta), phi(eta), exp(-exp(-eta)), icloglog(eta))
    # The two log-log links mirror each other, so they share their exponentials.
    mirrored = _sealed(eta) * _pick(link, 1.0, 1.0, -1.0, 1.0)
    thin = -exp(mirrored)
    thick = where_positive(mirrored + 40, log1mexp(minimum(thin, -UNDERFLOW)), mirrored)
    logistic = -softplus(eta)
    below = _pick(link, eta + logistic, log_phi(eta), thin, thick)
    return with_logs(p, below, _pick(link, logistic, log_phi(-eta), thick, thin))


def _fixed_value(mu: Cells, link: Cells) -> Cells:
    return _pick(link, logit(mu), probit(mu), -log(-log(mu)), log(-log1m(mu)))


def _fixed_slope(mu: Cells, link: Cells) -> Cells:
    normal = exp((square(probit(mu)) + LOG_2PI) / 2)
    return _pick(link, 1 / (mu * (1 - mu)), normal, -1 / (mu * log(mu)), 1 / ((mu - 1) * log1m(mu)))


class _Student:
    """F is the distribution function of Student's t."""

    def __init__(self, df: Cells) -> None:
        self.df = df = minimum(df, _MOST_DEGREES)
        self._log_height = student_log_height(df)

    def log_density(self, eta: Cells) -> Cells:
        return self._log_height - (self.df + 1) / 2 * log1p(square(eta) / self.df)

    def tails(self, eta: Cells) -> Tails:
        return _tails_from_one(student_log_beyond(absolute(eta), self.df), maximum(eta, 0.0))

    def value(self, mu: Cells) -> Cells:
        """Newton's method on asinh(eta), in which the log tail is nearly linear, from Wallace's approximation."""
        df, tail = self.df, minimum(mu, 1 - mu)
        z = probit(tail) * (8 * df + 3) / (8 * df + 1)
        u = apply(Op.ASINH, sqrt(df * expm1(square(z) / df)))
        for _ in range(3):
            distance = absolute(apply(Op.SINH, u))
            beyond = student_log_beyond(distance, df)
            u = u + (beyond - log(tail)) * exp(beyond - self.log_density(distance)) / apply(Op.COSH, u)
        return apply(Op.SINH, where_positive(mu - 0.5, u, -u))


class _LogGamma:
    """F is the distribution function of log(G / a) / theta, where G is gamma with shape a = 1 / theta^2."""

    def __init__(self, theta: Cells) -> None:
        self.theta = theta
        self._is_skewed = maximum(absolute(theta) - _NEARLY_NORMAL, 0.0)
        self._divisor = where(theta, theta, 1.0)
        self._a = a = 1 / square(where(self._is_skewed, theta, 1.0))
        self._log_leading = a * log(a) - loggam(a + 1)
        by_stirling = -LOG_2PI / 2 - square(theta) / 12
        self._log_height = where(self._is_skewed, self._log_leading + 0.5 * log(a) - a, by_stirling)

    def _signed_root(self, eta: Cells) -> tuple[Cells, Cells]:
        """r, such that the density is proportional to exp(-r^2 / 2), and the r* for which F is nearly phi(r*)."""
        w = minimum(self.theta * eta, 600.0)
        is_far = maximum(absolute(w) - 1e-3, 0.0)
        far = where(is_far, w, 1.0)
        growth = expm1(far)
        root = far * sqrt(2 * (growth - far) / square(far))
        r = where(is_far, root / self._divisor, eta * combine((1.0, 1.0), (1 / 6, w), (1 / 36, square(w))))
        return r, r + self.theta * where(is_far, log(growth / root) / root, 1 / 3 - w / 36)

    def log_density(self, eta: Cells) -> Cells:
        return self._log_height - square(self._signed_root(eta)[0]) / 2

    def tails(self, eta: Cells) -> Tails:
        a, w = self._a, minimum(self.theta * eta, 600.0)
        beyond_mean = maximum(w, 0.0)
        x = where(self._is_skewed, a * exp(w), 0.0)
        # Of the two incomplete gamma functions, the one that is not needed gets the argument 0, which costs nothing.
        upper, lower = (
            apply(Op.GAMMA_Q, a, where(beyond_mean, x, 0.0)),
            apply(Op.GAMMA_P, a, where(beyond_mean, 0.0, x)),
        )
        tail = where(beyond_mean, upper, lower)
        is_upper = where_positive(self.theta, beyond_mean, where(beyond_mean, 0.0, 1.0))
        is_upper = where(self._is_skewed, is_upper, maximum(eta, 0.0))
        adjusted = self._signed_root(eta)[1]
        approximate = log_phi(where(is_upper, -adjusted, adjusted))
        exact = where_positive(tail - UNDERFLOW, log(maximum(tail, UNDERFLOW)), approximate)
        # With a large theta, x underflows while the tail is still far from small.
        exact = where_positive(w + log(a) + 40, exact, a * w + self._log_leading)
        return _tails_from_one(where(self._is_skewed, exact, approximate), is_upper)

    def value(self, mu: Cells) -> Cells:
        """Newton's method on the scale of the log-log link that has the same skew, where F is nearly linear."""
        theta, rises = self.theta, maximum(self.theta, 0.0)
        # Two first guesses at theta eta: Wilson and Hilferty's, and the bound from the gamma's leading term.
        cube_root = 3 * log1p(maximum(theta * (probit(mu) / 3 - theta / 9), -0.999))
        bound = (where(rises, log(mu), log1m(mu)) - self._log_leading) / self._a
        skewed = where_positive(cube_root + 20, maximum(cube_root, bound), bound) / self._divisor
        eta = where(self._is_skewed, skewed, probit(mu) - theta / 3)
        wanted = log(-where(rises, log1m(mu), log(mu)))
        for _ in range(4):
            tails = self.tails(eta)
            thin = where(rises, tails.above, tails.below)
            step = (log(-thin) - wanted) * thin * exp(thin - self.log_density(eta))
            eta = eta + where(rises, step, -step)
        return eta


def _families(family: Cells, theta: Cells) -> tuple[_Student, _LogGamma]:
    """The family that is not chosen gets a parameter that is valid and cheap."""
    if ((family.values == 1) & (theta.values <= 0)).any():
        raise Misuse("the t link needs degrees of freedom above 0", 2)
    return _Student(_pick(family, theta, 1.0)), _LogGamma(_pick(family, 0.0, theta))


def _family_inverse(eta: Cells, family: Cells, theta: Cells) -> Cells:
    (student, log_gamma), eta = _families(family, theta), _sealed(eta)
    both = student.tails(_pick(family, eta, 0.0)), log_gamma.tails(eta)
    below, above = (_pick(family, *options) for options in zip(*both, strict=True))
    return with_logs(exp(below), below, above)


def _family_value(mu: Cells, family: Cells, theta: Cells) -> Cells:
    return _pick(family, *(link.value(mu) for link in _families(family, theta)))


def _family_slope(mu: Cells, family: Cells, theta: Cells) -> Cells:
    return exp(-_pick(family, *(link.log_density(link.value(mu)) for link in _families(family, theta))))


FUNCTIONS = [
    Function("link.inverse", ("eta", "L"), "the probability for the predictor eta", _fixed_inverse, options=4),
    Function("link.value", ("mu", "L"), "the predictor for the probability mu", _fixed_value, options=4),
    Function("link.slope", ("mu", "L"), "the derivative of link.value in mu", _fixed_slope, options=4),
    Function("link.family.inverse", ("eta", "F", "theta"), "as link.inverse", _family_inverse, options=2),
    Function("link.family.value", ("mu", "F", "theta"), "as link.value", _family_value, options=2),
    Function("link.family.slope", ("mu", "F", "theta"), "as link.slope", _family_slope, options=2),
]
