"""Lists of cells as stretches of consecutive ones, which a kernel reads with vector loops and no table of places."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bugsvs.interpreter.native import Bytes, Ints, Reals, ints, shifted
from bugsvs.jit import inlined, inner

NO_FACTOR = -1


class Stretches(NamedTuple):
    size: int
    length: Ints
    place: Ints
    """Where the first value goes."""
    cell: Ints
    in_chain: Ints
    """Whether the cell is in the chain's memory, or in the second one."""
    factor: Ints
    """A cell of the chain by which ``copy_into`` multiplies it."""


def stretches_of(
    shown: np.ndarray, in_chain: np.ndarray, factors: np.ndarray | None = None, places: np.ndarray | None = None
) -> Stretches:
    """Each value is that of its cell ``in_chain``, or of its ``shown`` cell where that is negative."""
    places = np.arange(len(shown)) if places is None else places
    factors = np.full(len(shown), NO_FACTOR) if factors is None else factors
    is_direct, has_factor = in_chain >= 0, factors != NO_FACTOR
    cells = np.where(is_direct, in_chain, shown)
    goes_on = (np.diff(cells) == 1) & (np.diff(places) == 1) & ~np.diff(is_direct) & ~np.diff(has_factor)
    goes_on &= np.diff(factors) == has_factor[1:]
    starts = np.flatnonzero(np.r_[True, ~goes_on][: len(cells)])
    firsts = (ints(values[starts]) for values in (places, cells, is_direct, factors))
    return Stretches(len(starts), ints(np.diff(starts, append=len(cells))), *firsts)


@inlined
def _start(stretches: Stretches, k: int, chain: Reals, shown: Reals) -> Reals:
    return shifted(chain if stretches.in_chain[k] else shown, stretches.cell[k])


@inner
def copy_into(row: Reals, stretches: Stretches, chain: Reals, shown: Reals) -> None:
    for k in range(stretches.size):
        to, x = shifted(row, stretches.place[k]), _start(stretches, k, chain, shown)
        if stretches.factor[k] != NO_FACTOR:
            y = shifted(chain, stretches.factor[k])
            for i in range(stretches.length[k]):
                value = x[i] * y[i]
                to[i] = 0.0 if (value != value) & ((x[i] == 0) | (y[i] == 0)) else value  # as in the interpreter
        elif stretches.length[k] == 1:
            to[0] = x[0]
        else:
            for i in range(stretches.length[k]):
                to[i] = x[i]


@inlined
def flag_into(row: Bytes, stretches: Stretches, chain: Reals, shown: Reals) -> None:
    for k in range(stretches.size):
        to, x = shifted(row, stretches.place[k]), _start(stretches, k, chain, shown)
        for i in range(stretches.length[k]):
            to[i] = x[i] != 0


@inlined
def add_to(sums: Reals, stretches: Stretches, chain: Reals, shown: Reals) -> None:
    for k in range(stretches.size):
        to, x = shifted(sums, stretches.place[k]), _start(stretches, k, chain, shown)
        for i in range(stretches.length[k]):
            to[i] += x[i]
