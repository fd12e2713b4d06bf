"""Logical recursions. A statement that needs its own result reads it through COPY cells, which close a cycle."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pytensor
import pytensor.tensor as pt

from bugsvs.algebra import ops
from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import Store, spans
from bugsvs.algebra.traverse import depths
from bugsvs.translate.operations import Tensor, on_rows
from bugsvs.translate.ordering import components_in_order

_MOST_UNROLLED = 8


def in_order(store: Store, batches: list[np.ndarray]) -> list[list[np.ndarray]]:
    """Batches of cells in an order that can be computed. Those that need each other stay together."""
    if all(store.op[batch[0]] != Op.COPY for batch in batches):
        return [[batch] for batch in batches]
    cells, number = np.concatenate(batches), np.full(store.size, -1)
    number[cells] = np.repeat(np.arange(len(batches)), [len(batch) for batch in batches])
    arguments, counts = store.all_arguments(cells)
    inside = number[arguments] >= 0
    groups = components_in_order(len(batches), np.repeat(number[cells], counts)[inside], number[arguments[inside]])
    return [[batches[k] for k in group] for group in groups]


def _levels(store: Store, cells: np.ndarray) -> np.ndarray:
    """For each cell, the most copies on any path that leads to it through ``cells``; -1 for other cells."""
    level = np.full(store.size, -1)
    for cell in cells[np.argsort(depths(store, cells)[cells], kind="stable")].tolist():
        behind = level[store.args[store.first[cell] : store.first[cell + 1]]].max()
        level[cell] = behind + 1 if store.op[cell] == Op.COPY else max(behind, 0)
    return level


class Recursion:
    def __init__(self, store: Store, batches: list[np.ndarray]) -> None:
        self._store, self._batches = store, batches
        self.cells = np.concatenate(batches)
        self._level = _levels(store, self.cells)
        self._steps = int(self._level.max()) + 1
        self.is_short = self._steps <= _MOST_UNROLLED

    def unrolled(self) -> Iterator[np.ndarray]:
        for step in range(self._steps):
            yield from (cells for batch in self._batches if len(cells := batch[self._level[batch] == step]))

    def _tables(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each batch's arguments by step, slot and position, padded with zeros; and each cell's slot in its step."""
        tables, slot, width = [], np.zeros(self._store.size, int), 0
        for batch in self._batches:
            cells = batch[np.argsort(self._level[batch], kind="stable")]
            step, (arguments, counts) = self._level[cells], self._store.all_arguments(cells)
            place = np.arange(len(cells)) - np.searchsorted(step, step)
            table = np.full((self._steps, place.max() + 1, counts.max()), ops.ZERO)
            table[np.repeat(step, counts), np.repeat(place, counts), spans(np.zeros_like(counts), counts)] = arguments
            slot[cells], width = width + place, width + table.shape[1]
            tables.append(table)
        return tables, slot

    def scanned(self, gather: Callable[[np.ndarray], Tensor]) -> Tensor:
        """The cells, by a scan whose state is the last few steps.

        A step reads from one vector: its arguments from outside, the earlier steps, and its own results so far.
        """
        tables, slot = self._tables()
        width, read = sum(table.shape[1] for table in tables), np.hstack([t.reshape(self._steps, -1) for t in tables])
        inside = self._level[read] >= 0
        lag = np.where(inside, np.arange(self._steps)[:, None] - self._level[read], 0)
        memory, columns = int(lag.max()), read.shape[1]
        addresses = np.where(inside, columns + (memory - lag) * width + slot[read], np.arange(columns))
        outside = gather(np.where(inside, ops.ZERO, read).ravel()).reshape(read.shape)

        def step(given: Tensor, address: Tensor, earlier: Tensor) -> Tensor:
            pool, start = pt.concatenate([given, earlier]), 0
            for batch, table in zip(self._batches, tables, strict=True):
                arguments = pool[address[start : start + table[0].size]].reshape(table.shape[1:])
                pool = pt.concatenate([pool, on_rows(Op(self._store.op[batch[0]]), arguments, *table.shape[1:])])
                start += table[0].size
            return pt.specify_shape(pool[columns + width :], (memory * width,))

        sequences, before = [outside, pt.constant(addresses)], pt.zeros(memory * width, "float64")
        states = pytensor.scan(step, sequences, [before], return_updates=False)
        return states[:, -width:].ravel()[self._level[self.cells] * width + slot[self.cells]]
