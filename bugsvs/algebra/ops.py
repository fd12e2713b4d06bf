"""The primitive operations, and what each means in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum, auto

import numpy as np
from scipy import special


class Op(IntEnum):
    CONSTANT = 0
    UNKNOWN = auto()

    COPY = auto()
    EXP = auto()
    LOG = auto()
    SOFTPLUS = auto()
    ILOGIT = auto()
    SQRT = auto()
    SQUARE = auto()
    LOG1P = auto()
    EXPM1 = auto()
    ABS = auto()
    PHI = auto()
    LOG_PHI = auto()
    PROBIT = auto()
    LOGGAM = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    FLOOR = auto()

    ADD = auto()
    SUB = auto()
    MUL = auto()  # zero times anything is zero, so that a branch that is switched off cannot leak a NaN
    DIV = auto()
    GUARD = auto()  # (log density, margin): minus infinity if the margin is negative
    WALL = auto()  # a guard that the posterior may press against
    POW = auto()
    MIN = auto()
    MAX = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    GAMMA_P = auto()
    GAMMA_Q = auto()
    LOG_ADD_EXP = auto()  # LOG_SUM_EXP of two

    WHERE = auto()
    BETA_I = auto()
    NORMAL = auto()  # (x, mean, precision, c): c - precision (x - mean)^2 / 2

    DOT = auto()  # pairs to multiply and add up; a constant stands first in its pair
    SELECT = auto()  # (k, options...): the k-th option, from 1
    KTH = auto()  # (k, values...): the k-th smallest value
    LOG_SUM_EXP = auto()  # it leaves out NaN and plus infinity, which stand for an impossible state
    LOG_SERIES = auto()  # (t, r1, r2, ...): log(1 + r1 e^t + r1 r2 e^2t + ...), for constants r1 >= r2 >= ... > 0
    LOG_DET = auto()  # the lower triangle of a symmetric matrix, row by row; NaN unless it is positive definite
    VECTOR = auto()  # (n, elements...): it only holds them together for MATRIX_ROW
    MATRIX_ROW = auto()  # (a VECTOR, the key of one of the store's matrices, a row from 0): their inner product
    GATED_LOG_DET = auto()  # (a matrix's key, its rows if it is a root or else 0, gates...): see ``gated_logdet``

    DRAW_UNIFORM = auto()
    DRAW_NORMAL = auto()
    DRAW_GAMMA = auto()
    DRAW_POISSON = auto()
    DRAW_BINOMIAL = auto()
    DRAW_CATEGORY = auto()  # (row, n, rows...): a place in that row, from 0; a row is LOG_SUM_EXP and its n entries
    DRAW_POWER = auto()  # LOG_SERIES's arguments: the power of a term, drawn in proportion to the term


# Cells that every store starts with. The interpreter keeps its working values among them.
ZERO, ONE, NAN, MINUS_INFINITY, INFINITY, TOTAL, BAD_SUBSCRIPT, SCRATCH = range(8)
SCRATCH_SIZE = 128
RESERVED_CELLS = SCRATCH + SCRATCH_SIZE

SINGULAR_PIVOT = 1e-11
"""A Cholesky pivot that is a smaller share of its diagonal entry is rounding error."""

JUMPING = (Op.FLOOR, Op.LESS, Op.LESS_EQUAL, Op.EQUAL)
"""Operations whose value jumps as their arguments move."""


def _multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _guard(value: np.ndarray, margin: np.ndarray) -> np.ndarray:
    return np.where(margin >= 0, value, -np.inf)


ELEMENTWISE: dict[Op, Callable[..., np.ndarray]] = {
    Op.COPY: np.positive,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SOFTPLUS: lambda x: np.logaddexp(0, x),
    Op.ILOGIT: special.expit,
    Op.SQRT: np.sqrt,
    Op.SQUARE: np.square,
    Op.LOG1P: np.log1p,
    Op.EXPM1: np.expm1,
    Op.ABS: np.abs,
    Op.PHI: special.ndtr,
    Op.LOG_PHI: special.log_ndtr,
    Op.PROBIT: special.ndtri,
    Op.LOGGAM: special.gammaln,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.TAN: np.tan,
    Op.SINH: np.sinh,
    Op.COSH: np.cosh,
    Op.TANH: np.tanh,
    Op.ASIN: np.arcsin,
    Op.ACOS: np.arccos,
    Op.ATAN: np.arctan,
    Op.ASINH: np.arcsinh,
    Op.ACOSH: np.arccosh,
    Op.ATANH: np.arctanh,
    Op.FLOOR: np.floor,
    Op.ADD: np.add,
    Op.SUB: np.subtract,
    Op.MUL: _multiply,
    Op.DIV: np.divide,
    Op.GUARD: _guard,
    Op.WALL: _guard,
    Op.POW: np.power,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.LESS: np.less,
    Op.LESS_EQUAL: np.less_equal,
    Op.EQUAL: np.equal,
    Op.GAMMA_P: special.gammainc,
    Op.GAMMA_Q: special.gammaincc,
    Op.WHERE: lambda condition, a, b: np.where(condition != 0, a, b),
    Op.BETA_I: special.betainc,
    Op.NORMAL: lambda x, mean, precision, c: c - 0.5 * precision * (x - mean) ** 2,
}


def _pick(k: np.ndarray, options: np.ndarray) -> np.ndarray:
    valid = (k >= 1) & (k < options.shape[-1] + 1)
    position = np.where(valid, k, 1).astype(np.intp) - 1
    return np.where(valid, np.take_along_axis(options, position[..., None], axis=-1)[..., 0], np.nan)


def _log_sum_exp(entries: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(np.where(entries < np.inf, entries, -np.inf), axis=-1)


def _log_series(t: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(np.cumsum(t[..., None] + np.log(ratios), axis=-1), axis=-1, initial=0.0)


def _log_det(triangle: np.ndarray) -> float:
    size = int(np.sqrt(2 * len(triangle)))
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = triangle
    return log_determinant(matrix)


def log_determinant(matrix: np.ndarray) -> float:
    """It reads the lower triangle."""
    try:
        pivots = np.linalg.cholesky(matrix).diagonal() ** 2
    except np.linalg.LinAlgError:
        return np.nan
    return np.log(pivots).sum() if (pivots > SINGULAR_PIVOT * matrix.diagonal()).all() else np.nan


def evaluate(op: Op, arguments: np.ndarray) -> np.ndarray:
    """The value of ``op`` for arguments that run along the last axis."""
    with np.errstate(all="ignore"):
        if op == Op.DOT:
            return _multiply(arguments[..., 0::2], arguments[..., 1::2]).sum(axis=-1)
        if op == Op.SELECT:
            return _pick(arguments[..., 0], arguments[..., 1:])
        if op == Op.KTH:
            return _pick(arguments[..., 0], np.sort(arguments[..., 1:], axis=-1))
        if op in (Op.LOG_ADD_EXP, Op.LOG_SUM_EXP):
            return _log_sum_exp(arguments)
        if op == Op.LOG_DET:
            return np.apply_along_axis(_log_det, -1, arguments)
        if op == Op.VECTOR:
            return np.zeros(arguments.shape[:-1])
        if op == Op.LOG_SERIES:
            return _log_series(arguments[..., 0], arguments[..., 1:])
        return np.asarray(ELEMENTWISE[op](*np.moveaxis(arguments, -1, 0)), dtype=float)


def draw(op: Op, arguments: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random values for a ``DRAW_`` operation, one for each row of arguments."""
    if op == Op.DRAW_UNIFORM:
        return rng.random(len(arguments))
    if op == Op.DRAW_NORMAL:
        return rng.standard_normal(len(arguments))
    if op == Op.DRAW_GAMMA:
        return rng.standard_gamma(arguments[:, 0])
    if op == Op.DRAW_POISSON:
        return rng.poisson(arguments[:, 0]).astype(float)
    return rng.binomial(arguments[:, 1].astype(np.int64), arguments[:, 0]).astype(float)
