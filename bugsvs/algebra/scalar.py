"""Elementwise functions of cells. Logarithms see through the inverse links, which keeps the tails accurate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bugsvs.algebra.cells import Cells, Operand, aligned, apply, choose
from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import AT_MOST_ONE, NONNEGATIVE

Unary = Callable[[Cells], Cells]


def primitive(op: Op) -> Unary:
    return lambda x: apply(op, x)


exp, expm1, log1p, sqrt, square = map(primitive, (Op.EXP, Op.EXPM1, Op.LOG1P, Op.SQRT, Op.SQUARE))
softplus, ilogit, phi, log_phi, probit = map(primitive, (Op.SOFTPLUS, Op.ILOGIT, Op.PHI, Op.LOG_PHI, Op.PROBIT))
loggam, floor, absolute = map(primitive, (Op.LOGGAM, Op.FLOOR, Op.ABS))


def argument(x: Cells, position: int = 0) -> Cells:
    return x.like(x.store.argument(x.ids, position))


def _by_cases(x: Cells, cases: list[tuple[np.ndarray, Unary]], otherwise: Unary) -> Cells:
    ids, open_ = np.empty(x.shape, np.int32), np.ones(x.shape, bool)
    for applies, function in [*cases, (open_, otherwise)]:
        chosen = applies & open_
        if chosen.any():
            ids[chosen] = function(x[chosen]).ids
            open_ &= ~chosen
    return x.like(ids)


def _is_negated_expm1(x: Cells) -> np.ndarray:
    found = np.array(x.op == Op.SUB)
    found[found] = (argument(x[found]).values == 0) & (argument(x[found], 1).op == Op.EXPM1)
    return found


def _is_scaled_exponential(x: Cells) -> np.ndarray:
    found = np.array(x.op == Op.MUL)
    a, b = argument(x[found]), argument(x[found], 1)
    found[found] = (a.op == Op.EXP) & (b.values > 0) | (b.op == Op.EXP) & (a.values > 0)
    return found


def _recorded(x: Cells, of_complement: bool) -> tuple[np.ndarray, Unary]:
    look_up = x.store.recorded_log
    return look_up(x.ids, of_complement) >= 0, lambda p: p.like(look_up(p.ids, of_complement))


def log(x: Cells) -> Cells:
    op = x.op
    cases: list[tuple[np.ndarray, Unary]] = [
        _recorded(x, of_complement=False),
        (op == Op.EXP, argument),
        (op == Op.ILOGIT, lambda p: -softplus(-argument(p))),
        (op == Op.PHI, lambda p: log_phi(argument(p))),
        (_is_scaled_exponential(x), lambda p: log(argument(p)) + log(argument(p, 1))),
    ]
    return _by_cases(x, cases, primitive(Op.LOG))


def log1m(x: Cells) -> Cells:
    """log(1 - x)."""
    op = x.op
    cases: list[tuple[np.ndarray, Unary]] = [
        _recorded(x, of_complement=True),
        (op == Op.ILOGIT, lambda p: -softplus(argument(p))),
        (op == Op.PHI, lambda p: log_phi(-argument(p))),
        (op == Op.EXP, lambda p: log1mexp(argument(p))),
        (_is_negated_expm1(x), lambda p: argument(argument(p, 1))),
        (op == Op.CONSTANT, lambda p: log1p(-p)),
    ]
    return _by_cases(x, cases, lambda p: apply(Op.LOG, 1 - p))


def log1mexp(x: Cells) -> Cells:
    """log(1 - exp(x))."""
    return apply(Op.LOG, -expm1(x))


def logit(p: Cells) -> Cells:
    return log(p) - log1m(p)


def as_probability(x: Cells) -> Cells:
    """Records that cells just built lie between 0 and 1 whatever their arguments are."""
    x.store.signs[x.ids[~x.known]] = NONNEGATIVE | AT_MOST_ONE
    return x


def with_logs(p: Cells, log_p: Cells, log_complement: Cells) -> Cells:
    """Probabilities just built, whose ``log`` and ``log1m`` are to be the given cells."""
    new = ~p.known
    p.store.record_logs(p.ids[new], log_p.broadcast(p.shape).ids[new], log_complement.broadcast(p.shape).ids[new])
    return as_probability(p)


def icloglog(x: Cells) -> Cells:
    return as_probability(-expm1(-exp(x)))


def where(condition: Operand, if_true: Operand, if_false: Operand) -> Cells:
    return apply(Op.WHERE, condition, if_true, if_false)


def where_positive(x: Cells, if_positive: Operand, otherwise: Operand) -> Cells:
    """A switch between formulas that agree where x is 0. It uses no comparison, so it does not count as a jump."""
    return where(maximum(x, 0.0), if_positive, otherwise)


def less(a: Operand, b: Operand) -> Cells:
    return apply(Op.LESS, a, b)


def less_equal(a: Operand, b: Operand) -> Cells:
    return apply(Op.LESS_EQUAL, a, b)


def equal(a: Operand, b: Operand) -> Cells:
    return apply(Op.EQUAL, a, b)


def minimum(a: Operand, b: Operand) -> Cells:
    return apply(Op.MIN, a, b)


def maximum(a: Operand, b: Operand) -> Cells:
    return apply(Op.MAX, a, b)


def guard(log_density: Cells, margin: Cells, op: Op = Op.GUARD) -> Cells:
    """The log density where the margin is not negative, and minus infinity elsewhere."""
    return apply(op, log_density, margin)


def log_rising(start: Cells, count: Operand) -> Cells:
    """loggam(start + count) - loggam(start). For a large start they would cancel, and their noise would make modes."""
    end = start + count
    by_stirling = (end - 0.5) * log1p(count / start) + count * (log(start) - 1 - 1 / (12 * start * end))
    return where_positive(start - 1000, by_stirling, loggam(end) - loggam(start))


def log_add_exp(a: Cells, b: Cells) -> Cells:
    a, b = aligned(a, b)
    high = maximum(a, b)
    return choose(b.values == -np.inf, a, high + softplus(minimum(a, b) - high))
