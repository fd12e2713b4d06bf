"""Rewrites a sum of terms so that it and its gradient take fewer operations. Its value stays, up to rounding.

The passes: logarithms cancel exponentials; equal cells are shared; the total becomes one weighted sum, in which a
linear predictor times the data shrinks to one weight a coefficient; a factor that many products share is taken out;
and sums of squares shrink to their sufficient statistics.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bugsvs.algebra import traverse
from bugsvs.algebra.cells import Cells, apply
from bugsvs.algebra.linear import reduce
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import argument, exp, softplus, square
from bugsvs.algebra.sharing import SharedCells
from bugsvs.algebra.sparse import SparseRows, is_weighted_sum, summands, written_out
from bugsvs.algebra.squares import fewer_squares
from bugsvs.algebra.store import NONNEGATIVE, Store

WORTH_A_VECTOR = 12
"""So many like operations run faster as one loop over contiguous memory."""
_ROUNDS_OF_LOGARITHMS = 4
_WORTH_A_FACTOR = 3
_LONGEST_DOT_TO_SPLIT = 16
_LONGEST_LOG_SUM_TO_SPLIT = 4
_LONGEST_SHARED_SUM = 8
_LEVELS_UNDER_A_SQUARE = 4


@dataclass
class Objective:
    """A function of some cells. Its other UNKNOWN cells stand for those with their numbers in the first store."""

    store: Store
    total: int
    parts: np.ndarray
    """The cells that add up to it."""
    inputs: np.ndarray


def _log(x: Cells) -> Cells:
    return apply(Op.LOG, x)


def _is_chance(x: Cells) -> np.ndarray:
    """Marks ilogit(u), and 1 - ilogit(u)."""
    found = x.op == Op.SUB
    found[found] = (argument(x[found]).values == 1) & (argument(x[found], 1).op == Op.ILOGIT)
    return found | (x.op == Op.ILOGIT)


def _has_plain_log(x: Cells) -> np.ndarray:
    return (x.op == Op.EXP) | (x.values > 0) | _is_chance(x)


def _logarithms(x: Cells) -> Iterator[tuple[np.ndarray, Cells]]:
    """Marks on the cells whose logarithms can be had more cheaply, and those logarithms."""
    op = x.op
    own = op == Op.EXP
    yield own, argument(x[own])
    own = op == Op.ILOGIT
    yield own, argument(x[own]) - softplus(argument(x[own]))
    own = (op == Op.SUB) & _is_chance(x)
    yield own, -softplus(argument(argument(x[own], 1)))
    own = op == Op.MUL
    own[own] = _has_plain_log(argument(x[own])) | _has_plain_log(argument(x[own], 1))
    yield own, _log(argument(x[own])) + _log(argument(x[own], 1))
    own = op == Op.DIV
    own[own] = _has_plain_log(argument(x[own])) | _has_plain_log(argument(x[own], 1))
    yield own, _log(argument(x[own])) - _log(argument(x[own], 1))


def _one_row(cells: np.ndarray, weight: np.ndarray) -> SparseRows:
    return SparseRows(row=np.zeros(len(cells), np.int64), cell=cells, weight=weight)


class _Simplifier:
    def __init__(
        self, store: Store, top: SparseRows, inputs: np.ndarray, source: np.ndarray, at_hand: np.ndarray
    ) -> None:
        self.store = store.copy()
        self.top = top
        self._inputs = inputs
        self._walked: tuple[np.ndarray, np.ndarray] | None = None
        to_compute = store.op[: store.size] > Op.UNKNOWN
        to_compute[: len(at_hand)] &= ~at_hand
        varying = np.r_[inputs, np.flatnonzero(to_compute)]
        source = np.pad(source, (0, store.size - len(source)), constant_values=-1)
        defined = np.flatnonzero(source >= 0)
        copies = np.flatnonzero(store.op[: store.size] == Op.COPY)
        self._redirect(np.r_[defined, copies], np.r_[source[defined], store.argument(copies)])
        needed = traverse.ancestors(self.store, self.top.cell)
        moving = traverse.descendants(traverse.children(self.store, needed), varying)
        self.store.keep_arguments(needed & moving)

    def _redirect(self, old: np.ndarray, new: np.ndarray) -> None:
        """Whatever read the old cells reads the new."""
        if not len(old):
            return
        store = self.store
        table = np.arange(store.size, dtype=np.int32)
        table[old] = new
        while (table[new] != new).any():
            new = table[new]
            table[old] = new
        store.args = table[store.args[: store.first[store.size]]]
        self.top = self.top._replace(cell=table[self.top.cell])

    def _depths(self) -> np.ndarray:
        """They hold until the top changes, which a redirection also makes it do."""
        if self._walked is None or self._walked[0] is not self.top.cell:
            self._walked = self.top.cell, traverse.depths(self.store, self.top.cell)
        return self._walked[1]

    def _needed(self) -> np.ndarray:
        return np.flatnonzero(self._depths() > 0)

    def _with_op(self, op: Op) -> Cells:
        needed = self._needed()
        return Cells(self.store, needed[self.store.op[needed] == op])

    def _uses(self) -> np.ndarray:
        readers = np.r_[self.store.all_arguments(self._needed())[0], self.top.cell]
        return np.bincount(readers, minlength=self.store.size)

    def _add_to_top(self, kept: np.ndarray, *parts: tuple[Cells, np.ndarray]) -> None:
        rows = (_one_row(cells.ids, weight) for cells, weight in parts)
        self.top = written_out(self.store, SparseRows.joined(self.top.where(kept), *rows))

    def share(self) -> None:
        cells = np.arange(self.store.size, dtype=np.int32)
        stand_ins = SharedCells(self.store, self.top.cell).of(cells)
        self._redirect(cells[stand_ins != cells], stand_ins[stand_ins != cells])

    def cancel_logarithms(self) -> None:
        powers = self._with_op(Op.POW)
        powers = powers[argument(powers).has(NONNEGATIVE)]
        self._redirect(powers.ids, exp(argument(powers, 1) * _log(argument(powers))).ids)
        for _ in range(_ROUNDS_OF_LOGARITHMS):
            logs = self._with_op(Op.LOG)
            found = [(logs.ids[own], cheaper.ids) for own, cheaper in _logarithms(argument(logs))]
            old, new = map(np.concatenate, zip(*found, strict=True))
            if not len(old):
                return
            self._redirect(old, new)

    def flatten(self) -> None:
        """A guard becomes a term of its own, so that equal guards are checked once."""
        self.top = written_out(self.store, self.top)
        while True:
            atoms = Cells(self.store, self.top.cell)
            own = np.isin(atoms.op, (Op.GUARD, Op.WALL))
            own[own] = argument(atoms[own]).values != 0
            if not own.any():
                return
            checks = apply(Op.GUARD, 0.0, argument(atoms[own], 1))
            self._add_to_top(~own, (argument(atoms[own]), self.top.weight[own]), (checks, np.ones(own.sum())))

    def _pairs(self, cells: np.ndarray) -> tuple[np.ndarray, Cells, Cells]:
        """For each product in these MUL and DOT cells, its cell's place and its factors."""
        args, counts = self.store.all_arguments(cells)
        row = np.repeat(np.arange(len(cells)), counts // 2)
        return row, Cells(self.store, args[0::2]), Cells(self.store, args[1::2])

    def _normals_as_products(self, normals: Cells) -> Cells:
        x, mean, precision, constant = (argument(normals, k) for k in range(4))
        return constant - 0.5 * (precision * square(x - mean))

    def open_products(self) -> None:
        """Shows the products in the total, so that their factors can be seen."""
        atoms = Cells(self.store, self.top.cell)
        own = (atoms.op == Op.DOT) & (self._uses()[atoms.ids] == 1)
        row, left, right = self._pairs(atoms.ids[own])
        self._add_to_top(~own, (left * right, self.top.weight[own][row]))
        atoms = Cells(self.store, self.top.cell)
        own = atoms.op == Op.NORMAL
        precision = argument(atoms[own], 2).ids
        own[own] = np.bincount(precision)[precision] >= _WORTH_A_FACTOR
        self._add_to_top(~own, (self._normals_as_products(atoms[own]), self.top.weight[own]))

    def _with_fewer_squares(self, sums: SparseRows) -> SparseRows:
        store = self.store
        own = store.op[sums.cell] == Op.SQUARE
        squares = sums.where(own)
        group = 2 * squares.row + (squares.weight < 0)
        many = np.bincount(group)[group] >= _WORTH_A_FACTOR
        own[own] = many
        if not own.any():
            return sums
        squares = squares.where(many)
        group = group[many]
        roots = SparseRows.of(store.argument(squares.cell))._replace(weight=np.sqrt(np.abs(squares.weight)))
        # Written out in each of n squares, a mean of n cells would make n^2 entries.
        entries = np.diff(store.first[: store.size + 1])
        opened = (self._uses() <= 1) | (entries <= 2 * _LONGEST_SHARED_SUM)
        roots = written_out(store, roots, among=opened, levels=_LEVELS_UNDER_A_SQUARE)
        roots = fewer_squares(roots, group).merged(store)
        rows, number = np.unique(roots.row, return_inverse=True)
        cells = roots._replace(row=number).as_cells(store, len(rows))
        order = np.argsort(group[rows], kind="stable")
        groups, sizes = np.unique(group[rows], return_counts=True)
        totals = store.operations(Op.DOT, len(groups), 2 * sizes, np.repeat(cells[order], 2))
        signed = SparseRows(row=groups // 2, cell=totals, weight=np.where(groups % 2, -1.0, 1.0))
        return SparseRows.joined(sums.where(~own), signed).merged(store)

    def factorise(self) -> None:
        store = self.store
        atoms = Cells(store, self.top.cell)
        own = (atoms.op == Op.MUL) & (self._uses()[atoms.ids] == 1)
        _, left, right = self._pairs(atoms.ids[own])
        seen = np.bincount(np.r_[left.ids, right.ids], minlength=store.size)
        factor = np.where(seen[left.ids] >= seen[right.ids], left.ids, right.ids)
        other = np.where(factor == left.ids, right.ids, left.ids)
        shared = np.bincount(factor)[factor] >= _WORTH_A_FACTOR
        own[own] = shared
        factors, row = np.unique(factor[shared], return_inverse=True)
        sums = written_out(store, SparseRows(row=row, cell=other[shared], weight=self.top.weight[own]))
        totals = Cells(store, self._with_fewer_squares(sums).as_cells(store, len(factors)))
        self._add_to_top(~own, (Cells(store, factors) * totals, np.ones(len(factors))))
        self.top = self._with_fewer_squares(self.top)

    def _in_large_batches(self, op: Op, longest: int) -> Cells:
        store = self.store
        depth = self._depths()
        cells = self._with_op(op).ids
        cells = cells[(store.first[cells + 1] - store.first[cells] <= longest) & ~is_weighted_sum(store, cells)]
        return Cells(store, cells[np.bincount(depth[cells])[depth[cells]] >= WORTH_A_VECTOR])

    def split_for_vectors(self) -> None:
        """Writes large batches of compound operations in the few that have vector instructions."""
        store = self.store
        normals = self._in_large_batches(Op.NORMAL, 4)
        self._redirect(normals.ids, self._normals_as_products(normals).ids)
        dots = self._in_large_batches(Op.DOT, _LONGEST_DOT_TO_SPLIT).ids
        row, left, right = self._pairs(dots)
        by_position = np.argsort(np.arange(len(row)) - np.searchsorted(row, row), kind="stable")
        products = SparseRows.of((left[by_position] * right[by_position]).ids)._replace(row=row[by_position])
        self._redirect(dots, products.merged(store).as_cells(store, len(dots)))
        sums = self._in_large_batches(Op.LOG_SUM_EXP, _LONGEST_LOG_SUM_TO_SPLIT).ids
        lengths = store.first[sums + 1] - store.first[sums]
        for length in np.unique(lengths):
            entries = Cells(store, store.all_arguments(sums[lengths == length])[0]).reshape(-1, length)
            self._redirect(sums[lengths == length], reduce(lambda a, b: apply(Op.LOG_ADD_EXP, a, b), entries).ids)

    def merge_sums(self) -> None:
        """A weighted sum that only one other reads becomes part of it."""
        store = self.store
        self.top = written_out(store, self.top)
        needed = self._needed()
        sums = needed[is_weighted_sum(store, needed)]
        parts = summands(store, sums)
        is_inner = np.zeros(store.size, bool)
        is_inner[sums] = (self._uses()[sums] == 1) & (np.bincount(parts.cell, minlength=store.size)[sums] == 1)
        grows = (np.bincount(parts.row, is_inner[parts.cell], len(sums)) > 0) & ~is_inner[sums]
        rows = written_out(store, summands(store, sums[grows]), among=is_inner)
        self._redirect(sums[grows], rows.as_cells(store, int(grows.sum())))

    def finish(self, rows: int) -> Objective:
        self.split_for_vectors()
        self.share()
        self.merge_sums()
        parts = self.top.as_cells(self.store, rows)
        total = _one_row(parts, np.ones(rows)).as_cells(self.store, 1)[0]
        return Objective(store=self.store, total=int(total), parts=parts, inputs=self._inputs)


def simplified(
    store: Store, terms: np.ndarray, inputs: np.ndarray, source: np.ndarray, at_hand: np.ndarray
) -> Objective:
    """The sum of the terms as a function of the inputs. ``source`` has unknowns read as copies of other cells.

    ``at_hand`` marks the operations whose values the caller can give, if they do not depend on the inputs.
    """
    with np.errstate(all="ignore"):
        passes = _Simplifier(store, _one_row(terms, np.ones(len(terms))), inputs, source, at_hand)
        passes.cancel_logarithms()
        passes.share()
        passes.flatten()
        passes.open_products()
        passes.flatten()
        passes.share()
        passes.factorise()
        return passes.finish(1)


def simplified_sums(store: Store, sums: SparseRows, inputs: np.ndarray, at_hand: np.ndarray) -> Objective:
    """As ``simplified``, but each row keeps a cell of its own."""
    with np.errstate(all="ignore"):
        passes = _Simplifier(store, sums, inputs, traverse.sources(store), at_hand)
        passes.cancel_logarithms()
        return passes.finish(int(sums.row.max()) + 1)
