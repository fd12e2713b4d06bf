"""Warnings, in plain words, about draws that should not be trusted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from bugsvs.results.deviance import varying_indicators
from bugsvs.results.inclusion import count_moves, full_name, shown_name
from bugsvs.results.run import Indicator, Run
from bugsvs.results.summary import means_and_errors, summarise
from bugsvs.results.weights import balanced_weights

LARGEST_RHAT = 1.05
SMALLEST_ESS = 100
FEWEST_MOVES = 100
_STICKY = 0.1
"""A node is sticky if it changes less than this fraction as often as independent draws would."""
_VERY_FEW_MOVES, _STICKY_IF_VERY_FEW = 30, 0.3
"""So few visits miss the long ones, and the Monte Carlo error is then too small."""
_AS_GOOD_AS_SURE, _SURE_FOR_A_UNIT = 0.01, 0.05
_FEWEST_RARE_DRAWS = 20
_WORTH_VISITING, _TOO_FEW_VISITS = 0.03, 0.1
"""A node is stuck if a refit gives a value the first probability, and the draws under the second share of that."""
_LEAST_WORTH_VISITING, _VISITS_TO_EXPECT = 0.003, 15
"""A rarer value counts too, if the run is so long that it should have come this often."""
_ERRORS_APART, _GAP_THAT_MATTERS = 5, 0.02


def listed(names: Sequence[str], most: int = 5) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def dic_warnings(run: Run, table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    if varying := varying_indicators(run):
        return [
            f"DIC is not given: it plugs in posterior means, and the mean of {listed(varying)} is no model. "
            "Compare models by their probabilities, or by arviz.loo."
        ]
    variables = table.iloc[:-1]
    if unknown := list(variables.index[~np.isfinite(variables["DIC"])]):
        return [f"DIC is not given for {listed(unknown)}: its parents' posterior means are not values they can take."]
    if table["pD"].iloc[-1] < 0:
        return ["pD is negative, so the posterior means fit badly and DIC should not be used."]
    return []


def convergence_warnings(run: Run, summary: pd.DataFrame, inclusion: pd.DataFrame) -> list[str]:
    """Covers the monitored nodes and every indicator, monitored or not."""
    draws = {node.name: node.states for node in run.indicators if node.name not in run.nodes}
    table = pd.concat([summary, summarise(draws)]) if draws else summary
    draws |= run.nodes
    if not draws:
        return []
    chains, length = max(values.shape for values in draws.values())
    found = _not_finite(summary)
    if chains * length < SMALLEST_ESS:
        return [
            *found,
            f"Too few draws ({chains * length}) were kept to judge convergence or to trust the figures.",
        ]
    # A handful of visits to a rare state makes both diagnostics erratic, and matters to no estimate.
    rare = [node.name for node in run.indicators if _rare_draws(node) < _FEWEST_RARE_DRAWS]
    table = table.drop(index=rare).rename(index={node.name: shown_name(node) for node in run.indicators})
    found += _disagreement(table, chains) + _few_effective_draws(table) + _contradictions(run, inclusion)
    if balanced_weights(run) is None:
        found += _stuck(run) + _seldom_moving(run, inclusion)
    return found


def _rare_draws(node: Indicator) -> int:
    ones = int(np.count_nonzero(node.states))
    return min(ones, node.states.size - ones) if node.role == "term" else node.states.size


def _not_finite(summary: pd.DataFrame) -> list[str]:
    names = list(summary.index[~np.isfinite(summary["mean"])])
    return [f"Some draws of {listed(names)} are infinite or undefined, so there is no mean."] if names else []


def _disagreement(table: pd.DataFrame, chains: int) -> list[str]:
    rhat = table["rhat"][table["rhat"] > LARGEST_RHAT].sort_values(ascending=False, kind="stable")
    if rhat.empty:
        return []
    who = "The chains" if chains > 1 else "The two halves of the chain"
    worst = f"R-hat up to {rhat.iloc[0]:.2f}" if rhat.iloc[0] < 100 else "R-hat over 100"
    return [
        f"{who} disagree about {listed(list(rhat.index))} ({worst}; it should be under {LARGEST_RHAT}). "
        "Do not trust these figures yet: use a longer burn-in and more draws."
    ]


def _few_effective_draws(table: pd.DataFrame) -> list[str]:
    ess = table["ess"][table["ess"] < SMALLEST_ESS].sort_values(kind="stable")
    if ess.empty:
        return []
    return [
        f"The draws of {listed(list(ess.index))} are worth as few as {ess.iloc[0]:.0f} independent ones, "
        f"and at least {SMALLEST_ESS} are needed. Take more draws."
    ]


def _draws_of_inclusion(run: Run, node: Indicator) -> np.ndarray:
    """From the monitored node itself where it tells, so that the check covers the term's definition too."""
    name, _, value = (node.in_when or f"{node.name}=1").rpartition("=")
    if name in run.nodes and value.lstrip("-").isdigit() and not run.is_from_coda:
        return run.nodes[name] == int(value)
    return node.states != 0


