"""Which elements a run keeps."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bugsvs.algebra.ops import Op
from bugsvs.errors import BugsError, suggestion
from bugsvs.graph import messages
from bugsvs.graph.arrays import Array
from bugsvs.graph.model import Graph
from bugsvs.graph.relations import Relation

DEVIANCE = "deviance"
EVERYTHING = "*"
_MOST_UNASKED, _LARGEST_UNASKED, _LARGEST_DERIVED = 2000, 500, 20
_NAME = re.compile(r"([^\[\]]+)(?:\[([\d:,]*)\])?")


def _places(array: Array, name: str, subscripts: str | None) -> np.ndarray:
    places = np.arange(array.cells.size).reshape(array.shape or (1,))
    if not subscripts:
        return places.ravel()
    parts, index = subscripts.split(","), []
    for part, size in zip(parts, places.shape, strict=False):
        ends = [int(end) for end in part.split(":") if end] or [1, size]
        if 1 <= ends[0] <= ends[-1] <= size:
            index.append(slice(ends[0] - 1, ends[-1]))
    if not len(index) == len(parts) == places.ndim:
        raise BugsError(f"cannot monitor {name}: {array.name} is {messages.sized(array.shape)}")
    return places[tuple(index)].ravel()


def _elements(array: Array, places: np.ndarray) -> dict[str, int]:
    places = places[array.cells[places] >= 0]
    return dict(zip(array.elements(places), array.cells[places].tolist(), strict=True))


def _every_unknown(graph: Graph) -> dict[str, int]:
    found: dict[str, int] = {}
    for array in graph.arrays.values():
        found |= _elements(array, np.flatnonzero((array.drawn_by >= 0) & (graph.store.op[array.cells] != Op.CONSTANT)))
    return found


def named(graph: Graph, names: Sequence[str]) -> dict[str, int]:
    """The cell of each element. The deviance has none yet, and stands as -1."""
    found: dict[str, int] = {}
    for name in ("".join(name.split()) for name in names):
        match = _NAME.fullmatch(name)
        if name == EVERYTHING:
            found |= by_default(graph) | _every_unknown(graph)
        elif name == DEVIANCE and name not in graph.arrays:
            found[name] = -1
        elif match and match[1] in graph.arrays:
            array = graph.arrays[match[1]]
            found |= _elements(array, _places(array, name, match[2]))
        elif match and f"diagonal of {match[1]}" in graph.arrays:
            raise BugsError(f"cannot monitor {name}: the matrix of so wide a g-prior is never made")
        else:
            hint = suggestion(name.split("[")[0], [*graph.arrays, DEVIANCE])
            raise BugsError(f"cannot monitor {name}: the model has no such node", hint=hint)
    return found


def by_default(graph: Graph) -> dict[str, int]:
    """Parameters and small derived quantities, the smallest variables first, up to a few thousand elements."""
    fitted = {array for array, child in graph.edges if child in graph.data and child != array}
    chosen = []
    for array in graph.arrays.values():
        places = np.flatnonzero((array.cells >= 0) & (graph.store.op[array.cells] != Op.CONSTANT))
        derived = (array.drawn_by < 0).all()
        dull = len(places) > _LARGEST_DERIVED or (array.name in fitted and len(places) > 1)
        if len(places) and not (
            dull if derived else graph.nodes.censored[_nodes(graph, array)].any() and array.in_data
        ):
            chosen.append((array, places))
    sizes = np.array([len(places) for _, places in chosen], int)
    order = np.argsort(sizes, kind="stable")
    kept = np.sort(order[(np.cumsum(sizes[order]) <= _MOST_UNASKED) & (sizes[order] <= _LARGEST_UNASKED)])
    found = {name: cell for k in kept for name, cell in _elements(*chosen[k]).items()}
    return found if found or not chosen else _elements(chosen[order[0]][0], chosen[order[0]][1][:_MOST_UNASKED])


def fitted_means(data: Relation) -> dict[str, int]:
    """Under a choice of link they often have no name in the model, so they are named for the data."""
    cells = data.arguments[0].broadcast(data.value.shape).ids.tolist()
    names = (f"fitted.{name}" for name in data.array.elements(data.positions))
    return dict(zip(names, cells, strict=True)) if len(cells) <= _LARGEST_UNASKED else {}


def _nodes(graph: Graph, array: Array) -> np.ndarray:
    return np.array([relation.array is array for relation in graph.relations])[graph.nodes.relation]
