"""A sparse Cholesky factor L of numbers, for matrices that change while their pattern stays.

L is stored by columns. Each column starts with its diagonal, which is kept as its reciprocal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bugsvs.interpreter.native import Ints, Reals, ints
from bugsvs.jit import inner

_DENSE_ROW = 5.0
"""Times the root of the size. Such rows go last unseen, since they make the search for an order quadratic."""
_LEAST_PIVOT = 1e-14


class FactorPattern(NamedTuple):
    size: int
    first: Ints
    """Where each column starts."""
    row: Ints
    row_first: Ints
    row_entry: Ints
    """The entries left of the diagonal, row by row."""
    row_entry_end: Ints
    """Where the column of each of those ends."""


def minimum_degree_ranks(i: np.ndarray, j: np.ndarray, size: int) -> np.ndarray:
    """Each index's place in an order that keeps the factor sparse. No pair (i, j) repeats, and i > j."""
    from scipy.sparse import csc_array, linalg

    degree = np.bincount(np.r_[i, j], minlength=size)
    is_dense = degree > _DENSE_ROW * np.sqrt(size)
    kept = ~is_dense[i] & ~is_dense[j]
    rows, columns = (ints(np.r_[a[kept], b[kept], np.arange(size)]) for a, b in ((i, j), (j, i)))
    matrix = csc_array((np.where(rows == columns, degree[rows] + 1.0, -1.0), (rows, columns)))
    # SciPy has the ordering only as part of a factorisation, and an incomplete one is cheap.
    options = {"SymmetricMode": True}
    factor = linalg.spilu(matrix, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.argsort(np.argsort(factor.perm_c + size * is_dense))


def factor_pattern(i: np.ndarray, j: np.ndarray, size: int, most_products: float) -> FactorPattern | None:
    """For a matrix with entries at i > j. None if a factorisation would take more than so many products."""
    below: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(i.tolist(), j.tolist(), strict=True):
        below[column].add(row)
    rows: list[int] = []
    first = [0]
    for column in range(size):
        own = sorted(below[column])
        below[column].clear()
        if own:
            below[own[0]].update(own[1:])
        rows += [column, *own]
        first.append(len(rows))
        if (most_products := most_products - len(own) ** 2 / 2) < 0:
            return None
    row_of, starts = ints(rows), ints(first)
    column_of = np.repeat(np.arange(size), np.diff(starts))
    entries = np.flatnonzero(row_of != column_of)
    entries = entries[np.argsort(row_of[entries], kind="stable")]
    return FactorPattern(
        size=size,
        first=starts,
        row=row_of,
        row_first=ints(np.searchsorted(row_of[entries], np.arange(size + 1))),
        row_entry=ints(entries),
        row_entry_end=starts[column_of[entries] + 1],
    )


def places_in(pattern: FactorPattern, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Where the entries at i >= j are stored."""
    keys = np.repeat(np.arange(pattern.size), np.diff(pattern.first)) << 32 | pattern.row
    return np.searchsorted(keys, j.astype(np.int64) << 32 | i)


def products_of(pattern: FactorPattern) -> float:
    return float((np.diff(pattern.first).astype(float) ** 2).sum() / 2)


@inner
def factorise(pattern: FactorPattern, values: Reals, work: Reals) -> float:
    """Turns a lower triangle into L, left-looking, and returns log det L. A pivot lost to rounding is raised."""
    row = pattern.row
    log_determinant = 0.0
    product = 1.0
    for j in range(pattern.size):
        start = pattern.first[j]
        end = pattern.first[j + 1]
        for q in range(start, end):
            work[row[q]] = values[q]
        for k in range(pattern.row_first[j], pattern.row_first[j + 1]):
            factor = values[pattern.row_entry[k]]
            for q in range(pattern.row_entry[k], pattern.row_entry_end[k]):
                work[row[q]] -= factor * values[q]
        root = math.sqrt(max(work[j], _LEAST_PIVOT * values[start]))
        inverse = 1 / root
        values[start] = inverse
        for q in range(start + 1, end):
            values[q] = work[row[q]] * inverse
        product *= root
        if not 1e-100 < product < 1e100:
            log_determinant += math.log(product)
            product = 1.0
    return log_determinant + math.log(product)


@inner
def solve_lower(pattern: FactorPattern, values: Reals, x: Reals) -> None:
    """x becomes inverse(L) x."""
    for j in range(pattern.size):
        known = x[j] * values[pattern.first[j]]
        x[j] = known
        for q in range(pattern.first[j] + 1, pattern.first[j + 1]):
            x[pattern.row[q]] -= known * values[q]


@inner
def solve_upper(pattern: FactorPattern, values: Reals, x: Reals) -> None:
    """x becomes inverse(L') x."""
    for j in range(pattern.size - 1, -1, -1):
        rest = x[j]
        for q in range(pattern.first[j + 1] - 1, pattern.first[j], -1):
            rest -= values[q] * x[pattern.row[q]]
        x[j] = rest * values[pattern.first[j]]


@inner
def multiply_upper(pattern: FactorPattern, values: Reals, x: Reals) -> None:
    """x becomes L' x."""
    for j in range(pattern.size):
        total = x[j] / values[pattern.first[j]]
        for q in range(pattern.first[j] + 1, pattern.first[j + 1]):
            total += values[q] * x[pattern.row[q]]
        x[j] = total
