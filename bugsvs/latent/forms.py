"""Log densities as linear forms: a constant plus a weighted sum of cells, the atoms.

Adding forms merges their atoms. So three visits to a site become one count of detections, whatever their order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bugsvs.algebra import ops
from bugsvs.algebra.cells import Cells, apply
from bugsvs.algebra.linear import ragged_dot
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import argument, softplus
from bugsvs.algebra.sharing import SharedCells
from bugsvs.algebra.store import spans
from bugsvs.latent.scopes import offsets

_DEEPEST_EXPANSION = 16
_MOST_ATOMS_IN_A_FORM = 64


class WeightedAtoms(NamedTuple):
    """Form ``row`` holds ``weight`` times ``atom``."""

    row: np.ndarray
    atom: np.ndarray
    weight: np.ndarray

    def where(self, kept: np.ndarray) -> WeightedAtoms:
        return WeightedAtoms(row=self.row[kept], atom=self.atom[kept], weight=self.weight[kept])


def joined(parts: list[WeightedAtoms]) -> WeightedAtoms:
    return WeightedAtoms(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def runs(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of equal keys starts, and the run of each key."""
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return np.flatnonzero(is_first), np.cumsum(is_first) - 1


@dataclass
class Forms:
    constant: np.ndarray
    """Minus infinity for a form that stands for an impossible assignment. It has no atoms."""
    products: WeightedAtoms
    """Sorted by row, and then by atom."""

    @classmethod
    def merged(cls, constant: np.ndarray, products: WeightedAtoms) -> Forms:
        constant = np.where(constant < np.inf, constant, -np.inf)
        products = products.where(constant[products.row] > -np.inf)
        keys = products.row.astype(np.int64) << 32 | products.atom
        order = np.argsort(keys, kind="stable")
        starts, run = runs(keys[order])
        weight = np.bincount(run, products.weight[order], len(starts))
        return cls(constant, products.where(order[starts])._replace(weight=weight).where(weight != 0))

    @classmethod
    def of_atoms(cls, cells: Cells) -> Forms:
        rows = np.flatnonzero(~cells.known)
        products = WeightedAtoms(row=rows, atom=cells.ids[rows], weight=np.ones(len(rows)))
        return cls.merged(np.where(cells.known, cells.values, 0.0), products)

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def possible(self) -> np.ndarray:
        return self.constant > -np.inf

    def take(self, rows: np.ndarray) -> Forms:
        first = offsets(np.bincount(self.products.row, minlength=len(self)))
        counts = first[rows + 1] - first[rows]
        products = self.products.where(spans(first[rows], counts))
        return Forms(self.constant[rows], products._replace(row=np.repeat(np.arange(len(rows)), counts)))

    def added_up(self, group: np.ndarray, groups: int) -> Forms:
        products = self.products._replace(row=group[self.products.row])
        return Forms.merged(np.bincount(group, self.constant, groups), products)

    def plus(self, other: Forms) -> Forms:
        return Forms.merged(self.constant + other.constant, joined([self.products, other.products]))

    def cells(self, shared: SharedCells) -> np.ndarray:
        """A cell with the value of each form."""
        store = shared.store
        shifted = np.flatnonzero(self.constant)
        ones = np.ones(len(shifted))
        parts = joined([self.products, WeightedAtoms(shifted, shared.constants(self.constant[shifted]), ones)])
        parts = parts.where(np.argsort(parts.row, kind="stable"))
        found = np.full(len(self), ops.ZERO, np.int32)
        counts = np.bincount(parts.row, minlength=len(self))
        plain = np.bincount(parts.row, parts.weight != 1, len(self)) == 0
        # The interpreter adds or multiplies two cells faster than it runs a dot product.
        lone = parts.where((counts == 1)[parts.row])
        found[lone.row] = (Cells(store, shared.constants(lone.weight)) * Cells(store, lone.atom)).ids
        pairs = parts.where(((counts == 2) & plain)[parts.row])
        found[pairs.row[::2]] = (Cells(store, pairs.atom[::2]) + Cells(store, pairs.atom[1::2])).ids
        longer = counts > 1 + plain
        rest = parts.where(longer[parts.row])
        weights = Cells(store, shared.constants(rest.weight))
        row = (np.cumsum(longer) - 1)[rest.row]
        found[longer] = ragged_dot(weights, Cells(store, rest.atom), row, int(longer.sum())).ids
        return shared.of(found)

    def split(self, group: np.ndarray, groups: int) -> tuple[Forms, Forms]:
        """The atoms that all possible forms of each group have in common, and what is left of each form.

        No weight changes its sign, so an atom that is infinite in some state is never taken from itself.
        """
        keys = group[self.products.row].astype(np.int64) << 32 | self.products.atom
        order = np.argsort(keys, kind="stable")
        starts, run = runs(keys[order])
        weight = self.products.weight[order]
        heads = self.products.where(order[starts])
        in_all = np.bincount(run, minlength=len(starts)) == np.bincount(group, self.possible, groups)[group[heads.row]]
        least = np.clip(0.0, np.minimum.reduceat(weight, starts), np.maximum.reduceat(weight, starts)) * in_all
        left = np.empty(len(weight))
        left[order] = weight - least[run]
        common = WeightedAtoms(row=group[heads.row], atom=heads.atom, weight=least).where(least != 0)
        return Forms(np.zeros(groups), common), Forms(
            self.constant, self.products._replace(weight=left).where(left != 0)
        )


