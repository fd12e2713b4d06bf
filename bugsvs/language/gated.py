"""A normal whose precision is a fixed matrix among the elements that are in, as in a g-prior, with no cell for a pair.

Element j has the precision d[j]. Two elements that are both in have the entry sqrt(d[j] d[k]) R[j, k], where R is the
fixed matrix scaled to a unit diagonal. No model names this distribution: ``graph.g_priors`` finds it in a ``dmnorm``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bugsvs.algebra.cells import Cells, stack
from bugsvs.algebra.linear import combine, dot, gated_logdet, matrix_rows, total
from bugsvs.algebra.scalar import equal, log, sqrt, square
from bugsvs.language.continuous import LOG_2PI
from bugsvs.language.entries import POSITIVE, Distribution, require_equal, vector

NAME = "dmnorm with gates"


@dataclass(frozen=True, eq=False)
class Gram:
    """The fixed matrix, or else a root whose columns' inner products make it."""

    values: np.ndarray
    is_root: bool

    @cached_property
    def diagonal(self) -> np.ndarray:
        return np.einsum("ij,ij->j", self.values, self.values) if self.is_root else self.values.diagonal().copy()

    @cached_property
    def columns(self) -> np.ndarray:
        """Each in a row of its own."""
        return np.ascontiguousarray(self.values.T)

    def quadratic_form(self, x: Cells) -> Cells:
        image = matrix_rows(self.values, np.arange(len(self.values)), x)
        return dot(image, image if self.is_root else x)


@dataclass(frozen=True)
class GatedNormal(Distribution):
    gram: Gram | None = None


def gated_normal(gram: Gram) -> GatedNormal:
    """Its last parameter is the part of each precision that does not come from the matrix: 0 for those that are in."""

    def log_density(y: Cells, mean: Cells, precision: Cells, gate: Cells, _: Cells) -> Cells:
        z = ((y - mean) * sqrt(precision))[0]
        is_out = equal(gate[0], 0.0)
        is_in = 1 - is_out
        parts = combine(
            (0.5, total(log(precision[0]))),
            (0.5, gated_logdet(gram.values, gram.is_root, gate[0])),
            (-0.5, dot(np.log(gram.diagonal), is_in)),
            (-0.5, gram.quadratic_form(is_in * z * gram.diagonal**-0.5)),
            (-0.5, dot(is_out, square(z))),
            (-len(z) / 2, LOG_2PI),
        )
        return stack([parts])

    return GatedNormal(
        NAME,
        (vector("mean"), vector("precision", POSITIVE), vector("gate"), vector("spare precision")),
        "multivariate normal",
        log_density,
        start=lambda mean, *_: mean,
        shape=lambda mean, precision, *_: (require_equal("the mean and each side of the matrix", *mean, *precision),),
        gram=gram,
    )
