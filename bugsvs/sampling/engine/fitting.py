"""Fits the surrogate, the normals that stand in for other priors, and the pseudopriors, to states of burn-in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bugsvs.interpreter.native import ints
from bugsvs.sampling.engine.listing import ModelList, weigh_models
from bugsvs.sampling.engine.sampler import EngineSampler
from bugsvs.sampling.engine.state import Setting

_CLIMBS = 3
_WORST_FALL = 5  # in log-likelihood
_FEWEST_TO_FIT = 12
_FEWEST_WITHOUT_VARIANTS = 8
_STATES_FOR_SURROGATE = 24
_STATES_FOR_PRIORS = 96
_STATES_FOR_PSEUDOPRIORS = 200
_CLIMBS_FOR_UNSEEN_VARIANTS = (0.1, 0.7)  # shares of burn-in
_CHEAP_SCREENING = 1_000_000  # pairs times rows
_COSTLY_SCREENING_BETWEEN = (0.08, 0.2)
_MOST_MODELS_WEIGHED = 8192
_STATES_FOR_A_TABLE = (3, 16)
_GOOD_OVERLAP = 0.8
_TABLE_DRAWS = 63
_WIDE_WHILE_UNSEEN = 0.2
_WIDE_ONCE_SEEN = 0.002
_FIRST_SPREAD = 1.5
_LOGISTIC_SCALE_PER_SD = 0.75


def _thinned(states: np.ndarray, most: int) -> np.ndarray:
    return states[:: 1 + len(states) // most]


def _summit(sampler: EngineSampler, variant: int) -> tuple[float, np.ndarray]:
    """Alternates Newton steps with sweeps, and returns the height and the state that this reaches."""
    best_height = sampler.surrogate.climb([variant])
    best_state = sampler.state
    for _ in range(_CLIMBS):
        sampler.refresh()
        sampler.sweep()
        height = sampler.surrogate.climb([variant])
        if height > best_height - _WORST_FALL:
            best_height = height
            best_state = sampler.state
        else:
            sampler.visit(best_state)
            sampler.surrogate.climb([variant])
    return best_height, best_state


def _sweep_unchecked(sampler: EngineSampler) -> None:
    sampler.settings[Setting.ACCEPT_ALL] = 1
    for _ in range(_CLIMBS):
        sampler.refresh()
        sampler.sweep()
    sampler.settings[Setting.ACCEPT_ALL] = 0
    sampler.refresh()


def climb(sampler: EngineSampler, variants: Sequence[int] | None = None) -> None:
    """Reaches the region of high density, under each link in turn, with no regard for detailed balance."""
    layout = sampler.layout
    if layout.regression.normal_errors is not None:
        _sweep_unchecked(sampler)
        return
    values = sampler.memory.values
    quadratic = sampler.surrogate.quadratic
    if variants is None:
        variants = range(sampler.surrogate.variants)
        sampler.surrogate.climb(variants)
    start = sampler.state
    summits = []
    sampler.settings[Setting.ACCEPT_ALL] = 1
    with sampler.scheduler.holding_the_variant():
        for variant in variants:
            sampler.visit(start)
            # A draw from a vague prior would be a hopeless place for a coefficient to come in.
            absent = np.flatnonzero(values[layout.coefficients.gate] == 0)
            values[layout.coefficients.cell[absent]] = layout.others.inside(absent, np.zeros(len(absent)))
            values[quadratic.variant] = quadratic.lowest + variant
            if sampler.memory.run(layout.blankets.refresh) > -np.inf:
                summits.append(_summit(sampler, variant))
    sampler.settings[Setting.ACCEPT_ALL] = 0
    jittered = [height + _WORST_FALL * sampler.memory.rng.random() for height, _ in summits]
    sampler.visit(summits[int(np.argmax(jittered))][1] if summits else start)


def _fit_variant(sampler: EngineSampler, variant: int, states: np.ndarray) -> None:
    surrogate = sampler.surrogate
    predictors = []
    for state in states:
        sampler.visit(state)
        predictors.append(sampler.memory.values[surrogate.predictors])
    reach = surrogate.reach_for(predictors)
    observations = []
    for state in states:
        sampler.visit(state)
        if (observation := surrogate.observe(reach)) is not None:
            observations.append(observation)
    if observations:
        surrogate.fit(variant, observations)


def fit_surrogate(sampler: EngineSampler, states: np.ndarray, done: float) -> None:
    layout = sampler.layout
    if layout.variant is None:
        if len(own := _thinned(states, _STATES_FOR_SURROGATE)) >= _FEWEST_WITHOUT_VARIANTS:
            _fit_variant(sampler, 0, own)
        return
    variant_of = states[:, layout.columns_in_state(layout.variant)] - sampler.surrogate.quadratic.lowest
    first, last = _CLIMBS_FOR_UNSEEN_VARIANTS
    for variant in range(sampler.surrogate.variants):
        if len(own := _thinned(states[variant_of == variant], _STATES_FOR_SURROGATE)) >= _FEWEST_TO_FIT:
            _fit_variant(sampler, variant, own)
        elif first < done < last:  # its fit must keep up with the other unknowns
            sampler.visit(states[-1])
            climb(sampler, [variant])


def fit_other_priors(sampler: EngineSampler, states: np.ndarray) -> None:
    others = sampler.layout.others
    memory = sampler.memory
    observations = []
    for state in _thinned(states, _STATES_FOR_PRIORS):
        memory.values[sampler.layout.state_cells] = state
        memory.run(others.slabs.log_ratio)
        observations.append(others.observe(memory.values))
    others.fit_to_priors(memory)
    others.fit(memory.values, np.array(observations))


def start_pseudopriors(sampler: EngineSampler) -> None:
    values = sampler.memory.values
    for pseudoprior in sampler.layout.pseudopriors:
        values[pseudoprior.centre] = values[pseudoprior.stretched]
        values[pseudoprior.spread] = _FIRST_SPREAD
        values[pseudoprior.wide_share] = _WIDE_WHILE_UNSEEN


def fit_pseudopriors(sampler: EngineSampler, states: np.ndarray) -> None:
    """One that was seldom in use borrows the draws of the others of its statement."""
    layout = sampler.layout
    values = sampler.memory.values
    pseudopriors = layout.pseudopriors
    cells = np.array([[p.in_use.ids[0] for p in pseudopriors], [p.stretched for p in pseudopriors]])
    seen = []
    for state in _thinned(states, _STATES_FOR_PSEUDOPRIORS):
        values[layout.state_cells] = state
        sampler.memory.run(layout.own_cells)
        seen.append(values[cells])
    useful = [stretched[(in_use != 0) & np.isfinite(stretched)] for in_use, stretched in np.transpose(seen)]
    statements = [layout.graph.relation_of(pseudoprior.unknown) for pseudoprior in pseudopriors]
    for pseudoprior, own, statement in zip(pseudopriors, useful, statements, strict=True):
        values[pseudoprior.wide_share] = _WIDE_WHILE_UNSEEN if len(own) < _FEWEST_TO_FIT else _WIDE_ONCE_SEEN
        if len(own) < _FEWEST_TO_FIT:
            own = np.concatenate([draws for draws, other in zip(useful, statements, strict=True) if other is statement])
        if len(own) >= _FEWEST_TO_FIT:
            values[pseudoprior.centre] = own.mean()
            values[pseudoprior.spread] = _LOGISTIC_SCALE_PER_SD * own.std() + 1e-3


def find_partners(sampler: EngineSampler, done: float) -> None:
    """Screens the alike pairs against the model in memory. Of many pairs, it does so only now and then."""
    layout = sampler.layout
    pairs = len(layout.likeness.partners)
    is_costly = pairs * len(layout.regression.offsets) > _CHEAP_SCREENING
    if not pairs or (is_costly and not _COSTLY_SCREENING_BETWEEN[0] < done < _COSTLY_SCREENING_BETWEEN[1]):
        return
    values = sampler.memory.values
    surrogate = sampler.surrogate
    variant = int(values[surrogate.quadratic.variant]) - surrogate.quadratic.lowest
    scale = values[layout.scale]
    weights = scale * surrogate.weights[variant]
    slopes = scale * surrogate.likelihood.score[variant] - weights * values[layout.regression.offsets.ids]
    is_present = values[layout.coefficients.gate] != 0
    binaries = layout.selectors[layout.likeness.terms]
    is_in = values[layout.graph.unknowns.cell[binaries]] == layout.included_at[layout.likeness.terms]
    is_present[layout.likeness.coefficients[~is_in]] = False  # a spike is as good as out
    if np.isfinite([weights, slopes]).all():
        sampler.scheduler.choose_partners(layout.likeness.synergy(weights, slopes, np.flatnonzero(is_present)))


def _weighed_models(sampler: EngineSampler, state: np.ndarray) -> ModelList:
    """At this state's hyperparameters, which it leaves in memory."""
    layout = sampler.layout
    numbers = np.arange(1 << layout.binaries, dtype=np.int32)
    models = ModelList(
        walk=sampler.walk,
        length=ints([len(numbers)]),
        states=numbers ^ numbers >> 1,
        log_weights=np.empty(len(numbers)),
        fits=np.empty(len(numbers)),
        reported=np.empty_like(numbers),
    )
    sampler.memory.values[layout.state_cells] = state
    sampler.memory.values[sampler.walk.selectors.cell[: layout.binaries]] = layout.lowest
    sampler.memory.run(layout.own_cells)
    sampler.walk.factor.is_collapsed[0] = layout.conjugate.selector >= 0
    sampler.surrogate.quadratic.power[0] = 1
    weigh_models(models)()
    return models


