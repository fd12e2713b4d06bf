"""Finds a latent Gaussian field, such as a CAR effect or a random walk, and a normal approximation to its conditional.

The approximation is exp(b'x - x'Qx / 2). It has the quadratic part of the density as it is. For the rest it has
h eta - d eta^2 / 2 for each linear predictor eta, with numbers d and h that burn-in fits.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bugsvs.algebra import ops
from bugsvs.algebra.sparse_cholesky import FactorPattern, factor_pattern, minimum_degree_ranks, places_in
from bugsvs.algebra.store import spans
from bugsvs.algebra.traverse import depths, descendants, sources
from bugsvs.graph.target import Target
from bugsvs.interpreter.programs import reach
from bugsvs.language.entries import Space
from bugsvs.latent.candidates import work_of
from bugsvs.latent.quadratic_part import QuadraticPart, Summands
from bugsvs.latent.scopes import offsets
from bugsvs.selection.linearity import Entries, NotRecognised, expand

_SMALLEST_FIELD = 10
_LONG_SERIES = 1000
_MOST_HYPERPARAMETERS = 8
_MOST_CONSTRAINTS = 12
_PRODUCTS_FOR_EACH_ARGUMENT = 100
_ENTRIES_FOR_EACH_ARGUMENT = 10
_LARGEST_MODEL = 1_000_000
_RIDGE = 1e-8
"""Of the diagonal. Before the zero sum is imposed, an intrinsic field and a flat intercept make Q singular."""


@dataclass
class GaussianField:
    unknowns: np.ndarray
    """In the order of the factor."""
    hyperparameters: np.ndarray
    constraints: np.ndarray
    """Rows whose products with the field are 0."""
    pattern: FactorPattern
    place: np.ndarray
    cell: np.ndarray
    """Each of these cells, times a weight, adds to its place: one of Q's in the pattern, or after those one of b's."""
    parts: Entries
    """Weight ``row`` holds ``weight`` times element ``gate`` of (1, d, h)."""
    predictors: np.ndarray
    rest: Summands
    is_separable: bool
    """Whether each summand of the rest reads one predictor and no hyperparameter, as the approximation assumes."""

    def weights(self, curvature: np.ndarray, pull: np.ndarray) -> np.ndarray:
        parts = self.parts
        return np.bincount(parts.row, parts.weight * np.r_[1.0, curvature, pull][parts.gate], len(self.place))


def _may_belong(target: Target, smooth: np.ndarray) -> np.ndarray:
    """Marks those that can take either sign, and that bound no other."""
    graph = target.graph
    table = graph.unknowns
    lower, upper = graph.bounds()
    is_flat = np.array([r.distribution.space in (Space.FREE, Space.ZERO_SUM) for r in graph.relations], bool)
    marks = np.zeros(len(lower), bool)
    marks[smooth] = True
    marks &= is_flat[graph.nodes.relation[table.node]] & (lower < 0) & (upper > 0)
    return marks & ~target.unknowns_behind(np.r_[table.lower[smooth], table.upper[smooth]])


def _in_tied_statements(target: Target, among: np.ndarray) -> np.ndarray:
    """Marks those of statements whose prior ties many together: one long vector, or nodes that read one another."""
    graph = target.graph
    table = graph.unknowns
    relation = graph.nodes.relation[table.node]
    found = np.zeros(len(among), bool)
    for number in np.flatnonzero(np.bincount(relation[among]) >= _SMALLEST_FIELD):
        own = among & (relation == number)
        is_long = np.bincount(table.node[own]).max() >= _SMALLEST_FIELD
        if is_long or (own & target.unknowns_behind(graph.nodes.parents[table.node[own]])).any():
            found |= own
    return found


def _linear_forms(part: QuadraticPart, cells: np.ndarray) -> Entries:
    """Sorted by row. An offset is an entry whose cell is ONE."""
    form = expand(part.products, part.depth, part.kind, cells)
    number, gate = part.products.split(form.offset.ids)
    shifts = Entries(np.arange(len(cells)), np.full(len(cells), ops.ONE), gate, number)
    found = Entries(*map(np.concatenate, zip(form.terms, shifts.where(number != 0), strict=True)))
    order = np.argsort(found.row, kind="stable")
    return Entries(*(column[order] for column in found))


def _scales(target: Target, seeds: np.ndarray) -> np.ndarray:
    """Marks the unknowns that multiply the marked ones, or their squares."""
    graph = target.graph
    part = QuadraticPart(graph.store, target.terms, graph.unknowns.cell[seeds])
    forms = _linear_forms(part, np.unique(np.r_[part.exact.left, part.exact.right, part.predictors()]))
    return target.unknowns_behind(np.r_[part.exact.gate, forms.gate[forms.cell != ops.ONE]])


def scales_of_a_field(before: Target, after: Target) -> np.ndarray:
    """Marks what an integral took out, if it is the precision of a field that stays, or of data on such a field."""
    gone = before.sampled & ~after.sampled
    smooth = np.flatnonzero(after.sampled & ~after.graph.unknowns.discrete)
    if not gone.any() or after.live.sum() > _LARGEST_MODEL:
        return np.zeros_like(gone)
    tied = _in_tied_statements(after, _may_belong(after, smooth))
    with suppress(NotRecognised), np.errstate(all="ignore"):
        if tied.any():
            return gone & _scales(before, tied)
    return np.zeros_like(gone)


def is_a_long_series(target: Target) -> bool:
    """Whether the whole target is a long normal series and its hyperparameters.

    Its integral would write a Kalman filter out in cells, which is slower to plan and to run than the field's step.
    """
    graph = target.graph
    table = graph.unknowns
    if target.sampled.sum() < _LONG_SERIES or (target.sampled & table.discrete).any() or graph.nodes.ring.any():
        return False
    depth = depths(graph.store, table.cell, sources(graph.store, table.cell, graph.nodes.parents[table.node]), True)
    if np.count_nonzero(np.bincount(depth[table.cell[target.sampled]])) < _LONG_SERIES:
        return False
    field = find_field(target, np.flatnonzero(target.sampled))
    return field is not None and not len(field.predictors)


def _zero_sums(target: Target, unknowns: np.ndarray) -> list[np.ndarray]:
    """For each sum, the places of its parts among the unknowns."""
    graph = target.graph
    place = np.full(graph.store.size, -1)
    place[graph.unknowns.cell[unknowns]] = np.arange(len(unknowns))
    tied = [r.value.ids for r in graph.relations if r.distribution.space is Space.ZERO_SUM]
    rows = (row for cells in tied for row in place[cells.reshape(-1, cells.shape[-1])])
    return [row[row >= 0] for row in rows if (row >= 0).any()]


def _multiplied_out(part: QuadraticPart, sums: Summands, most: int) -> tuple[Entries, np.ndarray]:
    """Products of two unknowns, or of one and ONE: a ``row`` is a summand, and the second cells come apart."""
    cells, which = np.unique(np.r_[sums.left, sums.right], return_inverse=True)
    forms = _linear_forms(part, cells)
    first = offsets(np.bincount(forms.row, minlength=len(cells)))
    left, right = np.split(which, 2)
    heights, widths = np.diff(first)[left], np.diff(first)[right]
    if heights @ widths > most:
        raise NotRecognised("too many unknowns meet in one term")
    row = np.repeat(np.arange(len(left)), heights)
    a = np.repeat(spans(first[left], heights), widths[row])
    b = spans(first[right][row], widths[row])
    row = np.repeat(row, widths[row])
    is_needed = (forms.cell[a] != ops.ONE) | (forms.cell[b] != ops.ONE)
    row, a, b = row[is_needed], a[is_needed], b[is_needed]
    gate = part.products.of(sums.gate[row], part.products.of(forms.gate[a], forms.gate[b]))
    return Entries(row, forms.cell[a], gate, sums.number[row] * forms.weight[a] * forms.weight[b]), forms.cell[b]


def _is_separable(target: Target, rest: Summands, predictors: np.ndarray, hyperparameters: np.ndarray) -> bool:
    read = reach(target.children, predictors, len(target.live))
    is_predictor = np.zeros(len(target.live), bool)
    is_predictor[predictors] = True
    scaled = descendants(target.children, target.graph.unknowns.cell[hyperparameters], is_predictor)
    if read is None or (rest.right != ops.ONE).any() or scaled[rest.left].any():
        return False
    if target.unknowns_behind(rest.gate)[hyperparameters].any():
        return False
    return bool((np.bincount(read.cell, minlength=len(target.live))[rest.left] <= 1).all())


def _approximated(target: Target, unknowns: np.ndarray, hyperparameters: np.ndarray) -> GaussianField | None:
    graph = target.graph
    size = len(unknowns)
    work = work_of(target)
    sums = _zero_sums(target, unknowns)
    if len(sums) > _MOST_CONSTRAINTS:
        return None
    part = QuadraticPart(graph.store, target.terms, graph.unknowns.cell[unknowns])
    eta = part.predictors()
    ones = np.full(len(eta), ops.ONE, np.int32)
    pulls = Summands(np.ones(len(eta)), ones, eta, ones)
    everything = Summands.joined(part.exact, pulls.of(eta, eta, -0.5), pulls)
    products, other = _multiplied_out(part, everything, _ENTRIES_FOR_EACH_ARGUMENT * work)
    index = np.full(graph.store.size, size)
    index[graph.unknowns.cell[unknowns]] = np.arange(size)
    i, j = np.maximum(index[products.cell], index[other]), np.minimum(index[products.cell], index[other])
    links = np.unique((i << 32 | j)[(i > j) & (i < size)])
    rank = np.r_[minimum_degree_ranks(links >> 32, links & 0xFFFFFFFF, size), size]
    ends = rank[links >> 32], rank[links & 0xFFFFFFFF]
    pattern = factor_pattern(np.maximum(*ends), np.minimum(*ends), size, _PRODUCTS_FOR_EACH_ARGUMENT * work)
    if pattern is None or not np.isfinite(products.weight).all():
        return None
    constraints = np.zeros((len(sums), size))
    for row, own in zip(constraints, sums, strict=True):
        row[rank[own]] = 1
    i, j = np.maximum(rank[i], rank[j]), np.minimum(rank[i], rank[j])
    place = np.where(i == size, len(pattern.row) + j, places_in(pattern, i, j))
    weight = products.weight * np.select([i == size, i == j], [1, -2 * (1 + _RIDGE * constraints.any(axis=0)[j])], -1)
    keys, entry = np.unique(products.gate.astype(np.int64) << 32 | place, return_inverse=True)
    return GaussianField(
        unknowns=unknowns[np.argsort(rank[:-1])],
        hyperparameters=hyperparameters,
        constraints=constraints,
        pattern=pattern,
        place=keys & 0xFFFFFFFF,
        cell=keys >> 32,
        parts=Entries(entry, products.gate, np.maximum(products.row + 1 - len(part.exact.left), 0), weight),
        predictors=eta,
        rest=part.rest,
        is_separable=_is_separable(target, part.rest, eta, hyperparameters),
    )


def find_field(target: Target, smooth: np.ndarray) -> GaussianField | None:
    """Parts the smooth unknowns into a field and a few hyperparameters. It adds cells to the target's graph."""
    members = _may_belong(target, smooth)
    if len(smooth) - members.sum() > _MOST_HYPERPARAMETERS or target.live.sum() > _LARGEST_MODEL:
        return None
    tied = _in_tied_statements(target, members)
    if not tied.any():
        return None
    node = target.graph.unknowns.node
    relation = target.graph.nodes.relation[node]
    is_many = np.bincount(relation, members)[relation] >= _SMALLEST_FIELD
    try:
        with np.errstate(all="ignore"):
            members &= ~_scales(target, members & is_many)
            members &= ~np.isin(node, node[smooth[~members[smooth]]])  # a zero sum cannot be split
            hyperparameters = smooth[~members[smooth]]
            if len(hyperparameters) > _MOST_HYPERPARAMETERS or not (members & tied).any():
                return None
            return _approximated(target, np.flatnonzero(members), hyperparameters)
    except NotRecognised:
        return None
