"""The marginal likelihood of the present model, from a Cholesky factorisation that is updated row by row.

With effects t = gate x coefficient, the log-likelihood is a ``Quadratic``, and the prior is normal with mean m and
precision Q. Let P = s G H G + Q = L D L' and r = s G (b - H G m), over the coefficients that are present. Integrating
them out leaves the log-likelihood at m, plus (log |Q| - log |P| + r' inverse(P) r) / 2. Rows before the first one that
changes are kept.

A mean would change r in every row, so that of an independent prior is folded in: it counts as 0 above, Q m is added to
its own r, and Q m^2 / 2 is taken from the result.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bugsvs.algebra.ops import ZERO
from bugsvs.interpreter.native import Ints, Reals, linked, shifted
from bugsvs.interpreter.vectors import add_scaled, dot, fill
from bugsvs.jit import inlined, inner
from bugsvs.sampling.engine.gated import GatedBlock, correlation
from bugsvs.sampling.engine.quadratic import Coefficients, Quadratic, column_of, gram_entry, weighted_dot

# A row of the factor holds these numbers, then its row of L, then that of the prior's own factor.
INVERSE_PIVOT = 0
PRIOR_INVERSE_PIVOT = 1
SOLVED = 2  # its element of inverse(L) r, leaving out the means that are not folded in
RUNNING_SPREAD = 3  # (log |Q| - log |P|) / 2, up to this row
RUNNING_FIT = 4  # r' inverse(P) r / 2, up to this row
GATE = 5
MEAN = 6  # 0 if it is folded in
FOLDED_MEAN = 7  # Q m
MEANS_SO_FAR = 8  # 0 unless some row up to this one has a mean that is not folded in
HEAD = 9

_LARGEST_FOLDED = 1e4  # beyond it, the two terms of a folded mean would cancel too many digits
_CANCELLED = 1e-11  # a pivot that is a smaller share of its diagonal entry has lost most of its digits
_WORTH_VECTORISING = 16


class Conjugate(NamedTuple):
    """An unknown t with a gamma prior, to which s and Q are proportional. Its selector is -1 if there is none."""

    selector: int
    cell: int
    gamma: Reals
    """The prior's shape plus n / 2, and its rate."""
    held: Ints
    """Marks a coefficient with another prior, orthogonal to the rest. It keeps its value meanwhile."""


class Factor(NamedTuple):
    values: Reals
    coefficients: Coefficients
    quadratic: Quadratic
    gated: GatedBlock
    conjugate: Conjugate
    capacity: int
    size: Ints
    """How many coefficients are present."""
    member: Ints
    """The coefficient of each row."""
    position: Ints
    """The row of each coefficient, or -1."""
    rows: Reals
    is_collapsed: Ints
    """Whether the conjugate precision is integrated out too."""
    overflows: Ints
    """How many models were too large to hold."""
    first_changed: Ints
    """With the next three, what ``undo`` needs."""
    old_size: Ints
    old_member: Ints
    old_rows: Reals
    work: Reals
    more_work: Reals
    residual: Reals


def storage_for(capacity: int) -> int:
    return (HEAD + capacity) * (capacity + 1)


@inlined
def start_of_row(i: int) -> int:
    return (HEAD - 1 + i) * i


@inlined
def row_of(factor: Factor, i: int) -> Reals:
    return shifted(factor.rows, start_of_row(i))


@inlined
def variant_of(factor: Factor) -> int:
    quadratic = factor.quadratic
    return quadratic.first_table[0] + int(factor.values[quadratic.variant]) - quadratic.lowest


@inlined
def scale_of(factor: Factor) -> float:
    return factor.values[factor.quadratic.scale] * factor.quadratic.power[0]


@inlined
def cross(factor: Factor, variant: int, j: int, k: int) -> float:
    return gram_entry(factor.quadratic, factor.coefficients.size, variant, j, k)


@inlined
def prior_precision(factor: Factor, j: int, k: int) -> float:
    """Q[j, k], for two coefficients of one block."""
    table = factor.coefficients
    entry = table.row_start[j] + k - table.block_start[j]
    if table.block_start[j] == factor.gated.first and j != k:
        own = factor.values[table.precision[entry - k + j]]
        return math.sqrt(own * factor.values[table.precision[entry]]) * correlation(factor.gated, j, k)
    return table.multiple[entry] * factor.values[table.precision[entry]]


@inlined
def share_a_block(factor: Factor, j: int, k: int) -> bool:
    return factor.coefficients.block_start[j] == factor.coefficients.block_start[k]


