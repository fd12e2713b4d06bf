"""The normal priors of a regression's coefficients, as cells. For any other prior they are free, to be fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bugsvs.algebra import ops
from bugsvs.algebra.evaluate import evaluate
from bugsvs.algebra.store import spans
from bugsvs.graph.model import Graph
from bugsvs.graph.trial_states import trial_states
from bugsvs.language.gated import GatedNormal
from bugsvs.selection.linearity import NotRecognised
from bugsvs.selection.regression import Regression

_TRIAL_STATES = 40
_FEWEST_TRIAL_STATES = 7
_MOST_TRIAL_VALUES = 200_000
_ROUNDING = 1e-10
_VAGUE_SLAB = 100
_STATES_TO_FIND_SLABS = 4


@dataclass
class Priors:
    """The coefficients of one node form a block. Coefficient j's row of its precision starts at ``row_start[j]``."""

    mean: np.ndarray
    precision: np.ndarray
    multiple: np.ndarray
    """While both its coefficients are in, an entry is its multiple times its cell. See ``_as_multiples``."""
    row_start: np.ndarray
    block_start: np.ndarray
    block_size: np.ndarray
    tied: np.ndarray
    """Marks the coefficients that stay correlated with others while their gate is shut."""
    restless: np.ndarray
    """Off-diagonal cells that discrete unknowns change while both their coefficients are in."""
    is_gated: np.ndarray
    """Marks the block of a ``GatedNormal``. Its coefficients share one row, which holds the diagonal."""

    @property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each cell of ``precision``."""
        own = np.arange(len(self.mean))
        counts = np.where(self.is_gated, 1, self.block_size)
        return np.repeat(own, counts), spans(np.where(self.is_gated, own, self.block_start), counts)

    @property
    def diagonal(self) -> np.ndarray:
        return self.precision[self.row_start + np.arange(len(self.mean)) - self.block_start]


def _as_written(graph: Graph, regression: Regression) -> Priors:
    nodes = np.unique(graph.unknowns.node[regression.coefficients])
    means = []
    precisions = []
    sizes = []
    gated = []
    for number in np.unique(graph.nodes.relation[nodes]):
        relation = graph.relations[number]
        rows = graph.nodes.row[nodes[graph.nodes.relation[nodes] == number]]
        shape = relation.value.shape[1:]
        mean, matrix = relation.arguments_at(rows)[:2] or [graph.cells(np.array([ops.ZERO]))] * 2
        means.append(mean.broadcast((len(rows), *shape)).ids.ravel())
        gated.append(np.full(len(means[-1]), isinstance(relation.distribution, GatedNormal)))
        precisions.append(matrix.broadcast((len(rows), *shape, *(() if gated[-1].any() else shape))).ids.ravel())
        sizes.append(np.full(len(rows), int(np.prod(shape))))
    size = np.concatenate(sizes)
    block_start = np.repeat(np.cumsum(size) - size, size)
    block_size = np.repeat(size, size)
    precision = np.concatenate(precisions)
    is_gated = np.concatenate(gated)
    counts = np.where(is_gated, 1, block_size)
    row_start = np.cumsum(counts) - counts
    row_start[is_gated] = row_start[block_start[is_gated]]
    centres = np.concatenate(means)
    others = np.flatnonzero(regression.other_priors)
    centres[others], precision[row_start[others]] = graph.store.unknowns(2 * len(others)).reshape(2, -1)
    return Priors(
        mean=centres,
        precision=precision,
        multiple=np.ones(len(precision)),
        row_start=row_start,
        block_start=block_start,
        block_size=block_size,
        tied=np.zeros(len(centres), bool),
        restless=precision[:0],
        is_gated=is_gated,
    )


def _as_multiples(graph: Graph, gates: np.ndarray, matrix: np.ndarray) -> np.ndarray | None:
    """Each entry of a block over its row's diagonal, if that is one number whenever both coefficients are in.

    So it is under a g-prior. No off-diagonal cell then needs computing, and a flip costs the same at any width. It is
    a polynomial identity test: the ratios must agree at random values of all that they read.
    """
    count = int(np.clip(_MOST_TRIAL_VALUES // matrix.size, _FEWEST_TRIAL_STATES, _TRIAL_STATES))
    states = trial_states(graph, count, varied=True)
    discrete = graph.unknowns.discrete
    states[1, discrete] = states[0, discrete]
    states[2:4, discrete] = np.nan_to_num(graph.bounds()[0][discrete], neginf=0.0)
    multiples = np.full(matrix.shape, np.nan)
    times_seen = np.zeros(matrix.shape, np.int8)
    for values in evaluate(graph.store, np.r_[gates, matrix.ravel()], graph.unknowns.cell, states):
        is_in = values[: len(gates)] != 0
        entries = values[len(gates) :].reshape(matrix.shape)
        both_in = np.outer(is_in, is_in)
        if (entries[~both_in & ~np.eye(len(gates), dtype=bool)] != 0).any():
            return None
        ratios = entries / entries.diagonal()[:, None]
        multiples = np.where(both_in & (times_seen == 0), ratios, multiples)
        if not (np.abs(ratios - multiples) <= _ROUNDING * np.abs(multiples))[both_in].all():
            return None
        times_seen += both_in
    return multiples if (times_seen > 1).all() else None


def _with_ties(graph: Graph, gates: np.ndarray, priors: Priors, examined: np.ndarray) -> Priors:
    """Fills in ``tied`` and ``restless`` for the ``examined`` coefficients."""
    row = np.repeat(examined, priors.block_size[examined])
    column = spans(priors.block_start[examined], priors.block_size[examined])
    row, column = row[row != column], column[row != column]
    cells = priors.precision[priors.row_start[row] + column - priors.block_start[row]]
    values = evaluate(graph.store, np.r_[gates, cells], graph.unknowns.cell, trial_states(graph, _TRIAL_STATES))
    is_shut = values[:, : len(gates)] == 0
    entries = values[:, len(gates) :]
    tied = np.isin(priors.block_start, priors.block_start[row[(is_shut[:, row] & (entries != 0)).any(axis=0)]])
    both_in = tied[row] | ~is_shut[:, row] & ~is_shut[:, column]
    highest = np.where(both_in, entries, -np.inf).max(axis=0)
    lowest = np.where(both_in, entries, np.inf).min(axis=0)
    return replace(priors, tied=tied, restless=cells[tied[row] | (both_in.sum(axis=0) < 2) | (highest != lowest)])


def _require_same_gates(graph: Graph, regression: Regression, block: np.ndarray) -> None:
    of_prior = graph.relation_of(regression.coefficients[block][0]).arguments[2].ids[0]
    cells = np.r_[of_prior, regression.gates.ids[block]]
    is_open = evaluate(graph.store, cells, graph.unknowns.cell, trial_states(graph, _TRIAL_STATES)) != 0
    if not np.array_equal(*np.split(is_open, 2, axis=1)):
        raise NotRecognised("the prior and the predictor leave out different terms")


def priors_of(graph: Graph, regression: Regression) -> Priors:
    priors = _as_written(graph, regression)
    gates = regression.gates.ids
    if priors.is_gated.any():
        _require_same_gates(graph, regression, priors.is_gated)
    is_general = (priors.block_size > 1) & ~priors.is_gated
    for start in np.unique(priors.block_start[is_general]).tolist():
        size = int(priors.block_size[start])
        entries = slice(priors.row_start[start], priors.row_start[start] + size * size)
        matrix = priors.precision[entries].reshape(size, size)
        if regression.gates[start : start + size].is_constant or graph.cells(matrix).is_constant:
            continue
        with np.errstate(all="ignore"):
            multiples = _as_multiples(graph, gates[start : start + size], matrix)
        if multiples is not None:
            priors.multiple[entries] = multiples.ravel()
            priors.precision[entries] = np.repeat(matrix.diagonal(), size)
            is_general[start : start + size] = False
    return _with_ties(graph, gates, priors, np.flatnonzero(is_general)) if is_general.any() else priors


def vague_slabs(graph: Graph, regression: Regression, governed: np.ndarray) -> list[str]:
    """Lindley's paradox. Only slabs that are fixed numbers are judged."""
    priors = _as_written(graph, regression)
    selectable = governed[regression.coefficients]
    # A term may be in at any value of its node, so its slab is the widest prior that meets an open gate.
    states = np.vstack([trial_states(graph, _STATES_TO_FIND_SLABS), graph.bounds()[0]])
    states = np.where(graph.unknowns.discrete & np.isfinite(states), states, np.nan)
    found = evaluate(graph.store, np.r_[regression.gates.ids, priors.diagonal], graph.unknowns.cell, states)
    gates, precision = np.split(found, 2, axis=1)
    natural = 1.0
    if regression.normal_errors is not None:
        natural = float(regression.offsets.values.std())
    elif not any(
        relation.distribution.discrete
        for relation in graph.relations
        if relation.distribution.name in regression.families
    ):
        return []
    with np.errstate(all="ignore"):
        columns = regression.columns
        variances = np.einsum("ji,ji->j", columns, columns) / columns.shape[1] - columns.mean(axis=1) ** 2
        ratio = np.abs(gates) * np.sqrt(variances) / np.sqrt(precision) / natural
    ratio = np.where(np.isfinite(ratio), ratio, 0).max(axis=0)
    vague = np.flatnonzero(selectable & (ratio > _VAGUE_SLAB))
    if not len(vague):
        return []
    unknowns = regression.coefficients[vague]
    return [
        f"{graph.relation_of(unknowns[0]).statement.span.place}: the prior on {graph.describe(unknowns)} allows "
        f"effects about {float(f'{ratio[vague].max():.1g}'):,.0f} times the size that these data could show. "
        "So vague a slab favours leaving terms out, whatever the data say (Lindley's paradox). "
        "Consider a unit-information prior."
    ]
