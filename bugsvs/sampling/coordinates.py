"""Unconstrained coordinates for continuous unknowns, as cells.

A normal node x with mean m and an unknown precision t would make a funnel. Its coordinate is z in
x = (t m + h) / (t + d) + z / sqrt(t + d), where d and h describe what the rest of the model says of x. So it is
non-centred while t is the larger, and centred while d is. Burn-in fits d and h; any values give the same posterior.
A t, logistic or double exponential node is treated as a normal whose precision has a fitted factor, which is small
for an outlier. A log-normal node is treated through its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from bugsvs.algebra.cells import Cells, Operand, choose, join
from bugsvs.algebra.linear import cholesky, combine, dot, gram, total
from bugsvs.algebra.ops import ONE, ZERO, Op
from bugsvs.algebra.scalar import exp, ilogit, log, maximum, softplus, sqrt
from bugsvs.algebra.sparse import is_weighted_sum, summands
from bugsvs.graph.relations import Relation
from bugsvs.graph.target import Target
from bugsvs.language.entries import Funnel, Space

_TINY = 1e-300
_FARTHEST_PULL = 3
_FACTORS = 1e-12, 2.0


@dataclass
class Funnels:
    """Cells, and the place of each coordinate among all."""

    place: np.ndarray
    unknown: np.ndarray
    value: np.ndarray
    """The unknown, or its logarithm."""
    mean: np.ndarray
    precision: np.ndarray
    stiffness: np.ndarray
    """The slope of the log prior, over that of a normal with this precision."""
    factor: np.ndarray
    weight: np.ndarray
    pull: np.ndarray

    @property
    def probes(self) -> np.ndarray:
        return np.r_[self.value, self.mean, self.precision, self.stiffness]

    def fit(self, values: np.ndarray, probes: np.ndarray, gradients: np.ndarray) -> None:
        """Sets d and h in a chain's memory, from the ``probes`` and the coordinates' gradients in some states.

        By Stein's identity, the mean product of the whole slope and a part of it is that part's curvature.
        """
        x, mean, precision, stiffness = np.split(probes, 4, axis=1)
        sharpness = precision * values[self.factor] + values[self.weight]
        whole = gradients[:, self.place] * np.sqrt(sharpness)
        rest = whole + stiffness * precision * (x - mean)
        share = 1 / sharpness / (1 / sharpness).sum(axis=0)
        weight = np.maximum((share * whole * (rest - (share * rest).sum(axis=0))).sum(axis=0), 0)
        pull = (share * (rest + weight * x)).sum(axis=0)
        # With no curvature, a pull would shift x without bound as the precision falls.
        centre = (share * x).sum(axis=0)
        reach = _FARTHEST_PULL * np.ptp(x, axis=0)
        pull = np.clip(pull, weight * (centre - reach), weight * (centre + reach))
        sound = np.isfinite(weight) & np.isfinite(pull)
        values[self.weight[sound]] = weight[sound]
        values[self.pull[sound]] = pull[sound]
        if (stiffness != 1).any():
            values[self.factor] = np.clip(np.median(stiffness, axis=0), *_FACTORS)


@dataclass
class Coordinates:
    target: Target
    cells: list[np.ndarray] = field(default_factory=list)
    inverse: list[np.ndarray] = field(default_factory=list)
    """Each coordinate as a function of the unknowns."""
    defined: list[np.ndarray] = field(default_factory=list)
    definitions: list[np.ndarray] = field(default_factory=list)
    jacobians: list[np.ndarray] = field(default_factory=list)
    funnels: list[np.ndarray] = field(default_factory=list)
    simplexes: list[np.ndarray] = field(default_factory=list)

    def new(self, inverse: Cells) -> Cells:
        z = inverse.like(inverse.store.unknowns(inverse.ids.size).reshape(inverse.shape))
        self.cells.append(z.ids.ravel())
        self.inverse.append(inverse.ids.ravel())
        return z

    def define(self, x: Cells, value: Cells, log_jacobian: Cells | None = None, factor: Operand = 1.0) -> None:
        self.defined.append(x.ids.ravel())
        self.definitions.append(value.ids.ravel())
        if log_jacobian is not None:
            weights = log_jacobian.lift(factor).broadcast(log_jacobian.shape)
            self.jacobians.append(dot(weights.reshape(-1), log_jacobian.reshape(-1)).ids.ravel())

    def all_funnels(self) -> Funnels:
        return Funnels(*np.concatenate([np.zeros((len(fields(Funnels)), 0), int), *self.funnels], axis=1))


def _safe_log(x: Cells) -> Cells:
    return log(maximum(x, _TINY))


def _bounded(out: Coordinates, x: Cells, lower: Cells, upper: Cells) -> None:
    has_lower, has_upper = lower.values != -np.inf, upper.values != np.inf
    if (own := ~has_lower & ~has_upper).any():
        out.cells.append(x.ids[own])
        out.inverse.append(x.ids[own])
    if (own := has_lower & ~has_upper).any():
        z = out.new(_safe_log(x[own] - lower[own]))
        out.define(x[own], lower[own] + exp(z), z)
    if (own := ~has_lower & has_upper).any():
        z = out.new(_safe_log(upper[own] - x[own]))
        out.define(x[own], upper[own] - exp(z), z)
    if (own := has_lower & has_upper).any():
        z, width = out.new(_safe_log(x[own] - lower[own]) - _safe_log(upper[own] - x[own])), upper[own] - lower[own]
        jacobian = join([z[:, None], softplus(z)[:, None], log(width)[:, None]])
        out.define(x[own], lower[own] + width * ilogit(z), jacobian, np.array([1.0, -2.0, 1.0]))


def _funnel(out: Coordinates, kind: Funnel, unknown: Cells, mean: Cells, *others: Cells) -> None:
    x = _safe_log(unknown) if kind.of_logarithm else unknown
    precision, stiffness = kind.as_normal(x, mean, *others)
    factor, weight, pull = (x.like(x.store.unknowns(len(x))) for _ in range(3))
    place = sum(map(len, out.cells)) + np.arange(len(x))
    fitted = precision if stiffness is None else precision * factor
    sharpness = fitted + weight
    root = sqrt(sharpness)
    z = out.new((x - combine((fitted, mean), (1.0, pull)) / sharpness) * root)
    value = combine((fitted, mean), (1.0, pull), (z, root)) / sharpness
    if kind.of_logarithm:
        out.define(unknown, exp(value), value - log(root))
    else:
        out.define(unknown, value, log(sharpness), -0.5)
    stiffness = x.lift(np.ones(len(x))) if stiffness is None else stiffness
    parts = unknown, x, mean, precision, stiffness, factor, weight, pull
    out.funnels.append(np.stack([place, *(part.ids for part in parts)]))


def _simplex(out: Coordinates, x: Cells) -> None:
    """Stick breaking, under which a Dirichlet distribution has independent coordinates."""
    rest = [x[:, -1:]]
    for k in range(x.shape[1] - 2, 0, -1):
        rest.append(rest[-1] + x[:, k : k + 1])
    z = out.new(_safe_log(x[:, :-1]) - _safe_log(join(rest[::-1])))
    shrink, left = softplus(z), [x.lift(np.zeros((len(x), 1)))]
    for k in range(z.shape[1]):
        left.append(left[-1] - shrink[:, k : k + 1])
    logs = join([z + join(left[1:]), left[-1]])
    out.define(x, exp(logs), logs)
    out.simplexes.append(x.ids)


def unit_totals(target: Target, simplexes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The live cells that add up one of these rows, as ``dcat`` does, and their logarithms; and what each equals."""
    store = target.graph.store
    if not simplexes:
        return np.zeros(0, int), np.zeros(0, int)
    sizes = np.concatenate([np.full(len(rows), rows.shape[1]) for rows in simplexes])
    simplex = np.full(store.size, -1)
    simplex[np.concatenate([rows.ravel() for rows in simplexes])] = np.repeat(np.arange(len(sizes)), sizes)
    live = np.flatnonzero(target.live)
    sums = live[is_weighted_sum(store, live)]
    parts = summands(store, sums).merged(store)
    lead = simplex[parts.cell[np.searchsorted(parts.row, parts.row)]]
    lengths = np.bincount(parts.row, minlength=len(sums))
    fits = (lead >= 0) & (simplex[parts.cell] == lead) & (parts.weight == 1) & (lengths[parts.row] == sizes[lead])
    totals = sums[(np.bincount(parts.row, fits, len(sums)) == lengths) & (lengths > 0)]
    logs = live[store.op[live] == Op.LOG]
    logs = logs[np.isin(store.argument(logs), totals)]
    return np.r_[totals, logs], np.repeat([ONE, ZERO], [len(totals), len(logs)])


