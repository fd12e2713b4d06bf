"""Summaries, model probabilities, diagnostics and stored results. Nothing here imports PyMC."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bugsvs.results.fit import Fit

__all__ = ["open_result"]


def open_result(folder: str | os.PathLike[str]) -> Fit:
    """Reopen what ``Fit.save`` or ``bugsvs run --out`` stored. No code from the folder is run.

    Parameters
    ----------
    folder : path
        The result folder.

    Returns
    -------
    Fit
    """
    from bugsvs.results.fit import Fit
    from bugsvs.results.storage import read_run

    return Fit(read_run(folder))
