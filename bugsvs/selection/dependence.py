"""Which unknowns a cell depends on, and its values when only some unknowns are given."""

from __future__ import annotations

import numpy as np

from bugsvs.algebra.evaluate import batches, evaluate
from bugsvs.algebra.traverse import ancestors, depths, sources
from bugsvs.graph.model import Graph
from bugsvs.graph.target import Target

NO_UNKNOWN, SEVERAL_UNKNOWNS = -1, -2
_VALUES_AT_ONCE = 4_000_000


def sole_unknown(graph: Graph, cells: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each cell, the one unknown ``among`` these that it depends on, or else one of the two codes above."""
    store = graph.store
    lowest = np.full(store.size, np.iinfo(np.int32).max, np.int32)
    highest = np.full(store.size, NO_UNKNOWN, np.int32)
    lowest[graph.unknowns.cell[among]] = among
    highest[graph.unknowns.cell[among]] = among
    for _, batch, arguments in batches(store, depths(store, cells)):
        lowest[batch] = lowest[arguments].min(axis=1)
        highest[batch] = highest[arguments].max(axis=1)
    return np.where(lowest[cells] < highest[cells], SEVERAL_UNKNOWNS, highest[cells])


def with_their_parents(target: Target, cells: np.ndarray) -> np.ndarray:
    """Marks the sampled unknowns that these cells depend on, directly or through priors."""
    graph, table = target.graph, target.graph.unknowns
    source = sources(graph.store, table.cell, graph.nodes.parents[table.node])
    found = ancestors(graph.store, cells, source)[table.cell]
    return found & target.sampled


def cells_needed(graph: Graph, cells: np.ndarray) -> int:
    """The work of evaluating these cells in one state."""
    needed = np.flatnonzero(ancestors(graph.store, cells))
    return int((graph.store.first[needed + 1] - graph.store.first[needed]).sum()) + len(needed) + cells.size + 1


def values_at(target: Target, cells: np.ndarray, unknowns: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The cells in each state, which is a row of values for ``unknowns``. Unknowns with one possible value have it."""
    graph = target.graph
    if graph.cells(cells).is_constant:  # an evaluation passes over the whole graph
        return np.repeat(graph.store.value[cells][None], len(states), axis=0)
    pinned = np.setdiff1d(np.flatnonzero(target.pinned), unknowns)
    given = graph.unknowns.cell[np.r_[unknowns, pinned].astype(int)]
    fixed = graph.bounds()[0][pinned]
    rows = max(1, _VALUES_AT_ONCE // (cells_needed(graph, cells) + len(given)))
    found = np.empty((len(states), *cells.shape))
    for start in range(0, len(states), rows):
        some = states[start : start + rows]
        whole = np.hstack([some, np.broadcast_to(fixed, (len(some), len(fixed)))])
        found[start : start + rows] = evaluate(graph.store, cells.ravel(), given, whole).reshape(
            len(some), *cells.shape
        )
    return found
