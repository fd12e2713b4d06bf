"""All the passes of a statement's loops, side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from bugsvs.algebra.store import distinct_rows

Result = TypeVar("Result")


class Frame:
    """Row r is the pass on which each loop index has the value ``indices[name][r]``."""

    def __init__(self, indices: dict[str, np.ndarray] | None = None, size: int = 1) -> None:
        self.indices, self.size = indices or {}, size
        self._projections: dict[frozenset[str], tuple[Frame, np.ndarray | None]] = {}

    def take(self, rows: np.ndarray) -> Frame:
        return Frame({name: values[rows] for name, values in self.indices.items()}, len(rows))

    def nest(self, index: str, counts: np.ndarray, values: np.ndarray) -> Frame:
        outer = {name: np.repeat(own, counts) for name, own in self.indices.items()}
        return Frame({**outer, index: values.astype(np.int32)}, len(values))

    def project(self, names: Iterable[str]) -> tuple[Frame, np.ndarray | None]:
        """The passes that differ in ``names``, and which of them stands for each row (None: they broadcast)."""
        used = frozenset(names).intersection(self.indices)
        if len(used) == len(self.indices) or self.size < 2:
            return self, None
        if not used:
            return self.take(np.zeros(1, int)), None
        if used not in self._projections:
            repeats = distinct_rows(np.stack([self.indices[name] for name in sorted(used)]).T)
            self._projections[used] = (self, None) if repeats is None else (self.take(repeats[0]), repeats[1])
        return self._projections[used]

    def describe(self, row: int) -> str:
        values = ", ".join(f"{name} = {values[row]}" for name, values in self.indices.items())
        return f"with {values}" if values else ""


class Ragged(Exception):
    """A range has different lengths on different passes, so they have to be taken in groups."""

    def __init__(self, lengths: np.ndarray) -> None:
        self.lengths = lengths

    def groups(self) -> list[np.ndarray]:
        order = np.argsort(self.lengths, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.lengths[order])) + 1)


def in_groups(frame: Frame, work: Callable[[Frame], Result]) -> Iterator[tuple[np.ndarray, Frame, Result]]:
    """Does ``work`` on groups of rows within which no range is ragged."""
    try:
        result = work(frame)
    except Ragged as ragged:
        for rows in ragged.groups():
            for inner_rows, part, result in in_groups(frame.take(rows), work):
                yield rows[inner_rows], part, result
    else:
        yield np.arange(frame.size), frame, result
