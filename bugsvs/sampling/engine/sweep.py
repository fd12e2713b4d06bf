"""One sweep of the engine.

Under normal errors and normal priors the factor is exact, and the coefficients are simply drawn after the moves.

Otherwise it is a surrogate, and ``correction`` gives the true density the last word. Some sweeps temper the
surrogate by a random power, which frees a chain from tails that are heavier than the normal's. Some begin with
``excursions``, which do without it.
"""

from __future__ import annotations

import math

from bugsvs.algebra.ops import ZERO
from bugsvs.interpreter.library import gamma, normal, uniform
from bugsvs.interpreter.memory import run
from bugsvs.interpreter.native import linked, native
from bugsvs.jit import inlined, inner
from bugsvs.sampling.engine.correction import (
    accept_or_refuse,
    draw_noise,
    elliptical_slice,
    make_due_move,
    propose_run,
    weigh,
)
from bugsvs.sampling.engine.excursions import make_excursion
from bugsvs.sampling.engine.factor import INVERSE_PIVOT, conjugate_rate, fit_of, prior_precision, row_of, scale_term
from bugsvs.sampling.engine.likelihood import follow_offsets, surrogate_log_likelihood
from bugsvs.sampling.engine.state import DUE_TOGETHER, LONG_SCHEDULE, EngineState, Members, MoveCount, Setting
from bugsvs.sampling.engine.table import draw_selectors
from bugsvs.sampling.engine.updates import colour, rebuild, reorder, whiten
from bugsvs.sampling.engine.walk import assign

_TEMPERING_PERIOD = 5
_DEEPEST_TEMPERING = 2.0  # minus the logarithm of the smallest power
_SWEEP_COUNT_MASK = 0xFFFFFF


@inlined
def _is_due(state: EngineState, period: int) -> bool:
    return state.settings[Setting.SWEEPS.value] % period == 0


@inlined
def _delayed_acceptance(state: EngineState, start: int, end: int, counted: bool) -> None:
    old_variant_changes = state.walk.variant_changes[0]
    if not propose_run(state, start, end, state.settings[Setting.KEEP_NOISE.value]):
        return
    state.tally[MoveCount.RUNS.value] += counted
    if accept_or_refuse(state, 0.0):
        state.tally[MoveCount.ACCEPTED.value] += counted
    else:
        state.walk.variant_changes[0] = old_variant_changes


@inner
def _sweep_exactly(state: EngineState, due: int) -> None:
    walk = state.walk
    factor = walk.factor
    for place in range(due):
        walk.journal.length[0] = 0
        make_due_move(state, place)
    if factor.is_collapsed[0]:
        rate = conjugate_rate(factor, fit_of(factor))
        factor.is_collapsed[0] = 0
        assign(walk, factor.conjugate.selector, gamma(walk.interpreter.stream, factor.conjugate.gamma[0]) / rate)
        walk.marginal[0] = reorder(factor)
    draw_noise(state)
    colour(factor, state.noise)


