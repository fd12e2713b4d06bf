"""Finds a wide g-prior in the text, and rewrites it so that its precision matrix is never made.

    for (j in 1:p) { for (k in 1:p) { Q[j, k] <- u[j] * u[k] * M[j, k] * c + equals(j, k) * spare[j] } }
    b[1:p] ~ dmnorm(mean[], Q[, ])

The terms and factors may stand in any order, and be any expressions. M is data, or ``inprod(x[, j], x[, k])``.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bugsvs.algebra.evaluate import evaluate
from bugsvs.graph.model import Graph
from bugsvs.graph.sites import Site, find_sites
from bugsvs.graph.stochastic import KnownCall
from bugsvs.graph.trial_states import trial_states
from bugsvs.language.gated import GatedNormal, Gram, gated_normal
from bugsvs.syntax.nodes import (
    Binary,
    Call,
    Expression,
    Logical,
    Loop,
    Node,
    Number,
    Range,
    Statement,
    Stochastic,
    Variable,
)
from bugsvs.syntax.traversal import rewritten, walk

FEWEST_TERMS = 200
_TRIAL_STATES = 20
_ROLES = "diagonal", "gates", "spare precisions"
Data = dict[str, np.ndarray]


def _operands(expression: Expression, operator: str) -> list[Expression]:
    found: list[Expression] = []
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, Binary) and node.operator == operator:
            pending += [node.right, node.left]
        elif isinstance(node, Binary) and (node.operator, operator) == ("/", "*"):
            found.append(replace(node, left=Number(1.0, span=node.span)))
            pending.append(node.left)
        else:
            found.append(node)
    return found


def _joined(operands: Sequence[Expression], operator: str, like: Node) -> Expression:
    whole: Expression = Number(float(operator == "*"), span=like.span)
    for operand in operands:
        whole = Binary(operator, whole, operand, span=like.span)
    return whole


def _names(node: Node) -> set[str]:
    return {each.name for each in walk(node) if isinstance(each, Variable)}


def _counts_to(over: Expression | None, count: int, data: Data) -> bool:
    if not isinstance(over, Range) or not isinstance(over.low, Number) or over.low.value != 1:
        return False
    if isinstance(over.high, Variable) and over.high.subscripts is None and over.high.name in data:
        return data[over.high.name].ravel().tolist() == [count]
    return isinstance(over.high, Number) and over.high.value == count


def _is_usable(gram: Gram) -> bool:
    values = gram.values
    is_symmetric = gram.is_root or (values.shape == values.T.shape and np.allclose(values, values.T, 1e-10, 0))
    return is_symmetric and bool(np.isfinite(values).all() and (gram.diagonal > 0).all())


@dataclass
class _Precision:
    """The statement that defines a matrix, in two loops."""

    statement: Logical
    loops: tuple[Loop, ...]
    data: Data

    def __post_init__(self) -> None:
        self.row, self.column = (Variable(loop.index, span=loop.span) for loop in self.loops)
        self.pairs = (self.row, self.column), (self.column, self.row)

    def on_diagonal(self, expression: Expression) -> Expression:
        return rewritten(expression, lambda node: self.row if node == self.column else node)

    def matrix_in(self, factor: Expression) -> Gram | None:
        if isinstance(factor, Variable) and factor.subscripts in self.pairs:
            name, is_root = factor.name, False
        elif isinstance(factor, Call) and factor.name == "inprod" and isinstance(factor.arguments[0], Variable):
            name, is_root = factor.arguments[0].name, True
            columns = [tuple(Variable(name, (None, k), span=factor.span) for k in pair) for pair in self.pairs]
            if factor.arguments not in columns:
                return None
        else:
            return None
        values = self.data.get(name, np.zeros(0))
        if values.ndim != 2 or values.shape[1] < FEWEST_TERMS:
            return None
        return Gram(np.ascontiguousarray(values, float), is_root)

    def is_identity(self, factor: Expression) -> bool:
        if isinstance(factor, Binary):
            return factor.operator == "==" and (factor.left, factor.right) in self.pairs
        return isinstance(factor, Call) and factor.name == "equals" and factor.arguments in self.pairs

    def rewrite(self) -> tuple[Gram, list[Statement], Data] | None:
        """The matrix, and in one loop the statements of the diagonal, the gates and the spare precisions."""
        terms = [(term, _operands(term, "*")) for term in _operands(self.statement.value, "+")]
        spare = [self.on_diagonal(term) for term, factors in terms if any(map(self.is_identity, factors))]
        full = [factors for _, factors in terms if not any(map(self.is_identity, factors))]
        if len(full) != 1 or self.statement.target.subscripts not in self.pairs or self.statement.link:
            return None
        grams = {place: gram for place, factor in enumerate(full[0]) if (gram := self.matrix_in(factor))}
        if len(grams) != 1:
            return None
        ((place, gram),) = grams.items()
        others = full[0][:place] + full[0][place + 1 :]
        of_row, of_column = ([each for each in others if index.name in _names(each)] for index in self.pairs[0])
        is_symmetric = not set(of_row) & set(of_column) and Counter(of_row) == Counter(map(self.on_diagonal, of_column))
        is_whole = all(_counts_to(loop.over, gram.values.shape[1], self.data) for loop in self.loops)
        if not (of_row and is_symmetric and is_whole and _is_usable(gram)):
            return None
        fixed, own = self.hidden("fixed diagonal"), _joined(spare, "+", self.statement)
        shared = _joined([fixed, *map(self.on_diagonal, others)], "*", self.statement)
        values = _joined([shared, own], "+", self.statement), _joined(of_row, "*", self.statement), own
        body = [
            Logical(self.hidden(role), value, span=self.statement.span)
            for role, value in zip(_ROLES, values, strict=True)
        ]
        return gram, [replace(self.loops[0], body=tuple(body))], {fixed.name: gram.diagonal}

    def hidden(self, role: str) -> Variable:
        target = self.statement.target
        return Variable(f"{role} of {target.name}", (self.row,), span=target.span)


def _plain_normals(sites: list[Site]) -> Iterator[tuple[Stochastic, Variable]]:
    for site in sites:
        statement = site.statement
        if isinstance(statement, Stochastic) and statement.distribution.name == "dmnorm" and not site.loops:
            arguments = statement.distribution.arguments
            if len(arguments) == 2 and isinstance(arguments[1], Variable) and not (statement.bounds or statement.link):
                yield statement, arguments[1]


def _swapped(body: Sequence[Statement], old: Statement, new: Sequence[Statement]) -> Iterator[Statement]:
    for statement in body:
        if statement is old:
            yield from new
        elif not isinstance(statement, Loop):
            yield statement
        elif inner := tuple(_swapped(statement.body, old, new)):
            yield replace(statement, body=inner)


def without_wide_precision(body: Sequence[Statement], data: Data) -> tuple[tuple[Statement, ...], Data] | None:
    """The program with the first such prior rewritten, if it has one; and the data that it then needs too."""
    sites = find_sites(body, data)
    defined = {site.statement.target.name for site in sites}
    given = {name: values for name, values in data.items() if name not in defined}
    for normal, matrix in _plain_normals(sites):
        uses = sum(isinstance(node, Variable) and node.name == matrix.name for each in body for node in walk(each))
        site = next((site for site in sites if site.statement.target.name == matrix.name), None)
        if site is None or uses != 2 or len(site.loops) != 2 or {matrix.name, normal.target.name} & data.keys():
            continue
        if not isinstance(site.statement, Logical) or site.loops[0].index == site.loops[1].index:
            continue
        precision = _Precision(site.statement, site.loops, given)
        if (found := precision.rewrite()) is None:
            continue
        gram, statements, more_data = found
        subscripts = matrix.subscripts or (None, None)
        if [each is None or _counts_to(each, gram.values.shape[1], given) for each in subscripts] != [True, True]:
            continue
        vectors = [replace(precision.hidden(role), subscripts=(None,)) for role in _ROLES]
        call = normal.distribution
        known = KnownCall(call.name, (call.arguments[0], *vectors), gated_normal(gram), span=call.span)
        rest = _swapped(list(_swapped(body, normal, [replace(normal, distribution=known)])), site.statement, [])
        return (*rest, *statements), more_data
    return None


def is_as_written(graph: Graph) -> bool:
    """The rewritten prior is the same only if no gate is negative, and only a shut one has a spare precision."""
    relation = next(each for each in graph.relations if isinstance(each.distribution, GatedNormal))
    cells = np.r_[relation.arguments[2].ids[0], relation.arguments[3].ids[0]]
    states = trial_states(graph, _TRIAL_STATES, varied=True)
    gates, spare = np.split(evaluate(graph.store, cells, graph.unknowns.cell, states), 2, axis=1)
    return bool(((gates == 0) | (gates > 0) & (spare == 0)).all()) and not relation.arguments[2].is_constant
