"""The two readings of ``1:n-1``: BUGS splits at the colon first, and JAGS binds the colon tightly."""

from __future__ import annotations

from collections.abc import Container

from bugsvs.errors import Span
from bugsvs.syntax.nodes import Binary, Expression, Range

_ARITHMETIC = {"+", "-", "*", "/", "%%", "%/%"}


def path_to_range(expression: Expression) -> list[Expression]:
    """The nodes from the only range among the arithmetic operands up to the whole; empty if there is not just one."""
    parents: dict[int, Expression] = {}
    pending, ranges = [expression], []
    while pending:
        node = pending.pop()
        if isinstance(node, Range):
            ranges.append(node)
        elif isinstance(node, Binary) and node.operator in _ARITHMETIC:
            parents[id(node.left)] = parents[id(node.right)] = node
            pending += [node.left, node.right]
    path: list[Expression] = [ranges[0]] if len(ranges) == 1 else []
    while path and id(path[-1]) in parents:
        path.append(parents[id(path[-1])])
    return path


def with_both_readings(expression: Expression, bracketed: Container[int]) -> Expression:
    """A whole subscript or loop range, parsed as in JAGS. ``bracketed`` has the ids of nodes written in brackets."""
    path = path_to_range(expression)
    if len(path) < 2 or any(id(node) in bracketed for node in path):
        return expression
    inner = path[0]
    assert isinstance(inner, Range)
    low, high, source = inner.low, inner.high, expression.span.source
    for child, parent in zip(path, path[1:], strict=False):
        assert isinstance(parent, Binary)
        if parent.left is child:
            high = Binary(parent.operator, high, parent.right, span=Span(source, high.span.start, parent.span.end))
        else:
            low = Binary(parent.operator, parent.left, low, span=Span(source, parent.span.start, low.span.end))
    return Range(low, high, expression, span=expression.span)
