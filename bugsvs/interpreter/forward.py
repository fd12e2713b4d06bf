"""The bytecode interpreter's forward pass: it sets a program's cells, and returns the sum of its terms."""

from __future__ import annotations

import math

from bugsvs.algebra.ops import BAD_SUBSCRIPT, SCRATCH, SCRATCH_SIZE, Op
from bugsvs.interpreter.layout import HEADER, Code
from bugsvs.interpreter.marginals import draw_category, draw_power, log_add_exp, log_sum_exp, series
from bugsvs.interpreter.matrices import gated_log_determinant, log_determinant, matrix_rows
from bugsvs.interpreter.native import Ints, Reals, linked, shifted
from bugsvs.interpreter.scalars import random_value, value_of
from bugsvs.interpreter.vectors import exp_all, log_all, softplus_all
from bugsvs.jit import inlined

_WORTH_VECTORISING = 6


@linked
def _transcendental(op: int, v: Reals, rows: Ints, n: int) -> None:
    x = shifted(v, SCRATCH)
    sign = -1.0 if op == Op.ILOGIT else 1.0
    for start in range(0, n, SCRATCH_SIZE):
        r, count = shifted(rows, 2 * start), min(SCRATCH_SIZE, n - start)
        for i in range(count):
            x[i] = sign * v[r[2 * i + 1]]
        padded = (count + 15) & -16
        for i in range(count, padded):
            x[i] = 1.0
        if op == Op.LOG:
            log_all(x, padded)
        elif op == Op.SOFTPLUS:
            softplus_all(x, padded)
        else:
            exp_all(x, padded)
        if op == Op.ILOGIT:
            for i in range(padded):
                x[i] = 1 / (1 + x[i])
        for i in range(count):
            v[r[2 * i]] = x[i]


@linked
def _log1p(v: Reals, rows: Ints, n: int) -> None:
    """log(u) x / (u - 1), with u = 1 + x, corrects for the rounding of u."""
    x = shifted(v, SCRATCH)
    for start in range(0, n, SCRATCH_SIZE):
        r, count = shifted(rows, 2 * start), min(SCRATCH_SIZE, n - start)
        for i in range(count):
            x[i] = 1 + v[r[2 * i + 1]]
        log_all(x, (count + 15) & -16)
        for i in range(count):
            small = v[r[2 * i + 1]]
            rounded = (1 + small) - 1
            v[r[2 * i]] = small if rounded == 0 else x[i] if rounded == small else x[i] * (small / rounded)


@inlined
def _one_transcendental(op: int, x: float) -> float:
    if op == Op.LOG:
        return math.log(x)
    if op == Op.EXP:
        return math.exp(x)
    if op == Op.ILOGIT:
        return 1 / (1 + math.exp(-x))
    return (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))


@inlined
def _product(x: float, y: float) -> float:
    value = x * y
    return 0.0 if value != value and (x == 0 or y == 0) else value


@inlined
def _dot(v: Reals, args: Ints, start: int, end: int) -> float:
    total, other, k = 0.0, 0.0, start
    while k + 2 < end:
        total += v[args[k]] * v[args[k + 1]]
        other += v[args[k + 2]] * v[args[k + 3]]
        k += 4
    if k < end:
        total += v[args[k]] * v[args[k + 1]]
    total += other
    if total != total:
        total = 0.0
        for k in range(start, end, 2):
            total += _product(v[args[k]], v[args[k + 1]])
    return total


@inlined
def chosen(op: int, v: Reals, args: Ints, start: int, end: int) -> int:
    """The cell that SELECT or KTH picks, or -1."""
    k = v[args[start]]
    if not 1 <= k < end - start:
        return -1
    if op == Op.SELECT:
        return args[start + int(k)]
    for i in range(start + 1, end):
        below, same = 0, 0
        for j in range(start + 1, end):
            below += v[args[j]] < v[args[i]]
            same += v[args[j]] == v[args[i]]
        if below < int(k) <= below + same:
            return args[i]
    return -1


@linked
def _sum_out(op: int, v: Reals, args: Ints, r: Ints, n: int) -> None:
    if op == Op.LOG_ADD_EXP:
        log_add_exp(v, r, n)
    elif op == Op.LOG_SUM_EXP:
        log_sum_exp(v, args, r, n)
    else:
        for i in range(n):
            total, log_factor, _ = series(v, args, r[3 * i + 1], r[3 * i + 2])
            v[r[3 * i]] = math.log(total) + log_factor


@linked
def _draw_states(op: int, v: Reals, args: Ints, r: Ints, n: int, stream: int) -> None:
    for i in range(n):
        if op == Op.DRAW_CATEGORY:
            v[r[3 * i]] = draw_category(v, args, r[3 * i + 1], stream)
        else:
            v[r[3 * i]] = draw_power(v, args, r[3 * i + 1], r[3 * i + 2], stream)


