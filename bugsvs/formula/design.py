"""A linear predictor: its terms, and their columns for the fitted rows or for new ones."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bugsvs.errors import BugsError
from bugsvs.formula import expressions
from bugsvs.formula.expressions import Expression
from bugsvs.formula.parsing import Atom, Coding, Product, RightSide
from bugsvs.formula.settings import SelectOptions
from bugsvs.formula.splines import SplineBasis
from bugsvs.formula.table import Table
from bugsvs.formula.variables import Covariate, learn_variable
from bugsvs.limits import ARRAY_ELEMENTS


@dataclass(frozen=True)
class Term:
    name: str
    kind: str
    """``linear``, ``random``, ``smooth`` (in one variable) or ``surface`` (smooth in two)."""
    variables: list[Covariate]
    """Of a random term: its groups, and then the variable of a slope."""
    needs: list[str]
    """The terms that must be in the model whenever this one is."""
    always: bool
    basis: SplineBasis | None = None
    centres: list[float] = field(default_factory=list)
    """What is taken from each column."""
    correlated: bool = False
    """Whether a random slope is correlated with its group's intercept."""

    @property
    def width(self) -> int:
        return len(self.variables[0].levels) if self.kind == "random" else len(self.centres)

    def columns(self, table: Table) -> np.ndarray:
        return self.columns_at([variable.values(table) for variable in self.variables])

    def columns_at(self, values: Sequence[np.ndarray]) -> np.ndarray:
        if self.basis is not None:
            columns = self.basis.columns(values)
        else:
            parts = (variable.columns(each) for variable, each in zip(self.variables, values, strict=True))
            columns = functools.reduce(_products_by_row, parts)
        return columns - self.centres if self.centres else columns

    def slope_column(self, table: Table) -> np.ndarray:
        """What a random term's effects are multiplied by: 1, or a variable less its mean, in sds."""
        if len(self.variables) == 1:
            return np.ones(len(table))
        variable = self.variables[1]
        return variable.columns(variable.values(table))[:, 0] - self.centres[0]

    @property
    def slope_unit(self) -> float:
        """How much that column rises with a unit of its variable, or from a factor's reference to its other level."""
        return float(self.variables[1].against_reference()[1][1, 0]) if len(self.variables) > 1 else 1.0

    def in_original_units(self, against_reference: bool = False) -> tuple[list[tuple[str, ...]], np.ndarray]:
        """The factors of raw products, the constant first; and each of the term's columns as a sum of them."""
        coded = Covariate.against_reference if against_reference else Covariate.in_original_units
        names, weights = zip(*map(coded, self.variables), strict=True)
        combined = functools.reduce(np.kron, weights).copy()
        combined[0] -= self.centres
        return [tuple(filter(None, parts)) for parts in itertools.product(*names)], combined


@dataclass(frozen=True)
class Predictor:
    terms: list[Term]
    offsets: dict[str, Expression]

    def of_kind(self, *kinds: str) -> list[Term]:
        return [term for term in self.terms if term.kind in kinds]

    def matrix(self, kind: str, table: Table) -> np.ndarray:
        matrix = np.empty((len(table), len(self.owners(kind))))
        for term in self.of_kind(kind):
            matrix[:, self.places(term)] = term.columns(table)
        return matrix

    def owners(self, kind: str) -> list[Term]:
        """The term of each column of the matrix."""
        return [term for term in self.of_kind(kind) for _ in range(term.width)]

    def places(self, term: Term) -> list[int]:
        first = self._first_places[term.name]
        return list(range(first, first + term.width))

    @functools.cached_property
    def _first_places(self) -> dict[str, int]:
        firsts, used = {}, Counter[str]()
        for term in self.terms:
            firsts[term.name] = used[term.kind]
            used[term.kind] += term.width
        return firsts

    def offset(self, table: Table) -> np.ndarray:
        parts = (expressions.numbers(expression, table, label) for label, expression in self.offsets.items())
        return sum(parts, np.zeros(len(table)))

    @property
    def columns(self) -> list[str]:
        used = [*self.offsets.values(), *(variable.expression for term in self.terms for variable in term.variables)]
        return [name for expression in used for name in expression.columns]

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Predictor:
        def variable(fields: dict[str, Any]) -> Covariate:
            return replace(Covariate(**fields), expression=Expression.from_json(fields["expression"]))

        def term(fields: dict[str, Any]) -> Term:
            basis = fields["basis"] and SplineBasis(**fields["basis"])
            return replace(Term(**fields), variables=list(map(variable, fields["variables"])), basis=basis)

        offsets = {label: Expression.from_json(each) for label, each in record["offsets"].items()}
        return cls(list(map(term, record["terms"])), offsets)


def _products_by_row(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    ARRAY_ELEMENTS.enforce(left.size * right.shape[1], "an interaction")
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def learn_predictor(
    side: RightSide,
    table: Table,
    weights: np.ndarray,
    *,
    settings: SelectOptions,
    centre_smooth_terms: bool,
) -> Predictor:
    """Columns are centred with the ``weights``."""
    references, trace = settings.references, settings.hyper.trace

    @functools.cache
    def variable_of(atom: Atom) -> Covariate:
        coding = side.codings.get(atom.expression, Coding())
        if atom.label in references and atom.role != "random":
            coding = replace(coding, reference=references[atom.label])
        return learn_variable(atom, table, coding, by_range=settings.scaling == "range")

    def learn(product: Product) -> Term:
        variables = [variable_of(replace(atom, slope=None) if atom.slope else atom) for atom in product.atoms]
        kind = "surface" if product.kind == "smooth" and len(variables) == 2 else product.kind
        needs = [each.name for each in side.needs(product)]
        term = Term(product.name, kind, variables, needs, always=product in side.always)
        if kind == "random":
            atom = product.atoms[0]
            return term if atom.slope is None else _with_slope(term, variable_of(atom.slope), atom.correlated, table)
        if kind != "linear":
            term = replace(term, basis=SplineBasis.learn([variable.values(table) for variable in variables], trace))
        centres = weights @ term.columns(table) / weights.sum()
        return replace(term, centres=(centres * (kind == "linear" or centre_smooth_terms)).tolist())

    offsets = {atom.name: expressions.frozen(atom.expression, table, atom.name) for atom in side.offsets}
    return Predictor([learn(product) for product in side.products], offsets)


def _with_slope(term: Term, variable: Covariate, correlated: bool, table: Table) -> Term:
    group = term.variables[0]
    if len(variable.levels) > 2 or len(variable.powers) > 2:
        hint = f"For an effect of each level in each group, write (1|{group.label}:{variable.label})."
        cause = f"{term.name} is not one slope: that needs a number or a factor with two levels"
        raise BugsError(cause, hint=hint if variable.levels else "Write a power as I(x^2).")
    column = variable.columns(variable.values(table))[:, 0]
    if len(set(zip(group.values(table).tolist(), column.tolist(), strict=True))) == len(group.levels):
        cause = f"{variable.label} is constant within each {group.label}, so {term.name} has no slope to vary"
        raise BugsError(cause, hint=f"Write {variable.label} + (1|{group.label}).")
    return replace(term, variables=[group, variable], centres=[float(column.mean())], correlated=correlated)
