"""Finds an errors' precision that can be integrated out with the coefficients, as under a g-prior."""

from __future__ import annotations

import numpy as np

from bugsvs.algebra.evaluate import evaluate
from bugsvs.graph.model import Graph
from bugsvs.graph.target import Target
from bugsvs.graph.trial_states import trial_states
from bugsvs.interpreter.native import ints
from bugsvs.sampling.engine.factor import Conjugate
from bugsvs.selection.priors import Priors
from bugsvs.selection.regression import NormalErrors, Regression

_TRIAL_STATES = 20
_MOST_VALUES = 20_000_000
_TOLERANCE = 1e-9


def _has_plain_gamma_prior(graph: Graph, unknown: int) -> bool:
    relation = graph.relation_of(unknown)
    is_fixed = all(argument.is_constant for argument in relation.arguments)
    return relation.distribution.name == "dgamma" and is_fixed and not relation.statement.bounds


def _unscaled(graph: Graph, regression: Regression, scale: int, priors: Priors, unknown: int) -> np.ndarray | None:
    """Marks the coefficients whose prior precision is not proportional to the unknown; None if the errors' is not."""
    size = len(regression.gates)
    states = trial_states(graph, _TRIAL_STATES)
    factors = np.geomspace(1e12, 1e-12, _TRIAL_STATES)[:, None]
    scaled = states * np.where(np.arange(states.shape[1]) == unknown, factors, 1)
    entries, which = np.unique(priors.precision, return_inverse=True)
    cells = np.r_[scale, regression.gates.ids, entries]
    before, after = (evaluate(graph.store, cells, graph.unknowns.cell, each) for each in (states, scaled))
    off = ~np.isclose(after, factors * before, rtol=_TOLERANCE, atol=0)
    if off[:, 0].any():
        return None
    present = (before[:, 1 : 1 + size] != 0) | priors.tied
    row, column = priors.entries
    own = (row == column) | (priors.precision != priors.diagonal[row])
    row, column, off = row[own], column[own], off[:, 1 + size + which[own]]
    unscaled = np.bincount(row, (off & present[:, row] & present[:, column]).any(axis=0), size) > 0
    flat = graph.cells(priors.diagonal).values == 0
    return unscaled | flat | ~present.any(axis=0)


def _can_be_held(graph: Graph, regression: Regression, errors: NormalErrors, priors: Priors, held: np.ndarray) -> bool:
    """An intercept with a prior of its own can stay as it is, at no cost, if the other columns are centred."""
    fixed = regression.gates.known & (priors.block_size == 1) & graph.cells(priors.diagonal).known
    if held.sum() > 1 or not (fixed & graph.cells(priors.mean).known)[held].all():
        return False
    columns = regression.columns
    lengths = np.sqrt(np.einsum("ji,ji,i->j", columns, columns, errors.weights))
    products = (columns[held] * errors.weights) @ columns.T
    return bool((np.abs(products) <= _TOLERANCE * np.outer(lengths[held], lengths))[:, ~held].all())


def conjugate_of(
    target: Target, regression: Regression, priors: Priors, selectors: np.ndarray, other_terms: np.ndarray
) -> Conjugate:
    """``other_terms`` are the log densities other than the likelihood and the coefficients' priors."""
    graph = target.graph
    errors = regression.errors
    none = Conjugate(selector=-1, cell=0, gamma=np.zeros(2), held=ints(np.zeros(len(regression.coefficients))))
    if errors is None or len(np.unique(priors.precision)) * _TRIAL_STATES >= _MOST_VALUES:
        return none
    behind = np.flatnonzero(target.unknowns_behind(np.array([errors.scale])))
    if len(behind) != 1 or behind[0] not in selectors or not _has_plain_gamma_prior(graph, behind[0]):
        return none
    unknown = int(behind[0])
    reached = target.reached_from(behind)
    moves_more = reached[priors.mean].any() or target.unknowns_behind(regression.gates.ids)[unknown]
    if moves_more or reached[other_terms].sum() != 1:
        return none
    with np.errstate(all="ignore"):
        held = _unscaled(graph, regression, errors.scale, priors, unknown)
    if held is None or not _can_be_held(graph, regression, errors, priors, held):
        return none
    row = graph.nodes.row[graph.unknowns.node[behind]]
    shape, rate = (argument.values[0] for argument in graph.relation_of(unknown).arguments_at(row))
    return Conjugate(
        selector=int(np.argmax(selectors == unknown)),
        cell=graph.unknowns.cell[unknown],
        gamma=np.array([shape + len(regression.offsets) / 2, rate]),
        held=ints(held),
    )
