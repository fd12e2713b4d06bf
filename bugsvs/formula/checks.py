"""Faults of a design that would spoil the posterior without a sign: aliased columns, lone levels and separation."""

from __future__ import annotations

import numpy as np

from bugsvs.errors import BugsError
from bugsvs.formula.design import Predictor
from bugsvs.formula.study import Study
from bugsvs.formula.table import listed

_ALIASED = 1e-6
"""The share of a column's length that the columns before it must leave unexplained."""
_WITHOUT_INFORMATION = ("independent", "hierarchical")


def check_columns(study: Study) -> None:
    x = study.x[study.response.trials > 0]
    rows = len(x)
    if x.shape[1] < rows:
        _refuse_aliases(study.mean, x)
    else:
        _check_wide(study)
    if study.dispersion is not None and len(study.dispersion.owners("linear")) < rows:
        _refuse_aliases(study.dispersion, study.dispersion.matrix("linear", study.table))
    if study.prior.name == "dellaportas-forster":
        numeric = [v.label for term in study.mean.of_kind("linear") for v in term.variables if not v.levels]
        if numeric or study.settings.family.outcome == "number":
            hint = f"If {numeric[0]} holds categories, write C({numeric[0]})." if numeric else "Add --family poisson."
            raise BugsError("the Dellaportas-Forster prior is for counts that are classified by factors", hint=hint)


def _refuse_aliases(predictor: Predictor, x: np.ndarray) -> None:
    if not x.size:
        return
    owners = [term.name for term in predictor.owners("linear")]
    # Columns are built from parts of unit size, so a short one is constant and must not be scaled up.
    centred = x - x.mean(axis=0)
    triangle = np.linalg.qr(centred / np.maximum(np.linalg.norm(centred, axis=0), 1), mode="r")
    for column in np.flatnonzero(np.abs(np.diagonal(triangle)) < _ALIASED):
        weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        others = list(dict.fromkeys(owners[k] for k in np.flatnonzero(np.abs(weights) > 1e-4)))
        cause = f"is aliased: it is a linear function of {listed(others)}" if others else "is constant"
        hint = "Is a combination of its levels empty? " if len(predictor.owners("linear")[column].variables) > 1 else ""
        raise BugsError(f"{owners[column]} {cause}", hint=f"{hint}Remove a term from the formula.")


def _check_wide(study: Study) -> None:
    """With more columns than rows the full model is always aliased, but two copies of a column can still be named."""
    x, owners = study.x, study.mean.owners("linear")
    centred = x - x.mean(axis=0)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    for first, second in np.argwhere(np.triu(np.abs(unit.T @ unit), 1) > 1 - _ALIASED**2):
        hint = "Remove a term from the formula."
        raise BugsError(f"{owners[second].name} is aliased: it is a linear function of {owners[first].name}", hint=hint)
    terms = study.mean.of_kind("linear")
    free = sorted((term.width for term in terms if not term.always), reverse=True)
    widest = sum(free[: study.settings.max_size]) + sum(term.width for term in terms if term.always)
    needs_full_fit = study.prior.name == "empirical-bayes"
    is_proper = study.prior.name in _WITHOUT_INFORMATION or (widest < len(x) and study.settings.method != "kuo-mallick")
    if needs_full_fit or not is_proper:
        raise BugsError(
            f"the {study.prior.name} prior needs fewer columns than rows, and there are {x.shape[1]} and {len(x)}",
            hint="Use --prior independent, or a g-prior with GVS and a cap by --max-size.",
        )


def lone_levels(study: Study) -> list[str]:
    """A level that one row alone has, beside commoner ones, is often a slip of typing or of encoding."""
    warnings = []
    for term in study.mean.of_kind("linear"):
        variable = term.variables[0]
        if variable.levels and not term.needs:
            codes = variable.values(study.table)
            counts = np.bincount(codes)
            if counts.max() > 1 and len(rows := np.flatnonzero(counts[codes] == 1)):
                level, more = variable.levels[codes[rows[0]]], f", and {len(rows) - 1} more such" * (len(rows) > 1)
                warnings.append(f"{variable.label} has the level {level!r} on {study.table.place(rows[0])} alone{more}")
    return warnings


def separating_terms(study: Study) -> list[str]:
    """Terms along which the likelihood rises for ever: each alone if any does, or else those that do together."""
    owners = [term.name for term in study.mean.owners("linear")]
    if study.settings.family.outcome == "number" or not owners:
        return []
    every = np.arange(len(owners))
    jointly = len(owners) + 1 < len(study.table)
    direction = _rising_direction(study, every) if jointly else None
    if jointly and direction is None:
        return []
    terms = study.mean.of_kind("linear")
    alone = [term.name for term in terms if _rising_direction(study, np.array(study.mean.places(term))) is not None]
    if alone or direction is None:
        return alone
    return list(dict.fromkeys(owners[k] for k in every[np.abs(direction[1:]) > 1e-6]))


def _rising_direction(study: Study, columns: np.ndarray) -> np.ndarray | None:
    """A direction that raises the predictor only where all trials succeed, and lowers it only where none does."""
    from scipy.optimize import linprog

    y, trials = study.response.y, study.response.trials
    signs = (y == trials) * float(study.settings.family.outcome == "successes") - (y == 0)
    x = np.column_stack([np.ones(len(y)), study.x[:, columns]])
    extreme, pinned = (x * signs[:, None])[signs != 0], x[(signs == 0) & (trials > 0)]
    if not len(extreme) or (len(pinned) and np.linalg.matrix_rank(pinned) == x.shape[1]):
        return None
    solution = linprog(
        -extreme.sum(axis=0), -extreme, np.zeros(len(extreme)), pinned, np.zeros(len(pinned)), bounds=(-1, 1)
    )
    return solution.x if solution.success and (extreme @ solution.x).max() > 1e-5 else None