def forward(v: Reals, code: Ints, args: Ints, stream: int) -> float:
    while True:
        op, n, width, r = code[0], code[1], code[2], shifted(code, HEADER)
        if op == Code.SUM:
            total, other = 0.0, 0.0
            for i in range(n):
                total, other = other, total + v[r[2 * i]] * r[2 * i + 1]
            total += other
            return total if total < math.inf else -math.inf
        if op == Code.WEIGHTED or op == Op.DOT:
            for i in range(n):
                v[r[3 * i]] = _dot(v, args, r[3 * i + 1], r[3 * i + 2])
        elif op == Op.MUL:
            for i in range(n):
                v[r[3 * i]] = _product(v[r[3 * i + 1]], v[r[3 * i + 2]])
        elif op == Op.ADD:
            for i in range(n):
                v[r[3 * i]] = v[r[3 * i + 1]] + v[r[3 * i + 2]]
        elif op == Op.SUB:
            for i in range(n):
                v[r[3 * i]] = v[r[3 * i + 1]] - v[r[3 * i + 2]]
        elif op == Op.DIV:
            for i in range(n):
                v[r[3 * i]] = v[r[3 * i + 1]] / v[r[3 * i + 2]]
        elif op == Op.NORMAL:
            for i in range(n):
                gap = v[r[5 * i + 1]] - v[r[5 * i + 2]]
                v[r[5 * i]] = v[r[5 * i + 4]] - 0.5 * v[r[5 * i + 3]] * gap * gap
        elif op == Op.WHERE:
            for i in range(n):
                v[r[4 * i]] = v[r[4 * i + 2 + (v[r[4 * i + 1]] == 0)]]
        elif op == Op.GUARD or op == Op.WALL:
            for i in range(n):
                v[r[3 * i]] = v[r[3 * i + 1]] if v[r[3 * i + 2]] >= 0 else -math.inf
        elif op == Op.EQUAL:
            for i in range(n):
                v[r[3 * i]] = 1.0 if v[r[3 * i + 1]] == v[r[3 * i + 2]] else 0.0
        elif op == Op.COPY:
            for i in range(n):
                v[r[2 * i]] = v[r[2 * i + 1]]
        elif op == Op.SQUARE:
            for i in range(n):
                v[r[2 * i]] = v[r[2 * i + 1]] * v[r[2 * i + 1]]
        elif op == Op.SQRT:
            for i in range(n):
                v[r[2 * i]] = math.sqrt(v[r[2 * i + 1]])
        elif op == Op.EXP or op == Op.LOG or op == Op.SOFTPLUS or op == Op.ILOGIT:
            if n >= _WORTH_VECTORISING:
                _transcendental(op, v, r, n)
            else:
                for i in range(n):
                    v[r[2 * i]] = _one_transcendental(op, v[r[2 * i + 1]])
        elif op == Op.LOG1P and n >= _WORTH_VECTORISING:
            _log1p(v, r, n)
        elif op == Op.LOG_ADD_EXP or op == Op.LOG_SUM_EXP or op == Op.LOG_SERIES:
            _sum_out(op, v, args, r, n)
        elif op == Op.LOG_DET:
            for i in range(n):
                v[r[3 * i]] = log_determinant(v, v, shifted(args, r[3 * i + 1]), r[3 * i + 2] - r[3 * i + 1], 0.0)
        elif op == Op.GATED_LOG_DET:
            for i in range(n):
                v[r[3 * i]] = gated_log_determinant(v, shifted(args, r[3 * i + 1]), r[3 * i + 2] - r[3 * i + 1] - 2)
        elif op == Op.VECTOR:
            for i in range(n):
                v[r[3 * i]] = r[3 * i + 1]  # where its elements are listed
        elif op == Op.MATRIX_ROW:
            matrix_rows(v, args, r, n)
        elif op == Op.DRAW_CATEGORY or op == Op.DRAW_POWER:
            _draw_states(op, v, args, r, n, stream)
        elif op == Op.SELECT or op == Op.KTH:
            for i in range(n):
                cell = chosen(op, v, args, r[3 * i + 1], r[3 * i + 2])
                v[r[3 * i]] = v[cell] if cell >= 0 else math.nan
                if cell < 0 and op == Op.SELECT and v[args[r[3 * i + 1]]] == v[args[r[3 * i + 1]]]:
                    v[BAD_SUBSCRIPT] = r[3 * i]
        else:
            for i in range(n):
                row = shifted(r, width * i)
                x, y, z = v[row[min(1, width - 1)]], v[row[min(2, width - 1)]], v[row[width - 1]]
                v[row[0]] = random_value(op, stream, x, y) if op >= Op.DRAW_UNIFORM else value_of(op, x, y, z)
        code = shifted(r, n * width)
