"""Models that have probability 0 because they make some coefficient's prior invalid, even if it is cut off.

The precision ``sum(g[]) * total`` does so in the empty model, and ``tau / g[j]`` wherever the term is out.
"""

from __future__ import annotations

import numpy as np

from bugsvs.algebra.evaluate import evaluate
from bugsvs.graph.relations import Relation
from bugsvs.graph.trial_states import trial_states
from bugsvs.selection.indicators import Indicators

_MOST_LISTED = 8  # indicators whose states are all examined
_MOST_MODELS_NAMED = 3
_MOST_VALUES = 5_000_000


def _states(indicators: Indicators, own: np.ndarray, most: int) -> np.ndarray:
    """Values of the unknowns ``own``: all of them if they are few, or else both extremes and some neighbours."""
    low, high = (ends[own] for ends in indicators.target.graph.bounds())
    options = (high - low + 1).astype(int)
    if np.log2(options).sum() <= min(_MOST_LISTED, np.log2(most)):
        return low + np.indices(options).reshape(len(own), -1).T
    changed = np.arange(len(own)) == np.arange(min(len(own), most // 2 - 1))[:, None]
    return np.vstack([low, high, np.where(changed, high, low), np.where(changed, low, high)])


def _checked_arguments(relation: Relation, rows: np.ndarray) -> list[tuple[str, np.ndarray, bool]]:
    """Each parameter's name and cells, by node and element, and whether it must be positive."""
    found = []
    for position, argument in enumerate(relation.arguments_at(rows)):
        parameter = relation.distribution.parameter(position)
        is_matrix = len(argument.shape) == 3
        cells = argument.ids.diagonal(axis1=1, axis2=2) if is_matrix else argument.ids
        if relation.distribution.shape is None or relation.distribution.name.startswith("dmnorm"):
            cells = np.broadcast_to(cells, relation.value[rows].shape)
            found.append((parameter.name, cells.ravel(), is_matrix or parameter.domain.low == 0))
    return found


def _models_in_words(indicators: Indicators, own: np.ndarray, states: np.ndarray, is_lost: np.ndarray) -> str:
    graph = indicators.target.graph
    lost = states[is_lost]
    shared = (lost == lost[0]).all(axis=0)
    if shared.all() and len(own) > 1 and np.ptp(lost[0]) == 0:
        return f"the model in which all of {graph.describe(own)} are {lost[0, 0]:g}"
    names = np.array(graph.names(graph.unknowns.cell[own]))

    def spelled(state: np.ndarray, marks: np.ndarray) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in zip(names[marks], state[marks], strict=True))

    if shared.any() and ((states == lost[0])[:, shared].all(axis=1) == is_lost).all():
        return f"every model with {spelled(lost[0], shared)}"
    if len(own) > _MOST_LISTED:
        return f"some values of {graph.describe(own)}"
    listed = "; ".join(spelled(state, np.ones(len(own), bool)) for state in lost[:_MOST_MODELS_NAMED])
    more = f" and {len(lost) - _MOST_MODELS_NAMED} more" if len(lost) > _MOST_MODELS_NAMED else ""
    return f"the models with {listed}{more}"


def _warning(indicators: Indicators, relation: Relation, unknowns: np.ndarray) -> str | None:
    target = indicators.target
    graph = target.graph
    rows = np.unique(graph.nodes.row[graph.unknowns.node[unknowns]])
    for name, cells, is_positive in _checked_arguments(relation, rows):
        own = np.flatnonzero(target.unknowns_behind(cells) & indicators.marks)
        if not len(own):
            continue
        states = _states(indicators, own, max(2, _MOST_VALUES // len(target.sampled)))
        of_indicators = target.term[graph.unknowns.node[indicators.marks & target.sampled]]
        data = target.data_terms[~target.reached_from(np.flatnonzero(~indicators.marks))[target.data_terms]]
        rules = np.r_[of_indicators, data]
        trial = np.tile(trial_states(graph, 1), (len(states), 1))
        trial[:, own] = states
        values = evaluate(graph.store, np.r_[cells, rules], graph.unknowns.cell, trial)
        values, log_priors = np.split(values, [len(cells)], axis=1)
        is_invalid = ~np.isfinite(values) | (is_positive & (values <= 0))
        # What is invalid in every model has nothing to do with the indicators.
        is_invalid &= ~is_invalid.all(axis=0) & ~(log_priors == -np.inf).any(axis=1, keepdims=True)
        if is_invalid.any():
            k = int(np.argmax(is_invalid.any(axis=0)))
            coefficient = graph.names(relation.value[rows].ids.ravel()[[k]])[0]
            others = int(is_invalid.any(axis=0).sum()) - 1
            return (
                f"{relation.statement.span.place}: the prior of {coefficient} is invalid ({name} is "
                f"{values[is_invalid[:, k], k][0]:g}) in {_models_in_words(indicators, own, states, is_invalid[:, k])}"
                f"{f', and likewise for {others} more of {relation.array.name}' if others else ''}. "
                "Such models have probability 0, even if the coefficient is left out of them. To keep them, give it "
                "any valid prior there."
            )
    return None


def lost_models(indicators: Indicators) -> list[str]:
    """A warning for each statement at fault."""
    graph = indicators.target.graph
    governed = np.flatnonzero(indicators.governed)
    statements = graph.nodes.relation[graph.unknowns.node[governed]]
    with np.errstate(all="ignore"):
        found = [_warning(indicators, graph.relations[n], governed[statements == n]) for n in np.unique(statements)]
    return [warning for warning in found if warning]
