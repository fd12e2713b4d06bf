"""The entries of a wide g-prior's matrix, which the factorisation asks for one at a time. See ``language.gated``."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bugsvs.graph.model import Graph
from bugsvs.interpreter.native import linked
from bugsvs.language.gated import GatedNormal
from bugsvs.sampling.engine.quadratic import Quadratic, gram_entry
from bugsvs.selection.priors import Priors
from bugsvs.selection.regression import Regression


class GatedBlock(NamedTuple):
    first: int
    """Its first coefficient, or -1 if the model has no such prior."""
    products: Quadratic
    """Only its ``gram_entry`` is read."""
    size: int
    offset: int
    """A coefficient's number, less its place in ``products``."""


@linked
def correlation(block: GatedBlock, j: int, k: int) -> float:
    j -= block.offset
    k -= block.offset
    scale = gram_entry(block.products, block.size, 0, j, j) * gram_entry(block.products, block.size, 0, k, k)
    return gram_entry(block.products, block.size, 0, j, k) / math.sqrt(scale)


def gated_block(graph: Graph, regression: Regression, priors: Priors, likelihood: Quadratic) -> GatedBlock:
    """Where the matrix is that of the likelihood, its products and its columns serve."""
    own = np.flatnonzero(priors.is_gated)
    if not len(own):
        return GatedBlock(-1, likelihood, 0, 0)
    first = int(own[0])
    distribution = graph.relation_of(regression.coefficients[first]).distribution
    assert isinstance(distribution, GatedNormal) and distribution.gram is not None
    gram = distribution.gram
    if not gram.is_root:
        return GatedBlock(first, likelihood._replace(has_gram=True, gram=gram.values), len(own), first)
    columns = regression.columns[first : first + len(own)]
    errors = regression.normal_errors
    if not np.array_equal(columns, gram.values.T):
        columns = gram.columns
    elif errors is not None and np.ptp(errors.weights) == 0:
        return GatedBlock(first, likelihood, len(regression.columns), 0)
    products = likelihood._replace(
        rows=len(gram.values),
        columns=columns,
        weights=np.ones(len(gram.values)),
        has_gram=False,
        cache_row=np.full(len(own), -1, np.int32),
        diagonal=gram.diagonal,
    )
    return GatedBlock(first, products, len(own), first)
