"""Reverse-mode automatic differentiation of a bytecode program.

It runs the program backwards, from its SUM, and adds the sum's derivative to each cell that the program reads.
A cell's derivative is cleared as it is passed on. One of exactly zero is not passed on at all, so that a branch
which is switched off cannot leak a NaN.
"""

from __future__ import annotations

from bugsvs.algebra.ops import SCRATCH, SCRATCH_SIZE, Op
from bugsvs.interpreter.forward import chosen
from bugsvs.interpreter.layout import HEADER, Code
from bugsvs.interpreter.marginals import log_add_exp_slopes, log_sum_exp_slopes, series
from bugsvs.interpreter.matrices import log_determinant, matrix_row_slopes
from bugsvs.interpreter.native import Ints, Reals, shifted
from bugsvs.interpreter.scalars import slope_of
from bugsvs.interpreter.vectors import exp_all
from bugsvs.jit import inlined, inner


@inlined
def _take(a: Reals, cell: int) -> float:
    slope = a[cell]
    a[cell] = 0.0
    return slope


@inlined
def _pass(a: Reals, cell: int, slope: float, factor: float) -> None:
    if slope != 0 and factor != 0:
        a[cell] += slope * factor


@inner
def _softplus(v: Reals, a: Reals, rows: Ints, n: int) -> None:
    x = shifted(v, SCRATCH)
    for start in range(0, n, SCRATCH_SIZE):
        r, count = shifted(rows, 2 * start), min(SCRATCH_SIZE, n - start)
        for i in range(count):
            x[i] = v[r[2 * i + 1]] - v[r[2 * i]]
        exp_all(x, (count + 15) & -16)
        for i in range(count):
            _pass(a, r[2 * i + 1], _take(a, r[2 * i]), x[i])


def backward(v: Reals, a: Reals, code: Ints, args: Ints) -> None:
    while True:
        op, n, width, r = code[0], code[1], code[2], shifted(code, HEADER)
        if op == Code.SUM:
            for i in range(n):
                a[r[2 * i]] += r[2 * i + 1]
        elif op == Code.WEIGHTED:
            for i in range(n):
                slope, k, end = _take(a, r[3 * i]), r[3 * i + 1] + 0, r[3 * i + 2]
                while k < end and slope != 0:
                    a[args[k + 1]] += slope * v[args[k]]
                    k += 2
        elif op == Op.DOT:
            for i in range(n):
                slope, k, end = _take(a, r[3 * i]), r[3 * i + 1] + 0, r[3 * i + 2]
                while k < end and slope != 0:
                    a[args[k]] += slope * v[args[k + 1]]
                    a[args[k + 1]] += slope * v[args[k]]
                    k += 2
        elif op == Op.MUL:
            for i in range(n):
                slope, x, y = _take(a, r[3 * i]), r[3 * i + 1], r[3 * i + 2]
                _pass(a, x, slope, v[y])
                _pass(a, y, slope, v[x])
        elif op == Op.ADD or op == Op.SUB:
            sign = 1.0 if op == Op.ADD else -1.0
            for i in range(n):
                slope = _take(a, r[3 * i])
                a[r[3 * i + 1]] += slope
                a[r[3 * i + 2]] += sign * slope
        elif op == Op.DIV:
            for i in range(n):
                slope, inverse = _take(a, r[3 * i]), 1 / v[r[3 * i + 2]]
                _pass(a, r[3 * i + 1], slope, inverse)
                _pass(a, r[3 * i + 2], slope, -inverse * v[r[3 * i]])
        elif op == Op.NORMAL:
            for i in range(n):
                row = shifted(r, 5 * i)
                slope, gap = _take(a, row[0]), v[row[1]] - v[row[2]]
                if slope != 0:
                    pull = slope * v[row[3]] * gap
                    a[row[1]] -= pull
                    a[row[2]] += pull
                    a[row[3]] -= 0.5 * slope * gap * gap
                    a[row[4]] += slope
        elif op == Op.WHERE:
            for i in range(n):
                slope = _take(a, r[4 * i])
                a[r[4 * i + 2 + (v[r[4 * i + 1]] == 0)]] += slope
        elif op == Op.COPY or op == Op.GUARD or op == Op.WALL:
            for i in range(n):
                slope = _take(a, r[width * i])
                a[r[width * i + 1]] += slope
        elif op == Op.EXP:
            for i in range(n):
                _pass(a, r[2 * i + 1], _take(a, r[2 * i]), v[r[2 * i]])
        elif op == Op.LOG or op == Op.LOG1P:
            shift = 0.0 if op == Op.LOG else 1.0
            for i in range(n):
                _pass(a, r[2 * i + 1], _take(a, r[2 * i]), 1 / (shift + v[r[2 * i + 1]]))
        elif op == Op.SOFTPLUS:
            _softplus(v, a, r, n)
        elif op == Op.ILOGIT:
            for i in range(n):
                _pass(a, r[2 * i + 1], _take(a, r[2 * i]), v[r[2 * i]] * (1 - v[r[2 * i]]))
        elif op == Op.SQUARE:
            for i in range(n):
                _pass(a, r[2 * i + 1], _take(a, r[2 * i]), 2 * v[r[2 * i + 1]])
        elif op == Op.SQRT:
            for i in range(n):
                _pass(a, r[2 * i + 1], _take(a, r[2 * i]), 0.5 / v[r[2 * i]])
        elif op == Op.LOG_ADD_EXP:
            log_add_exp_slopes(v, a, r, n)
        elif op == Op.LOG_SUM_EXP:
            log_sum_exp_slopes(v, a, args, r, n)
        elif op == Op.LOG_SERIES:
            for i in range(n):
                _pass(a, args[r[3 * i + 1]], _take(a, r[3 * i]), series(v, args, r[3 * i + 1], r[3 * i + 2])[2])
        elif op == Op.LOG_DET:
            for i in range(n):
                log_determinant(v, a, shifted(args, r[3 * i + 1]), r[3 * i + 2] - r[3 * i + 1], _take(a, r[3 * i]))
        elif op == Op.MATRIX_ROW:
            matrix_row_slopes(v, a, args, r, n)
        elif op == Op.GATED_LOG_DET:
            for i in range(n):
                _take(a, r[3 * i])
        elif op == Op.VECTOR:
            pass
        elif op == Op.SELECT or op == Op.KTH:
            for i in range(n):
                slope, cell = _take(a, r[3 * i]), chosen(op, v, args, r[3 * i + 1], r[3 * i + 2])
                if cell >= 0:
                    a[cell] += slope
        else:
            for i in range(n):
                row = shifted(r, width * i)
                slope, x, y, z = _take(a, row[0]), v[row[1]], v[row[min(2, width - 1)]], v[row[width - 1]]
                for position in range(width - 1 if slope != 0 and op != Op.EQUAL else 0):
                    if a[row[1 + position]] == a[row[1 + position]]:  # NaN marks a cell that nobody asks about
                        _pass(a, row[1 + position], slope, slope_of(op, position, x, y, z, v[row[0]]))
        if code[3] == 0:
            return
        code = shifted(code, -code[3])
