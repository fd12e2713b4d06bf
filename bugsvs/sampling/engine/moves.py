"""Metropolis moves of indicators, with the coefficients integrated out.

The target p is the selectors' prior times the marginal likelihood under the ``Factor``. Flips and swaps are those of
George and McCulloch (1997) and Brown, Vannucci and Fearn (1998). They are symmetric, and are accepted with
probability 0.9 min(1, p'/p). Every move is reversible, so that a run of them can serve as a proposal itself.
"""

from __future__ import annotations

import math
from enum import IntEnum

from bugsvs.interpreter.library import uniform
from bugsvs.interpreter.native import linked
from bugsvs.jit import inlined, inner
from bugsvs.sampling.engine.factor import scale_term
from bugsvs.sampling.engine.hyperparameters import hop, slice_one
from bugsvs.sampling.engine.informed import redraw_in_neighbourhood
from bugsvs.sampling.engine.table import listed_model, log_chance_ratio, present_model
from bugsvs.sampling.engine.updates import gain_without, propose, undo
from bugsvs.sampling.engine.walk import (
    Walk,
    assign,
    follow,
    is_in,
    log_prior_near,
    log_prior_of_all,
    note_chance,
    note_change,
    other_value,
    value_of,
)

MOST_AT_ONCE = 16
_MOST_AT_RANDOM = 6
_LAZINESS = 0.9  # certain flips would make the chain periodic
_CHANCE_OF_ONE_MORE = 0.5
_LARGEST_LOG_RATIO = 300.0
_MANY_SELECTORS = 200


class Move(IntEnum):
    SINGLE = 0
    EXCHANGE = 1  # flip a given pair if they differ
    BOTH = 2  # flip a given pair if they agree
    SWAP = 3  # one indicator that is in, and one that is out
    SEVERAL = 4
    NEIGHBOURHOOD = 5
    HOP = 6
    LISTED = 7  # any model, from a table of them all


@inlined
def _own_scale_term(walk: Walk, k: int) -> float:
    return scale_term(walk.factor) if walk.selectors.touches_all[k] else 0.0


@inner
def _change_one(walk: Walk, k: int) -> None:
    """Proposes another value for a discrete selector, and notes the conditional chance of inclusion."""
    selectors = walk.selectors
    values = walk.interpreter.values
    old = value_of(walk, k)
    old_reported = values[selectors.reported[k]]
    gain = -log_prior_near(walk, k) - _own_scale_term(walk, k)
    gain += assign(walk, k, other_value(walk, k)) + _own_scale_term(walk, k)
    followed = False
    proposed = math.nan
    if gain > -math.inf:
        change = math.nan
        if selectors.touched_first[k + 1] - selectors.touched_first[k] == 1 and not selectors.touches_all[k]:
            change = gain_without(walk.factor, selectors.touched[selectors.touched_first[k]])
        if math.isnan(change):
            followed = True
            proposed = follow(walk, k)
            change = proposed - walk.marginal[0]
        gain += change
    ratio = chance = 0.0
    if gain > -math.inf:
        ratio = math.exp(min(gain, _LARGEST_LOG_RATIO))
        chance = max(_LAZINESS * min(ratio, 1.0), walk.forced_acceptance[0])
    note_chance(walk, k, (old_reported + ratio * values[selectors.reported[k]]) / (1 + ratio))
    accepted = uniform(walk.interpreter.stream) < chance
    if selectors.cell[k] == walk.factor.quadratic.variant:
        walk.variant_tries[0] += 1
        walk.variant_changes[0] += accepted
    if accepted:
        walk.marginal[0] = proposed if followed else follow(walk, k)
        note_change(walk, k, old)
        return
    if followed:
        undo(walk.factor)
    assign(walk, k, old)


@inner
def _assign_chosen(walk: Walk, count: int) -> float:
    """Returns the change in the selectors' log prior."""
    if walk.selectors.size > _MANY_SELECTORS:
        change = 0.0
        for i in range(count):
            change -= log_prior_near(walk, walk.chosen[i])
            change += assign(walk, walk.chosen[i], walk.new_values[i])
        if abs(change) < math.inf:
            return change
        for i in range(count):
            assign(walk, walk.chosen[i], walk.old_values[i])
    # The way there may pass through impossible states, so all the terms are summed at both ends.
    before = log_prior_of_all(walk)
    for i in range(count):
        assign(walk, walk.chosen[i], walk.new_values[i])
    return log_prior_of_all(walk) - before


