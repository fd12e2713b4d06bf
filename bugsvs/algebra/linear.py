"""Sums, choices and matrix algebra on cells. Vectors and matrices lie along the last axes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bugsvs.algebra import ops
from bugsvs.algebra.cells import Cells, Operand, aligned, apply, apply_to_rows, choose, join, once_per_kind, stack
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import equal, log, sqrt, where
from bugsvs.algebra.store import NONNEGATIVE, distinct_rows

_LARGEST_FACTOR_IN_CELLS = 40  # a Cholesky factor of size n takes n^3 / 3 arguments


def ragged_dot(a: Cells, b: Cells, row: np.ndarray, rows: int) -> Cells:
    """For each of ``rows`` rows, the sum of ``a * b`` over its entries. ``row`` must be sorted."""
    store = a.store
    swap = b.known & ~a.known
    weight, factor = np.where(swap, b.ids, a.ids), np.where(swap, a.ids, b.ids)
    folded = store.op[factor] == Op.CONSTANT
    kept = ~folded & ((store.op[weight] != Op.CONSTANT) | (store.value[weight] != 0))
    products = ops.evaluate(Op.MUL, store.value[np.stack([weight[folded], factor[folded]], axis=-1)])
    offset = np.bincount(row[folded], products, rows)
    if not kept.all():
        weight, factor, row = weight[kept], factor[kept], row[kept]
    counts = np.bincount(row, minlength=rows)
    result = np.full(rows, -1, np.int32)
    result[counts == 0] = store.constants(offset[counts == 0])
    lone = ((counts == 1) & (offset == 0))[row]
    if lone.any():
        result[row[lone]] = (a.like(weight[lone]) * a.like(factor[lone])).ids
        weight, factor, row = weight[~lone], factor[~lone], row[~lone]
    shifted = np.flatnonzero((result < 0) & (offset != 0))
    if len(shifted):
        places = np.searchsorted(row, shifted)
        weight = np.insert(weight, places, store.constants(offset[shifted]))
        factor, row = np.insert(factor, places, ops.ONE), np.insert(row, places, shifted)
    new = result < 0
    doubtful = np.bincount(row[(store.signs[weight] & store.signs[factor] & NONNEGATIVE) == 0], minlength=rows)
    arities = 2 * np.bincount(row, minlength=rows)[new]
    pairs = np.stack([weight, factor], axis=-1)
    result[new] = store.operations(Op.DOT, len(arities), arities, pairs, (doubtful[new] == 0) * NONNEGATIVE)
    return a.like(result)


def dot(first: Operand, second: Operand) -> Cells:
    a, b = aligned(first, second)
    lead, length = a.shape[:-1], a.shape[-1]
    if length == 0:
        return a.lift(np.zeros(lead))
    left, right = a.ids.reshape(-1, length), b.ids.reshape(-1, length)
    repeats = distinct_rows(np.concatenate([left, right], axis=1))
    if repeats is not None:
        left, right = left[repeats[0]], right[repeats[0]]
    row = np.repeat(np.arange(len(left), dtype=np.int32), length)
    sums = ragged_dot(a.like(left.ravel()), a.like(right.ravel()), row, len(left))
    return (sums if repeats is None else sums[repeats[1]]).reshape(*lead)


def combine(*pairs: tuple[Operand, Operand]) -> Cells:
    """The sum of the products of the pairs, as one operation."""
    both = stack([operand for pair in pairs for operand in pair])
    return dot(both[..., 0::2], both[..., 1::2])


def total(x: Cells) -> Cells:
    return dot(1.0, x)


def reduce(function: Callable[[Cells, Cells], Cells], x: Cells) -> Cells:
    while x.shape[-1] > 1:
        half = x.shape[-1] // 2
        x = join([function(x[..., :half], x[..., half : 2 * half]), x[..., 2 * half :]])
    return x[..., 0]


def select(k: Cells, options: Cells) -> Cells:
    """The k-th option, counting from 1; NaN if there is none."""
    both = join([k[..., None], options])
    index = both[..., 0].values
    settled = (index >= 1) & (index <= options.shape[-1])
    position = np.where(settled, index, 1).astype(np.intp)
    ids = np.take_along_axis(both.ids, position[..., None], axis=-1)[..., 0].copy()
    if not settled.all():
        ids[~settled] = apply_to_rows(Op.SELECT, both[~settled]).ids
    return k.like(ids)


def kth_smallest(k: Cells, x: Cells) -> Cells:
    return apply_to_rows(Op.KTH, join([k[..., None], x]))


def sort(x: Cells) -> Cells:
    if x.is_constant:
        return x.lift(np.sort(x.values, axis=-1))
    return kth_smallest(x.lift(np.arange(1, x.shape[-1] + 1)), x[..., None, :])


def matmul(a: Cells, b: Cells) -> Cells:
    if a.is_constant and b.is_constant:
        return a.lift(a.values @ b.values)
    return dot(a[..., :, None, :], b.transposed()[..., None, :, :])


def matrix_rows(matrix: np.ndarray, rows: np.ndarray, vector: Cells) -> Cells:
    """These rows of a contiguous, finite data matrix times the vector. Its entries get no cells."""
    if vector.is_constant:
        return vector.lift((matrix @ vector.values)[rows])
    store = vector.store
    store.matrices[matrix.ctypes.data] = matrix
    handle = vector.like(
        store.operations(Op.VECTOR, 1, 1 + len(vector), join([vector.lift([len(vector)]), vector]).ids)
    )
    return apply(Op.MATRIX_ROW, handle.reshape(), float(matrix.ctypes.data), rows)


def diagonal(matrix: Cells) -> Cells:
    return matrix.like(np.diagonal(matrix.ids, axis1=-2, axis2=-1))


def _cholesky(matrix: Cells) -> Cells:
    size = matrix.shape[-1]
    if matrix.is_constant:
        try:
            return matrix.lift(np.linalg.cholesky(matrix.values))
        except np.linalg.LinAlgError:
            return matrix.lift(np.full(matrix.shape, np.nan))
    factor = matrix.like(np.full(matrix.shape, ops.ZERO))
    for j in range(size):
        column = matrix[..., j:, j] - dot(factor[..., j:, :j], factor[..., j : j + 1, :j])
        pivot = sqrt(column[..., :1])
        factor.ids[..., j:, j] = join([pivot, column[..., 1:] / pivot]).ids
    return factor


def cholesky(matrix: Cells) -> Cells:
    """The lower factor of each matrix along the first axis; it holds NaN unless the matrix is positive definite."""
    return once_per_kind(_cholesky, matrix)


def solve_lower(factor: Cells, vector: Cells) -> Cells:
    """x such that ``factor`` x = ``vector``."""
    shape = np.broadcast_shapes(factor.shape[:-1], vector.shape)
    x = vector.like(np.full(shape, ops.ZERO))
    for j in range(shape[-1]):
        x.ids[..., j] = ((vector[..., j] - dot(factor[..., j, :j], x[..., :j])) / factor[..., j, j]).ids
    return x


def solve_upper(factor: Cells, vector: Cells) -> Cells:
    """x such that the transpose of the lower ``factor`` times x is ``vector``."""
    return solve_lower(factor.transposed()[..., ::-1, ::-1], vector[..., ::-1])[..., ::-1]


def gram(rows: Cells) -> Cells:
    """``rows`` times its transpose, with one cell for each symmetric pair."""
    i, j = np.tril_indices(rows.shape[-2])
    ids = np.empty((*rows.shape[:-1], rows.shape[-2]), np.int32)
    ids[..., i, j] = ids[..., j, i] = dot(rows[..., i, :], rows[..., j, :]).ids
    return rows.like(ids)


def inverse(matrix: Cells) -> Cells:
    def invert(factor: Cells) -> Cells:
        if factor.is_constant and np.isfinite(factor.values).all():
            root = np.linalg.inv(factor.values)
            return factor.lift(np.swapaxes(root, -1, -2) @ root)
        return gram(solve_lower(factor[..., None, :, :], factor.lift(np.eye(factor.shape[-1]))))

    return once_per_kind(invert, cholesky(matrix))


def logdet(matrix: Cells) -> Cells:
    if matrix.shape[-1] > _LARGEST_FACTOR_IN_CELLS and not matrix.is_constant:
        i, j = np.tril_indices(matrix.shape[-1])
        return apply_to_rows(Op.LOG_DET, matrix[..., i, j])
    return dot(2.0, log(diagonal(cholesky(matrix))))


def gated_logdet(matrix: np.ndarray, is_root: bool, gates: Cells) -> Cells:
    """Of the rows and columns of a data matrix whose gates are not 0. With ``is_root`` the matrix is X, for X'X."""
    store = gates.store
    store.matrices[matrix.ctypes.data] = matrix
    arguments = join([gates.lift([float(matrix.ctypes.data), len(matrix) * is_root]), gates])
    return gates.like(store.operations(Op.GATED_LOG_DET, 1, len(arguments), arguments.ids)).reshape()


