"""Compiles an objective to a tape: like operations at one depth become a vector, and the rest stay bytecode."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bugsvs.algebra import ops, traverse
from bugsvs.algebra.ops import Op
from bugsvs.algebra.simplify import WORTH_A_VECTOR, Objective
from bugsvs.algebra.sparse import is_weighted_sum, summands
from bugsvs.interpreter.programs import NO_CELLS, Compiler, Reach
from bugsvs.interpreter.tape.assembler import SLOPE, STATIC, VECTOR_OPERATIONS, Assembler, Step, padded
from bugsvs.interpreter.tape.kernel import LANES, WIDTH, Instruction, Tape

_MOST_BATCHES = 400
_MOST_PIECES = 8
_ARGUMENTS_WORTH_A_MATRIX = 8 * WORTH_A_VECTOR
_WEIGHTED_SUM = 0
_SUM_OF_SQUARES = 1


@dataclass
class _Vector:
    depth: int
    kind: int
    """An operation, or one of the two kinds of sum."""
    cells: np.ndarray


class _Taping:
    def __init__(self, objective: Objective) -> None:
        store = self.store = objective.store
        self.objective = objective
        self.depth = traverse.depths(store, np.array([objective.total]))
        computed = np.flatnonzero(self.depth > 0)
        self.batches = self._batches(computed)
        in_batch = np.zeros(store.size, bool)
        in_matrix = np.zeros(store.size, bool)
        for batch in self.batches:
            in_batch[batch.cells] = True
            in_matrix[batch.cells] = batch.kind == _WEIGHTED_SUM
        self.scalars = computed[~in_batch[computed]]
        is_read = np.zeros(store.size, bool)
        is_read[store.all_arguments(computed[~in_matrix[computed]])[0]] = True
        is_read[objective.total] = True
        is_read[: ops.RESERVED_CELLS] = True
        self.constants = np.flatnonzero(is_read & (store.op[: store.size] == Op.CONSTANT))
        self.loaded = np.setdiff1d(np.flatnonzero(self.depth == 0), objective.inputs)
        in_order = np.r_[self.constants, self.loaded, objective.inputs, self.scalars]
        self.place = np.full(store.size, -1, np.int64)
        self.place[in_order] = np.arange(len(in_order))
        self.batch_of = np.zeros(store.size, np.int32)
        self.batch_of[self.constants] = -1
        self.first_input = len(self.constants) + len(self.loaded)
        self.assembler = Assembler(size=padded(len(in_order)) + LANES, first_input=self.first_input)

    def _batches(self, cells: np.ndarray) -> list[_Vector]:
        store = self.store
        args, counts = store.all_arguments(cells)
        kind = np.where(is_weighted_sum(store, cells), _WEIGHTED_SUM, store.op[cells])
        found = []
        ends = np.cumsum(counts)
        for k in np.flatnonzero((kind == Op.DOT) & (counts >= 2 * WORTH_A_VECTOR))[:_MOST_BATCHES]:
            pairs = args[ends[k] - counts[k] : ends[k]]
            if (pairs[0::2] == pairs[1::2]).all():
                found.append(_Vector(depth=self.depth[cells[k]], kind=_SUM_OF_SQUARES, cells=cells[k : k + 1]))
        keys, which, sizes = np.unique(
            self.depth[cells] * np.int64(256) + kind, return_inverse=True, return_counts=True
        )
        work = np.bincount(which, counts)
        is_worthy = np.isin(keys % 256, VECTOR_OPERATIONS) & (sizes >= WORTH_A_VECTOR)
        is_worthy |= (keys % 256 == _WEIGHTED_SUM) & (
            (work >= _ARGUMENTS_WORTH_A_MATRIX) | (sizes >= 2 * WORTH_A_VECTOR)
        )
        members = np.split(cells[np.argsort(which, kind="stable")], np.cumsum(sizes))
        for k in np.argsort(-work * is_worthy, kind="stable")[: min(is_worthy.sum(), _MOST_BATCHES)]:
            found.append(_Vector(depth=keys[k] // 256, kind=keys[k] % 256, cells=members[k]))
        return sorted(found, key=lambda batch: batch.depth)

    def _pieces(self, cells: np.ndarray) -> Iterator[np.ndarray]:
        """Parts the cells by where their arguments come from, and orders each part as its arguments lie."""
        args = self.store.all_arguments(cells)[0].reshape(len(cells), -1)
        _, piece, sizes = np.unique(self.batch_of[args] @ (1 << 20) ** np.arange(args.shape[1]), False, True, True)
        large = np.argsort(-sizes, kind="stable")[: min(_MOST_PIECES, np.count_nonzero(sizes >= 2 * WORTH_A_VECTOR))]
        for own in [*(piece == number for number in large), ~np.isin(piece, large)]:
            if own.any():
                places = np.where(self.batch_of[args[own]] < 0, 0, self.place[args[own]])
                lead = np.argmax(np.count_nonzero(np.diff(np.sort(places.T)), axis=1))
                yield cells[own][np.argsort(places[:, lead], kind="stable")]

    def _operand(self, cells: np.ndarray) -> int:
        if (self.store.op[cells] == Op.CONSTANT).all():
            return self.assembler.static(self.store.value[cells])
        return self.assembler.operand(self.place[cells])

    def _note(self, cells: np.ndarray, start: int) -> None:
        self.place[cells] = start + np.arange(len(cells))
        self.batch_of[cells] = len(self.assembler.forward)

    def _emit(self, batch: _Vector) -> None:
        store = self.store
        if batch.kind == _SUM_OF_SQUARES:
            self._note(batch.cells, self.assembler.sum_of_squares(self.place[store.all_arguments(batch.cells)[0][::2]]))
        elif batch.kind == _WEIGHTED_SUM:
            rows = summands(store, batch.cells).merged(store)
            is_offset = rows.cell == ops.ONE
            offsets = np.bincount(rows.row[is_offset], rows.weight[is_offset], len(batch.cells))
            rows = rows._replace(cell=self.place[rows.cell]).where(~is_offset)
            self._note(batch.cells, self.assembler.weighted_sums(offsets, rows))
        else:
            for cells in self._pieces(batch.cells):
                operands = map(self._operand, store.all_arguments(cells)[0].reshape(len(cells), -1).T)
                self._note(cells, self.assembler.elementwise(Op(batch.kind), len(cells), *operands))

    def _relocated(self, steps: list[Step]) -> np.ndarray:
        table = np.zeros((len(steps) + 1, WIDTH), np.int64)
        for row, step in zip(table, steps, strict=False):
            row[: len(step)] = step
        return table % SLOPE + table // SLOPE * (self.assembler.size + LANES)

    def tape(self) -> Tape:
        assembler = self.assembler
        levels = [list(batches) for _, batches in groupby(self.batches, key=lambda batch: batch.depth)]
        fragment = np.searchsorted([level[0].depth for level in levels], self.depth[self.scalars])
        calls = {}
        for number, level in enumerate([*levels, []]):
            if number in fragment:
                calls[number] = len(assembler.forward), len(assembler.backward)
                assembler.forward.append(())
                assembler.backward.append(())
            for batch in level:
                self._emit(batch)
        store = self.store.renumbered(self.scalars, self.place, assembler.size)
        order = np.argsort(fragment, kind="stable")
        cells = Reach(program=fragment[order], cell=self.place[self.scalars[order]])
        programs = Compiler(store, cells.cell).many(cells, len(levels) + 1, NO_CELLS)
        for number, (forward, backward) in calls.items():
            assembler.forward[forward] = (Instruction.FORWARD, programs.entry[number])
            assembler.backward[backward] = (Instruction.BACKWARD, programs.end[number])
        slopes = assembler.size + LANES
        total = int(self.place[self.objective.total])
        clear = (Instruction.FILL, assembler.size - self.first_input, SLOPE + self.first_input, assembler.number(0.0))
        seed = (Instruction.FILL, 1, SLOPE + total, assembler.number(1.0))
        memory = np.concatenate([np.zeros(STATIC // SLOPE * slopes), *assembler.statics, np.zeros(LANES)])
        memory[: len(self.constants)] = self.store.value[self.constants]
        memory[slopes : slopes + self.first_input] = np.nan  # the bytecode's mark for a slope that nobody asks about
        forward_pass = self._relocated(assembler.forward)
        return Tape(
            memory=memory,
            instructions=np.concatenate([forward_pass, self._relocated([clear, seed, *assembler.backward[::-1]])]),
            places=np.concatenate(assembler.indexes),
            bytecode=programs.code,
            args=store.args,
            first_input=self.first_input,
            total=total,
            slopes=slopes,
            gradient=forward_pass.size,
            loads=len(self.loaded),
            loaded_from=self.loaded.astype(np.int32),
            first_loaded=len(self.constants),
        )


def compile_tape(objective: Objective) -> Tape:
    """Each chain needs a copy of its ``memory``."""
    return _Taping(objective).tape()


def compile_sums(objective: Objective) -> tuple[Tape, np.ndarray]:
    """The tape, and the places of the objective's parts in its memory."""
    taping = _Taping(objective)
    return taping.tape(), taping.place[objective.parts]
