"""Summaries, model probabilities, diagnostics and stored results. Nothing here imports PyMC."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bugsvs.results.comparison import Comparison
    from bugsvs.results.fit import Fit

__all__ = ["compare", "open_result"]


def open_result(path: str | os.PathLike[str], *, indicators: Sequence[str] | None = None) -> Fit:
    """Open what ``Fit.save`` or ``bugsvs run --out`` stored, or any program's CODA files. No stored code is run.

    Parameters
    ----------
    path : path
        A result folder or a CODA index file.
    indicators : list of str, optional
        The variables or nodes that choose between models. In CODA files they are by default the variables that hold
        only zeros and ones.

    Returns
    -------
    Fit
    """
    from bugsvs.results.fit import Fit
    from bugsvs.results.sources import read_draws

    return Fit(read_draws(path, indicators))


def compare(a: Fit | str | os.PathLike[str], b: Fit | str | os.PathLike[str]) -> Comparison:
    """Judge whether two sets of output agree within Monte Carlo error.

    Parameters
    ----------
    a, b : Fit or path
        Each a fit, a result folder, a CODA index file, or an OpenBUGS log or table of statistics.

    Returns
    -------
    Comparison
        Its one verdict raises a false alarm about once in a hundred comparisons, however many nodes there are.
    """
    from bugsvs.results.comparison import compare_outputs

    return compare_outputs(a, b)
