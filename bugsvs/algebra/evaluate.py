"""Evaluates cells with NumPy alone, for many states at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from bugsvs.algebra import ops
from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import Store
from bugsvs.algebra.traverse import depths


def batches(store: Store, depth: np.ndarray) -> Iterator[tuple[Op, np.ndarray, np.ndarray]]:
    """The operations that have a depth, in an order that can be run: an op, its cells, and a row of arguments each."""
    cells = np.flatnonzero(depth > 0)
    keys = np.stack([store.first[cells + 1] - store.first[cells], store.op[cells], depth[cells]])
    order = np.lexsort(keys)
    cuts = np.flatnonzero(np.diff(keys[:, order], axis=1).any(axis=0)) + 1
    for batch in np.split(cells[order], cuts) if len(cells) else []:
        yield Op(store.op[batch[0]]), batch, store.all_arguments(batch)[0].reshape(len(batch), -1)


def _matrix_rows(store: Store, arguments: np.ndarray, read: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    keys, rows = store.value[arguments[:, 1:]].astype(np.int64).T
    found = np.empty(read(arguments[:, 0]).shape)
    for vector, key in np.unique(np.c_[arguments[:, 0], keys], axis=0).tolist():
        own = (arguments[:, 0] == vector) & (keys == key)
        elements = read(store.all_arguments(np.array([vector]))[0][1:])
        found[:, own] = (elements @ store.matrices[key].T)[:, rows[own]]
    return found


def _gated_log_det(arguments: np.ndarray, store: Store) -> float:
    matrix, rows, gates = store.matrices[int(arguments[0])], arguments[1], arguments[2:]
    chosen = np.flatnonzero(gates)
    if np.isnan(gates).any() or 0 < rows < len(chosen):
        return np.nan
    return ops.log_determinant(matrix[:, chosen].T @ matrix[:, chosen] if rows else matrix[np.ix_(chosen, chosen)])


def evaluate(store: Store, wanted: np.ndarray, unknowns: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The ``wanted`` cells in each state. A state is a row of values for ``unknowns``; others count as NaN."""
    depth = depths(store, wanted)
    needed = np.flatnonzero(depth >= 0)
    slot = np.full(store.size, len(needed))
    slot[needed] = np.arange(len(needed))
    values = np.full((len(states), len(needed) + 1), np.nan)
    values[:, slot[unknowns]] = states

    def read(cells: np.ndarray) -> np.ndarray:
        return np.where(store.op[cells] == Op.CONSTANT, store.value[cells], values[:, slot[cells]])

    for op, cells, arguments in batches(store, depth):
        if op == Op.MATRIX_ROW:
            values[:, slot[cells]] = _matrix_rows(store, arguments, read)
        elif op == Op.GATED_LOG_DET:
            values[:, slot[cells]] = np.apply_along_axis(_gated_log_det, -1, read(arguments), store)
        else:
            values[:, slot[cells]] = ops.evaluate(op, read(arguments))
    return read(wanted)