@inlined
def has_flat_prior(factor: Factor, j: int) -> bool:
    table = factor.coefficients
    return table.precision[table.row_start[j]] == ZERO and table.block_size[j] == 1


@inlined
def is_present(factor: Factor, j: int) -> bool:
    return factor.values[factor.coefficients.gate[j]] != 0 or factor.coefficients.tied[j] != 0


@inlined
def short_dot(a: Reals, b: Reals, n: int) -> float:
    if n >= _WORTH_VECTORISING:
        return dot(a, b, n)
    total = other = 0.0
    for i in range(n):
        total, other = other, total + a[i] * b[i]  # two sums in turn, so that neither waits for the other
    return total + other


@inner
def _pivot_from_columns(factor: Factor, i: int) -> float:
    """D[i] as u'Pu, where L'u = e_i. A sum of squares keeps the digits that a nearly dependent column cancels."""
    quadratic = factor.quadratic
    u = factor.more_work
    fill(u, 0.0, i)
    u[i] = 1.0
    for k in range(i, 0, -1):
        add_scaled(u, -u[k], shifted(row_of(factor, k), HEAD), k)
    fill(factor.residual, 0.0, quadratic.rows)
    from_prior = 0.0
    for k in range(i + 1):
        j = factor.member[k]
        add_scaled(factor.residual, u[k] * row_of(factor, k)[GATE], column_of(quadratic, j), quadratic.rows)
        for other in range(i + 1):
            if share_a_block(factor, j, factor.member[other]):
                from_prior += u[k] * u[other] * prior_precision(factor, j, factor.member[other])
    weights = shifted(quadratic.weights, variant_of(factor) * quadratic.rows)
    from_data = weighted_dot(factor.residual, factor.residual, weights, quadratic.rows)
    return scale_of(factor) * from_data + from_prior


@inlined
def _prior_pivot(factor: Factor, i: int) -> float:
    """Fills row i of the prior's own factor. A singular block gives 0."""
    j = factor.member[i]
    if has_flat_prior(factor, j):
        return 1.0
    pivot = diagonal = prior_precision(factor, j, j)
    if factor.coefficients.block_size[j] == 1:
        return pivot
    row = shifted(row_of(factor, i), HEAD + i)
    solved = factor.more_work
    for k in range(i):
        above = row_of(factor, k)
        solved[k] = 0.0
        if share_a_block(factor, j, factor.member[k]):
            solved[k] = prior_precision(factor, factor.member[k], j) - short_dot(solved, shifted(above, HEAD + k), k)
        row[k] = solved[k] * above[PRIOR_INVERSE_PIVOT]
        pivot -= solved[k] * row[k]
    return pivot if pivot > _CANCELLED * diagonal else 0.0


@inlined
def _build_row(factor: Factor, variant: int, i: int) -> bool:
    table = factor.coefficients
    values = factor.values
    solved = factor.work
    scale = scale_of(factor)
    j = factor.member[i]
    row = row_of(factor, i)
    gate = row[GATE] = values[table.gate[j]]
    in_block = table.block_size[j] > 1
    precision = prior_precision(factor, j, j)
    mean = values[table.mean[j]]
    folded = precision * mean if not in_block and precision * mean * mean < _LARGEST_FOLDED else 0.0
    pivot = diagonal = scale * gate * gate * cross(factor, variant, j, j) + precision
    rest = scale * gate * factor.quadratic.linear[variant * table.size + j] + folded
    for k in range(i):
        other = factor.member[k]
        above = row_of(factor, k)
        entry = scale * gate * above[GATE] * cross(factor, variant, other, j)
        if in_block and share_a_block(factor, other, j):
            entry += prior_precision(factor, other, j)
        solved[k] = entry - short_dot(solved, shifted(above, HEAD), k)
        row[HEAD + k] = solved[k] * above[INVERSE_PIVOT]
        pivot -= solved[k] * row[HEAD + k]
        rest -= row[HEAD + k] * above[SOLVED]
    prior_pivot = _prior_pivot(factor, i)
    if not prior_pivot > 0:
        return False
    if pivot < _CANCELLED * diagonal and not has_flat_prior(factor, j):
        pivot = _pivot_from_columns(factor, i)
    if scale == 0 and has_flat_prior(factor, j):
        pivot = 1.0  # under the prior alone, such a coefficient is its own noise
    if not 0 < pivot < math.inf:
        return False
    row[INVERSE_PIVOT] = 1 / pivot
    row[PRIOR_INVERSE_PIVOT] = 1 / prior_pivot
    row[SOLVED] = rest
    row[MEAN] = mean if folded == 0 else 0.0
    row[FOLDED_MEAN] = folded
    row[RUNNING_SPREAD] = math.log(prior_pivot / pivot) / 2
    row[RUNNING_FIT] = (rest * rest / pivot - folded * mean) / 2
    if factor.is_collapsed[0] and factor.conjugate.held[j]:
        effect = gate * values[table.cell[j]]
        row[MEAN] = row[RUNNING_SPREAD] = 0.0
        row[RUNNING_FIT] = scale * effect * (factor.quadratic.linear[j] - effect * cross(factor, variant, j, j) / 2)
    row[MEANS_SO_FAR] = abs(gate * row[MEAN])
    if i:
        above = row_of(factor, i - 1)
        row[RUNNING_SPREAD] += above[RUNNING_SPREAD]
        row[RUNNING_FIT] += above[RUNNING_FIT]
        row[MEANS_SO_FAR] += above[MEANS_SO_FAR]
    return True


