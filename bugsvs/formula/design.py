"""A linear predictor: its terms, and their columns for the fitted rows or for new ones."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bugsvs.formula import expressions
from bugsvs.formula.expressions import Expression
from bugsvs.formula.parsing import Product, RightSide
from bugsvs.formula.splines import SplineBasis
from bugsvs.formula.table import Table
from bugsvs.formula.variables import Variable, learn_variable
from bugsvs.limits import ARRAY_ELEMENTS


@dataclass(frozen=True)
class Term:
    name: str
    kind: str
    """``linear``, ``random``, ``smooth`` (in one variable) or ``surface`` (smooth in two)."""
    variables: list[Variable]
    needs: list[str]
    """The terms that must be in the model whenever this one is."""
    always: bool
    basis: SplineBasis | None = None
    centres: list[float] = field(default_factory=list)
    """What is taken from each column."""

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

    def in_original_units(self) -> tuple[list[tuple[str, ...]], np.ndarray]:
        """The factors of raw products, the constant first; and each of the term's columns as a sum of them."""
        names, weights = zip(*(variable.in_original_units() for variable in self.variables), strict=True)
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
        return np.hstack([np.empty((len(table), 0)), *(term.columns(table) for term in self.of_kind(kind))])

    def owners(self, kind: str) -> list[Term]:
        """The term of each column of the matrix."""
        return [term for term in self.of_kind(kind) for _ in range(term.width)]

    def places(self, term: Term) -> list[int]:
        return [place for place, owner in enumerate(self.owners(term.kind)) if owner is term]

    def offset(self, table: Table) -> np.ndarray:
        parts = (expressions.numbers(expression, table, label) for label, expression in self.offsets.items())
        return sum(parts, np.zeros(len(table)))

    @property
    def columns(self) -> list[str]:
        used = [*self.offsets.values(), *(variable.expression for term in self.terms for variable in term.variables)]
        return [name for expression in used for name in expression.columns]

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Predictor:
        def variable(fields: dict[str, Any]) -> Variable:
            return replace(Variable(**fields), expression=Expression.from_json(fields["expression"]))

        def term(fields: dict[str, Any]) -> Term:
            basis = fields["basis"] and SplineBasis(**fields["basis"])
            return replace(Term(**fields), variables=list(map(variable, fields["variables"])), basis=basis)

        offsets = {label: Expression.from_json(each) for label, each in record["offsets"].items()}
        return cls(list(map(term, record["terms"])), offsets)


def _products_by_row(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    ARRAY_ELEMENTS.enforce(left.size * right.shape[1], "an interaction")
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def learn_predictor(
    side: RightSide, table: Table, weights: np.ndarray, trace: float, centre_smooth_terms: bool
) -> Predictor:
    """Columns are centred with the ``weights``. Smooth terms keep the share ``trace`` of their kernel."""
    variable_of = functools.cache(lambda atom: learn_variable(atom, table))
    names = {product: product.name for product in side.products}

    def learn(product: Product) -> Term:
        variables = [variable_of(atom) for atom in product.atoms]
        kind = "surface" if product.kind == "smooth" and len(variables) == 2 else product.kind
        needs = [names[margin] for margin in product.margins()]
        term = Term(product.name, kind, variables, needs, product in side.always)
        if kind == "random":
            return term
        if kind != "linear":
            term = replace(term, basis=SplineBasis.learn([variable.values(table) for variable in variables], trace))
        centres = np.average(term.columns(table), axis=0, weights=weights)
        return replace(term, centres=(centres * (kind == "linear" or centre_smooth_terms)).tolist())

    return Predictor([learn(product) for product in side.products], {a.name: a.expression for a in side.offsets})
