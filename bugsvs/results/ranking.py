"""What the draws say of whole models: their ranks, their sizes, and the choice of link."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bugsvs.results.inclusion import shown_name, terms_of
from bugsvs.results.run import Indicator, Run
from bugsvs.results.summary import means_and_errors

_MODELS_AT_ONCE = 64


@dataclass(frozen=True)
class Visits:
    """The distinct models among the draws, most visited first."""

    states: np.ndarray
    """A row per model, a column per indicator."""
    ranks: np.ndarray
    """The row of ``states`` at each chain and draw."""

    @classmethod
    def of(cls, indicators: Sequence[Indicator]) -> Visits:
        by_draw = np.ascontiguousarray(np.stack([indicator.states.ravel() for indicator in indicators]).T)
        codes, _ = pd.factorize(np.array(state_keys(by_draw), dtype=object))
        _, first, counts = np.unique(codes, return_index=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return cls(by_draw[first[order]], order.argsort()[codes].reshape(indicators[0].states.shape))


def state_keys(states: np.ndarray) -> list[bytes]:
    """Something hashable for each row."""
    rows = np.ascontiguousarray(states)
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()


def frequencies(draws: np.ndarray, values: Sequence[Any] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How often the draws take each value, with Monte Carlo errors."""
    shares, errors = np.empty((2, len(values)))
    for start in range(0, len(values), _MODELS_AT_ONCE):
        some = slice(start, start + _MODELS_AT_ONCE)
        shares[some], errors[some] = means_and_errors([draws == value for value in values[some]])
    return shares, errors


def _choice_name(node: Indicator, value: Any) -> str:
    known = 1 <= value <= len(node.value_names)
    return f"{shown_name(node)}={node.value_names[int(value) - 1] if known else format(value, 'g')}"


def model_name(indicators: Sequence[Indicator], state: np.ndarray) -> str:
    """Such as ``g[1] + g[3], L=2``."""
    pairs = list(zip(indicators, state.tolist(), strict=True))
    parts = [_choice_name(node, value) for node, value in pairs if node.role != "term"]
    if len(parts) < len(pairs):
        included = [shown_name(node) for node, value in pairs if value and node.role == "term"]
        parts.insert(0, " + ".join(included) or "(no terms)")
    return ", ".join(parts)


def ranked_models(run: Run, visits: Visits | None, top: int | None) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of the most probable models, and their states."""
    states, probability, error = np.empty((0, 0), int), np.empty(0), np.empty(0)
    if run.exact_models is not None:
        order = np.argsort(-run.exact_models[1], kind="stable")[:top]
        states, probability, error = run.exact_models[0][order], run.exact_models[1][order], np.zeros(len(order))
    elif visits is not None:
        states = visits.states[:top]
        probability, error = frequencies(visits.ranks, range(len(states)))
    bayes_factor = np.full(len(states), np.nan)
    if run.model_log_prior is not None and len(states):
        with np.errstate(all="ignore"):
            log_evidence = np.log(probability) - run.model_log_prior(states)
            bayes_factor = np.exp(log_evidence - log_evidence[0])
    columns = {
        "model": [model_name(run.indicators, state) for state in states],
        "probability": probability,
        "mcse": error,
        "bayes_factor": bayes_factor,
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(states) + 1, name="rank")), states


def window_table(run: Run, visits: Visits | None, ratio: float, strict: bool) -> pd.DataFrame:
    """Occam's window (Madigan and Raftery 1994), with the probabilities renormalised within it."""
    if run.exact_models is not None:
        weights = run.exact_models[1]
    else:
        weights = np.zeros(0) if visits is None else np.bincount(visits.ranks.ravel())
    table, states = ranked_models(run, visits, int((weights * ratio >= weights.max(initial=0)).sum()))
    if strict:
        is_term = np.array([node.role == "term" for node in run.indicators], dtype=bool)
        nested = (np.where(is_term, states[:row] <= state, states[:row] == state) for row, state in enumerate(states))
        table = table.loc[[not better.all(axis=1).any() for better in nested]]
    return table.assign(in_window=table["probability"] / table["probability"].sum()).drop(columns="bayes_factor")


def size_table(indicators: Sequence[Indicator]) -> pd.DataFrame:
    terms = terms_of(indicators)
    sizes = np.zeros(terms[0].states.shape if terms else (0, 0), dtype=np.int32)
    for term in terms:
        sizes += term.states != 0
    return _distribution(sizes).rename_axis("size")


def choice_table(indicators: Sequence[Indicator]) -> pd.DataFrame:
    """The marginal probabilities of each link or model index."""
    tables = {
        _choice_name(node, value): row
        for node in indicators
        if node.role != "term"
        for value, row in _distribution(node.states).iterrows()
    }
    return pd.DataFrame(tables, index=["probability", "mcse"]).T.rename_axis("choice")


def _distribution(draws: np.ndarray) -> pd.DataFrame:
    values = np.unique(draws)
    probability, error = frequencies(draws, values)
    return pd.DataFrame({"probability": probability, "mcse": error}, index=values.astype(int))


def link_table(indicators: Sequence[Indicator], top: int | None) -> pd.DataFrame:
    """Joint probabilities: a row per linear predictor, most probable first, and a column per link."""
    links = [node for node in indicators if node.role == "link"]
    others = [node for node in indicators if node.role != "link"]
    if not links or not others:
        return pd.DataFrame()
    link, predictor = Visits.of(links), Visits.of(others)
    counts = np.zeros((len(predictor.states), len(link.states)))
    np.add.at(counts, (predictor.ranks, link.ranks), 1)
    order = np.lexsort(link.states.T[::-1])
    return pd.DataFrame(
        counts[:top, order] / link.ranks.size,
        index=pd.Index([model_name(others, state) for state in predictor.states[:top]], name="predictor"),
        columns=[model_name(links, state) for state in link.states[order]],
    )
