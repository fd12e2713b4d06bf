"""A block is some consecutive draws of one chain.

Its ``reals`` and ``flags`` have a row for each draw, and its other arrays have fewer.
Blocks may be joined, and cut short.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

Block = dict[str, np.ndarray]


def size_of(block: Block) -> int:
    return len(block["reals"])


def joined(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def first_draws(blocks: Sequence[Block], count: int) -> list[Block]:
    kept = []
    for block in blocks:
        if count > 0:
            kept.append({name: array[:count] for name, array in block.items()})
        count -= size_of(block)
    return kept
