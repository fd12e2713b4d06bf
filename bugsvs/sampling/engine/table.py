"""Draws of a whole state from a table of all the models, for normal errors with a conjugate precision t.

Given the held coefficient, model m has the weight exp(height[m]) rate[m]^-shape, where t's gamma posterior has that
shape and rate. The table's chances q are those at one value of the coefficient, so a model drawn from them is accepted
with probability min(1, p' q / p q'), which needs no factor. Then t is drawn given the model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bugsvs.interpreter.library import exponential, gamma, uniform
from bugsvs.interpreter.native import Reals
from bugsvs.jit import inlined, inner
from bugsvs.sampling.engine.factor import Factor, cross, scale_of
from bugsvs.sampling.engine.walk import Walk, assign, other_value, value_of


class TableWeights(NamedTuple):
    """By the state of the binary selectors, read as bits."""

    height: Reals
    misfit: Reals
    """What the data add to the rate while the held coefficient is 0."""
    held: int
    """That coefficient, or -1."""


@inlined
def present_model(walk: Walk) -> int:
    model = 0
    for k in range(walk.selectors.binaries):
        model |= int(value_of(walk, k) - walk.selectors.lowest[k]) << k
    return model


@inlined
def listed_model(walk: Walk) -> int:
    """A draw from the table's chances."""
    below = walk.model_table
    level = below[1 << walk.selectors.binaries] * uniform(walk.interpreter.stream)
    model = 0
    for k in range(walk.selectors.binaries - 1, -1, -1):
        model |= (below[model | 1 << k] <= level) << k
    return model


@inlined
def log_chance_ratio(walk: Walk, old: int, new: int) -> float:
    """log(q / q')."""
    below = walk.model_table
    return math.log((below[old + 1] - below[old]) / (below[new + 1] - below[new]))


@inlined
def _held_fit(factor: Factor, j: int) -> float:
    """What the coefficient takes from the rate."""
    if j < 0:
        return 0.0
    effect = factor.values[factor.coefficients.gate[j]] * factor.values[factor.coefficients.cell[j]]
    fit = effect * (factor.quadratic.linear[j] - effect * cross(factor, 0, j, j) / 2)
    return fit * scale_of(factor) / factor.values[factor.conjugate.cell]


@inner
def draw_selectors(walk: Walk, weights: TableWeights) -> None:
    """It leaves the factor out of date."""
    selectors = walk.selectors
    conjugate = walk.factor.conjugate
    stream = walk.interpreter.stream
    held_fit = _held_fit(walk.factor, weights.held)
    old = present_model(walk)
    new = listed_model(walk)
    rate = conjugate.gamma[1] + max(weights.misfit[old] - held_fit, 0.0)
    new_rate = conjugate.gamma[1] + max(weights.misfit[new] - held_fit, 0.0)
    gain = weights.height[new] - weights.height[old] - conjugate.gamma[0] * math.log(new_rate / rate)
    if gain + log_chance_ratio(walk, old, new) > -exponential(stream):
        rate = new_rate
        for k in range(selectors.binaries):
            if (new ^ old) >> k & 1:
                assign(walk, k, other_value(walk, k))
    assign(walk, conjugate.selector, gamma(stream, conjugate.gamma[0]) / rate)
    for k in range(selectors.binaries):
        walk.interpreter.values[selectors.chance[k]] = walk.interpreter.values[selectors.reported[k]]
