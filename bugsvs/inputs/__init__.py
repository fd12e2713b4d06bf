"""A model and its files, gathered into one bundle for the graph."""

from bugsvs.inputs.bundle import Arrays, Dialect, Inputs
from bugsvs.inputs.reading import read_inputs

__all__ = ["Arrays", "Dialect", "Inputs", "read_inputs"]
