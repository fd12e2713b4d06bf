"""How one variable becomes columns: what is learnt from the fitted rows, and applied to any rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from scipy.linalg import helmert

from bugsvs.errors import BugsError, suggestion
from bugsvs.formula import expressions
from bugsvs.formula.expressions import Expression
from bugsvs.formula.parsing import Atom
from bugsvs.formula.table import Table, listed, typed

_FEW_LEVELS = 12


@dataclass(frozen=True)
class Variable:
    """A factor with its levels, or a number with the polynomial of its standardised value that makes its column."""

    label: str
    expression: Expression
    levels: list[str] = field(default_factory=list)
    centre: float = 0.0
    scale: float = 1.0
    powers: list[float] = field(default_factory=lambda: [0.0, 1.0])
    limits: list[float] = field(default_factory=list)
    """The least and greatest fitted values of a number."""

    def values(self, table: Table, allow_new_levels: bool = False) -> np.ndarray:
        """The numbers, or each row's place among the levels: -1 for a new one."""
        if not self.levels:
            return expressions.numbers(self.expression, table, self.label)
        labels = expressions.labels(self.expression, table, self.label)
        codes = pd.Index(self.levels).get_indexer(labels)
        for row in [] if allow_new_levels else np.flatnonzero(codes < 0):
            hint = suggestion(labels[row], self.levels) or f"The fitted levels are {listed(self.levels)}."
            raise BugsError(f"{self.label} has the new level {labels[row]!r} on {table.place(row)}", hint=hint)
        return codes

    def columns(self, values: np.ndarray) -> np.ndarray:
        if self.levels:
            return self._contrasts()[values]
        return polynomial.polyval((values - self.centre) / self.scale, self.powers)[:, None]

    def in_original_units(self) -> tuple[list[str], np.ndarray]:
        """Names for a constant (no name) and for each level or raw power; and the columns as sums of these."""
        if self.levels:
            contrasts = self._contrasts()
            names = [f"{self.label}[{level}]" for level in self.levels]
            return ["", *names], np.vstack([np.zeros(contrasts.shape[1]), contrasts])
        standardised = polynomial.Polynomial([-self.centre / self.scale, 1 / self.scale])
        raw = polynomial.Polynomial(self.powers)(standardised).coef
        return ["", self.label, *(f"{self.label}^{k}" for k in range(2, len(raw)))], raw[:, None]

    def _contrasts(self) -> np.ndarray:
        """They sum to zero and are orthogonal with equal lengths, so no prior depends on the order of the levels."""
        return -helmert(len(self.levels)).T * math.sqrt(len(self.levels))


def learn_variable(atom: Atom, table: Table) -> Variable:
    is_factor = atom.role in ("factor", "random")
    values = (expressions.labels if is_factor else expressions.evaluate)(atom.expression, table, atom.label)
    distinct = set(values.tolist())
    if len(distinct) == 1:
        raise BugsError(
            f"{atom.label} is constant: it is {values[0]} in all {len(table)} rows used",
            hint="Remove it from the formula.",
        )
    if values.dtype == object and atom.degree == 1 and atom.role != "smooth":
        levels = sorted_levels(distinct)
        if not is_factor:
            _check_labels(atom.label, levels, len(table))
        return Variable(atom.label, atom.expression, levels)
    values = expressions.numbers(atom.expression, table, atom.label)
    needed = 3 if atom.role == "smooth" else atom.degree + 1
    if len(distinct) < needed:
        what = f"s({atom.label})" if atom.role == "smooth" else atom.name
        raise BugsError(f"{what} needs {needed} distinct values of {atom.label}, which has {len(distinct)}")
    with np.errstate(all="ignore"):
        centre, scale = float(values.mean()), float(values.std())
    if not 1e-13 * abs(centre) < scale < 1e150:
        raise BugsError(f"{atom.label} is too large, or constant but for rounding", hint="Rescale it or remove it.")
    powers = _orthogonal_polynomial((values - centre) / scale, atom.degree)
    return Variable(atom.label, atom.expression, [], centre, scale, powers, [float(values.min()), float(values.max())])


def sorted_levels(labels: set[str]) -> list[str]:
    try:
        return sorted(sorted(labels), key=float)
    except ValueError:
        return sorted(labels, key=lambda label: (label.casefold(), label))


def _check_labels(name: str, levels: list[str], rows: int) -> None:
    """Refuse text that is probably not meant as the factor that it would become."""
    insist = f"If these are its levels, write C({typed(name)})."
    if len(levels) > max(_FEW_LEVELS, rows / 2) or len(levels) == rows > 2:
        raise BugsError(
            f"{name} is text with {len(levels)} different values in {rows} rows, such as {levels[0]!r}",
            hint=f"Leave an identifier out, as in y ~ . - {typed(name)}. {insist}",
        )
    for first, second in zip(levels, levels[1:], strict=False):
        if first.casefold() == second.casefold():
            raise BugsError(f"{name} has both {first!r} and {second!r}", hint=f"Spell them alike. {insist}")


def _orthogonal_polynomial(z: np.ndarray, degree: int) -> list[float]:
    """The one of this degree that has mean square 1 on ``z``, and is orthogonal to all lower powers."""
    if degree == 1:
        return [0.0, 1.0]
    triangle = np.linalg.qr(polynomial.polyvander(z, degree), mode="r")
    powers = np.linalg.inv(triangle)[:, -1] * math.sqrt(len(z))
    return (powers * np.sign(powers[-1])).tolist()