def concatenated(parts: list[Forms]) -> Forms:
    first = offsets(np.array([len(part) for part in parts]))
    shifted = [part.products._replace(row=part.products.row + start) for part, start in zip(parts, first, strict=False)]
    return Forms(np.concatenate([part.constant for part in parts]), joined(shifted))


def _pairs(shared: SharedCells, parts: WeightedAtoms) -> WeightedAtoms:
    """Sums of products: a constant factor becomes a weight, and a product of two others an atom."""
    args, counts = shared.store.all_arguments(parts.atom)
    parts = parts.where(np.repeat(np.arange(len(counts)), counts // 2))
    left = Cells(shared.store, args[0::2])
    right = Cells(shared.store, args[1::2])
    on_left = np.isfinite(left.values)
    on_right = np.isfinite(right.values) & ~on_left
    atom = np.where(on_left, right.ids, left.ids)
    neither = ~on_left & ~on_right
    atom[neither] = (left[neither] * right[neither]).ids
    factor = np.where(on_left, left.values, np.where(on_right, right.values, 1.0))
    return WeightedAtoms(row=parts.row, atom=atom, weight=parts.weight * factor)


def _summands(shared: SharedCells, op: Op, parts: WeightedAtoms) -> list[WeightedAtoms]:
    if op in (Op.MUL, Op.DOT):
        return [_pairs(shared, parts)]
    cells = Cells(shared.store, parts.atom)
    first = argument(cells)
    if op == Op.SOFTPLUS:  # of -x; so that log(p) and log(1 - p) share their one costly operation
        x = Cells(shared.store, shared.of(argument(first, 1)))
        return [parts._replace(atom=softplus(x).ids), parts._replace(atom=x.ids, weight=-parts.weight)]
    second = argument(cells, 1)
    if op in (Op.GUARD, Op.WALL):
        second = apply(op, 0.0, second)
    sign = -1 if op == Op.SUB else 1
    return [parts._replace(atom=first.ids), parts._replace(atom=second.ids, weight=sign * parts.weight)]


def _is_sum(cells: Cells) -> np.ndarray:
    op = cells.op
    found = np.isin(op, (Op.ADD, Op.SUB))
    own = op == Op.DOT
    found[own] = np.diff(cells.store.first[cells.ids[own, None] + [0, 1]])[:, 0] <= 2 * _MOST_ATOMS_IN_A_FORM
    own = op == Op.MUL
    found[own] = np.isfinite(argument(cells[own]).values) | np.isfinite(argument(cells[own], 1).values)
    own = np.isin(op, (Op.GUARD, Op.WALL))
    found[own] = argument(cells[own]).values != 0
    own = op == Op.SOFTPLUS
    own[own] = argument(cells[own]).op == Op.SUB
    found[own] = argument(argument(cells[own])).values == 0
    return found


def linear_forms(shared: SharedCells, cells: np.ndarray) -> Forms:
    """The cells written out. What a function reads stays whole, as a linear predictor must for the selection engine."""
    store = shared.store
    op = store.op[: store.size]
    predictors = shared.of(store.argument(np.flatnonzero((op > Op.COPY) & (op < Op.ADD))))
    distinct, which = np.unique(cells, return_inverse=True)
    forms = Forms.of_atoms(Cells(store, distinct))
    for _ in range(_DEEPEST_EXPANSION):
        parts = forms.products
        short = np.bincount(parts.row, minlength=len(forms)) <= _MOST_ATOMS_IN_A_FORM
        opened = _is_sum(Cells(store, parts.atom)) & short[parts.row] & ~np.isin(parts.atom, predictors)
        if not opened.any():
            break
        codes = store.op[parts.atom]
        found = [parts.where(~opened)]
        for code in np.unique(codes[opened]):
            found += _summands(shared, Op(code), parts.where(opened & (codes == code)))
        parts = joined(found)
        parts = parts._replace(atom=shared.of(parts.atom)).where(parts.weight != 0)
        atoms = Cells(store, parts.atom)
        numbers = np.bincount(parts.row[atoms.known], (parts.weight * atoms.values)[atoms.known], len(forms))
        forms = Forms.merged(forms.constant + numbers, parts.where(~atoms.known))
    return forms.take(which)