def _definite(out: Coordinates, x: Cells) -> None:
    """The Cholesky factor, with logarithms on its diagonal and each column divided by its diagonal element."""
    size = x.shape[-1]
    (i, j), factor = np.tril_indices(size), cholesky(x)
    z = out.new(choose(i == j, _safe_log(factor[:, j, j]), factor[:, i, j] / factor[:, j, j]))
    logs = z[:, i == j]
    rebuilt = x.like(x.lift(np.zeros(x.shape)).ids.copy())
    rebuilt.ids[:, i, j] = (choose(i == j, 1.0, z) * exp(logs)[:, j]).ids
    out.define(x, gram(rebuilt), logs, 2.0 * (size - np.arange(size)))


def _zero_sum(out: Coordinates, x: Cells) -> None:
    """A reflection that takes the last axis to the direction of the sum."""
    root = np.sqrt(x.shape[-1])
    z = out.new(x[:, :-1] - x[:, -1:] / (1 + root))
    whole = total(z)[:, None]
    out.define(x, join([z - whole / (root * (root + 1)), -whole / root]))


def _tied(out: Coordinates, relation: Relation, chosen: np.ndarray) -> None:
    if relation.distribution.space is Space.DEFINITE:
        _definite(out, relation.value[relation.per_node(chosen)])
        return
    x, free = relation.value.reshape(-1, chosen.shape[-1]), chosen.reshape(-1, chosen.shape[-1])
    simplex = relation.distribution.space is Space.SIMPLEX
    for pattern in np.unique(free[free.any(axis=1)], axis=0):
        part = x[(free == pattern).all(axis=1)][:, pattern]
        if part.shape[1] == 1:
            out.define(part, part.lift(np.full(part.shape, float(simplex))))
        else:
            (_simplex if simplex else _zero_sum)(out, part)


