"""Topological order in the presence of cycles."""

from __future__ import annotations

from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import coo_array, csgraph


def components_in_order(count: int, readers: np.ndarray, read: np.ndarray) -> list[np.ndarray]:
    """The strongly connected groups among ``count`` vertices, each after all the groups that it reads."""
    links = coo_array((np.ones(len(read), bool), (readers, read)), shape=(count, count))
    component = csgraph.connected_components(links, connection="strong")[1]
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(component.tolist(), ()))
    for later, earlier in np.unique(np.c_[component[readers], component[read]], axis=0).tolist():
        if later != earlier:
            sorter.add(later, earlier)
    return [np.flatnonzero(component == number) for number in sorter.static_order()]