@linked
def _sweep_with_correction(state: EngineState, due: int, is_disturbed: bool) -> None:
    """Between sweeps, the stored weight is that under the untempered surrogate."""
    factor = state.walk.factor
    weight = state.likelihood.log_weight
    power = factor.quadratic.power[0]
    if is_disturbed:
        weight[0] = weigh(state)
    elif power != 1:
        weight[0] += (1 - power) * surrogate_log_likelihood(factor)
    runs = max(1, min(due, state.settings[Setting.RUNS.value]))
    for number in range(runs):
        _delayed_acceptance(state, number * due // runs, (number + 1) * due // runs, power == 1)
    if _is_due(state, state.settings[Setting.ELLIPSE_PERIOD.value]):
        state.tally[MoveCount.ELLIPSES.value] += 1
        state.tally[MoveCount.ELLIPSE_TRIES.value] += elliptical_slice(state)
    if power != 1:
        weight[0] -= (1 - power) * surrogate_log_likelihood(factor)


@linked
def _complete(state: EngineState) -> float:
    """Draws the absent coefficients from their priors. Returns the normal ones' log density, less its constant."""
    interpreter = state.walk.interpreter
    factor = state.walk.factor
    table = factor.coefficients
    density = 0.0
    run(interpreter, state.slabs.draws, 0)
    for j in range(table.size):
        if factor.position[j] >= 0:
            continue
        if state.slabs.drawn[j] != ZERO:
            factor.values[table.cell[j]] = factor.values[state.slabs.drawn[j]]
            continue
        z = normal(interpreter.stream)
        precision = prior_precision(factor, j, j)
        factor.values[table.cell[j]] = factor.values[table.mean[j]] + z / math.sqrt(precision)
        density += (math.log(precision) - z * z) / 2
    run(interpreter, state.completion, 0)
    return density


@inlined
def _conditional_density(state: EngineState) -> float:
    """Of the present coefficients under the factor, less its constant."""
    factor = state.walk.factor
    whiten(factor, state.noise)
    density = 0.0
    for i in range(factor.size[0]):
        density -= (math.log(row_of(factor, i)[INVERSE_PIVOT]) + state.noise[factor.member[i]] ** 2) / 2
    return density


@inlined
def _list_due_moves(state: EngineState) -> int:
    schedule = state.schedule
    entries = state.settings[Setting.ENTRIES.value]
    sweeps = state.settings[Setting.SWEEPS.value]
    due = 0
    if entries <= LONG_SCHEDULE:
        for k in range(entries):
            schedule.due[due] = k
            due += schedule.period[k] > 0 and (sweeps + k) & (schedule.period[k] - 1) == 0
        return due
    for group in range((entries + DUE_TOGETHER - 1) // DUE_TOGETHER):
        if (sweeps + group) & (schedule.shortest[group] - 1) == 0:
            for k in range(group * DUE_TOGETHER, min(entries, (group + 1) * DUE_TOGETHER)):
                schedule.due[due] = k
                due += schedule.period[k] > 0 and (sweeps + group) & (schedule.period[k] - 1) == 0
    return due


@inlined
def _power(state: EngineState) -> float:
    if not _is_due(state, _TEMPERING_PERIOD) or state.settings[Setting.ACCEPT_ALL.value]:
        return 1.0
    return math.exp(-_DEEPEST_TEMPERING * uniform(state.walk.interpreter.stream))


@linked
def _sweep_by_table(state: EngineState) -> None:
    walk = state.walk
    draw_selectors(walk, state.weights)
    walk.factor.is_collapsed[0] = 0
    walk.marginal[0] = rebuild(walk.factor)
    if walk.marginal[0] == -math.inf:
        state.tally[MoveCount.FAILURES.value] += 1
        return
    draw_noise(state)
    colour(walk.factor, state.noise)


@native
def sweep(state: EngineState) -> float:
    """In a check, it returns its own reckoning of the likelihood times the coefficients' prior."""
    walk = state.walk
    factor = walk.factor
    likelihood = state.likelihood
    is_disturbed = not state.settings[Setting.UNDISTURBED.value]
    if not is_disturbed and state.settings[Setting.TABLE_DRAWS_LEFT.value]:
        state.settings[Setting.TABLE_DRAWS_LEFT.value] -= 1
        state.members[0] = Members.NOTHING.value
        _sweep_by_table(state)
        return 0.0
    state.settings[Setting.TABLE_DRAWS_LEFT.value] = state.settings[Setting.TABLE_DRAWS.value]
    if is_disturbed:
        run(walk.interpreter, state.entry, 0)
        if likelihood.offsets_vary:
            follow_offsets(factor, likelihood)
    state.settings[Setting.SWEEPS.value] = (state.settings[Setting.SWEEPS.value] + 1) & _SWEEP_COUNT_MASK
    if not likelihood.is_exact:
        period = state.settings[Setting.EXCURSION_PERIOD.value]
        if _is_due(state, period) and not state.settings[Setting.ACCEPT_ALL.value]:
            make_excursion(state)
            is_disturbed = True
        factor.quadratic.power[0] = _power(state)
    factor.is_collapsed[0] = factor.conjugate.selector >= 0
    walk.marginal[0] = reorder(factor) if state.members[0] == Members.RIGHT and not is_disturbed else rebuild(factor)
    if walk.marginal[0] == -math.inf:
        state.tally[MoveCount.FAILURES.value] += 1
        state.members[0] = Members.NOTHING.value
        return math.nan
    if state.members[0] == Members.RIGHT_FROM_NOW:
        state.members[0] = Members.RIGHT.value
    if likelihood.is_exact:
        _sweep_exactly(state, _list_due_moves(state))
    else:
        _sweep_with_correction(state, _list_due_moves(state), is_disturbed)
    state.tally[MoveCount.FAILURES.value] += factor.overflows[0]
    factor.overflows[0] = 0
    if not state.settings[Setting.COMPLETE.value]:
        return 0.0
    density = _complete(state)
    if not walk.forced_acceptance[0]:
        return 0.0
    return density + _conditional_density(state) + walk.marginal[0] + scale_term(factor) + likelihood.log_weight[0]
