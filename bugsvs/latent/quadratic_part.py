"""Splits a log density into the part that is quadratic in some unknowns, and the rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bugsvs.algebra import ops, traverse
from bugsvs.algebra.cells import Cells
from bugsvs.algebra.ops import Op
from bugsvs.algebra.sparse import is_weighted_sum, summands
from bugsvs.algebra.store import Store
from bugsvs.selection.linearity import GateProducts, Kind, classify

_DEEPEST_SUM = 40


class Summands(NamedTuple):
    """Each is ``number`` x ``gate`` x ``left`` x ``right``. A gate does not depend on the unknowns."""

    number: np.ndarray
    gate: np.ndarray
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def joined(cls, *parts: Summands) -> Summands:
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def at(self, places: np.ndarray) -> Summands:
        return Summands(*(column[places] for column in self))

    def of(self, left: np.ndarray, right: np.ndarray | int = ops.ONE, times: float = 1.0) -> Summands:
        return Summands(self.number * times, self.gate, left, np.broadcast_to(right, left.shape).astype(np.int32))


class QuadraticPart:
    def __init__(self, store: Store, terms: np.ndarray, cells: np.ndarray) -> None:
        """``cells`` are those of the unknowns. What does not depend on them is dropped, and so are guards."""
        self.store = store
        self.products = GateProducts(store)
        self._cells = cells
        self._classify(terms)
        ones = np.full(len(terms), ops.ONE, np.int32)
        waiting = Summands(np.ones(len(terms)), ones, terms, ones)
        self._normals = [waiting.at(ones < 0)]
        exact, rest = [], []
        for _ in range(_DEEPEST_SUM):
            left, right = self.kind[waiting.left], self.kind[waiting.right]
            exact.append(waiting.at(np.maximum(left, right) == Kind.LINEAR))
            rest.append(waiting.at((np.maximum(left, right) == Kind.CURVED) & (right != Kind.FREE)))
            waiting, closed = self._opened(waiting.at((left == Kind.CURVED) & (right == Kind.FREE)))
            rest.append(closed)
            if not len(waiting.left):
                break
        normals = Summands.joined(*self._normals)
        gaps = (Cells(store, normals.left) - Cells(store, normals.right)).ids
        self._classify(np.r_[terms, gaps])
        self.exact = Summands.joined(*exact, normals.of(gaps, gaps, -0.5))
        """``left`` is linear, and ``right`` is linear or ONE."""
        self.rest = Summands.joined(*rest, waiting)

    def _classify(self, roots: np.ndarray) -> None:
        self.depth = traverse.depths(self.store, roots)
        self.kind = classify(self.store, self.depth, self._cells, np.zeros(0, np.int32))

    def _scaled(self, parts: Summands, cells: np.ndarray) -> Summands:
        number, gate = self.products.split(cells)
        return parts._replace(number=parts.number * number, gate=self.products.of(parts.gate, gate))

    def _products(self, parts: Summands) -> Summands:
        args, counts = self.store.all_arguments(parts.left)
        parts = parts.at(np.repeat(np.arange(len(counts)), counts // 2))
        is_first = self.kind[args[0::2]] == Kind.FREE
        factor, other = np.where(is_first, args[0::2], args[1::2]), np.where(is_first, args[1::2], args[0::2])
        is_free = self.kind[factor] == Kind.FREE
        return self._scaled(parts.of(other, np.where(is_free, ops.ONE, factor)), np.where(is_free, factor, ops.ONE))

    def _opened(self, parts: Summands) -> tuple[Summands, Summands]:
        """The summands one level down, and those of ``parts`` that have none."""
        store = self.store
        op = store.op[parts.left]
        is_closed = np.ones(len(op), bool)

        def take(codes: tuple[Op, ...], *worst: Kind) -> tuple[Summands, list[np.ndarray]]:
            own = np.isin(op, codes)
            for position, kind in enumerate(worst):
                own[own] = self.kind[store.argument(parts.left[own], position)] <= kind
            is_closed[own] = False
            return parts.at(own), [store.argument(parts.left[own], k) for k in range(len(worst))]

        found = [self._products(take((Op.MUL, Op.DOT))[0])]
        own, (a,) = take((Op.COPY, Op.GUARD, Op.WALL), Kind.CURVED)
        found.append(own.of(a))
        for code, sign in (Op.ADD, 1.0), (Op.SUB, -1.0):
            own, (a, b) = take((code,), Kind.CURVED, Kind.CURVED)
            found += [own.of(a), own.of(b, times=sign)]
        own, (a, b) = take((Op.DIV,), Kind.CURVED, Kind.FREE)
        found.append(self._scaled(own.of(a), (1 / Cells(store, b)).ids))
        own, (a,) = take((Op.SQUARE,), Kind.LINEAR)
        found.append(own.of(a, a))
        own, (x, mean, precision, constant) = take((Op.NORMAL,), Kind.LINEAR, Kind.LINEAR, Kind.FREE, Kind.CURVED)
        found.append(own.of(constant))
        self._normals.append(self._scaled(own.of(x, mean), precision))
        return Summands.joined(*found), parts.at(is_closed)

    def predictors(self) -> np.ndarray:
        """The linear cells through which the rest reads the unknowns. Of a cell and its multiples, only the cell."""
        store = self.store
        roots = np.r_[self.rest.left, self.rest.right]
        curved = np.flatnonzero(traverse.ancestors(store, roots)[: len(self.kind)] & (self.kind == Kind.CURVED))
        read = np.r_[roots, store.all_arguments(curved)[0]]
        found = np.unique(read[self.kind[read] == Kind.LINEAR])
        for _ in range(_DEEPEST_SUM):
            sums = np.flatnonzero(is_weighted_sum(store, found))
            parts = summands(store, found[sums])
            parts = parts.where(store.op[parts.cell] != Op.CONSTANT)
            parts = parts.where((np.bincount(parts.row)[parts.row] == 1) & (self.kind[parts.cell] == Kind.LINEAR))
            if not len(parts.row):
                break
            found[sums[parts.row]] = parts.cell
        return np.unique(found)
