"""The prior over models, from which posterior odds become Bayes factors.

It comes from a formula where the indicators are independent given their hyperparameters, from enumeration where they
are few, and otherwise from simulation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bugsvs.algebra.ops import ONE
from bugsvs.selection.dependence import NO_UNKNOWN, cells_needed, sole_unknown, values_at
from bugsvs.selection.hyperprior import FEWEST_POINTS, Hyperprior, hyperprior
from bugsvs.selection.indicators import Indicators
from bugsvs.selection.prior_draws import draw_from_prior
from bugsvs.selection.prior_mass import IndependentMass, JointMass, kinds_of_prior

LogPrior = Callable[[np.ndarray], np.ndarray]
PriorChain = Callable[[np.ndarray], np.ndarray]
"""Gives draws of these unknowns by a Markov chain on the indicators' prior."""

_MOST_STATES, _WORK, _MOST_TABLE_VALUES = 200_000, 40_000_000, 20_000_000
_SIMULATED_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 4_000_000, 2000, 100_000
_FEWEST_EFFECTIVE_DRAWS, _BATCHES = 1500, 20
_LARGEST_RELATIVE_ERROR, _FEWEST_VISITS, _ALIKE_WITHIN = 0.1, 100, 5.0


@dataclass
class ModelPrior:
    """Columns follow the indicators, group by group. What cannot be worked out is NaN or None."""

    inclusion: np.ndarray
    log_prior: LogPrior | None = None
    of_values: dict[int, dict[float, float]] = field(default_factory=dict)
    """For the column of each index, the probability of each value."""


def _looked_up(shown: np.ndarray, mass: np.ndarray, least: float, unseen: float) -> LogPrior:
    """The total mass of each distinct row of ``shown``, where it is at least ``least``."""

    def log_prior(states: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(np.vstack([shown, states]), np.int16)
        which = np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel(), return_inverse=True)[1]
        total = np.bincount(which[: len(shown)], mass, which.max() + 1)[which[len(shown) :]]
        return np.where(total > least, np.log(np.maximum(total, 1e-320)), unseen)

    return log_prior


