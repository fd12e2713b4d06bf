"""Arithmetic on columns, such as ``log(dose + 1)``. It is parsed to a tree and interpreted, never run."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bugsvs.errors import BugsError, Span, suggestion
from bugsvs.formula.table import Table, label_of, plain_text
from bugsvs.limits import NESTING

TOKEN = re.compile(
    r"(?P<name>`[^`]+`|(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<label>\"[^\"]*\"|'[^']*')"
    r"|(?P<mark>\*\*|[<>=!]=|\S)"
)
_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")},
}
_OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
    "Eq": np.equal,
    "NotEq": np.not_equal,
}


class Expression(NamedTuple):
    kind: str
    """``column``, ``number``, ``label``, ``operator`` or ``call``."""
    value: Any
    arguments: tuple[Expression, ...] = ()

    @classmethod
    def from_json(cls, record: list[Any]) -> Expression:
        return cls(record[0], record[1], tuple(map(cls.from_json, record[2])))

    def walk(self) -> Iterator[Expression]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    @property
    def columns(self) -> list[str]:
        return [part.value for part in self.walk() if part.kind == "column"]


def parse_expression(span: Span) -> Expression:
    leaves: dict[str, Expression] = {}

    def masked(token: re.Match[str]) -> str:
        """Python's parser sees only marks and made-up names."""
        text = token[0]
        if token.lastgroup == "mark":
            return "**" if text == "^" else text if text in "**+-/(),<=>===!=" else "?"
        name = f"v{len(leaves)}"
        if token.lastgroup == "number":
            leaves[name] = Expression("number", float(text))
        elif token.lastgroup == "label":
            leaves[name] = Expression("label", plain_text(text[1:-1]))
        else:
            leaves[name] = Expression("column", plain_text(text.strip("`")))
        return name

    def convert(node: ast.expr, depth: int) -> Expression:
        NESTING.enforce(depth, "this expression", span)
        match node:
            case ast.Name():
                return leaves[node.id]
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                kind, value, parts = "call", str(leaves[name].value), node.args
            case ast.BinOp():
                kind, value, parts = "operator", type(node.op).__name__, [node.left, node.right]
            case ast.UnaryOp():
                kind, value, parts = "operator", type(node.op).__name__, [node.operand]
            case ast.Compare(ops=[comparison]):
                kind, value, parts = "operator", type(comparison).__name__, [node.left, *node.comparators]
            case _:
                raise SyntaxError
        if kind == "operator" and value not in _OPERATORS:
            raise SyntaxError
        if value in _FUNCTIONS and len(parts) != 1:
            raise BugsError(f"{value}() takes one argument", span)
        converted = tuple(convert(part, depth + 1) for part in parts)
        return Expression(kind, value, converted)

    try:
        text = " ".join(map(masked, TOKEN.finditer(span.text)))
        return convert(ast.parse(text, mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError):
        hint = "Only columns, numbers, arithmetic and comparisons can stand here. Put odd names in backticks: `a b`."
        raise BugsError("cannot read this part of the formula", span, hint=hint) from None


def check_functions(expression: Expression, span: Span) -> Expression:
    for part in expression.walk():
        if part.kind == "call" and part.value not in _FUNCTIONS:
            hint = suggestion(part.value, _FUNCTIONS) or f"The functions of a column are {', '.join(_FUNCTIONS)}."
            raise BugsError(f"a formula cannot call {part.value}() here", span, hint=hint)
    return expression


def evaluate(expression: Expression, table: Table, label: str) -> np.ndarray:
    """Finite numbers or labels, one for each row."""
    with np.errstate(all="ignore"):
        values = np.broadcast_to(_value(expression, table, label), len(table))
    if values.dtype != object:
        for row in np.flatnonzero(~np.isfinite(values)):
            raise BugsError(f"{label} is {values[row]} on {table.place(row)}, but must be a finite number")
    return values


def numbers(expression: Expression, table: Table, label: str) -> np.ndarray:
    return _numeric(evaluate(expression, table, label), table, label)


def labels(expression: Expression, table: Table, label: str) -> np.ndarray:
    values = table.column(expression.value).values if expression.kind == "column" else None
    return _as_labels(evaluate(expression, table, label) if values is None else values)


def _as_labels(values: np.ndarray) -> np.ndarray:
    return values if values.dtype == object else np.array([label_of(value) for value in values], dtype=object)


def _numeric(values: np.ndarray, table: Table, label: str) -> np.ndarray:
    if values.dtype == object:
        row = next((row for row, text in enumerate(values) if not re.fullmatch(r"[-+0-9.eE]+", text)), 0)
        raise BugsError(f"{label} needs numbers, but {table.place(row)} has {values[row]!r}")
    return values


def _value(expression: Expression, table: Table, label: str) -> np.ndarray:
    kind, value, arguments = expression
    if kind == "column":
        return table.values(value)
    if kind in ("number", "label"):
        return np.array([value], dtype=float if kind == "number" else object)
    if value in ("Eq", "NotEq") and any(argument.kind == "label" for argument in arguments):
        parts = [labels(argument, table, label) for argument in arguments]
    else:
        parts = [_numeric(_value(argument, table, label), table, label) for argument in arguments]
    return (_OPERATORS if kind == "operator" else _FUNCTIONS)[value](*parts).astype(float)