def _chances_of(models: ModelList) -> np.ndarray:
    chances = np.empty(len(models.states))
    chances[models.states] = np.exp(models.log_weights - models.log_weights.max())
    return chances / chances.sum()


def _keep_weights(sampler: EngineSampler, models: ModelList) -> None:
    """Takes the precision and the held coefficient, as they are in memory, out of the weights. See ``table``."""
    layout, surrogate, values = sampler.layout, sampler.surrogate, sampler.memory.values
    shape, rate = layout.conjugate.gamma
    precision = values[layout.conjugate.cell]
    misfit = -models.fits / precision
    sampler.weights.height[models.states] = models.log_weights + shape * np.log(rate + np.maximum(misfit, 0))
    if (j := sampler.weights.held) >= 0:
        effect = values[layout.coefficients.gate[j]] * values[layout.coefficients.cell[j]]
        square = surrogate.columns[j] ** 2 @ surrogate.weights[0]
        fit = effect * (surrogate.quadratic.linear[0, j] - effect * square / 2)
        misfit += fit * values[layout.scale] / precision
    sampler.weights.misfit[models.states] = misfit


def tabulate_models(sampler: EngineSampler, states: np.ndarray, may_suffice: bool) -> None:
    """Where the models are few, proposing from their probabilities gives nearly independent draws at little cost."""
    layout = sampler.layout
    has_hyperparameters = len(layout.selectors) - layout.discretes > (layout.conjugate.selector >= 0)
    most = np.clip(_MOST_MODELS_WEIGHED >> layout.binaries, *_STATES_FOR_A_TABLE) if has_hyperparameters else 1
    weighed = [_weighed_models(sampler, state) for state in states[:: -(-len(states) // most)]]
    tables = np.array([_chances_of(models) for models in weighed])
    is_whole = may_suffice and layout.conjugate.selector >= 0 and not has_hyperparameters and layout.variant is None
    if is_whole:
        _keep_weights(sampler, weighed[-1])
    sampler.visit(states[-1])
    if np.isfinite(tables).all():
        chances = tables.mean(axis=0)
        overlap = np.minimum(tables, chances).sum(axis=1).mean()
        sampler.scheduler.use_table(chances, suffices=may_suffice and overlap > _GOOD_OVERLAP and not is_whole)
        sampler.settings[Setting.TABLE_DRAWS] = _TABLE_DRAWS * is_whole