class _Prior:
    def __init__(self, indicators: Indicators) -> None:
        assert indicators.prior is not None
        self.target = target = indicators.target
        self.heredity, self.nodes, groups = indicators.heredity, indicators.prior, indicators.groups
        self.own = np.concatenate([group.unknowns for group in groups])
        self.reported = np.concatenate([group.reported for group in groups])
        self.conditions = np.concatenate([group.conditions for group in groups])
        self.included_at = np.concatenate([group.included_at for group in groups])
        self.excluded_at = np.concatenate([group.excluded_at for group in groups])
        self.is_term = np.concatenate([np.full(len(g.unknowns), g.role == "term") for g in groups])
        self.lower, self.upper = (ends[self.own] for ends in target.graph.bounds())
        self.hypers = np.flatnonzero(self.nodes.unknowns & ~indicators.marks)
        self.own_terms = target.term[target.graph.unknowns.node[self.own]]
        weights = target.term[self.nodes.weights]
        reads_indicators = sole_unknown(target.graph, weights, self.own) != NO_UNKNOWN
        self.weights, self.hyper_data = weights[reads_indicators], weights[~reads_indicators]
        parents = target.graph.nodes.parents[target.graph.unknowns.node[np.r_[self.own, self.hypers]]]
        self.is_read = target.unknowns_behind(np.r_[parents, self.weights])[self.own]
        """Marks the indicators that the prior of some other unknown depends on."""

    def _hyperprior(self, most: int) -> Hyperprior | None:
        return hyperprior(self.target, self.hypers, np.r_[self.own_terms, self.weights], self.hyper_data, most)

    @cached_property
    def independent(self) -> IndependentMass | None:
        size = len(kinds_of_prior(self.target, self.own)[0]) * int((self.upper - self.lower).max() + 2)
        if self.is_read.any() or (len(self.hypers) and size * FEWEST_POINTS > 10 * _MOST_TABLE_VALUES):
            return None
        points = self._hyperprior(_MOST_TABLE_VALUES // size)
        return None if points is None else IndependentMass(self.target, self.own, points)

    def _joint(self, states: float) -> JointMass | None:
        work = cells_needed(self.target.graph, np.r_[self.own_terms, self.weights])
        points = self._hyperprior(int(_WORK / work / states))
        return None if points is None else JointMass(self.target, self.own, self.weights, points)

    @cached_property
    def can_sum_idle(self) -> bool:
        """Whether a model's terms fix every indicator but those that are idle in it, which nothing else reads."""
        needs = {unknown: set(switches) for unknown, switches in self.heredity.needs.items()}
        conditioned = self.own[self.conditions != ONE]
        if self.heredity.joint_gates or self.is_read[self.conditions != ONE].any():
            return False
        is_conditioned = set(conditioned.tolist())
        for unknown in is_conditioned:
            for switch in needs[unknown]:
                behind = [switch.unknown] if switch.is_literal else self._behind(switch.cell)
                if not all(needs[other] <= needs[unknown] for other in behind if other in is_conditioned):
                    return False
        return True

    def _behind(self, cell: int) -> list[int]:
        return np.flatnonzero(self.target.unknowns_behind(np.array([cell]))).tolist()

    def log_prior_from(self, mass: LogPrior) -> LogPrior:
        def of_some(models: np.ndarray) -> np.ndarray:
            states = np.where(self.is_term, np.where(models != 0, self.included_at, self.excluded_at), models)
            if (self.conditions == ONE).all():
                return mass(states)
            is_idle = values_at(self.target, self.conditions, self.own, states) == 0
            is_possible = ~(is_idle & (models != 0)).any(axis=1)
            return np.where(is_possible, mass(np.where(is_idle, np.nan, states)), -np.inf)

        def log_prior(models: np.ndarray) -> np.ndarray:
            pieces = np.array_split(models, 1 + models.size // _MOST_TABLE_VALUES)
            with np.errstate(all="ignore"):
                return np.concatenate([of_some(piece) for piece in pieces])

        return log_prior

    def by_formula(self) -> ModelPrior | None:
        needs = [self.heredity.needs[unknown] for unknown in self.own[self.conditions != ONE].tolist()]
        are_literals = all(switch.is_literal for switches in needs for switch in switches)
        if not are_literals or not self.can_sum_idle or (mass := self.independent) is None:
            return None
        marginals, found = mass.marginals(), ModelPrior(np.full(len(self.own), np.nan), self.log_prior_from(mass))
        is_possible = self.is_term & (self.lower <= self.included_at) & (self.included_at <= self.upper)
        found.inclusion[self.is_term] = 0
        found.inclusion[is_possible] = marginals[is_possible, (self.included_at - self.lower)[is_possible].astype(int)]
        column_of = {unknown: column for column, unknown in enumerate(self.own.tolist())}
        states = np.full((len(needs), len(self.own)), np.nan, np.float32)
        conditioned = np.flatnonzero(self.conditions != ONE).tolist()
        for state, column, switches in zip(states, conditioned, needs, strict=True):
            state[[column_of[switch.unknown] for switch in switches]] = [switch.value for switch in switches]
            state[column] = self.included_at[column]
        if needs:
            found.inclusion[self.conditions != ONE] = np.exp(mass(states))
        for column in np.flatnonzero(~self.is_term).tolist():
            values = np.arange(self.lower[column], self.upper[column] + 1).tolist()
            found.of_values[column] = dict(zip(values, marginals[column].tolist(), strict=False))
        return found

    def by_enumeration(self) -> ModelPrior | None:
        sizes = (self.upper - self.lower + 1).astype(int)
        if np.log(sizes).sum() > np.log(_MOST_STATES):
            return None
        count = int(sizes.prod())
        mass = self.independent or self._joint(count)
        if mass is None or (isinstance(mass, JointMass) and mass.work * count > 2 * _WORK):
            return None
        states = self.lower + np.arange(count)[:, None] // np.cumprod(np.r_[1, sizes[:-1]]) % sizes
        log_mass = mass(states)
        if np.isnan(log_mass).any():
            return None
        shown, weights = values_at(self.target, self.reported, self.own, states), np.exp(log_mass - logsumexp(log_mass))
        return self._summarised(shown, weights, _looked_up(shown, weights, 0.0, -np.inf))

    def _summarised(self, shown: np.ndarray, weights: np.ndarray, log_prior: LogPrior | None) -> ModelPrior:
        is_certain = (shown == shown[weights.argmax()]).all(axis=0, where=weights[:, None] > 0)
        inclusion = np.where(is_certain, shown[weights.argmax()], weights @ shown)
        found = ModelPrior(np.where(self.is_term, inclusion, np.nan), log_prior)
        for column in np.flatnonzero(~self.is_term).tolist():
            values, which = np.unique(shown[:, column], return_inverse=True)
            found.of_values[column] = dict(zip(values.tolist(), np.bincount(which, weights).tolist(), strict=True))
        return found

    def _weighted_draws(self, chain: PriorChain | None) -> tuple[np.ndarray, np.ndarray] | None:
        target, sampled = self.target, self.target.sampled[self.own]
        count = int(np.clip(_SIMULATED_VALUES // self.nodes.unknowns.sum(), _FEWEST_DRAWS, _MOST_DRAWS))
        draws = draw_from_prior(target, self.nodes.unknowns, count, np.random.default_rng(0))
        if draws is not None and draws.is_faithful:
            log_weights = values_at(target, target.term[self.nodes.weights], draws.unknowns, draws.states).sum(axis=1)
            weights = np.nan_to_num(np.exp(log_weights - logsumexp(log_weights[log_weights < np.inf])))
            if weights.any() and 1 / (weights @ weights) > max(_FEWEST_EFFECTIVE_DRAWS, count / 10):
                return values_at(target, self.reported, draws.unknowns, draws.states), weights
        if chain is None:
            return None
        states = chain(self.own[sampled])
        return values_at(target, self.reported, self.own[sampled], states), np.full(len(states), 1 / len(states))

    def by_simulation(self, chain: PriorChain | None) -> ModelPrior:
        mass = (self.independent or self._joint(1000)) if self.can_sum_idle else None
        log_prior = None if mass is None else self.log_prior_from(mass)
        if (draws := self._weighted_draws(chain)) is None:
            return ModelPrior(np.full(len(self.own), np.nan), log_prior)
        shown, weights = draws
        found = self._summarised(
            shown, weights, log_prior or _looked_up(shown, weights, _FEWEST_VISITS * weights.max(), np.nan)
        )
        found.inclusion = np.where(self.is_term, self._precise_shares(shown, weights), np.nan)
        return found

    def _precise_shares(self, shown: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Terms with one prior whose shares agree are pooled. A share that is still too uncertain is NaN."""
        cuts = np.linspace(0, len(weights), _BATCHES + 1).astype(int)
        batches = np.array(
            [weights[a:b] @ shown[a:b] / weights[a:b].sum() for a, b in zip(cuts, cuts[1:], strict=False)]
        )
        kind = 2 * kinds_of_prior(self.target, self.own)[1] + (self.conditions != ONE)
        for number in np.flatnonzero(np.bincount(kind) > 1):
            own = batches[:, kind == number]
            error = np.sqrt(own.var(axis=0, ddof=1).mean() / _BATCHES)
            if (np.abs(own.mean(axis=0) - own.mean()) <= _ALIKE_WITHIN * error).all():
                batches[:, kind == number] = own.mean(axis=1, keepdims=True)
        share, error = batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
        is_precise = error < _LARGEST_RELATIVE_ERROR * np.minimum(share, 1 - share)
        return np.where(is_precise | (self.lower == self.upper) & (error < 1e-12), share, np.nan)


def model_prior(indicators: Indicators, chain: PriorChain | None = None) -> ModelPrior:
    """``chain`` serves where the prior cannot be drawn from directly, as under a tight constraint."""
    with np.errstate(all="ignore"):
        prior = _Prior(indicators)
        found = prior.by_formula() or prior.by_enumeration() or prior.by_simulation(chain)
    found.inclusion = np.where(found.inclusion > 1e-6, found.inclusion.round(12), found.inclusion).clip(0, 1)
    return found
