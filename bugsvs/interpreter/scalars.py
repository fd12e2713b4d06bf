"""The rarer operations, their derivatives and the random draws, one value at a time."""

from __future__ import annotations

import math

import numpy as np

from bugsvs.algebra.ops import Op
from bugsvs.interpreter.library import (
    beta,
    betainc,
    digamma,
    gamma,
    gammainc,
    gammaincc,
    log_ndtr,
    ndtri,
    normal,
    poisson,
    uniform,
)
from bugsvs.interpreter.native import linked
from bugsvs.jit import inner

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_TABULATED = 1024
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TABULATED)])


@inner
def value_of(op: int, x: float, y: float, z: float) -> float:
    if op == Op.LOGGAM:
        return _LOG_FACTORIALS[int(x) - 1] if 1 <= x <= _TABULATED and x == int(x) else math.lgamma(x)
    if op == Op.LOG_PHI:
        if x > 0:
            return math.log1p(-0.5 * math.erfc(x * math.sqrt(0.5)))
        return math.log(0.5 * math.erfc(-x * math.sqrt(0.5))) if x > -20 else log_ndtr(x, 0)
    if op == Op.PHI:
        return 0.5 * math.erfc(-x * math.sqrt(0.5))
    if op == Op.EXPM1:
        return math.expm1(x)
    if op == Op.LOG1P:
        return math.log1p(x)
    if op == Op.POW:
        return x**y
    if op == Op.ABS:
        return abs(x)
    if op == Op.FLOOR:
        return np.floor(x)
    if op == Op.MIN:
        return x if x < y or x != x else y
    if op == Op.MAX:
        return x if x > y or x != x else y
    if op == Op.LESS:
        return 1.0 if x < y else 0.0
    if op == Op.LESS_EQUAL:
        return 1.0 if x <= y else 0.0
    if op == Op.PROBIT:
        return ndtri(x, 0)
    if op == Op.GAMMA_P:
        return gammainc(x, y, 0)
    if op == Op.GAMMA_Q:
        return gammaincc(x, y, 0)
    if op == Op.BETA_I:
        return betainc(x, y, z, 0)
    return _trigonometric(op, x)


@linked
def _trigonometric(op: int, x: float) -> float:
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.TAN:
        return math.tan(x)
    if op == Op.SINH:
        return math.sinh(x)
    if op == Op.COSH:
        return math.cosh(x)
    if op == Op.TANH:
        return math.tanh(x)
    if op == Op.ASIN:
        return math.asin(x)
    if op == Op.ACOS:
        return math.acos(x)
    if op == Op.ATAN:
        return math.atan(x)
    if op == Op.ASINH:
        return math.asinh(x)
    return math.acosh(x) if op == Op.ACOSH else math.atanh(x)


@inner
def slope_of(op: int, position: int, x: float, y: float, z: float, value: float) -> float:
    """The derivative in one argument. It only steers proposals, so a difference quotient costs no accuracy."""
    if op == Op.LOGGAM:
        return digamma(x, 0)
    if op == Op.PHI or op == Op.LOG_PHI:
        return math.exp(-0.5 * x * x - _LOG_ROOT_2PI - (value if op == Op.LOG_PHI else 0.0))
    if op == Op.PROBIT:
        return math.exp(0.5 * value * value + _LOG_ROOT_2PI)
    if op == Op.EXPM1:
        return value + 1
    if op == Op.LOG1P:
        return 1 / (1 + x)
    if op == Op.POW:
        if x == 0:
            return 1.0 if position == 0 and y == 1 else 0.0
        return y * value / x if position == 0 else value * math.log(x)
    if op == Op.ABS:
        return 1.0 if x >= 0 else -1.0
    if op == Op.MIN or op == Op.MAX:
        return 1.0 if (value == y) == (position == 1) else 0.0
    if op == Op.FLOOR or op == Op.LESS or op == Op.LESS_EQUAL:
        return 0.0
    if (op == Op.GAMMA_P or op == Op.GAMMA_Q) and position == 1:
        density = math.exp((x - 1) * math.log(y) - y - math.lgamma(x))
        return density if op == Op.GAMMA_P else -density
    if op == Op.BETA_I and position == 2:
        log_beta = math.lgamma(x) + math.lgamma(y) - math.lgamma(x + y)
        return math.exp((x - 1) * math.log(z) + (y - 1) * math.log1p(-z) - log_beta)
    step = 1e-7 * (abs(y if position == 1 else x) + 1e-2)
    return (value_of(op, x + step * (position == 0), y + step * (position == 1), z) - value) / step


@linked
def _binomial(stream: int, p: float, n: float) -> float:
    """Splits at the median of the n uniform draws until few are left."""
    count = 0.0
    while n > 12:
        rank = np.floor((n + 1) / 2)
        median = beta(stream, rank, n + 1 - rank)
        if median <= p:
            count, n, p = count + rank, n - rank, (p - median) / (1 - median)
        else:
            n, p = rank - 1, p / median
    for _ in range(int(n)):
        count += uniform(stream) < p
    return count


@inner
def random_value(op: int, stream: int, x: float, y: float) -> float:
    if op == Op.DRAW_UNIFORM:
        return uniform(stream)
    if op == Op.DRAW_NORMAL:
        return normal(stream)
    if not 0 <= x < math.inf:
        return math.nan
    if op == Op.DRAW_GAMMA:
        return gamma(stream, x)
    if op == Op.DRAW_POISSON:
        return float(poisson(stream, x)) if x < 1e15 else np.floor(x + math.sqrt(x) * normal(stream))
    return _binomial(stream, x, y) if x <= 1 and 0 <= y < math.inf else math.nan
