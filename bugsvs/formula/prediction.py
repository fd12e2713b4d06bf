"""Model-averaged prediction for new rows."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from bugsvs.errors import BugsError
from bugsvs.formula.description import KEY, Description, Draws
from bugsvs.formula.design import Predictor, Term
from bugsvs.formula.families import FAMILIES, Parameters
from bugsvs.formula.groups import random_name
from bugsvs.formula.response import read_trials
from bugsvs.formula.table import Table, TableLike, read_table
from bugsvs.results import open_result
from bugsvs.results.fit import Fit

_MOST_DRAWS, _MOST_COSTLY_DRAWS = 10_000, 2000
_ROWS_AT_ONCE = 200


def predict(
    fit: Fit | str | os.PathLike[str],
    table: TableLike,
    *,
    level: float = 0.95,
    seed: int | None = 0,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Predict the response of new rows, averaged over models and links.

    Parameters
    ----------
    fit : Fit or path
        What ``select`` returned, or the folder that it was stored in.
    table : DataFrame, dict or path
        The new rows, with the columns that the formula's right side uses.
    level : float
        The probability inside each interval.
    seed : int or None
        For the new responses, and for the intercepts of groups that were not in the fit.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    DataFrame
        By row: the ``mean`` and ``sd`` of the expected response (for successes, the probability), its interval from
        ``lower`` to ``upper``, and that of a new response from ``new_lower`` to ``new_upper``. The last two are NaN
        without the number of trials, and all are NaN in a row with a missing value.
    """
    if not 0 < level < 1:
        raise BugsError(f"the level is {level}, but must lie between 0 and 1, as 0.95 does")
    run = (fit if isinstance(fit, Fit) else open_result(fit)).run
    if KEY not in run.about:
        raise BugsError("this result has no formula to predict from", hint="`bugsvs select --out DIR` stores one.")
    description, rows = Description.from_json(run.about[KEY]), read_table(table, sheet)
    family, rng = FAMILIES[description.family], np.random.default_rng(seed)
    draws = Draws(run, description, _MOST_DRAWS if family.expectation is None else _MOST_COSTLY_DRAWS)
    used = description.mean.columns + (description.dispersion.columns if description.dispersion else [])
    if family.expectation is not None:
        used += description.trials.columns
    tails = [(1 - level) / 2, (1 + level) / 2]
    figures = np.full((len(rows), 6), np.nan)
    complete = np.flatnonzero(_has_values(rows, used))
    for start in range(0, len(complete), _ROWS_AT_ONCE):
        some = complete[start : start + _ROWS_AT_ONCE]
        mean, spread, trials, df = _parameters(draws, rows.rows(some), rng)
        for place, row in enumerate(some):
            at = Parameters(mean[:, place], spread[:, place], trials[:, place], df)
            expected = at.mean if family.expectation is None else family.expectation(at)
            figures[row, :4] = expected.mean(), expected.std(), *np.quantile(expected, tails)
            if np.isfinite(at.trials[0]):
                figures[row, 4:] = np.quantile(family.draw(rng, at), tails, method="inverted_cdf")
    columns = ["mean", "sd", "lower", "upper", "new_lower", "new_upper"]
    index = table.index if isinstance(table, pd.DataFrame) else pd.Index(rows.places, name=rows.unit)
    return pd.DataFrame(figures, index, columns)


def _parameters(draws: Draws, table: Table, rng: np.random.Generator) -> Parameters:
    """The response's distribution, by draw and by row."""
    description = draws.description
    eta = _predictor(draws, description.mean, table, rng)
    log_spread = np.zeros((1, 1))
    if description.dispersion is not None:
        log_spread = _predictor(draws, description.dispersion, table, rng)
    elif FAMILIES[description.family].spread:
        log_spread = draws.intercept(None)[:, None]
    trials = np.full(len(table), np.nan)
    if set(description.trials.columns) <= table.columns.keys():
        known = _has_values(table, description.trials.columns)
        trials[known] = read_trials(description.trials, table.rows(known))
    arrays = np.broadcast_arrays(draws.inverse_link()(eta), np.exp(np.clip(log_spread, -200, 200)), trials)
    return Parameters(arrays[0], arrays[1], arrays[2], description.df or np.inf)


def _has_values(table: Table, names: list[str]) -> np.ndarray:
    return ~np.any([np.zeros(len(table), bool), *map(table.gaps, names)], axis=0)


def _predictor(draws: Draws, predictor: Predictor, table: Table, rng: np.random.Generator) -> np.ndarray:
    total = draws.intercept(predictor)[:, None] + predictor.offset(table)
    for term in predictor.terms:
        if term.kind == "random":
            total += _random_intercepts(draws, term, table, rng)
        else:
            total += draws.coefficients(predictor, term.name) @ term.columns(table).T
    return total


def _random_intercepts(draws: Draws, term: Term, table: Table, rng: np.random.Generator) -> np.ndarray:
    mean, codes = draws.description.mean, term.variables[0].values(table, allow_new_levels=True)
    sd = draws.scalar(f"{random_name(mean, term)}.sd")[:, None]
    fresh = sd * rng.standard_normal((len(sd), len(codes)))
    return np.where(codes < 0, fresh, draws.coefficients(mean, term.name)[:, codes])