@inlined
def has_means(factor: Factor) -> bool:
    """Whether some present coefficient has a prior mean that is not folded in."""
    return factor.size[0] > 0 and row_of(factor, factor.size[0] - 1)[MEANS_SO_FAR] != 0


@linked
def solve(factor: Factor, out: Reals) -> float:
    """Sets ``out`` to inverse(L) r, and returns what the prior means add to the marginal likelihood."""
    size = factor.size[0]
    if not has_means(factor):
        for i in range(size):
            out[i] = row_of(factor, i)[SOLVED]
        return 0.0
    variant = variant_of(factor)
    scale = scale_of(factor)
    gain = 0.0
    for i in range(size):
        row = row_of(factor, i)
        linear = factor.quadratic.linear[variant * factor.coefficients.size + factor.member[i]]
        from_means = 0.0
        for k in range(size):
            other = row_of(factor, k)
            if other[MEAN] != 0:
                from_means += cross(factor, variant, factor.member[k], factor.member[i]) * other[GATE] * other[MEAN]
        out[i] = scale * row[GATE] * (linear - from_means) + row[FOLDED_MEAN] - short_dot(out, shifted(row, HEAD), i)
        gain += scale * row[GATE] * row[MEAN] * (linear - from_means / 2)
        gain += (out[i] * out[i] - row[SOLVED] * row[SOLVED]) * row[INVERSE_PIVOT] / 2
    return gain


@inlined
def fit_of(factor: Factor) -> float:
    """The part of the log marginal likelihood that is proportional to a conjugate precision."""
    fit = scale_of(factor) * factor.quadratic.constant[variant_of(factor)]
    if factor.size[0]:
        from_means = solve(factor, factor.work) if has_means(factor) else 0.0
        fit += row_of(factor, factor.size[0] - 1)[RUNNING_FIT] + from_means
    return fit


@inlined
def conjugate_rate(factor: Factor, fit: float) -> float:
    """The rate of the conjugate precision's gamma posterior."""
    return factor.conjugate.gamma[1] - min(fit, 0.0) / factor.values[factor.conjugate.cell]


@inlined
def score_of(factor: Factor, fit: float) -> float:
    """Over t's gamma prior, t^(n / 2) exp(fit) integrates to (rate - fit / t)^-(shape + n / 2), times a constant."""
    if not factor.is_collapsed[0]:
        # Minus a sum of squares, which rounding must not make positive at an absurd precision.
        return min(fit, 0.0) if factor.quadratic.scaled_rows else fit
    return -factor.conjugate.gamma[0] * math.log(conjugate_rate(factor, fit))


@linked
def factorise_from(factor: Factor, start: int) -> float:
    """Builds the rows from ``start`` on, and returns the log marginal likelihood, less ``scale_term``."""
    size = factor.size[0]
    variant = variant_of(factor)
    for i in range(start, size):
        if not _build_row(factor, variant, i):
            return -math.inf
    total = score_of(factor, fit_of(factor)) + (row_of(factor, size - 1)[RUNNING_SPREAD] if size else 0.0)
    return total if total < math.inf else -math.inf


@inlined
def scale_term(factor: Factor) -> float:
    """The part of the marginal likelihood that only the errors' precision changes, which the rest leaves out."""
    quadratic = factor.quadratic
    exponent = quadratic.power[0] * quadratic.scaled_rows / 2
    return exponent * math.log(factor.values[quadratic.scale]) if exponent else 0.0
