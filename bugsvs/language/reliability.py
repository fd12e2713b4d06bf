"""The lifetime distributions of OpenBUGS's reliability add-on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bugsvs.algebra.cells import Cells
from bugsvs.algebra.scalar import exp, expm1, log, log1mexp, log1p, log_phi, softplus, sqrt, square
from bugsvs.language.continuous import LOG_2PI, power
from bugsvs.language.entries import Distribution, above_zero, positive, real

Formula = Callable[..., Cells]


def _by_hazard(call: str, meaning: str, log_hazard: Formula, log_survival: Formula) -> Distribution:
    name, *parameters = call.split()
    return Distribution(
        name,
        tuple(map(positive, parameters)),
        f"S = {meaning}",
        lambda y, *p: log_hazard(y, *p) + log_survival(y, *p),
        support=above_zero,
        log_survival=log_survival,
    )


def _by_cdf(call: str, meaning: str, log_slope: Formula, log_cdf: Formula) -> Distribution:
    """``log_slope`` is the logarithm of the derivative of ``log_cdf``."""
    entry = _by_hazard(call, meaning, log_slope, log_cdf)
    return replace(entry, meaning=f"F = {meaning}", log_survival=None, log_cdf=log_cdf)


def _on_real_line(entry: Distribution) -> Distribution:
    parameters = (real(entry.parameters[0].name), *entry.parameters[1:])
    return replace(entry, parameters=parameters, support=lambda *_: (-np.inf, np.inf), start=lambda m, s: m)


def _log_expm1(x: Cells) -> Cells:
    return x + log1mexp(-x)


def _tilt(x: Cells, a: Cells) -> Cells:
    """The logarithm of the Marshall-Olkin denominator, 1 - (1 - a) exp(-x)."""
    return log(a * exp(-x) - expm1(-x))


def _fatigue(y: Cells, a: Cells, b: Cells) -> Cells:
    return (sqrt(y / b) - sqrt(b / y)) / a


def _inverse_gaussian_log_cdf(y: Cells, m: Cells, shape: Cells) -> Cells:
    below = log_phi(sqrt(shape / y) * (y / m - 1))
    return below + softplus(2 * shape / m + log_phi(-sqrt(shape / y) * (y / m + 1)) - below)


DISTRIBUTIONS = [
    Distribution(
        "dbs",
        (positive("a"), positive("b")),
        "Birnbaum-Saunders, with shape a and scale b",
        lambda y, a, b: log((sqrt(y / b) + sqrt(b / y)) / (2 * a * y)) - (square(_fatigue(y, a, b)) + LOG_2PI) / 2,
        start=lambda a, b: b,
        support=above_zero,
        log_cdf=lambda y, a, b: log_phi(_fatigue(y, a, b)),
        log_survival=lambda y, a, b: log_phi(-_fatigue(y, a, b)),
    ),
    Distribution(
        "dinv.gauss",
        (positive("m"), positive("l")),
        "inverse Gaussian, with mean m and variance m^3/l",
        lambda y, m, shape: (log(shape) - LOG_2PI - 3 * log(y) - shape * square(y - m) / (square(m) * y)) / 2,
        start=lambda m, shape: m,
        support=above_zero,
        log_cdf=_inverse_gaussian_log_cdf,
    ),
    _by_cdf(
        "dburrX a l",
        "(1 - exp(-(l y)^2))^a",
        lambda y, a, r: log(2 * a * square(r)) + log(y) - _log_expm1(square(r * y)),
        lambda y, a, r: a * log1mexp(-square(r * y)),
    ),
    _by_hazard(
        "dburrXII a b",
        "(1 + y^b)^-a",
        lambda y, a, b: log(a * b) + (b - 1) * log(y) - softplus(b * log(y)),
        lambda y, a, b: -a * softplus(b * log(y)),
    ),
    _by_hazard(
        "dexp.power a l",
        "exp(1 - exp((l y)^a))",
        lambda y, a, r: log(a) + a * log(r) + (a - 1) * log(y) + power(r * y, a),
        lambda y, a, r: -expm1(power(r * y, a)),
    ),
    _by_cdf(
        "dexp.weib a t",
        "(1 - exp(-y^a))^t",
        lambda y, a, t: log(a * t) + (a - 1) * log(y) - _log_expm1(power(y, a)),
        lambda y, a, t: t * log1mexp(-power(y, a)),
    ),
    _by_hazard(
        "dext.exp a l",
        "a q/(1 - (1 - a) q), where q = exp(-l y)",
        lambda y, a, r: log(r) - _tilt(r * y, a),
        lambda y, a, r: log(a) - r * y - _tilt(r * y, a),
    ),
    _by_hazard(
        "dext.weib a l",
        "l q/(1 - (1 - l) q), where q = exp(-y^a)",
        lambda y, a, r: log(a) + (a - 1) * log(y) - _tilt(power(y, a), r),
        lambda y, a, r: log(r) - power(y, a) - _tilt(power(y, a), r),
    ),
    _by_hazard(
        "dflex.weib a b",
        "exp(-exp(a y - b/y))",
        lambda y, a, b: log(a + b / square(y)) + a * y - b / y,
        lambda y, a, b: -exp(a * y - b / y),
    ),
    _by_cdf(
        "dgen.exp a l",
        "(1 - exp(-l y))^a",
        lambda y, a, r: log(a * r) - _log_expm1(r * y),
        lambda y, a, r: a * log1mexp(-r * y),
    ),
    _by_hazard(
        "dgp.weib a t",
        "exp(1 - (1 + y^a)^t)",
        lambda y, a, t: log(a * t) + (a - 1) * log(y) + (t - 1) * softplus(a * log(y)),
        lambda y, a, t: -expm1(t * softplus(a * log(y))),
    ),
    _by_hazard(
        "dgpz a t",
        "exp((t/a) (1 - exp(a y)))",
        lambda y, a, t: log(t) + a * y,
        lambda y, a, t: -t / a * expm1(a * y),
    ),
    _on_real_line(
        _by_cdf(
            "dgumbel a s",
            "exp(-exp(-(y - a)/s))",
            lambda y, a, s: (a - y) / s - log(s),
            lambda y, a, s: -exp((a - y) / s),
        )
    ),
    _by_cdf(
        "dinv.weib b l",
        "exp(-(l/y)^b)",
        lambda y, b, scale: log(b) + b * log(scale) - (b + 1) * log(y),
        lambda y, b, scale: -exp(b * (log(scale) - log(y))),
    ),
    _by_hazard(
        "dlin.fr a b",
        "exp(-a y - b y^2/2)",
        lambda y, a, b: log(a + b * y),
        lambda y, a, b: -(a * y + b * square(y) / 2),
    ),
    _by_hazard(
        "dlogistic.exp a l",
        "1/(1 + (exp(l y) - 1)^a)",
        lambda y, a, r: log(a * r) + r * y + (a - 1) * _log_expm1(r * y) - softplus(a * _log_expm1(r * y)),
        lambda y, a, r: -softplus(a * _log_expm1(r * y)),
    ),
    _by_hazard(
        "dlog.logis b t",
        "1/(1 + (y/t)^b)",
        lambda y, b, t: log(b / t) + (b - 1) * log(y / t) - log1p(power(y / t, b)),
        lambda y, b, t: -log1p(power(y / t, b)),
    ),
    _on_real_line(
        _by_hazard(
            "dlog.weib m s",
            "exp(-exp((y - m)/s))",
            lambda y, m, s: (y - m) / s - log(s),
            lambda y, m, s: -exp((y - m) / s),
        )
    ),
    _by_hazard(
        "dweib.modified a b l",
        "exp(-a y^b exp(l y))",
        lambda y, a, b, r: log(a) + log(b + r * y) + (b - 1) * log(y) + r * y,
        lambda y, a, b, r: -a * exp(b * log(y) + r * y),
    ),
]
