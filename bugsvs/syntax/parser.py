"""Model text to a ``Program``."""

from __future__ import annotations

from bugsvs.errors import Source
from bugsvs.syntax.builder import build
from bugsvs.syntax.diagnosis import diagnose
from bugsvs.syntax.grammar import Stuck, parse_tokens, tokenise
from bugsvs.syntax.keywords import mark_keywords
from bugsvs.syntax.nodes import Program


def parse(source: Source) -> Program:
    """Parse a model in any dialect, or raise a ``BugsError`` that points at the faults."""
    tokens = mark_keywords(tokenise("bugs", source))
    try:
        tree = parse_tokens("bugs", tokens)
    except Stuck as stuck:
        raise diagnose(tokens, stuck, source) from None
    return build(tree, source)
