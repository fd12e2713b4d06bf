"""Walks over a store's cells: what depends on what, and in which order cells can be computed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import Store
from bugsvs.jit import allocating_kernel


class Children(NamedTuple):
    """The cells that read cell ``c`` are ``cells[first[c]:first[c + 1]]``."""

    first: np.ndarray
    cells: np.ndarray


class Cycle(Exception):
    def __init__(self, cells: np.ndarray) -> None:
        self.cells = cells


@allocating_kernel
def _depths(
    op: np.ndarray, first: np.ndarray, args: np.ndarray, source: np.ndarray, roots: np.ndarray, allow_cycles: bool
) -> tuple[np.ndarray, np.ndarray]:
    unseen, open_ = -1, -2
    depth = np.full(len(source), unseen, np.int32)
    path, visited = np.empty(len(source), np.int32), np.empty(len(source), np.int32)
    deepest = np.empty(len(source), np.int32)
    for root in roots:
        if depth[root] != unseen or op[root] == Op.CONSTANT:
            continue
        top, path[0], visited[0], deepest[0], depth[root] = 0, root, 0, -1, open_
        while top >= 0:
            cell = path[top]
            redefined = source[cell] >= 0
            if visited[top] == (1 if redefined else first[cell + 1] - first[cell]):
                depth[cell] = deepest[top] + 1 if op[cell] < Op.DRAW_UNIFORM else max(deepest[top] + 1, 1)
                top -= 1
                if top >= 0:
                    deepest[top] = max(deepest[top], depth[cell])
                continue
            parent = source[cell] if redefined else args[first[cell] + visited[top]]
            visited[top] += 1
            if op[parent] == Op.CONSTANT:
                deepest[top] = max(deepest[top], 0)
            elif depth[parent] == unseen:
                top += 1
                path[top], visited[top], deepest[top], depth[parent] = parent, 0, -1, open_
            elif depth[parent] != open_:
                deepest[top] = max(deepest[top], depth[parent])
            elif not allow_cycles:
                start = top
                while path[start] != parent:
                    start -= 1
                return depth, path[start : top + 1]
    return depth, path[:0]


def sources(store: Store, cells: np.ndarray | None = None, definitions: np.ndarray | None = None) -> np.ndarray:
    """A table that has unknown ``cells`` read as copies of ``definitions``."""
    table = np.full(store.size, -1, np.int32)
    if cells is not None and definitions is not None:
        table[cells] = definitions
    return table


def depths(store: Store, roots: np.ndarray, source: np.ndarray | None = None, allow_cycles: bool = False) -> np.ndarray:
    """How many operations lie behind each cell that ``roots`` need; -1 for constants and for the other cells."""
    source = sources(store) if source is None else source
    roots = np.array(roots, np.int32).ravel()
    depth, cycle = _depths(store.op, store.first, store.args, source, roots, allow_cycles)
    if len(cycle):
        raise Cycle(cycle.copy())
    return depth


def ancestors(store: Store, roots: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
    """Marks the roots and all that they depend on, constants apart."""
    return depths(store, roots, source, allow_cycles=True) >= 0


@allocating_kernel
def _children(op: np.ndarray, first: np.ndarray, args: np.ndarray, readers: np.ndarray, size: int) -> Children:
    start = np.zeros(size + 2, np.int32)
    for cell in readers:
        for k in range(first[cell], first[cell + 1]):
            if op[args[k]] != Op.CONSTANT:
                start[args[k] + 2] += 1
    for k in range(2, size + 2):
        start[k] += start[k - 1]
    cells = np.empty(start[-1], np.int32)
    for cell in readers:
        for k in range(first[cell], first[cell + 1]):
            if op[args[k]] != Op.CONSTANT:
                cells[start[args[k] + 1]] = cell
                start[args[k] + 1] += 1
    return Children(start[:-1], cells)


def children(store: Store, among: np.ndarray) -> Children:
    return _children(store.op, store.first, store.args, np.flatnonzero(among), len(among))


@allocating_kernel
def _descendants(links: Children, roots: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    found = np.zeros(len(links.first) - 1, np.bool_)
    waiting, count = np.empty(len(found), np.int32), 0
    for root in roots:
        if not found[root]:
            found[root], waiting[count] = True, root
            count += 1
    while count:
        count -= 1
        cell = waiting[count]
        for k in range(links.first[cell], links.first[cell + 1]):
            child = links.cells[k]
            if not found[child] and not (len(barrier) and barrier[child]):
                found[child], waiting[count] = True, child
                count += 1
    return found


def descendants(links: Children, roots: np.ndarray, barrier: np.ndarray | None = None) -> np.ndarray:
    """Marks the roots and all that depends on them, without entering a cell that ``barrier`` marks."""
    return _descendants(links, np.array(roots, np.int32).ravel(), np.zeros(0, bool) if barrier is None else barrier)
