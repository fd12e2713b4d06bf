"""Tells an indicator that the data have settled from one that is stuck, by refitting the model at its other values.

In each of the most visited models the indicator is changed, and the coefficients are integrated out afresh by Laplace's
method. So are a few hyperparameters. Others, and latent states, stay at a draw from the posterior, and the odds are
then conditional on those: fit for a warning, and for no Bayes factor.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bugsvs.algebra.traverse import ancestors
from bugsvs.interpreter.memory import Memory
from bugsvs.language.entries import Space
from bugsvs.results.inclusion import count_moves
from bugsvs.results.ranking import Visits
from bugsvs.results.run import Indicator
from bugsvs.sampling.chain import SHORTEST_BURN_IN, Stepper
from bugsvs.sampling.laplace import LaplaceIntegral
from bugsvs.sampling.plan import Plan
from bugsvs.selection.dependence import values_at
from bugsvs.selection.indicators import Indicators
from bugsvs.selection.model_prior import LogPrior
from bugsvs.selection.priors import vague_slabs
from bugsvs.selection.switching import Switchboard

_FEWEST_MOVES, _RARE = 20, 0.01
_MOST_MODELS, _COVERED, _MOST_VALUES, _MOST_REFITTED = 4, 0.9, 16, 60
_MOST_SUBSTITUTES, _MOST_CLIMBS, _MOST_HYPERPARAMETERS = 6, 3, 2
_WORK, _WORK_OF_A_CALL, _WORK_OF_A_FOLD = 200_000_000, 20_000, 30
"""In cells evaluated. Indicators that are left when it is spent go unjudged."""


def doubtful_values(node: Indicator, values: np.ndarray) -> list[float]:
    """The values that the draws say too little about."""
    if node.exact is not None or node.prior in (0, 1) or len(values) > _MOST_VALUES:
        return []
    if node.batch_means is not None:
        # The conditional probabilities are then a fair refit already, but they cannot give the odds on a sure term.
        return [0.0] if node.states.all() else []
    shares = np.array([np.count_nonzero(node.states == value) for value in values]) / node.states.size
    return values[(shares == 0) | (shares < _RARE) & (count_moves(node.states) < _FEWEST_MOVES)].tolist()


class _Mass(NamedTuple):
    """Of some values of the indicators, up to a constant."""

    log: float
    is_whole: bool = False
    """Whether every unknown was integrated out."""
    is_rough: bool = False


def _log_total(masses: dict[bytes, _Mass]) -> float:
    return float(logsumexp([mass.log for mass in masses.values()]))


class Refit:
    """Columns follow the indicators, group by group."""

    def __init__(
        self, plan: Plan, indicators: Indicators, placed: Callable[[], Memory], log_prior: LogPrior | None
    ) -> None:
        self._indicators = indicators
        self._plan, self._placed, self._log_prior = plan, placed, log_prior
        self._target, groups = plan.target, indicators.groups
        self._own = np.concatenate([group.unknowns for group in groups])
        self._reported = np.concatenate([group.reported for group in groups])
        self._included_at = np.concatenate([group.included_at for group in groups])
        self._excluded_at = np.concatenate([group.excluded_at for group in groups])
        self._is_term = np.concatenate([np.full(len(g.unknowns), g.role == "term") for g in groups])
        self._is_free_term = self._is_term & self._target.sampled[self._own]
        self._values = [v for g in groups for v in [np.arange(2.0) if g.role == "term" else g.values] * len(g.unknowns)]
        self._known: dict[bytes, _Mass] = {}
        self._work = 0

    @cached_property
    def _board(self) -> Switchboard:
        return Switchboard(self._target)

    @cached_property
    def _scalars(self) -> np.ndarray:
        """Marks the continuous unknowns that move freely between constant bounds."""
        target, graph = self._target, self._target.graph
        table, (lower, upper) = graph.unknowns, graph.bounds()
        free = np.array([r.distribution.space is Space.FREE for r in graph.relations])[graph.nodes.relation[table.node]]
        return target.sampled & ~table.discrete & free & ~np.isnan(lower) & ~np.isnan(upper)

    @cached_property
    def _can_be_refitted(self) -> np.ndarray:
        """Leaves out variances and the like that act only through priors, since their joint mode is no guide."""
        target, table = self._target, self._target.graph.unknowns
        direct = ancestors(target.graph.store, target.data_terms)[table.cell]
        scales = [r.arguments[1].ids.ravel() for r in target.graph.relations if r.distribution.funnel]
        sets_a_scale = ancestors(target.graph.store, np.concatenate([table.cell[:0], *scales]))[table.cell]
        is_location = np.isinf(target.graph.bounds()).all(axis=0) & ~sets_a_scale
        direct = np.isin(table.node, table.node[direct]) | is_location
        return self._scalars & direct & ~target.data_nodes[table.node] & ~self._of_prior

    @cached_property
    def _of_prior(self) -> np.ndarray:
        """Marks the unknowns that the prior over models already accounts for."""
        assert self._indicators.prior is not None
        return self._indicators.marks if self._log_prior is None else self._indicators.prior.unknowns

    @cached_property
    def _refitted(self) -> np.ndarray:
        """Those that an indicator governs, and as many others as are affordable, the smallest statements first."""
        graph, governed = self._target.graph, self._indicators.governed
        others = self._can_be_refitted & ~governed
        relation_of = graph.nodes.relation[graph.unknowns.node]
        sizes = np.bincount(relation_of[others], minlength=len(graph.relations))
        order = np.argsort(sizes, kind="stable")
        few = np.isin(relation_of, order[np.cumsum(sizes[order]) <= _MOST_REFITTED // 2])
        return self._can_be_refitted & (governed | few)

    @cached_property
    def _held(self) -> np.ndarray:
        return self._target.sampled & ~self._refitted & ~self._of_prior

    @cached_property
    def _memory(self) -> Memory:
        memory = self._placed()
        if not self._held.any():
            return memory
        stepper = Stepper(self._plan, np.random.default_rng(0))
        stepper.memory.values[:] = memory.values
        stepper.tune(SHORTEST_BURN_IN, lambda _: None)
        return stepper.memory

    @cached_property
    def _first_values(self) -> np.ndarray:
        return self._memory.values.copy()

    @cached_property
    def _may_miss_a_mode(self) -> bool:
        """Latent states can absorb any misfit, so under a vague slab most of a term's mass may lie far from 0."""
        plan = self._plan
        if plan.regression is None or not (self._target.summed & plan.graph.unknowns.discrete).any():
            return False
        return plan.regression.has_known_priors and bool(
            vague_slabs(plan.graph, plan.regression, self._indicators.governed)
        )

    def _mass(self, state: np.ndarray) -> _Mass:
        if (key := state.tobytes()) in self._known:
            return self._known[key]
        target, table = self._target, self._target.graph.unknowns
        assert self._indicators.prior is not None
        self._work += _WORK_OF_A_FOLD * target.graph.store.size
        is_cut = self._board.cut_off(self._board.fold(self._own, state))
        is_cut &= ~np.isin(table.node, table.node[~is_cut])
        is_cut &= ~self._of_prior
        counted = target.counted.copy()
        counted[table.node[is_cut]] = False
        log_prior = 0.0
        if self._log_prior is not None:
            counted &= ~self._indicators.prior.nodes
            log_prior = float(self._log_prior(self._shown(state)[None])[0])
        unknowns = np.flatnonzero(self._refitted & ~is_cut)
        if not log_prior > -np.inf or len(unknowns) > _MOST_REFITTED:
            return self._known.setdefault(key, _Mass(-np.inf if log_prior == -np.inf else np.nan))
        self._memory.values[table.cell[self._own]] = state
        held = self._held & ~is_cut
        is_whole = held.sum() <= _MOST_HYPERPARAMETERS and bool(self._scalars[held].all())
        outer = np.flatnonzero(held & is_whole)
        integral = LaplaceIntegral(self._plan.blankets, self._memory, unknowns, outer, target.term[counted])
        found = integral.integrate()
        self._known[key] = _Mass(log_prior + found.log, is_whole, found.is_rough)
        self._work += (integral.evaluations + 100) * (self._plan.size + _WORK_OF_A_CALL)
        return self._known[key]

    def _shown(self, state: np.ndarray) -> np.ndarray:
        return values_at(self._target, self._reported, self._own, state[None])[0]

    def _state(self, model: np.ndarray) -> np.ndarray:
        return np.where(self._is_term, np.where(model != 0, self._included_at, self._excluded_at), model).astype(float)

    def _changed(self, model: np.ndarray, column: int, value: float) -> np.ndarray:
        """A term is switched on together with what it needs."""
        state = self._state(np.where(np.arange(len(model)) == column, value, model))
        needs = self._indicators.heredity.needs.get(int(self._own[column]), [])
        for switch in needs if value and self._is_term[column] else []:
            state[self._own == switch.unknown] = switch.value
        return state

    def _with_substitutes(self, state: np.ndarray, column: int, visits: Visits) -> list[np.ndarray]:
        """A term that leaves may be replaced by another, or take a partner with it: the states one more change away."""
        model = self._shown(state)
        variety = np.bincount(visits.ranks.ravel()) @ (visits.states != model)
        others = [k for k in np.argsort(-variety, kind="stable").tolist() if k != column and self._is_free_term[k]]
        return [self._changed(model, other, 1 - model[other]) for other in others[:_MOST_SUBSTITUTES]]

    def _best_nearby(self, state: np.ndarray, column: int, visits: Visits) -> dict[bytes, _Mass]:
        """The masses met on a climb from ``state`` that keeps this indicator, while work is plentiful."""
        value = self._shown(state)[column]
        found: dict[bytes, _Mass] = {}
        smallest = self._changed(np.where(self._is_free_term, 0, self._shown(state)), column, value)
        for _ in range(_MOST_CLIMBS):
            if self._work > _WORK / 2:
                break
            nearby = [state, smallest, *self._with_substitutes(state, column, visits)]
            nearby = [each for each in nearby if self._shown(each)[column] == value]
            nearby = [each for each in nearby if not np.isnan(self._mass(each).log)]
            found |= {each.tobytes(): self._mass(each) for each in nearby}
            best = max(nearby, key=lambda each: self._mass(each).log, default=state)
            if best is state:
                break
            state = best
        return found

    def _log_odds(self, visits: Visits, column: int, value: float) -> tuple[float, bool]:
        """Of this value against the visited ones; NaN if it cannot be said. And whether they give a Bayes factor."""
        usual = np.flatnonzero(visits.states[:, column] != value)
        shares = np.bincount(visits.ranks.ravel())[usual] / np.isin(visits.ranks, usual).sum()
        count = min(_MOST_MODELS, 1 + int(np.searchsorted(np.cumsum(shares), _COVERED)))
        states = [self._changed(model, column, value) for model in visits.states[usual[:count]]]
        before = {state.tobytes(): self._mass(state) for state in map(self._state, visits.states[usual[:count]])}
        if not np.isfinite(_log_total(before)) or any(self._shown(state)[column] != value for state in states):
            return np.nan, False
        after = {state.tobytes(): self._mass(state) for state in states}
        after |= self._best_nearby(states[0], column, visits)
        # The climb may have gained by other terms alone, so the usual value gets the same chance.
        best = np.frombuffer(max(after, key=lambda key: np.nan_to_num(after[key].log, nan=-np.inf)))
        back = self._changed(self._shown(best), column, visits.states[usual[0], column])
        before[back.tobytes()] = self._mass(back)
        possible = [mass for mass in (before | after).values() if mass.log > -np.inf]
        if len({mass.is_whole for mass in possible}) > 1:
            return np.nan, False
        heaviest = [max(side.values()) for side in (before, after)]
        return _log_total(after) - _log_total(before), all(mass.is_whole and not mass.is_rough for mass in heaviest)

    def _begin(self) -> None:
        """Each search starts where the last one ended, so a longer run must begin afresh to give the same figures."""
        self._known.clear()
        self._work = 0
        self._memory.values[:] = self._first_values

    def probabilities(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The few models that the terms of this one can make, and their probabilities; none unless all are refitted."""
        free = np.flatnonzero(self._is_free_term)
        models = np.tile(model, (2 ** len(free), 1))
        models[:, free] = list(itertools.product([0, 1], repeat=len(free)))
        models = models[[(self._shown(self._state(each)) == each).all() for each in models]]
        self._begin()
        with np.errstate(all="ignore"):
            masses = [self._mass(self._state(each)) for each in models]
            probabilities = softmax([mass.log for mass in masses])
        is_whole = all(mass.is_whole for mass in masses if mass.log > -np.inf)
        if not is_whole or self._log_prior is None or np.isnan(probabilities).any():
            return models[:0], probabilities[:0]
        return models, probabilities

    def judge(self, nodes: list[Indicator]) -> None:
        """Fills in ``refit`` and ``log_odds`` for the indicators that seldom or never moved."""
        sampled = np.flatnonzero(self._target.sampled[self._own]).tolist()
        wanted = [(k, v) for k in sampled for v in doubtful_values(nodes[k], self._values[k])]
        if not wanted:
            return
        visits = Visits.of(nodes)
        self._begin()
        # Terms that are nearly always in come first: there are few of them, and they are what gets reported.
        for column, value in sorted(wanted, key=lambda pair: bool(self._is_term[pair[0]] and pair[1])):
            if self._work > _WORK:
                return
            with np.errstate(all="ignore"):
                log_odds, is_estimate = self._log_odds(visits, column, value)
            node = nodes[column]
            if np.isfinite(log_odds):
                node.refit.append([value, log_odds])
                is_estimate &= not (value and self._may_miss_a_mode)
                if is_estimate and node.role == "term" and not (node.states == value).any():
                    node.log_odds = log_odds if value else -log_odds
