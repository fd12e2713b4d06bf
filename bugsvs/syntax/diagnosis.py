"""Why the model parser stopped."""

from __future__ import annotations

from lark import Token

from bugsvs.errors import BugsError, Source, Span
from bugsvs.syntax import messages
from bugsvs.syntax.grammar import Stuck, bracket_fault, span_of


def diagnose(tokens: list[Token], stuck: Stuck, source: Source) -> BugsError:
    if fault := bracket_fault(tokens, stuck.position, source):
        return fault
    if stuck.position == len(tokens):
        return messages.no_model(Span(source, 0, 0))
    return messages.unexpected(span_of(tokens[stuck.position], source), "something else")
