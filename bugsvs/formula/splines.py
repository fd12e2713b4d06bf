"""The basis of a smooth term: the leading eigenvectors of the cubic-spline kernel (Cottet, Kohn and Nott 2008).

On [0, 1] the kernel z^2 (z' - z/3) / 2, for z <= z', is the integral over u of (z - u)+ (z' - u)+. Expanding
(z - u)+ in cosines gives features whose products sum to it, with an error below 1 / (90 K^3) after K of them. So the
eigenproblem has the size of the features whatever the number of rows, and the basis is a function of any new point.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

_FEATURES = {1: 64, 2: 24}
"""For each axis, by the number of axes."""
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class SplineBasis:
    ranges: list[list[float]]
    """For each axis, the values that map to 0 and to 1."""
    directions: list[list[float]]
    """For each column of the basis, the weights of the features."""

    @classmethod
    def learn(cls, axes: Sequence[np.ndarray], trace: float) -> SplineBasis:
        """Keep the fewest eigenvectors that hold the share ``trace`` of the kernel matrix's trace."""
        ranges = [[float(axis.min()), float(axis.max())] for axis in axes]
        gram = sum(features.T @ features for features in _in_chunks(axes, ranges))
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
        diagonal = np.prod([((axis - axis.min()) / np.ptp(axis)) ** 3 / 3 for axis in axes], axis=0)
        count = int(np.searchsorted(np.cumsum(values), min(trace * diagonal.sum(), (1 - 1e-9) * values.sum()))) + 1
        directions = vectors[:, :count].T
        # An eigenvector's sign is arbitrary, and differs between linear algebra libraries.
        leading = directions[np.arange(count), np.abs(directions).argmax(axis=1)]
        return cls(ranges, (directions * np.sign(leading)[:, None]).tolist())

    def columns(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        directions = np.array(self.directions).T
        return np.concatenate([features @ directions for features in _in_chunks(axes, self.ranges)])


def _in_chunks(axes: Sequence[np.ndarray], ranges: list[list[float]]) -> Iterator[np.ndarray]:
    for start in range(0, len(axes[0]), _ROWS_AT_ONCE):
        parts = [
            _features((axis[start : start + _ROWS_AT_ONCE] - low) / (high - low), _FEATURES[len(axes)])
            for axis, (low, high) in zip(axes, ranges, strict=True)
        ]
        yield parts[0] if len(parts) == 1 else (parts[0][:, :, None] * parts[1][:, None, :]).reshape(len(parts[0]), -1)


def _features(z: np.ndarray, count: int) -> np.ndarray:
    """Beyond the data they go on as straight lines, as a natural spline does."""
    frequency = (np.arange(count) + 0.5) * np.pi
    inside, beyond = np.clip(z, 0, 1)[:, None], np.maximum(z - 1, 0)[:, None]
    return np.sqrt(2) * ((1 - np.cos(frequency * inside)) / frequency**2 + beyond * np.sin(frequency) / frequency)
