"""The operations on whole matrices, and their derivatives: products with a data matrix, and log determinants."""

from __future__ import annotations

import ctypes
import math
from typing import Any

from numba import types

from bugsvs.algebra.ops import SCRATCH, SCRATCH_SIZE, SINGULAR_PIVOT
from bugsvs.interpreter.native import Ints, Reals, external, intrinsic, linked, shifted
from bugsvs.interpreter.vectors import add_scaled, dot, fill
from bugsvs.jit import inlined

_WORTH_A_DOT = 8  # elements that are not zero, of those in the scratch space
_UNCHECKED = types.CPointer(types.float64)


def _allocator(name: str, signature: Any) -> Any:
    return external(name, signature, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)


_allocate = _allocator("PyMem_RawMalloc", types.int64(types.int64))
_release = _allocator("PyMem_RawFree", types.void(types.int64))


@intrinsic
def _reals_at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_UNCHECKED))

    return _UNCHECKED(types.int64), generate


@inlined
def _row(v: Reals, args: Ints, start: int, width: int) -> Any:
    return shifted(_reals_at(int(v[args[start + 1]])), int(v[args[start + 2]]) * width)


@inlined
def _end_of_run(args: Ints, r: Ints, first: int, n: int) -> int:
    """Of the instruction's rows that share a vector."""
    end = first + 1
    while end < n and args[r[3 * end + 1]] == args[r[3 * first + 1]]:
        end += 1
    return end


@linked
def matrix_rows(v: Reals, args: Ints, r: Ints, n: int) -> None:
    """It reads only the columns whose elements are not zero, which under selection are few."""
    x = shifted(v, SCRATCH)
    first = 0
    while first < n:
        end = _end_of_run(args, r, first, n)
        vector = shifted(args, int(v[args[r[3 * first + 1]]]))
        width = int(v[vector[0]])
        for i in range(first, end):
            v[r[3 * i]] = 0.0
        for offset in range(0, width, SCRATCH_SIZE):
            count = min(SCRATCH_SIZE, width - offset)
            used = 0
            for j in range(count):
                x[j] = v[vector[1 + offset + j]]
                used += x[j] != 0
            if used >= _WORTH_A_DOT:
                for i in range(first, end):
                    v[r[3 * i]] += dot(shifted(_row(v, args, r[3 * i + 1], width), offset), x, count)
                continue
            for j in range(count if used else 0):
                for i in range(first, end if x[j] != 0 else first):
                    v[r[3 * i]] += _row(v, args, r[3 * i + 1], width)[offset + j] * x[j]
        first = end


@linked
def matrix_row_slopes(v: Reals, a: Reals, args: Ints, r: Ints, n: int) -> None:
    """They go straight to the vector's elements."""
    sums = shifted(v, SCRATCH)
    first = 0
    while first < n:
        end = _end_of_run(args, r, first, n)
        vector = shifted(args, int(v[args[r[3 * first + 1]]]))
        width = int(v[vector[0]])
        for offset in range(0, width, SCRATCH_SIZE):
            count = min(SCRATCH_SIZE, width - offset)
            wanted = 0
            for j in range(count):
                wanted += not math.isnan(a[vector[1 + offset + j]])  # NaN marks a cell that nobody asks about
            if not wanted:
                continue
            fill(sums, 0.0, count)
            for i in range(first, end):
                add_scaled(sums, a[r[3 * i]], shifted(_row(v, args, r[3 * i + 1], width), offset), count)
            for j in range(count):
                a[vector[1 + offset + j]] += sums[j]
        for i in range(first, end):
            a[r[3 * i]] = 0.0
        first = end


