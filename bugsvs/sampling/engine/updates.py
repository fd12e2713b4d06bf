"""Keeps a ``Factor`` in step with the model, and draws the coefficients from it."""

from __future__ import annotations

import math

from bugsvs.interpreter.native import Ints, Reals, linked, shifted
from bugsvs.interpreter.vectors import copy
from bugsvs.jit import inlined
from bugsvs.sampling.engine.factor import (
    FOLDED_MEAN,
    HEAD,
    INVERSE_PIVOT,
    MEAN,
    PRIOR_INVERSE_PIVOT,
    SOLVED,
    Factor,
    factorise_from,
    fit_of,
    has_means,
    is_present,
    row_of,
    score_of,
    share_a_block,
    short_dot,
    solve,
    start_of_row,
)

_WORTH_A_SHORT_CUT = 3  # rows to rebuild


@inlined
def _append(factor: Factor, j: int) -> bool:
    """Gives j the next row, unless the factor is full."""
    size = factor.size[0]
    if size == factor.capacity:
        factor.overflows[0] += 1
        return False
    factor.member[size] = j
    factor.position[j] = size
    factor.size[0] = size + 1
    return True


@linked
def rebuild(factor: Factor) -> float:
    """Starts afresh, with the coefficients in their standard order, and returns the log marginal likelihood."""
    factor.size[0] = 0
    fits = True
    for k in range(factor.coefficients.size):
        j = factor.coefficients.order[k]
        factor.position[j] = -1
        if is_present(factor, j):
            fits = _append(factor, j)
    return factorise_from(factor, 0) if fits else -math.inf


@linked
def reorder(factor: Factor) -> float:
    """As ``rebuild``, for a factor whose members are already right. It spares a look at all the others."""
    rank = factor.coefficients.rank
    for i in range(1, factor.size[0]):
        j = factor.member[i]
        place = i
        while place and rank[factor.member[place - 1]] > rank[j]:
            factor.member[place] = factor.member[place - 1]
            place -= 1
        factor.member[place] = j
    for i in range(factor.size[0]):
        factor.position[factor.member[i]] = i
    return factorise_from(factor, 0)


@linked
def propose(factor: Factor, touched: Ints, count: int, everything: bool) -> float:
    """Follows a change in the gates or priors of the ``touched`` coefficients. ``undo`` takes it back."""
    before = factor.old_size[0] = factor.size[0]
    start = 0 if everything else before + 0
    for k in range(count):
        if factor.position[touched[k]] >= 0:
            start = min(start, factor.position[touched[k]])
    factor.first_changed[0] = factor.size[0] = start
    if start < before:
        copy(factor.old_rows, row_of(factor, start), start_of_row(before) - start_of_row(start))
    for i in range(start, before):
        j = factor.old_member[i] = factor.member[i]
        factor.position[j] = -1
        if is_present(factor, j):
            _append(factor, j)
    for k in range(count):
        j = touched[k]
        if factor.position[j] < 0 and is_present(factor, j) and not _append(factor, j):
            return -math.inf
    return factorise_from(factor, start)


@linked
def undo(factor: Factor) -> None:
    start = factor.first_changed[0]
    before = factor.old_size[0]
    for i in range(start, factor.size[0]):
        factor.position[factor.member[i]] = -1
    for i in range(start, before):
        factor.member[i] = factor.old_member[i]
        factor.position[factor.member[i]] = i
    if start < before:
        copy(row_of(factor, start), factor.old_rows, start_of_row(before) - start_of_row(start))
    factor.size[0] = before


@linked
def gain_without(factor: Factor, j: int) -> float:
    """What ``propose`` would add if j had merely left, in k^2 steps for its k^3; NaN if that is not the case.

    With u = inverse(L) e_j, the pivot that j would have in the last row is 1 / (u' inverse(D) u).
    """
    first = factor.position[j]
    size = factor.size[0]
    if first < 0 or size - first < _WORTH_A_SHORT_CUT or is_present(factor, j) or has_means(factor):
        return math.nan
    u = factor.work
    prior_u = factor.more_work
    u[0] = prior_u[0] = 1.0
    own = row_of(factor, first)
    variance = own[INVERSE_PIVOT]
    prior_variance = own[PRIOR_INVERSE_PIVOT]
    mean = own[SOLVED] * own[INVERSE_PIVOT]
    for k in range(1, size - first):
        i = first + k
        row = row_of(factor, i)
        u[k] = -short_dot(u, shifted(row, HEAD + first), k)
        prior_u[k] = 0.0
        if share_a_block(factor, factor.member[i], j):
            prior_u[k] = -short_dot(prior_u, shifted(row, HEAD + i + first), k)
        variance += u[k] * u[k] * row[INVERSE_PIVOT]
        prior_variance += prior_u[k] * prior_u[k] * row[PRIOR_INVERSE_PIVOT]
        mean += u[k] * row[SOLVED] * row[INVERSE_PIVOT]
    fit = fit_of(factor)
    own_fit = (mean * mean / variance - own[FOLDED_MEAN] ** 2 * prior_variance) / 2
    return score_of(factor, fit - own_fit) - score_of(factor, fit) - math.log(variance / prior_variance) / 2


@linked
def colour(factor: Factor, noise: Reals) -> None:
    """Sets the present coefficients to their conditional mean, plus standard ``noise`` made to their covariance.

    ``noise`` has a place for every coefficient, present or not.
    """
    x = factor.work
    solve(factor, x)
    for i in range(factor.size[0]):
        variance = row_of(factor, i)[INVERSE_PIVOT]
        x[i] = x[i] * variance + noise[factor.member[i]] * math.sqrt(variance)
    for i in range(factor.size[0] - 1, -1, -1):
        row = row_of(factor, i)
        value = x[i]
        factor.values[factor.coefficients.cell[factor.member[i]]] = row[MEAN] + value
        for k in range(i):
            x[k] -= row[HEAD + k] * value


@linked
def whiten(factor: Factor, noise: Reals) -> None:
    """The inverse of ``colour``."""
    x = factor.work
    solved = factor.more_work
    solve(factor, solved)
    for i in range(factor.size[0]):
        row = row_of(factor, i)
        x[i] = factor.values[factor.coefficients.cell[factor.member[i]]] - row[MEAN]
        for k in range(i):
            x[k] += row[HEAD + k] * x[i]
    for i in range(factor.size[0]):
        variance = row_of(factor, i)[INVERSE_PIVOT]
        noise[factor.member[i]] = (x[i] - solved[i] * variance) / math.sqrt(variance)