def quadratic_form(matrix: Cells, vector: Cells) -> Cells:
    return dot(vector, dot(matrix, vector[..., None, :]))


def eigenvalues(matrix: Cells) -> Cells:
    """Those of symmetric matrices, ascending. Unknown matrices take a fixed number of Jacobi sweeps."""
    if matrix.is_constant:
        return matrix.lift(np.linalg.eigvalsh(matrix.values))
    size = matrix.shape[-1]
    a = matrix.like(matrix.ids.copy())
    for _ in range(1 if size == 2 else 4 + size // 2):
        for i, j in zip(*np.tril_indices(size, -1), strict=True):
            slope = where(equal(a[..., i, j], 0.0), 0.0, 2 * a[..., i, j] / (a[..., i, i] - a[..., j, j]))
            angle = apply(Op.ATAN, slope)[..., None] / 2
            cos, sin = apply(Op.COS, angle), apply(Op.SIN, angle)
            for view in (a, a.transposed()):
                u, v = view[..., i, :], view[..., j, :]
                rotated = combine((cos, u), (sin, v)), combine((cos, v), (-sin, u))
                view.ids[..., i, :], view.ids[..., j, :] = rotated[0].ids, rotated[1].ids
    return sort(diagonal(a))


def running_total(x: Cells) -> Cells:
    return dot(choose(np.tri(x.shape[-1], dtype=bool), x.lift(1.0), 0.0), x[..., None, :])
