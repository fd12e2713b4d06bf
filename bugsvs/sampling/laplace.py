"""The integral of a density over some continuous unknowns, by Laplace's method (Tierney and Kadane 1986).

Importance sampling from the fitted normal, with heavier tails, corrects it and says whether it can be trusted. Unknowns
whose joint mode is no guide, as a variance's is not, are integrated outside it, along a line each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logsumexp

from bugsvs.interpreter.memory import Memory
from bugsvs.sampling.blankets import Blankets

_MOST_NEWTON_STEPS, _MOST_HALVINGS, _CONVERGED = 40, 30, 1e-3
_FIRST_DIFFERENCE, _DIFFERENCE_IN_SDS, _LEAST_EIGENVALUE = 1e-7, 0.05, 1e-10
_SHORTENING = 30.0
_DRAWS, _FEWEST_EFFECTIVE_DRAWS, _FEWEST_DEGREES, _MOST_REFITS = 120, 12, 4, 3
_TWO_SDS_DROP, _MOST_DOUBLINGS = 2.0, 30
_LINE_STEP, _MOST_LINE_STEPS, _NEGLIGIBLE_DROP = 1.0, 30, 4.0


class _Unbounded:
    """The log or logit scale of unknowns that have constant bounds."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._low, self._high = low, high
        self._has_low, self._has_high = np.isfinite(low), np.isfinite(high)

    def of(self, x: np.ndarray) -> np.ndarray:
        above = np.where(self._has_low, np.log(x - self._low), 0)
        below = np.where(self._has_high, np.log(self._high - x), 0)
        u = np.where(self._has_low, above - below, np.where(self._has_high, below, x))
        return np.where(np.isfinite(u), u, 0)

    def values(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With their derivatives, and the derivatives of the logs of those."""
        both, one = self._has_low & self._has_high, self._has_low ^ self._has_high
        share, gap = expit(u), np.where(self._has_low, np.exp(u), -np.exp(u))
        end, width = np.where(self._has_low, self._low, self._high), self._high - self._low
        stretch = np.where(both, width * share * (1 - share), np.where(one, gap, 1))
        x = np.where(both, end + width * share, np.where(one, end + gap, u))
        return x, stretch, np.where(both, 1 - 2 * share, one)


@dataclass
class _Normal:
    centre: np.ndarray
    root: np.ndarray
    """Of the covariance."""
    log_integral: float
    is_rough: bool = False


class LogIntegral(NamedTuple):
    log: float
    """Minus infinity if the density is zero where the search starts, and NaN if nothing can be said."""
    is_rough: bool = False
    """Few draws carry the weight. It is then more likely too low than too high, and may be so by far."""


class LaplaceIntegral:
    """Over ``unknowns``, and outside those over the ``outer`` ones."""

    def __init__(
        self, blankets: Blankets, memory: Memory, unknowns: np.ndarray, outer: np.ndarray, terms: np.ndarray
    ) -> None:
        target = blankets.target
        cells, (lower, upper) = target.graph.unknowns.cell, target.graph.bounds()
        self._memory = memory
        self._cells, self._scale = cells[unknowns], _Unbounded(lower[unknowns], upper[unknowns])
        self._outer_cells, self._outer_scale = cells[outer], _Unbounded(lower[outer], upper[outer])
        self._program = blankets.compiler.one(terms)
        self._slopes = memory.slopes_for(target.reached_from(unknowns))
        self._differences: np.ndarray | None = None
        self._longest_differences = np.full(len(unknowns), np.inf)
        self.evaluations = 0

    def _log_density(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""
        self._memory.values[self._cells], stretch, bend = self._scale.values(u)
        self.evaluations += 1
        value = self._memory.run(self._program) + float(np.log(np.abs(stretch)).sum())
        gradient = self._memory.gradient(self._program, self._slopes, self._cells) * stretch + bend
        return (value if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf), gradient

    def _log_densities(self, points: np.ndarray) -> np.ndarray:
        values, stretch, _ = self._scale.values(points)
        found = np.log(np.abs(stretch)).sum(axis=1)
        for row, x in enumerate(values):
            self._memory.values[self._cells] = x
            found[row] += self._memory.run(self._program)
        self.evaluations += len(points) // 4
        return np.where(np.isfinite(found), found, -np.inf)

    def _start(self) -> np.ndarray:
        """The best of the present values, the centre, and the present values with one of them at its centre."""
        u = self._scale.of(self._memory.values[self._cells])
        points = np.vstack([u, 0 * u, np.where(np.eye(len(u), dtype=bool), 0, u)])
        return points[self._log_densities(points).argmax()]

    def _curvature(self, u: np.ndarray, gradient: np.ndarray, steps: np.ndarray) -> np.ndarray:
        rows = [(gradient - self._log_density(u + step)[1]) / step.sum() for step in np.diag(steps)]
        return (np.array(rows) + np.array(rows).T) / 2

    def _at_mode(self, u: np.ndarray) -> _Normal:
        """By Newton's method from ``u``. The integral is 0 if the density is 0 there, and NaN if no step is made."""
        value, gradient = self._log_density(u)
        if not len(u) or value == -np.inf:
            return _Normal(u, np.eye(len(u)), value)
        is_scaled = self._differences is not None
        steps = _FIRST_DIFFERENCE * (1 + np.abs(u)) if self._differences is None else self._differences
        found = _Normal(u, np.eye(len(u)), np.nan)
        for _ in range(_MOST_NEWTON_STEPS):
            curvature = self._curvature(u, gradient, steps)
            scale = np.abs(np.diag(curvature)) ** -0.5
            if (is_too_long := ~(steps < scale)).any():  # it went from a plateau over the wall that ends it
                self._longest_differences[is_too_long] = steps[is_too_long] / _SHORTENING
                steps = np.minimum(steps, self._longest_differences)
                continue
            if not np.isfinite(curvature).all() or not np.isfinite(scale).all():
                break
            steps = np.min([_DIFFERENCE_IN_SDS * scale, 1e3 * steps, self._longest_differences], axis=0)
            self._differences = steps
            eigenvalues, axes = np.linalg.eigh(curvature * np.outer(scale, scale))
            root = scale[:, None] * axes / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_EIGENVALUE))
            move = root @ (root.T @ gradient)
            log_volume = len(u) / 2 * np.log(2 * np.pi) + np.linalg.slogdet(root)[1]
            found = _Normal(u, root, value + log_volume)
            if is_scaled and move @ gradient < _CONVERGED and eigenvalues.min() > 0:
                return found
            for _ in range(_MOST_HALVINGS):
                new_value, new_gradient = self._log_density(u + move)
                if new_value > value:
                    u = u + move
                    value = new_value
                    gradient = new_gradient
                    break
                move /= 2
            else:
                if is_scaled:
                    return found  # at a kink, which importance sampling allows for
            is_scaled = True
        return _Normal(u, found.root, found.log_integral, is_rough=True)

    def _over_plateaus(self, normal: _Normal) -> tuple[np.ndarray, np.ndarray]:
        """A centre and a root that reach as far along each axis as the density does (Geweke 1989)."""
        directions, sds, _ = np.linalg.svd(normal.root)
        steps = np.vstack([(directions * sds).T, -(directions * sds).T])
        floor = self._log_densities(normal.centre[None])[0] - _TWO_SDS_DROP
        reach, is_open = np.full(len(steps), 2.0), np.ones(len(steps), bool)
        for _ in range(_MOST_DOUBLINGS):
            is_open[is_open] = self._log_densities(normal.centre + 2 * (reach[:, None] * steps)[is_open]) > floor
            if not is_open.any():
                break
            reach[is_open] *= 2
        is_open = reach == 2  # along a flat ridge, the curvature knows nothing of the ends
        for _ in range(_MOST_HALVINGS):
            if not is_open.any():
                break
            is_open[is_open] = self._log_densities(normal.centre + (reach[:, None] * steps)[is_open] / 2) < floor
            reach[is_open] /= 2
        up, down = np.split(reach, 2)
        return normal.centre + directions @ (sds * (up - down) / 4), directions * sds * (up + down) / 4

    def _by_sampling(self, normal: _Normal) -> LogIntegral:
        """While few draws carry the weight, the proposal is moved and widened towards them."""
        rng, size = np.random.default_rng(0), len(normal.centre)
        if not size:
            return LogIntegral(normal.log_integral)
        degrees = max(_FEWEST_DEGREES, 2 * size)
        centre, root = self._over_plateaus(normal)
        constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2) - size / 2 * np.log(degrees * np.pi)
        totals = []
        for _ in range(_MOST_REFITS):
            standard = rng.normal(size=(_DRAWS, size)) / np.sqrt(rng.chisquare(degrees, (_DRAWS, 1)) / degrees)
            log_proposal = constant - (degrees + size) / 2 * np.log1p((standard**2).sum(axis=1) / degrees)
            log_weights = self._log_densities(centre + standard @ root.T) - log_proposal + np.linalg.slogdet(root)[1]
            total = logsumexp(log_weights)
            weights = np.exp(log_weights - total)
            if not np.isfinite(total):
                break
            if 1 / (weights @ weights) >= _FEWEST_EFFECTIVE_DRAWS:
                return LogIntegral(float(total - np.log(_DRAWS)))
            totals.append(total)
            shift = weights @ standard
            centre = centre + root @ shift
            root = root @ np.linalg.cholesky(np.eye(size) + np.outer(shift, shift))
        return LogIntegral(float(logsumexp(totals) - np.log(_DRAWS * len(totals))) if totals else np.nan, is_rough=True)

    def _given(self, outer: np.ndarray, start: np.ndarray) -> _Normal:
        self._memory.values[self._outer_cells], stretch, _ = self._outer_scale.values(outer)
        found = self._at_mode(start)
        if not np.isfinite(found.log_integral):
            return found
        sampled = self._by_sampling(found)
        log_integral = sampled.log + float(np.log(np.abs(stretch)).sum())
        return _Normal(found.centre, found.root, log_integral, found.is_rough or sampled.is_rough)

    def _along(self, outer: np.ndarray, axis: int, here: _Normal) -> tuple[np.ndarray, _Normal, float]:
        """The best point on one line, its fit, and the log of the line's integral over its height there."""
        step = _LINE_STEP * (np.arange(len(outer)) == axis)
        fits = {0: here}
        for direction in (1, -1):
            for place in range(direction, direction * _MOST_LINE_STEPS, direction):
                best = max(fit.log_integral for fit in fits.values())
                if not fits[place - direction].log_integral > best - _NEGLIGIBLE_DROP:
                    break
                fit = self._given(outer + place * step, fits[place - direction].centre)
                if np.isnan(fit.log_integral):
                    break
                fits[place] = fit
        top = max(fits, key=lambda place: fits[place].log_integral)
        heights = {place: fit.log_integral - fits[top].log_integral for place, fit in fits.items()}
        below, above = heights.get(top - 1, np.nan), heights.get(top + 1, np.nan)
        log_width = logsumexp(list(heights.values()))
        if -np.inf < below + above < -2:  # too sharp a peak for the grid, so a parabola is fitted to it
            vertex = self._given(outer + (top + (below - above) / (2 * (below + above))) * step, fits[top].centre)
            gain = np.fmax(vertex.log_integral - fits[top].log_integral, 0)
            log_width = np.log(2 * np.pi / -(below + above)) / 2 + gain
        return outer + top * step, fits[top], float(log_width + np.log(_LINE_STEP))

    def integrate(self) -> LogIntegral:
        """It leaves the memory at the mode, or as it was."""
        before = self._memory.values.copy()
        outer = self._outer_scale.of(before[self._outer_cells])
        fit, log_volume = self._given(outer, self._start()), 0.0
        for axis in range(len(outer) if np.isfinite(fit.log_integral) else 0):
            outer, fit, log_width = self._along(outer, axis, fit)
            log_volume += log_width
        self._memory.values[:] = before
        if np.isfinite(fit.log_integral):
            self._memory.values[self._cells] = self._scale.values(fit.centre)[0]
        return LogIntegral(fit.log_integral + log_volume, fit.is_rough)
