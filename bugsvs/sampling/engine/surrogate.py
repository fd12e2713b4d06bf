"""The quadratic surrogate of a log-likelihood, and how it is fitted to slopes and curvatures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bugsvs.algebra import ops
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import ints
from bugsvs.sampling.engine.layout import EngineLayout
from bugsvs.sampling.engine.likelihood import Likelihood
from bugsvs.sampling.engine.plateaus import PlateauFinder
from bugsvs.sampling.engine.quadratic import Quadratic

_LARGEST_GRAM = 6000
_MOST_GRAM_WORK = 4e10
_MOST_REFITTED_GRAM_WORK = 2e9
_CACHED_ENTRIES = 8_000_000
_FEWEST_CACHED_ROWS = 128
_NEWTON_STEPS = 25
_HALVINGS = 30
_LEAST_GAIN = 0.05
_HOPELESS = 1000  # in log-likelihood: Newton would need too many steps
_SECANTS_AT_A_MODE = 3
_REACH_GROWTH = 3
_REACH_TRIALS = 12
_REACH_PER_SD = 0.7
_FAR_PREDICTOR = 30.0
_LEVEL_SLOPE = 0.02
_NO_SLOPE = 1e-8
_ONE_SIDED_REACH = 1.0
_ON_THE_PLATEAU = 10.0  # a predictor, towards the side where its likelihood levels off
_LEAST_WEIGHT = 1e-30


class Observation(NamedTuple):
    """The log-likelihood at one state, with a value for each predictor."""

    predictor: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    share: np.ndarray
    """An equal part of the log-likelihood itself."""


def _weights(curvature: np.ndarray, slope: np.ndarray) -> np.ndarray:
    kept = np.maximum(curvature, 0)
    if np.median(kept) < 1e-9 * kept.max() or not kept.any():  # kinks, which few rows happened to be near
        return np.full(len(kept), kept.mean() or np.mean(slope**2) + 1e-12)
    # Rows that bend the other way still count, by shrinking the rest.
    return kept * max(curvature.sum() / kept.sum(), 0.5) + 1e-4 * np.median(kept)


class Surrogate:
    """Under normal errors it is the log-likelihood itself, and is never fitted."""

    def __init__(self, layout: EngineLayout, memory: Memory) -> None:
        self.layout = layout
        self.memory = memory
        regression = layout.regression
        self.columns = regression.columns
        self.predictors = regression.predictors
        size, rows = self.columns.shape
        is_quadratic = regression.normal_errors is not None
        is_variant = layout.selectors[: layout.discretes] == layout.variant
        self.variants = int(layout.options[is_variant].prod())
        self.has_gram = size <= _LARGEST_GRAM and size * size * rows <= (
            _MOST_GRAM_WORK if is_quadratic else _MOST_REFITTED_GRAM_WORK
        )
        cached_rows = (
            0 if self.has_gram else min(size, max(_FEWEST_CACHED_ROWS, _CACHED_ENTRIES // size // self.variants))
        )
        tables = layout.shared_tables if is_quadratic else {}
        is_first_use = not tables
        count = self.variants if is_quadratic else 2 * self.variants
        self.weights = tables.setdefault("weights", np.zeros((count, rows)))
        self.gram = tables.setdefault("gram", np.zeros((count, size, size) if self.has_gram else count))
        self.diagonal = tables.setdefault("diagonal", np.zeros((count, size)))
        self.sides = np.zeros(rows)
        """See ``plateaus``."""
        self._is_bounded = np.zeros(rows, bool)
        self._finder = PlateauFinder(self.columns, self.sides, self._is_bounded)
        self._plateau = np.zeros(rows, bool)
        self._row_levels = np.zeros((self.variants, rows))
        self.quadratic = Quadratic(
            rows=rows,
            columns=self.columns,
            weights=self.weights,
            has_gram=self.has_gram,
            gram=self.gram,
            cache_row=np.full(size, -1, np.int32),
            cached_rows=cached_rows,
            cache=np.zeros((count, cached_rows, size)),
            diagonal=self.diagonal,
            linear=np.zeros((count, size)),
            constant=np.zeros(count),
            scale=layout.scale,
            power=np.ones(1),
            scaled_rows=rows if is_quadratic else 0,
            variant=ops.ZERO if layout.variant is None else layout.graph.unknowns.cell[layout.variant],
            lowest=int(layout.lowest[is_variant].sum()),
            first_table=np.zeros(1, np.int32),
        )
        self.likelihood = Likelihood(
            is_quadratic=is_quadratic,
            is_exact=regression.errors is not None,
            program=layout.likelihood,
            predictor=ints(self.predictors),
            variants=self.variants,
            has_plateau=np.zeros(1, np.int32),
            score=np.zeros((count, rows)),
            level=np.zeros(count),
            offsets_vary=not regression.offsets.is_constant,
            offset_cell=ints(regression.offsets.ids),
            offset=np.nan_to_num(regression.offsets.values),
            workspace=np.zeros(rows),
            log_weight=np.zeros(1),
        )
        self.saved = [self.quadratic.cache_row, self.likelihood.log_weight]
        if regression.normal_errors is not None:
            self.weights[0] = regression.normal_errors.weights
            self._tabulate(0, with_gram=is_first_use)
            return
        self.saved += [*tables.values(), self.quadratic.linear, self.quadratic.constant, self.likelihood.has_plateau]
        self.saved += [self.likelihood.score, self.likelihood.level]
        inside = regression.likelihood.copy()
        inside[self.predictors] = True
        self.slopes = memory.slopes_for(inside)

    @property
    def is_fitted(self) -> bool:
        return bool(self.weights[: self.variants].any(axis=1).all())

    def cache_rows(self, coefficients: np.ndarray) -> None:
        """Remembers the products of these columns with the others, the most useful first."""
        cache_row = self.quadratic.cache_row
        chosen = coefficients[: self.quadratic.cached_rows]
        kept = cache_row[chosen]
        free = np.setdiff1d(np.arange(len(chosen)), kept)
        self.quadratic.cache[: self._tables_in_use, free] = 0
        kept[kept < 0] = free
        cache_row[:] = -1
        cache_row[chosen] = kept

    @property
    def _tables_in_use(self) -> int:
        return self.variants * (1 + self.likelihood.has_plateau[0])

    def _forget_products(self) -> None:
        self.quadratic.cache[: self._tables_in_use] = 0

    def _tabulate(self, variant: int, with_gram: bool = True) -> None:
        weights = self.weights[variant]
        score = self.likelihood.score[variant]
        offset = self.likelihood.offset
        self._forget_products()
        if with_gram and self.has_gram:
            scaled = self.columns * np.sqrt(weights)
            np.matmul(scaled, scaled.T, out=self.gram[variant])
        elif with_gram:
            self.diagonal[variant] = np.einsum("ji,ji,i->j", self.columns, self.columns, weights)
        self.quadratic.linear[variant] = self.columns @ (score - weights * offset)
        self.quadratic.constant[variant] = self.likelihood.level[variant] + offset @ (score - weights * offset / 2)

    def _at(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood and its slopes at these predictors."""
        self.memory.values[self.predictors] = eta
        value = self.memory.run(self.layout.likelihood)
        return value, self.memory.gradient(self.layout.likelihood, self.slopes, self.predictors)

    def find_sides(self) -> None:
        """Tells from the slopes far out which way, if any, each row's likelihood levels off."""
        eta = self.memory.values[self.predictors]
        is_level = {side: np.zeros(len(eta), bool) for side in (-1, 1)}
        self._is_bounded = np.ones(len(eta), bool)
        for layer in self.layout.layers:
            for side, marks in is_level.items():
                slope = side * self._at(np.where(layer, side * _FAR_PREDICTOR, 0.0))[1]
                marks[layer] = ((slope > -_LEAST_WEIGHT) & (slope < _LEVEL_SLOPE))[layer]
                self._is_bounded[layer] &= np.abs(slope[layer]) < _NO_SLOPE
        uphill = np.sign(np.nan_to_num(self._at(np.zeros(len(eta)))[1]))
        self.sides = np.where(np.where(uphill > 0, is_level[1], is_level[-1]), uphill, 0.0)
        self._finder = PlateauFinder(self.columns, self.sides, self._is_bounded)
        self._at(eta)

    def find_plateau(self, use: np.ndarray) -> None:
        """``use`` is how often each coefficient is in."""
        rows = self._finder.rows(use)
        if (rows != self._plateau).any():
            self._plateau = rows
            self.likelihood.has_plateau[0] = rows.any()
            for variant in range(self.variants):
                self._leave_out_plateau(variant)

    def _leave_out_plateau(self, variant: int) -> None:
        if self._plateau.any():
            table = self.variants + variant
            self.weights[table] = np.where(self._plateau, 0.0, self.weights[variant])
            self.likelihood.score[table] = np.where(self._plateau, 0.0, self.likelihood.score[variant])
            self.likelihood.level[table] = self.likelihood.level[variant] + self._row_levels[variant] @ self._plateau
            self._tabulate(table)

    def _curvature(self, eta: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """A secant, which also sees kinks. Random signs cancel what the predictors of the last layer may share."""
        reach = np.where(self.sides != 0, np.minimum(reach, _ONE_SIDED_REACH), reach)
        steps = reach * self.memory.rng.choice([-1.0, 1.0], len(eta))
        found = np.zeros(len(eta))
        for layer in self.layout.layers:
            step = np.where(layer, steps, 0.0)
            found[layer] = (self._at(eta - step)[1] - self._at(eta + step)[1])[layer] / (2 * step[layer])
        return np.where(np.isfinite(found), found, 0.0)

    def _layer_means(self, values: np.ndarray) -> np.ndarray:
        return sum((layer * values[layer].mean() for layer in self.layout.layers), np.zeros(len(values)))

    def _reach(self, eta: np.ndarray) -> np.ndarray:
        """About the distance over which each layer bends the log-likelihood by 1."""
        reach = 1e-4 * (self._layer_means(np.abs(eta)) + 1)
        sizes = sum(layer * layer.sum() for layer in self.layout.layers)
        for _ in range(_REACH_TRIALS):
            short = self._layer_means(np.abs(self._curvature(eta, reach))) * sizes * reach**2 <= 0.5
            if not short.any():
                break
            reach[short] *= _REACH_GROWTH
        return reach

    def reach_for(self, etas: Sequence[np.ndarray]) -> np.ndarray:
        """The half-width of the secants, for a chain that has visited these predictors."""
        spread = np.std(etas, axis=0)
        return _REACH_PER_SD * spread + 1e-3 * self._layer_means(spread) + 1e-6

    def observe(self, reach: np.ndarray) -> Observation | None:
        """At the predictors in memory; None where something is not finite."""
        eta = self.memory.values[self.predictors]
        curvature = self._curvature(eta, reach)
        value, slope = self._at(eta)
        found = Observation(predictor=eta, slope=slope, curvature=curvature, share=np.full(len(eta), value / len(eta)))
        return found if np.isfinite(found).all() else None

    def _is_far(self, eta: np.ndarray) -> np.ndarray:
        return np.where(self._is_bounded, np.abs(eta), self.sides * eta) > _ON_THE_PLATEAU

    def _positive(self, curvature: np.ndarray, slope: np.ndarray, is_far: np.ndarray) -> np.ndarray:
        weights = np.maximum(curvature, _LEAST_WEIGHT)
        for layer in self.layout.layers:
            if (near := layer & ~is_far).any():
                weights[near] = _weights(curvature[near], slope[near])
        return weights

    def fit(self, variant: int, observations: Sequence[Observation]) -> None:
        """Matches the mean slope and curvature, as the best normal approximation does.

        A row that has been out on a plateau has no mean to speak of, and takes the average of its local quadratics.
        """
        eta, slope, curvature, share = np.transpose(observations, (1, 0, 2))
        is_far = self._is_far(eta).any(axis=0)
        weights = self._positive(curvature.mean(axis=0), slope.mean(axis=0), is_far)
        local_weights = np.where(is_far, np.maximum(curvature, 0), weights)
        local_scores = slope + local_weights * eta
        score = local_scores.mean(axis=0)
        heights = (np.where(is_far, local_scores, score) * eta - local_weights * eta**2 / 2).mean(axis=0)
        self.weights[variant] = weights
        self.likelihood.score[variant] = score
        self.likelihood.level[variant] = share.mean(axis=0).sum() - heights.sum()
        self._row_levels[variant] = heights
        self._tabulate(variant)
        self._leave_out_plateau(variant)

    def climb(self, variants: Sequence[int]) -> float:
        """Takes the present model's coefficients to their mode by damped Newton steps, and fits there.

        Returns the log-likelihood, less a penalty for the model's size.
        """
        values = self.memory.values
        table = self.layout.coefficients
        self.memory.run(self.layout.blankets.refresh)
        present = np.flatnonzero(values[table.gate])
        columns = self.columns[present] * values[table.gate[present], None]
        mean = values[table.mean[present]]
        precision = values[self.layout.priors.diagonal[present]]
        beta = values[table.cell[present]]
        eta = values[self.predictors]
        if self._at(eta - beta @ columns)[0] - self._at(eta)[0] > _HOPELESS:
            eta = eta - beta @ columns
            beta = np.zeros(len(beta))
        value, slope = self._at(eta)
        reach = self._reach(eta)
        for _ in range(_NEWTON_STEPS):
            weights = self._positive(self._curvature(eta, reach), slope, self._is_far(eta))
            hessian = (columns * weights) @ columns.T + np.diag(precision)
            hessian[np.diag_indices(len(beta))] *= 1 + 1e-9
            if not (np.isfinite(hessian).all() and np.isfinite(slope).all() and hessian.diagonal().all()):
                break
            step = np.linalg.solve(hessian, columns @ slope - precision * (beta - mean))
            for _ in range(_HALVINGS):
                new_value, new_slope = self._at(eta + step @ columns)
                gain = new_value - value - precision @ ((beta + step - mean) ** 2 - (beta - mean) ** 2) / 2
                if gain > 0:
                    beta = beta + step
                    eta = eta + step @ columns
                    value, slope = new_value, new_slope
                    break
                step /= 2
            if not gain > _LEAST_GAIN:
                break
        values[table.cell[present]] = self.layout.others.inside(present, beta)
        self.memory.run(self.layout.blankets.refresh)
        observations = [found for _ in range(_SECANTS_AT_A_MODE) if (found := self.observe(reach)) is not None]
        if observations:
            for variant in variants:
                self.fit(variant, observations)
        return value - len(present)
