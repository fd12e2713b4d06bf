"""The tables that a factorisation reads: a quadratic log-likelihood, and the coefficients' normal priors."""

from __future__ import annotations

from typing import NamedTuple

from bugsvs.interpreter.native import Ints, Reals, shifted
from bugsvs.jit import inlined, inner, summing

_AS_GOOD_AS_ZERO = 1e-150


class Coefficients(NamedTuple):
    """Cells of each coefficient and its prior. ``selection.priors.Priors`` describes the blocks."""

    size: int
    cell: Ints
    gate: Ints
    mean: Ints
    precision: Ints
    multiple: Reals
    row_start: Ints
    block_start: Ints
    block_size: Ints
    tied: Ints
    order: Ints
    """The order of a fresh factorisation. The coefficients that leave most often stand last, where that costs least."""
    rank: Ints
    """Each one's place in that order."""


class Quadratic(NamedTuple):
    """The log-likelihood s (c + b't - t'Ht / 2) + (n / 2) log s of the effects t, where H = X'WX.

    There is one for each value of the cell ``variant``, from ``lowest``. A surrogate has a second set of
    tables after these, without the rows on a plateau.
    """

    rows: int
    columns: Reals
    weights: Reals
    has_gram: bool
    gram: Reals
    cache_row: Ints
    """Without a whole Gram matrix: where a coefficient's row is in ``cache``, or -1. Entries are 0 until needed."""
    cached_rows: int
    cache: Reals
    diagonal: Reals
    linear: Reals
    constant: Reals
    scale: int
    """The cell of s, the precision of normal errors."""
    power: Reals
    """To which the likelihood is raised. At 0 the prior is alone."""
    scaled_rows: int
    variant: int
    lowest: int
    first_table: Ints
    """Of the set that is in use."""


@summing
def weighted_dot(a: Reals, b: Reals, weights: Reals, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i] * weights[i]
    return total


@inlined
def column_of(quadratic: Quadratic, j: int) -> Reals:
    return shifted(quadratic.columns, j * quadratic.rows)


@inner
def _from_columns(quadratic: Quadratic, size: int, variant: int, j: int, k: int) -> float:
    is_cached = quadratic.cache_row[j] >= 0
    place = (variant * quadratic.cached_rows + quadratic.cache_row[j]) * size + k
    if is_cached and quadratic.cache[place] != 0:
        return quadratic.cache[place]
    weights = shifted(quadratic.weights, variant * quadratic.rows)
    value = weighted_dot(column_of(quadratic, j), column_of(quadratic, k), weights, quadratic.rows)
    value = value if value else _AS_GOOD_AS_ZERO
    if is_cached:
        quadratic.cache[place] = value
    return value


@inlined
def gram_entry(quadratic: Quadratic, size: int, variant: int, j: int, k: int) -> float:
    """H[j, k], of ``size`` coefficients in all. It is fastest where j is the one that stays."""
    if quadratic.has_gram:
        return quadratic.gram[(variant * size + j) * size + k]
    if j == k:
        return quadratic.diagonal[variant * size + j]
    return _from_columns(quadratic, size, variant, j, k)
