"""Visiting a tree without recursion, since a long sum is a very deep tree."""

from __future__ import annotations

from collections.abc import Iterator

from bugsvs.syntax.nodes import Node


def children(node: Node) -> list[Node]:
    """The nodes directly below. A range's ``jags_reading`` holds the same operands again, and is left out."""
    found: list[Node] = []
    for name, value in vars(node).items():
        if name != "jags_reading":
            found.extend(item for item in (value if isinstance(value, tuple) else (value,)) if isinstance(item, Node))
    return found


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it: parents first, left to right."""
    pending = [node]
    while pending:
        current = pending.pop()
        yield current
        pending.extend(reversed(children(current)))