@inner
def _change_several(walk: Walk, count: int, log_proposal_ratio: float, laziness: float) -> None:
    """Proposes the ``new_values`` for the ``chosen`` selectors."""
    selectors = walk.selectors
    for i in range(count):
        walk.old_values[i] = value_of(walk, walk.chosen[i])
    gain = log_proposal_ratio - scale_term(walk.factor)
    gain += _assign_chosen(walk, count) + scale_term(walk.factor)
    touched = 0
    everything = False
    for i in range(count):
        k = walk.chosen[i]
        everything = everything or selectors.touches_all[k] != 0
        for place in range(selectors.touched_first[k], selectors.touched_first[k + 1]):
            walk.gathered[touched] = selectors.touched[place]
            touched += 1
    if gain > -math.inf:
        proposed = propose(walk.factor, walk.gathered, touched, everything)
        if uniform(walk.interpreter.stream) < laziness * math.exp(min(gain + proposed - walk.marginal[0], 0.0)):
            walk.marginal[0] = proposed
            for i in range(count):
                note_change(walk, walk.chosen[i], walk.old_values[i])
            return
        undo(walk.factor)
    for i in range(count):
        assign(walk, walk.chosen[i], walk.old_values[i])


@inner
def _choose_swap(walk: Walk) -> bool:
    """Chooses one binary selector at each value, unless all agree."""
    binaries = walk.selectors.binaries
    inside = 0
    for k in range(binaries):
        if is_in(walk, k):
            walk.included[inside] = k
            inside += 1
    if inside == 0 or inside == binaries:
        return False
    walk.chosen[0] = walk.included[int(inside * uniform(walk.interpreter.stream))]
    outsider = int((binaries - inside) * uniform(walk.interpreter.stream))
    for i in range(inside):
        outsider += walk.included[i] <= outsider
    walk.chosen[1] = outsider
    return True


@inlined
def _choose_several(walk: Walk) -> int:
    count = 2
    while count < _MOST_AT_RANDOM and uniform(walk.interpreter.stream) < _CHANCE_OF_ONE_MORE:
        count += 1
    for i in range(count):
        walk.chosen[i] = int(walk.selectors.discretes * uniform(walk.interpreter.stream))
    return count


@inner
def _draw_from_table(walk: Walk) -> None:
    """An independence proposal, accepted with probability min(1, p' q / p q') for the table's chances q."""
    old = present_model(walk)
    new = listed_model(walk)
    count = 0
    for k in range(walk.selectors.binaries - 1, -1, -1):
        if (new ^ old) >> k & 1:
            walk.chosen[count] = k
            walk.new_values[count] = other_value(walk, k)
            count += 1
    if count:
        _change_several(walk, count, log_chance_ratio(walk, old, new), 1.0)


@linked
def make_move(walk: Walk, kind: int, first: int, second: int) -> None:
    """``first`` and ``second`` are the selectors, or a neighbourhood's start and size, for the kinds that need them."""
    if kind == Move.SINGLE:
        if first < walk.selectors.discretes:
            _change_one(walk, first)
        else:
            slice_one(walk, first)
        return
    if kind == Move.LISTED:
        _draw_from_table(walk)
        return
    if kind == Move.HOP:
        hop(walk, first)
        return
    if kind == Move.NEIGHBOURHOOD:
        redraw_in_neighbourhood(walk, first, second)
        return
    if kind == Move.SWAP:
        count = 2 if _choose_swap(walk) else 0
    elif kind == Move.SEVERAL:
        count = _choose_several(walk)
    else:
        walk.chosen[0] = first
        walk.chosen[1] = second
        agree = is_in(walk, first) == is_in(walk, second)
        count = 2 if agree == (kind == Move.BOTH) else 0
    for i in range(count):
        walk.new_values[i] = other_value(walk, walk.chosen[i])
    if count:
        _change_several(walk, count, 0.0, _LAZINESS)
