"""A graph as a PyMC model."""

from bugsvs.translate.translation import Piece, Translation, to_pymc

__all__ = ["Piece", "Translation", "to_pymc"]