@inlined
def _packed(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@inlined
def _find_coupled(v: Reals, entries: Ints, size: int, coupled: Any) -> tuple[int, float]:
    """Lists the rows with entries off the diagonal. Returns their number, and the log determinant of the others."""
    fill(coupled, 0.0, size)
    for i in range(size):
        for j in range(i):
            if v[entries[_packed(i, j)]] != 0:
                coupled[i] = coupled[j] = 1.0
    count = 0
    total = 0.0
    for i in range(size):
        if coupled[i]:
            coupled[count] = i
            count += 1
        else:
            total += math.log(v[entries[_packed(i, i)]])
    return count, total


@inlined
def _cholesky(v: Reals, entries: Ints, coupled: Any, count: int, factor: Any) -> float:
    total = 0.0
    for i in range(count):
        row = shifted(factor, _packed(i, 0))
        for j in range(i + 1):
            entry = v[entries[_packed(int(coupled[i]), int(coupled[j]))]]
            rest = entry - dot(row, shifted(factor, _packed(j, 0)), j)
            if j < i:
                row[j] = rest / factor[_packed(j, j)]
            elif rest > SINGULAR_PIVOT * entry:
                row[i] = math.sqrt(rest)
                total += math.log(rest)
            else:
                return math.nan
    return total


@inlined
def _pass_inverse(a: Reals, entries: Ints, coupled: Any, count: int, factor: Any, slope: float) -> None:
    """Inverts the factor in place, and then forms the inverse of the matrix entry by entry."""
    for i in range(count):
        for j in range(i + 1):
            total = 1.0 if j == i else 0.0
            for k in range(j, i):
                total -= factor[_packed(i, k)] * factor[_packed(k, j)]
            factor[_packed(i, j)] = total / factor[_packed(i, i)]
    for i in range(count):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, count):
                total += factor[_packed(k, i)] * factor[_packed(k, j)]
            a[entries[_packed(int(coupled[i]), int(coupled[j]))]] += slope * total * (1 if i == j else 2)


@linked
def log_determinant(v: Reals, a: Reals, entries: Ints, length: int, slope: float) -> float:
    """Unless ``slope`` is 0, it also adds that times each derivative to ``a``.

    Rows with nothing off the diagonal cost no factorisation, as the terms that a g-prior leaves out do not.
    """
    size = int(math.sqrt(2 * length))
    address = _allocate(8 * (size + length))
    if not address:
        return math.nan
    coupled = _reals_at(address)
    factor = shifted(coupled, size)
    count, total = _find_coupled(v, entries, size, coupled)
    total += _cholesky(v, entries, coupled, count, factor)
    if slope != 0:
        place = 0
        for i in range(size):
            if place < count and coupled[place] == i:
                place += 1
            else:
                a[entries[_packed(i, i)]] += slope / v[entries[_packed(i, i)]]
        _pass_inverse(a, entries, coupled, count, factor, slope)
    _release(address)
    return total


@linked
def gated_log_determinant(v: Reals, arguments: Ints, width: int) -> float:
    matrix = _reals_at(int(v[arguments[0]]))
    rows = int(v[arguments[1]])
    gates = shifted(arguments, 2)
    count = 0
    for j in range(width):
        count += v[gates[j]] != 0
    address = 0 if 0 < rows < count else _allocate(8 * (1 + count * (1 + rows) + _packed(count, 0)))
    if not address:
        return math.nan
    chosen = _reals_at(address)
    columns = shifted(chosen, count)
    factor = shifted(columns, count * rows)
    i = 0
    total = 0.0
    for j in range(width):
        if v[gates[j]] == 0 or total != total:
            continue
        chosen[i] = j
        column = shifted(columns, i * rows)
        for k in range(rows):
            column[k] = matrix[k * width + j]
        row = shifted(factor, _packed(i, 0))
        for k in range(i + 1):
            entry = dot(column, shifted(columns, k * rows), rows) if rows else matrix[j * width + int(chosen[k])]
            rest = entry - dot(row, shifted(factor, _packed(k, 0)), k)
            if k < i:
                row[k] = rest / factor[_packed(k, k)]
            else:
                row[i] = math.sqrt(rest)
                total += math.log(rest) if rest > SINGULAR_PIVOT * entry else math.nan
        i += 1
    _release(address)
    return total