def coordinates_for(target: Target, unknowns: np.ndarray, moving: np.ndarray) -> Coordinates:
    """``moving`` marks the cells that depend on the unknowns."""
    graph, out = target.graph, Coordinates(target)
    row_of = np.full(graph.store.size, -1)
    row_of[graph.unknowns.cell[unknowns]] = unknowns
    for relation in graph.relations:
        rows = row_of[relation.value.ids]
        chosen = rows >= 0
        if not chosen.any():
            continue
        if relation.distribution.space is not Space.FREE:
            _tied(out, relation, chosen)
            continue
        x = relation.value[chosen]
        lower, upper = (graph.cells(ends[rows[chosen]]) for ends in (graph.unknowns.lower, graph.unknowns.upper))
        funnel = np.zeros(len(x), bool)
        if (kind := relation.distribution.funnel) is not None:
            arguments = [argument.broadcast(chosen.shape)[chosen] for argument in relation.arguments]
            is_whole = (lower.values <= (_TINY if kind.of_logarithm else -np.inf)) & np.isinf(upper.values)
            if (funnel := moving[arguments[1].ids] & is_whole).any():
                _funnel(out, kind, x[funnel], *(argument[funnel] for argument in arguments))
        _bounded(out, x[~funnel], lower[~funnel], upper[~funnel])
    return out
