"""States at which to test whether an identity holds between cells."""

from __future__ import annotations

import numpy as np

from bugsvs.graph.model import Graph


def trial_states(graph: Graph, count: int, varied: bool = False) -> np.ndarray:
    """Arbitrary states, whose continuous values are the same unless ``varied``.

    The first has each discrete unknown at its highest.
    """
    rng = np.random.default_rng(0)
    lower, upper = graph.bounds()
    lower, upper = np.where(np.isfinite(lower), lower, np.fmin(upper, 1) - 1), np.fmin(upper, np.fmax(lower, 0) + 9)
    chance = rng.random((count, len(lower))) ** np.r_[0, rng.choice([0.25, 1, 3], count - 1)][:, None]
    whole = np.minimum(np.floor(np.ceil(lower) + chance * (upper - lower + 1)), np.floor(upper))
    share = rng.uniform(0.3, 0.7, (count if varied else 1, len(lower)))
    return np.where(graph.unknowns.discrete, whole, lower + np.fmin(upper - lower, 2) * share)
