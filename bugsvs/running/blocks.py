"""A block is some consecutive draws of one chain: named arrays whose first axis is the draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

Block = dict[str, np.ndarray]


def size_of(block: Block) -> int:
    return len(next(iter(block.values())))


def values_per_draw(block: Block) -> int:
    return sum(array[:1].size for array in block.values())


def rows_of(block: Block, rows: np.ndarray | slice) -> Block:
    return {name: array[rows] for name, array in block.items()}


def joined(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def first_draws(blocks: Sequence[Block], count: int) -> list[Block]:
    kept = []
    for block in blocks:
        if count > 0:
            kept.append(rows_of(block, slice(count)))
        count -= size_of(block)
    return kept
