"""Arrays of cells with arithmetic, which folds constants and shares repeated work as it builds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bugsvs import limits
from bugsvs.algebra import ops
from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import AT_MOST_ONE, NONNEGATIVE, Store, distinct_rows

_UNIT = NONNEGATIVE | AT_MOST_ONE
_FIXED_SIGNS = {
    **dict.fromkeys((Op.EXP, Op.SOFTPLUS, Op.SQRT, Op.SQUARE, Op.ABS, Op.COSH), NONNEGATIVE),
    **dict.fromkeys((Op.ILOGIT, Op.PHI, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.GAMMA_P, Op.GAMMA_Q, Op.BETA_I), _UNIT),
}


class Cells:
    """An array of cells. It indexes and broadcasts as a NumPy array does."""

    __array_ufunc__ = None

    def __init__(self, store: Store, ids: Any) -> None:
        self.store = store
        self.ids: np.ndarray = np.asarray(ids, dtype=np.int32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ids.shape

    @property
    def op(self) -> np.ndarray:
        return self.store.op.take(self.ids)

    @property
    def known(self) -> np.ndarray:
        return self.op == Op.CONSTANT

    @property
    def is_constant(self) -> bool:
        return bool(self.known.all())

    @property
    def values(self) -> np.ndarray:
        """The constants' values, and NaN for the other cells."""
        return np.where(self.known, self.store.value.take(self.ids), np.nan)

    def has(self, sign: int) -> np.ndarray:
        return (self.store.signs[self.ids] & sign) == sign

    def like(self, ids: Any) -> Cells:
        return Cells(self.store, ids)

    def lift(self, other: Operand) -> Cells:
        return other if isinstance(other, Cells) else self.like(self.store.constants(np.asarray(other)))

    def reshape(self, *shape: int) -> Cells:
        return self.like(self.ids.reshape(shape))

    def broadcast(self, shape: tuple[int, ...]) -> Cells:
        limits.ARRAY_ELEMENTS.enforce(np.prod(shape, dtype=float), "an expression")
        return self.like(np.broadcast_to(self.ids, shape))

    def transposed(self) -> Cells:
        return self.like(np.swapaxes(self.ids, -1, -2))

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: Any) -> Cells:
        return self.like(self.ids[index])

    def __add__(self, other: Operand) -> Cells:
        return apply(Op.ADD, self, other)

    def __sub__(self, other: Operand) -> Cells:
        return apply(Op.SUB, self, other)

    def __rsub__(self, other: Operand) -> Cells:
        return apply(Op.SUB, other, self)

    def __mul__(self, other: Operand) -> Cells:
        return apply(Op.MUL, self, other)

    def __truediv__(self, other: Operand) -> Cells:
        return apply(Op.DIV, self, other)

    def __rtruediv__(self, other: Operand) -> Cells:
        return apply(Op.DIV, other, self)

    def __neg__(self) -> Cells:
        return apply(Op.SUB, 0.0, self)

    def __pow__(self, other: Operand) -> Cells:
        exponent = self.lift(other)
        if (exponent.values == 2).all():
            return apply(Op.SQUARE, aligned(self, exponent)[0])
        return apply(Op.POW, self, exponent)

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Cells | float | np.ndarray | Sequence[Any]


def lifted(operands: Sequence[Operand]) -> list[Cells]:
    some = next(operand for operand in operands if isinstance(operand, Cells))
    return [some.lift(operand) for operand in operands]


def aligned(*operands: Operand) -> list[Cells]:
    cells = lifted(operands)
    shape = np.broadcast_shapes(*(c.shape for c in cells))
    return [c if c.shape == shape else c.broadcast(shape) for c in cells]


def stack(operands: Sequence[Operand], axis: int = -1) -> Cells:
    cells = aligned(*operands)
    return cells[0].like(np.stack([c.ids for c in cells], axis))


def join(operands: Sequence[Cells]) -> Cells:
    """Concatenates along the last axis, broadcasting the others."""
    lead = np.broadcast_shapes(*(c.shape[:-1] for c in operands))
    return operands[0].like(np.concatenate([c.broadcast((*lead, c.shape[-1])).ids for c in operands], axis=-1))


def choose(mask: np.ndarray, if_true: Operand, if_false: Operand) -> Cells:
    """A choice that is settled while the graph is built."""
    a, b = lifted([if_true, if_false])
    return a.like(np.where(mask, a.ids, b.ids))


