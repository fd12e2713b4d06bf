"""Sets aside the few data that read many discrete states, such as a bound on their total, so that a sum is possible."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bugsvs.graph.target import Target
from bugsvs.interpreter.programs import reach
from bugsvs.latent.summing import sum_out

_MANY_STATES = 8
_MOST_SET_ASIDE = 20
_CELLS_FOR_EACH_LIVE = 10


@dataclass
class Relaxation:
    target: Target
    """Without those data, and with the states summed out."""
    states: np.ndarray
    set_aside: np.ndarray
    """The terms of those data."""


def relax(target: Target, states: np.ndarray) -> Relaxation | None:
    """None unless all these states can then be summed out. It adds cells to the target's graph."""
    graph = target.graph
    read = reach(target.children, graph.unknowns.cell[states], _CELLS_FOR_EACH_LIVE * int(target.live.sum()))
    if read is None:
        return None
    is_wide = np.bincount(read.cell, minlength=len(target.live))[target.term] >= _MANY_STATES
    is_wide &= target.counted & graph.nodes.observed
    if not 0 < is_wide.sum() <= _MOST_SET_ASIDE:
        return None
    latent = np.zeros(len(target.sampled), bool)
    latent[states] = True
    summed = sum_out(replace(target, counted=target.counted & ~is_wide), latent).target
    if summed.sampled[states].any():
        return None
    return Relaxation(target=summed, states=states, set_aside=target.term[is_wide])
