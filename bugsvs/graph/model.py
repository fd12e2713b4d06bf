"""The checked graph of a model."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bugsvs.algebra.cells import Cells
from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import Store
from bugsvs.algebra.traverse import ancestors
from bugsvs.errors import BugsError, Span
from bugsvs.graph.arrays import Array
from bugsvs.graph.builder import Builder
from bugsvs.graph.relations import Relation


@dataclass
class Nodes:
    """A column for each property of the stochastic nodes, which may be scalars, vectors or matrices."""

    relation: np.ndarray
    row: np.ndarray
    term: np.ndarray
    parents: np.ndarray
    """A cell that depends on all of the node's arguments, and serves only to be walked."""
    observed: np.ndarray
    """At least in part."""
    censored: np.ndarray
    ring: np.ndarray
    """Nodes that are each other's parents share a number above 0."""


@dataclass
class Unknowns:
    """A column for each property of the unobserved scalars."""

    cell: np.ndarray
    node: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    """Cells. Every sampler keeps the unknown between them."""
    discrete: np.ndarray
    loosely_bounded: np.ndarray
    """Whether a bound depends on other unknowns that, as in OpenBUGS's ``I(,)``, do not feel it."""


@dataclass
class Graph:
    store: Store
    arrays: dict[str, Array]
    relations: list[Relation]
    nodes: Nodes
    unknowns: Unknowns
    edges: list[tuple[str, str]]
    """Which variable is used to define which."""
    data: dict[str, np.ndarray]
    doubts: list[tuple[int, BugsError]] = field(default_factory=list)
    choices: list[tuple[Cells, Span]] = field(default_factory=list)
    """The cells that pick an element by an unknown subscript."""
    warnings: list[str] = field(default_factory=list)
    builder: Builder = field(kw_only=True, repr=False)
    """It has the statements with their passes, and evaluates their expressions."""

    def cells(self, ids: np.ndarray) -> Cells:
        return Cells(self.store, ids)

    def relation_of(self, unknown: int) -> Relation:
        return self.relations[self.nodes.relation[self.unknowns.node[unknown]]]

    def numbering(self) -> np.ndarray:
        """For each cell, its row among the unknowns, or -1."""
        table = np.full(self.store.size, -1, np.int32)
        table[self.unknowns.cell] = np.arange(len(self.unknowns.cell))
        return table

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns' bounds; NaN where they are not constant."""
        return self.cells(self.unknowns.lower).values, self.cells(self.unknowns.upper).values

    def bounded_without_feedback(self) -> np.ndarray:
        """The unknowns whose ``I(,)`` has an unknown bound that is not bounded by them in return."""
        unknowns = self.unknowns
        loose = np.flatnonzero(unknowns.loosely_bounded)
        if not len(loose):
            return loose
        bounding = ancestors(self.store, np.r_[unknowns.lower[loose], unknowns.upper[loose]])[unknowns.cell]
        return loose[~bounding[loose]] if (bounding <= unknowns.loosely_bounded).all() else loose

    def names(self, cells: np.ndarray) -> list[str]:
        """A BUGS name for each cell, that of its stochastic node if it has one; empty if no element is that cell."""
        wanted = np.zeros(self.store.size, bool)
        wanted[cells] = True
        found: dict[int, str] = {}
        # An element of a matrix is more likely to be the cell by chance, as a gate times a covariate of 1 is.
        arrays = sorted(self.arrays.values(), key=lambda array: len(array.shape) > 1)
        for stochastic in (False, True):
            for array in reversed(arrays):
                named = (array.drawn_by if stochastic else array.computed_by) >= 0
                places = np.flatnonzero(named & (array.cells >= 0) & wanted[array.cells])[::-1]
                found.update(zip(array.cells[places].tolist(), array.elements(places), strict=True))
        return [found.get(cell, "") for cell in np.ravel(cells).tolist()]

    def describe(self, unknowns: np.ndarray) -> str:
        """A short list of the variables that hold these unknowns."""
        counts: dict[str, int] = {}
        numbers, sizes = np.unique(self.nodes.relation[self.unknowns.node[unknowns]], return_counts=True)
        for number, size in zip(numbers, sizes, strict=True):
            name = self.relations[number].array.name
            counts[name] = counts.get(name, 0) + int(size)
        words = [name if not self.arrays[name].shape else f"{name} ({size})" for name, size in counts.items()]
        return ", ".join(words[:12]) + (f" and {len(words) - 12} more" if len(words) > 12 else "")


def hub(cells: Cells) -> Cells:
    """For each row, one cell that depends on the whole row."""
    flat = cells.reshape(len(cells), -1)
    if flat.shape[1] == 1 or flat.is_constant:
        return flat[:, 0]
    return cells.like(cells.store.operations(Op.KTH, len(flat), flat.shape[1], flat.ids))