def _shortcuts(op: Op, store: Store, args: np.ndarray) -> np.ndarray:
    """For each row of arguments, an existing cell that is the answer, or -1."""
    found = np.full(len(args), -1, np.int32)
    if not (Op.ADD <= op <= Op.LESS or op == Op.WHERE):
        return found
    a, b = args[:, 0], args[:, 1]
    left, right = Cells(store, a).values, Cells(store, b).values
    rules: list[tuple[np.ndarray, Any]]
    if op == Op.ADD:
        rules = [(left == 0, b), (right == 0, a)]
    elif op == Op.SUB:
        rules = [(right == 0, a)]
    elif op == Op.MUL:
        rules = [(left == 1, b), (right == 1, a), ((left == 0) | (right == 0), ops.ZERO)]
    elif op == Op.DIV:
        rules = [(right == 1, a), (left == 0, ops.ZERO)]
    elif op == Op.POW:
        rules = [(right == 1, a), (right == 0, ops.ONE)]
    elif op == Op.WHERE:
        rules = [(~np.isnan(left), b), (left == 0, args[:, 2]), (b == args[:, 2], b)]
    elif op == Op.LESS:
        rules = [(Cells(store, a).has(NONNEGATIVE) & (right <= 0), ops.ZERO)]
    elif op in (Op.MIN, Op.MAX):
        never = np.inf if op == Op.MIN else -np.inf
        rules = [(left == never, b), ((right == never) | (a == b), a)]
    else:
        rules = [(Cells(store, b).has(NONNEGATIVE), a), (right < 0, ops.MINUS_INFINITY)]
    answer: Any
    for applies, answer in rules:
        found = np.where(applies, answer, found)
    return found


def _signs(op: Op, store: Store, args: np.ndarray) -> np.ndarray | int:
    if op in _FIXED_SIGNS or not args.size:
        return _FIXED_SIGNS.get(op, 0)
    signs = store.signs[args]
    if op in (Op.WHERE, Op.SELECT, Op.KTH):
        return np.bitwise_and.reduce(signs[:, 1:], axis=1)
    common = np.bitwise_and.reduce(signs, axis=1)
    if op == Op.MUL:
        return np.where(common & NONNEGATIVE, common, (args[:, 0] == args[:, 1]) * NONNEGATIVE)
    if op in (Op.ADD, Op.DIV):
        return common & NONNEGATIVE
    if op == Op.SUB:  # one minus a probability
        return np.where((Cells(store, args[:, 0]).values == 1) & (signs[:, 1] == _UNIT), _UNIT, 0)
    if op == Op.POW:
        return signs[:, 0] & NONNEGATIVE
    if op in (Op.MIN, Op.MAX):
        either = np.bitwise_or.reduce(signs, axis=1)
        return common | either & (AT_MOST_ONE if op == Op.MIN else NONNEGATIVE)
    return 0


def apply_to_rows(op: Op, arguments: Cells) -> Cells:
    """Applies ``op`` to arguments that run along the last axis."""
    store = arguments.store
    args = arguments.ids.reshape(-1, arguments.shape[-1])
    repeats = distinct_rows(args)
    if repeats is not None:
        args = args[repeats[0]]
    foldable = (store.op[args] == Op.CONSTANT).all(axis=1)
    if foldable.all():
        result = store.constants(ops.evaluate(op, store.value[args]))
    else:
        result = _shortcuts(op, store, args)
        if foldable.any():
            result[foldable] = store.constants(ops.evaluate(op, store.value[args[foldable]]))
        new = result < 0
        rest = args if new.all() else args[new]
        result[new] = store.operations(op, len(rest), args.shape[1], rest, _signs(op, store, rest))
    return Cells(store, result if repeats is None else result[repeats[1]]).reshape(*arguments.shape[:-1])


def apply(op: Op, *operands: Operand) -> Cells:
    return apply_to_rows(op, stack(operands))


def random(op: Op, like: Cells, *parameters: Operand) -> Cells:
    """Independent random draws, one for each element of ``like``."""
    store, count = like.store, like.ids.size
    args = stack([like, *parameters]).ids[..., 1:].reshape(count, len(parameters))
    if store.rng is not None and (store.op[args] == Op.CONSTANT).all():
        return like.lift(ops.draw(op, store.value[args], store.rng).reshape(like.shape))
    return like.like(store.operations(op, count, len(parameters), args).reshape(like.shape))


def once_per_kind(function: Callable[[Cells], Cells], cells: Cells) -> Cells:
    """Applies a costly ``function`` along the first axis, to one copy of each entry that repeats."""
    repeats = distinct_rows(cells.ids.reshape(len(cells), -1))
    return function(cells) if repeats is None else function(cells[repeats[0]])[repeats[1]]
