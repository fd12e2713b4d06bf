"""What all plots share: colours, figures and labels."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = BLUE, ORANGE, *_ = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"]
GREY = "#666666"
WIDTH = 8.0
_LONGEST_LABEL = 48


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def panels(
    height: float, rows: int = 1, columns: int = 1, widths: list[int] | None = None
) -> tuple[Figure, np.ndarray]:
    """A figure, and its axes in a flat array."""
    figure = _NotebookFigure(figsize=(WIDTH, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, width_ratios=widths).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.set_prop_cycle(color=COLOURS)
    return figure, axes


def label(text: str) -> str:
    """Short enough to leave room for the plot, and never read as mathematics."""
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def labels(texts: Iterable[str]) -> list[str]:
    return [label(text) for text in texts]
