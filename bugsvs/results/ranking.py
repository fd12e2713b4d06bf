"""What the draws say of whole models: their ranks, their sizes, and the choice of link."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bugsvs.results.inclusion import full_name, shown_name, terms_of
from bugsvs.results.run import Indicator, Run
from bugsvs.results.summary import means_and_errors
from bugsvs.results.weights import ModelWeights, balanced_weights, model_weights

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
        by_draw[:, [indicator.per_unit for indicator in indicators]] = 0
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
    # Never seeing another value does not rule it out.
    return shares, np.where(shares == 1, 1 / max(draws.size, 1), errors)


def _choice_name(node: Indicator, value: Any) -> str:
    known = 1 <= value <= len(node.value_names)
    return f"{shown_name(node)}={node.value_names[int(value) - 1] if known else format(value, 'g')}"


def model_name(indicators: Sequence[Indicator], state: np.ndarray) -> str:
    """Such as ``g[1] + g[3], L=2``."""
    pairs = [(node, value) for node, value in zip(indicators, state.tolist(), strict=True) if not node.per_unit]
    parts = [_choice_name(node, value) for node, value in pairs if node.role != "term"]
    if len(parts) < len(pairs):
        included = [full_name(node) for node, value in pairs if value and node.role == "term"]
        parts.insert(0, " + ".join(included) or "(no terms)")
    return ", ".join(parts)


def ranked_models(run: Run, visits: Visits | None, top: int | None) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of the most probable models, and their states."""
    states, probability, error = np.empty((0, 0), int), np.empty(0), np.empty(0)
    log_probability = np.empty(0)
    if (weights := model_weights(run)) is not None:
        states, log_probability = weights.states[:top], weights.log_probability[:top]
        probability = np.exp(log_probability)
        error = probability * weights.log_error[:top]
    elif visits is not None and not all(node.per_unit for node in run.indicators):
        states = visits.states[:top]
        probability, error = frequencies(visits.ranks, range(len(states)))
        log_probability = np.log(probability)
    bayes_factor = np.full(len(states), np.nan)
    if run.model_log_prior is not None and len(states):
        with np.errstate(all="ignore"):
            log_evidence = log_probability - run.model_log_prior(states)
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
    if (known := model_weights(run)) is not None:
        weights = np.exp(known.log_probability)
    else:
        weights = np.zeros(0) if visits is None else np.bincount(visits.ranks.ravel())
    table, states = ranked_models(run, visits, int((weights * ratio >= weights.max(initial=0)).sum()))
    if strict:
        is_term = np.array([node.role == "term" for node in run.indicators], dtype=bool)
        nested = (np.where(is_term, states[:row] <= state, states[:row] == state) for row, state in enumerate(states))
        table = table.loc[[not better.all(axis=1).any() for better in nested]]
    return table.assign(in_window=table["probability"] / table["probability"].sum()).drop(columns="bayes_factor")


def size_table(run: Run) -> pd.DataFrame:
    """By the estimator that the table of models has, so that the two agree."""
    if (exact := run.about.get("exact_sizes")) is not None:
        table = pd.DataFrame({"probability": exact, "mcse": 0.0}).rename_axis("size")
        return table[table["probability"] > 0]
    terms = [term for term in terms_of(run.indicators) if not term.per_unit] or terms_of(run.indicators)
    if terms and (weights := balanced_weights(run)) is not None:
        sizes = np.count_nonzero(weights.states[:, [node.role == "term" for node in run.indicators]], axis=1)
        shares = {size: weights.share(sizes == size) for size in np.unique(sizes).tolist()}
        rows = {size: (expit(log_odds), error) for size, (log_odds, error) in shares.items()}
        return pd.DataFrame(rows, index=["probability", "mcse"]).T.rename_axis("size")
    sizes = np.zeros(terms[0].states.shape if terms else (0, 0), dtype=np.int32)
    for term in terms:
        sizes += term.states != 0
    return _distribution(sizes).rename_axis("size")


def choice_table(indicators: Sequence[Indicator], weights: ModelWeights | None = None) -> pd.DataFrame:
    """The marginal probabilities of each link or model index. ``weights`` cover every model."""
    rows = {}
    for column, node in enumerate(indicators):
        if node.role == "term":
            continue
        if weights is None:
            found = {value: (logit(p), error) for value, p, error in _distribution(node.states).itertuples()}
        else:
            values = weights.states[:, column]
            found = {value: weights.share(values == value) for value in np.unique(values).tolist()}
        priors = {value: prior for value, prior in node.value_priors}  # noqa: C416 (the pairs are lists)
        for value, (log_odds, error) in found.items():
            prior = priors.get(value, np.nan)
            with np.errstate(all="ignore"):
                rows[_choice_name(node, value)] = [expit(log_odds), error, prior, np.exp(log_odds - logit(prior))]
    return pd.DataFrame(rows, index=["probability", "mcse", "prior", "bayes_factor"]).T.rename_axis("choice")


def _distribution(draws: np.ndarray) -> pd.DataFrame:
    values = np.unique(draws)
    probability, error = frequencies(draws, values)
    return pd.DataFrame({"probability": probability, "mcse": error}, index=values.astype(int))


def link_table(indicators: Sequence[Indicator], top: int | None, weights: ModelWeights | None = None) -> pd.DataFrame:
    """Joint probabilities: a row per linear predictor, most probable first, and a column per link.

    ``weights`` cover every model.
    """
    is_link = np.array([node.role == "link" for node in indicators], bool)
    is_other = np.array([node.role != "link" and not node.per_unit for node in indicators], bool)
    if not is_link.any() or not is_other.any():
        return pd.DataFrame()
    if weights is None:
        visits = Visits.of(indicators)
        states, probability = visits.states, np.bincount(visits.ranks.ravel()) / visits.ranks.size
    else:
        states, probability = weights.states, np.exp(weights.log_probability)
    links, link = np.unique(states[:, is_link], axis=0, return_inverse=True)
    predictors, predictor = np.unique(states[:, is_other], axis=0, return_inverse=True)
    joint = np.zeros((len(predictors), len(links)))
    np.add.at(joint, (predictor.ravel(), link.ravel()), probability)
    best = np.argsort(-joint.sum(axis=1), kind="stable")[:top]
    of_links, others = (
        [node for node, own in zip(indicators, marks, strict=True) if own] for marks in (is_link, is_other)
    )
    return pd.DataFrame(
        joint[best],
        index=pd.Index([model_name(others, state) for state in predictors[best]], name="predictor"),
        columns=[model_name(of_links, state) for state in links],
    )
