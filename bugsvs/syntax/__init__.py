"""Model text to a syntax tree, and back."""

from bugsvs.syntax.parser import parse
from bugsvs.syntax.printer import unparse
from bugsvs.syntax.traversal import children, walk

__all__ = ["children", "parse", "unparse", "walk"]
