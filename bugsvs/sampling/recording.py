"""Runs sweeps, and after each computes and keeps what was asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bugsvs.algebra.cells import Cells
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import floor, maximum, where
from bugsvs.algebra.traverse import sources
from bugsvs.graph.target import Target
from bugsvs.interpreter.memory import Interpreter, run
from bugsvs.interpreter.native import Bytes, Longs, Reals, call_kernel, ints, native, shifted
from bugsvs.interpreter.programs import NO_CELLS, Compiler, Programs
from bugsvs.language import density
from bugsvs.sampling.stretches import NO_FACTOR, Stretches, add_to, copy_into, flag_into, stretches_of

DRAWS_IN_BATCH = 25
_NO_STRETCHES = stretches_of(NO_CELLS, NO_CELLS)


class Columns(NamedTuple):
    """Cells of the chain's memory are copied to a second memory, where a program computes what else is kept."""

    program: Programs
    copies: Stretches
    reals: int
    real: Stretches
    flags: int
    flag: Stretches
    averages: int
    averaged: Stretches


class Sweeps(NamedTuple):
    chain: Interpreter
    shown: Interpreter
    steps: int
    kernels: Longs
    draws: int
    thin: int
    drawn_before: int
    columns: Columns
    real_rows: Reals
    flag_rows: Bytes
    sums: Reals
    batch_rows: Reals


@native
def sweep(s: Sweeps) -> float:
    c, chain, shown, batch = s.columns, s.chain.values, s.shown.values, 0
    for draw in range(s.draws):
        for _ in range(s.thin):
            for k in range(s.steps):
                call_kernel(s.kernels[2 * k], s.kernels[2 * k + 1])
        copy_into(shown, c.copies, chain, shown)
        run(s.shown, c.program, 0)
        copy_into(shifted(s.real_rows, draw * c.reals), c.real, chain, shown)
        flag_into(shifted(s.flag_rows, draw * c.flags), c.flag, chain, shown)
        add_to(s.sums, c.averaged, chain, shown)
        if (s.drawn_before + draw + 1) % DRAWS_IN_BATCH == 0:
            for i in range(c.averages):
                s.batch_rows[batch * c.averages + i], s.sums[i] = s.sums[i] / DRAWS_IN_BATCH, 0.0
            batch += 1
    return 0.0


