"""The left side of a formula: numbers, counts, or successes out of trials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bugsvs.errors import BugsError, Span
from bugsvs.formula import expressions
from bugsvs.formula.expressions import Expression, check_functions, parse_expression
from bugsvs.formula.families import Family
from bugsvs.formula.parsing import spelling
from bugsvs.formula.table import Table, listed
from bugsvs.formula.variables import sorted_levels

ONE_TRIAL = Expression("number", 1.0)
_WITH_TOTALS = "For counts with totals, write successes / trials or cbind(successes, failures)."


@dataclass(frozen=True)
class LeftSide:
    label: str
    outcome: Expression
    trials: Expression = ONE_TRIAL

    @property
    def columns(self) -> list[str]:
        return self.outcome.columns + self.trials.columns


@dataclass(frozen=True)
class Response:
    y: np.ndarray
    trials: np.ndarray
    """Ones, unless the response is successes out of more."""
    success: str = ""
    """The label that counts as 1."""

    @property
    def mean(self) -> float:
        return float(self.y.sum() / self.trials.sum())


def parse_left_side(span: Span, family: Family) -> LeftSide:
    whole = parse_expression(span)
    parts = whole.arguments
    if whole[:2] == ("call", "cbind") and len(parts) == 2:
        if family.outcome != "successes":
            raise BugsError("cbind() gives successes and failures", span, hint="Add --family binomial.")
        outcome, trials = parts[0], Expression("operator", "Add", parts)
    elif whole[:2] == ("operator", "Div") and family.outcome == "successes":
        outcome, trials = parts
    else:
        outcome, trials = whole, ONE_TRIAL
    return LeftSide(spelling(span), check_functions(outcome, span), check_functions(trials, span))


def read_response(side: LeftSide, family: Family, table: Table) -> Response:
    label = f"the response {side.label}"
    trials = read_trials(side.trials, table)
    y, success = expressions.evaluate(side.outcome, table, label), ""
    if y.dtype == object and side.trials == ONE_TRIAL and family.outcome == "successes":
        y, success = _two_labels(side.label, y)
    elif y.dtype == object and len(set(y)) == 2:
        raise BugsError(f"{label} is {' or '.join(sorted(set(y)))}, not a number", hint="Add --family binomial.")
    else:
        y = expressions.numbers(side.outcome, table, label)
    if family.outcome != "number":
        hint = _WITH_TOTALS if family.outcome == "successes" else "For a rate, add offset(log(exposure))."
        _require_counts(y, label, table, hint)
    if family.outcome == "successes":
        for row in np.flatnonzero(y > trials):
            raise BugsError(f"{label} is {y[row]:g} out of {trials[row]:g} on {table.place(row)}", hint=_WITH_TOTALS)
        if family.spread and trials.max() < 2:
            raise BugsError(f"single trials carry no information on the dispersion of a {family.name} response")
    nothing_varies = {"number": y == y[0], "count": y == 0, "successes": (y == 0) if y.sum() == 0 else (y == trials)}
    if nothing_varies[family.outcome].all():
        raise BugsError(f"{label} is constant in the {len(table)} rows used")
    return Response(np.array(y), np.array(trials), success)


def read_trials(trials: Expression, table: Table) -> np.ndarray:
    values = expressions.numbers(trials, table, "the number of trials")
    _require_counts(values, "the number of trials", table, _WITH_TOTALS)
    return values


def _two_labels(name: str, values: np.ndarray) -> tuple[np.ndarray, str]:
    levels = sorted_levels(set(values))
    if len(levels) > 2 or (len(levels) == 2 and levels[0].casefold() == levels[1].casefold()):
        hint = f"Say which is a success: {name} == '{levels[-1]}' ~ ..."
        raise BugsError(f"the response {name} needs two values, but has {listed(levels)}", hint=hint)
    return (values == levels[-1]).astype(float), levels[-1]


def _require_counts(values: np.ndarray, label: str, table: Table, hint: str) -> None:
    for row in np.flatnonzero((values < 0) | (values != np.floor(values))):
        raise BugsError(f"{label} is {values[row]:g} on {table.place(row)}, which is not a count", hint=hint)
