"""From a table and a formula to a BUGS model for selection, and from its draws back to the user's terms."""

from bugsvs.formula.prediction import predict
from bugsvs.formula.selecting import select

__all__ = ["predict", "select"]