@dataclass
class Recorder:
    """Collects the cells to keep. Each method returns the columns that its cells will have."""

    target: Target
    _real: list[int] = field(default_factory=list)
    _flag: list[int] = field(default_factory=list)
    _averaged: list[int] = field(default_factory=list)
    _defined: list[np.ndarray] = field(default_factory=list)
    _definitions: list[np.ndarray] = field(default_factory=list)
    _copied: list[np.ndarray] = field(default_factory=list)

    def __post_init__(self) -> None:
        graph = self.target.graph
        forward = np.zeros(graph.store.size, bool)
        forward[graph.unknowns.cell[self.target.forward]] = True
        for relation in graph.relations:
            rows = np.flatnonzero(relation.per_node(forward[relation.value.ids]))
            if len(rows):
                self._define(
                    relation.value[rows],
                    density.draw(relation.distribution, relation.value[rows], relation.arguments_at(rows)),
                )
        self._draw_censored()
        pinned = self.target.pinned
        self._define(graph.cells(graph.unknowns.cell[pinned]), graph.cells(graph.unknowns.lower[pinned]))
        summed = np.flatnonzero(self.target.summed)
        self._define(graph.cells(graph.unknowns.cell[summed]), graph.cells(self.target.recovered[summed]))

    def _draw_censored(self) -> None:
        """Those that are integrated out are drawn within their bounds, so monitoring them changes no other draw."""
        graph, nodes, table = self.target.graph, self.target.graph.nodes, self.target.graph.unknowns
        in_chain = self.target.sampled | self.target.pinned
        censored = np.flatnonzero(nodes.censored[table.node] & ~in_chain & (self.target.term != nodes.term)[table.node])
        for number in np.unique(nodes.relation[table.node[censored]]):
            relation, own = graph.relations[number], censored[nodes.relation[table.node[censored]] == number]
            value, low, high = (graph.cells(cells[own]) for cells in (table.cell, table.lower, table.upper))
            arguments = relation.arguments_at(nodes.row[table.node[own]])
            below = -floor(-low) - 1 if relation.distribution.discrete else low
            self._define(
                value, maximum(density.draw_between(relation.distribution, value, arguments, below, high), low)
            )

    def _define(self, cells: Cells, definitions: Cells) -> None:
        self._defined.append(cells.ids.ravel())
        self._definitions.append(definitions.ids.ravel())

    def from_chain(self, cells: Cells) -> Cells:
        """Cells that show these as the chain has them."""
        copies = cells.store.unknowns(len(cells))
        self._copied.append(np.stack([cells.ids, copies]))
        return cells.like(copies)

    def redraw(self, unknowns: Cells, in_use: Cells, from_prior: Cells) -> None:
        """Shows a fresh draw while the chain's own value means nothing."""
        self._define(unknowns, where(in_use, self.from_chain(unknowns), from_prior))

    @staticmethod
    def _add(kept: list[int], cells: np.ndarray) -> np.ndarray:
        kept += np.ravel(cells).tolist()
        return np.arange(len(kept) - np.size(cells), len(kept))

    def keep(self, cells: np.ndarray) -> np.ndarray:
        return self._add(self._real, cells)

    def keep_flags(self, cells: np.ndarray) -> np.ndarray:
        return self._add(self._flag, cells)

    def average(self, cells: np.ndarray) -> np.ndarray:
        return self._add(self._averaged, cells)

    @property
    def kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells of the reals and of the flags."""
        return ints(self._real), ints(self._flag)

    @property
    def copies(self) -> np.ndarray:
        """Two rows: cells of the chain, and those that ``from_chain`` made to show them."""
        return ints(np.concatenate([np.zeros((2, 0), int), *self._copied], axis=1))

    @cached_property
    def columns(self) -> Columns:
        graph, store = self.target.graph, self.target.graph.store
        real, flag, averaged = map(ints, (self._real, self._flag, self._averaged))
        source = sources(store, np.concatenate(self._defined), np.concatenate(self._definitions))
        plain = graph.unknowns.cell[self.target.sampled & (source[graph.unknowns.cell] < 0)]
        # A copy, or a product of two, is read straight from the chain. Of many columns, that keeps less in the cache.
        origin = np.full(store.size, -1, np.int32)
        origin[np.r_[plain, self.copies[1]]] = np.r_[plain, self.copies[0]]
        first, second = origin[real], np.full(len(real), NO_FACTOR)
        products = np.flatnonzero(store.op[real] == Op.MUL)
        factors = origin[store.args[store.first[real[products]] + np.arange(2)[:, None]]]
        is_direct = (factors >= 0).all(axis=0)
        first[products[is_direct]], second[products[is_direct]] = factors[:, is_direct]

        computed = np.r_[real[first < 0], flag[origin[flag] < 0], averaged[origin[averaged] < 0]]
        compiler = Compiler(store, computed, source)
        copied = np.flatnonzero(compiler.needed & (origin >= 0))
        return Columns(
            program=compiler.one(),
            copies=stretches_of(copied, origin[copied], places=copied),
            reals=len(real),
            real=stretches_of(real, first, second),
            flags=len(flag),
            flag=stretches_of(flag, origin[flag]),
            averages=len(averaged),
            averaged=stretches_of(averaged, origin[averaged]),
        )


def plain_columns(cells: np.ndarray) -> Columns:
    """Keeps cells of the chain's own memory."""
    nothing, none = Programs(np.zeros(4, np.int32), np.zeros(1, np.int64), np.zeros(1, np.int64)), _NO_STRETCHES
    return Columns(nothing, none, len(cells), stretches_of(cells, cells), 0, none, 0, none)
