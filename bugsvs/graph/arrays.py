"""A variable of the model: its size, and the cell of each element."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

HOLE, UNBUILT = -1, -2
NOBODY = -1

Index = np.ndarray
"""Zero-based, with a row for each pass or one for all, and a second axis if it is a range."""


@dataclass
class Array:
    name: str
    shape: tuple[int, ...]
    cells: np.ndarray
    """Flat, the last index fastest. HOLE where nothing defines the element."""
    computed_by: np.ndarray
    drawn_by: np.ndarray
    """The numbers of the logical and of the stochastic statement that define each element, or NOBODY."""
    in_data: bool = False

    def element(self, position: int) -> str:
        if not self.shape:
            return self.name
        return f"{self.name}[{','.join(str(k + 1) for k in np.unravel_index(position, self.shape))}]"

    def block(self, first: np.ndarray, last: np.ndarray) -> str:
        """The name of the elements between two corners, which count from 1."""
        ranges = (f"{a}" if a == b else f"{a}:{b}" for a, b in zip(first, last, strict=True))
        return f"{self.name}[{','.join(ranges)}]"

    def elements(self, positions: np.ndarray) -> list[str]:
        if not self.shape:
            return [self.name] * len(positions)
        indices = np.stack(np.unravel_index(positions, self.shape), axis=1) + 1
        return [f"{self.name}[{','.join(map(str, index))}]" for index in indices.tolist()]


def positions(indices: list[Index], shape: tuple[int, ...]) -> np.ndarray:
    """Flat positions, with an axis for the passes and one for each range."""
    ranges = sum(index.ndim - 1 for index in indices)
    flat, axis = np.zeros((1,) * (ranges + 1), np.int64), 1
    for index, size in zip(indices, shape, strict=True):
        layout = [len(index)] + [1] * ranges
        if index.ndim > 1:
            layout[axis], axis = index.shape[1], axis + 1
        flat = flat * size + index.reshape(layout)
    return flat


def without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