def _contradictions(run: Run, inclusion: pd.DataFrame) -> list[str]:
    terms = [node for node in run.indicators if node.role == "term"]
    draws = [_draws_of_inclusion(run, node) for node in terms]
    stated, stated_error = inclusion["probability"].to_numpy(), inclusion["mcse"].fillna(0).to_numpy()
    gap = np.abs(stated - [values.mean() for values in draws])
    found = []
    for row in np.flatnonzero(gap > _GAP_THAT_MATTERS).tolist():
        (share,), (error,) = means_and_errors([draws[row]])
        error = np.fmax(error, np.sqrt(stated[row] * (1 - stated[row]) / draws[row].size))
        if gap[row] > _GAP_THAT_MATTERS + _ERRORS_APART * np.hypot(error, stated_error[row]):
            found.append(f"{full_name(terms[row])} has {stated[row]:.3f} in the table and {share:.3f} in the draws")
    if not found:
        return []
    return [
        f"The inclusion table contradicts the draws: {listed(found, 3)}. The chains have not explored the posterior, "
        "so do not trust the nodes or the effects. Run again with another seed, and with --sampler general."
    ]


def _stuck(run: Run) -> list[str]:
    found = []
    for node in run.indicators:
        for value, log_odds in node.refit:
            share, probability = float(np.mean(node.states == value)), float(expit(log_odds))
            is_expected = probability > max(_LEAST_WORTH_VISITING, _VISITS_TO_EXPECT / node.states.size)
            if (is_expected or probability > _WORTH_VISITING) and share < _TOO_FEW_VISITS * probability:
                state = ("included" if value else "left out") if node.role == "term" else f"{value:g}"
                found.append(
                    f"{full_name(node)} is {state} in {share:.1%} of the draws, against about {probability:.1%}"
                )
    if not found:
        return []
    return [
        f"The chains are stuck: {listed(found, 3)} when the model is refitted. The probabilities cannot be trusted. "
        "Take many more draws, or use a less vague prior or a pseudoprior nearer the posterior."
    ]


def _seldom_moving(run: Run, inclusion: pd.DataFrame) -> list[str]:
    probability = inclusion["probability"].to_dict()
    by_advice = defaultdict(list)
    for node in run.indicators:
        if node.exact is not None or node.prior in (0, 1):
            continue
        margin = _SURE_FOR_A_UNIT if node.per_unit else _AS_GOOD_AS_SURE
        if node.role == "term" and abs(probability[shown_name(node)] - 0.5) > 0.5 - margin:
            continue
        moves = count_moves(node.states)
        sticky = _STICKY_IF_VERY_FEW if moves < _VERY_FEW_MOVES else _STICKY
        if moves < FEWEST_MOVES and moves + 1 < sticky * _independent_moves(node, probability):
            by_advice[node.advice].append((moves, shown_name(node)))
    found = []
    for advice, nodes in by_advice.items():
        most, names = max(nodes)[0], [name for _, name in sorted(nodes)]
        times = {0: "never changed value", 1: "changed value at most once"}.get(
            most, f"changed value {'only' if len(nodes) == 1 else 'at most'} {most} times"
        )
        whose = "its probability" if len(nodes) == 1 else "their probabilities"
        remedy = advice or "Take many more draws, or use a less vague prior or a pseudoprior nearer the posterior."
        found.append(f"{listed(names)} {times}, so {whose} cannot be trusted. {remedy}")
    return found


def _independent_moves(node: Indicator, probability: dict[str, float]) -> float:
    """How many changes as many independent draws would show."""
    if node.role == "term":
        shares = np.array([probability[shown_name(node)], 1 - probability[shown_name(node)]])
    else:
        shares = np.unique(node.states, return_counts=True)[1] / node.states.size
    return float(node.states.size * (1 - shares @ shares))
