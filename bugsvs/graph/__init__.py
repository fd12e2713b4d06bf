"""A program and its data, as a checked graph of arrays."""

from bugsvs.graph.assemble import build_graph
from bugsvs.graph.model import Graph

__all__ = ["Graph", "build_graph"]
