"""Fits the linear change of coordinates under which a posterior looks most like a standard normal.

For a normal posterior, the covariance of the gradients is the inverse of that of the draws. The geometric mean of
the one and the inverse of the other is exact from few draws (Seyboldt, Carlson and Carpenter's Fisher adaptation).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

MOST_DIRECTIONS = 48
_MOST_DRAWS = 200


class Metric(NamedTuple):
    """The map diag(scale) (I + directions' diag(stretch) directions)."""

    scale: np.ndarray
    directions: np.ndarray
    stretch: np.ndarray


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14) ** exponent) @ vectors.T


def fit_metric(draws: np.ndarray, gradients: np.ndarray, old_scale: np.ndarray) -> Metric:
    x, g = draws - draws.mean(axis=0), gradients - gradients.mean(axis=0)
    with np.errstate(all="ignore"):
        spread, steepness = x.std(axis=0), g.std(axis=0)
        moved = spread > 1e-13 * np.abs(draws).max(axis=0)
        scale = np.where(steepness > 0, np.sqrt(spread / steepness), spread)
        scale = np.where(moved & np.isfinite(scale), scale, old_scale / 3)
    size = len(scale)
    if size == 1 or len(x) < 15 or not moved.all():
        return Metric(scale, np.zeros((0, size)), np.zeros(0))
    stride = -(-len(x) // _MOST_DRAWS) if size > _MOST_DRAWS else 1
    x, g = x[::stride] / scale, g[::stride] * scale
    count, basis = len(x), None
    if size > 2 * count:
        basis = np.linalg.qr(np.concatenate([x, g]).T)[0]
        x, g = x @ basis, g @ basis
    # With fewer draws than dimensions, a direction that one side has not seen says nothing.
    ridge = np.eye(x.shape[1]) * (1e-9 + 0.3 * min((size / count) ** 4, size / count))
    steep = g.T @ g / count + ridge
    root, inverse_root = _power(steep, 0.5), _power(steep, -0.5)
    covariance = inverse_root @ _power(root @ (x.T @ x / count + ridge) @ root, 0.5) @ inverse_root
    values, vectors = np.linalg.eigh(covariance)
    oddness = np.abs(np.log(np.maximum(values, 1e-14)))
    kept = np.argsort(-oddness)[:MOST_DIRECTIONS]
    kept = kept[oddness[kept] > np.log(1.2 if size <= MOST_DIRECTIONS else 2.0)]
    directions = vectors[:, kept] if basis is None else basis @ vectors[:, kept]
    return Metric(scale, directions.T, np.sqrt(np.maximum(values[kept], 1e-14)) - 1)
