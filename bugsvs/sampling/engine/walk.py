"""The state of a walk over models with the coefficients integrated out, and the small parts that its moves share."""

from __future__ import annotations

from typing import NamedTuple

from bugsvs.interpreter.library import uniform
from bugsvs.interpreter.memory import Interpreter, run, standing_sum
from bugsvs.interpreter.native import Ints, Reals, linked, shifted
from bugsvs.interpreter.programs import Programs
from bugsvs.jit import inlined
from bugsvs.sampling.engine.factor import Factor
from bugsvs.sampling.engine.updates import propose


class Selectors(NamedTuple):
    """The unknowns that the engine moves: binary ones, then other discrete ones, then continuous ones."""

    binaries: int
    discretes: int
    size: int
    programs: Programs
    """One for each selector, and then one that only sums the terms of them all."""
    cell: Ints
    lower: Ints
    upper: Ints
    lowest: Reals
    included_at: Reals
    """The value at which a binary one's term is in."""
    options: Ints
    touched_first: Ints
    touched: Ints
    """From ``touched_first[k]``, the coefficients whose gates or priors selector k changes."""
    touches_all: Ints
    reported: Ints
    chance: Ints
    """The cell for the conditional mean of the reported one, for Rao-Blackwell estimates."""
    slice_width: Reals
    hop_length: Reals
    """0 unless burn-in has found two modes."""
    visits: Reals
    """With the next, counted in burn-in only."""
    chance_sum: Reals


class Journal(NamedTuple):
    """The changes of a run of moves, so that the whole run can be refused."""

    length: Ints
    selector: Ints
    old_value: Reals


class Walk(NamedTuple):
    interpreter: Interpreter
    factor: Factor
    selectors: Selectors
    journal: Journal
    learning: Ints
    forced_acceptance: Reals
    """The chance of accepting any possible change. It is 0 except to reach odd states for a check."""
    marginal: Reals
    """The log marginal likelihood of the present model."""
    proposed_marginal: Reals
    has_proposal: Ints
    """Whether the factor holds a slice's trial value, which must be undone before the next."""
    chosen: Ints
    """With the next two: the selectors that are to change together."""
    new_values: Reals
    old_values: Reals
    gathered: Ints
    """The coefficients that they touch."""
    included: Ints
    """Room to list the binary selectors that are in."""
    neighbours: Ints
    """The members of each neighbourhood in turn."""
    neighbour_work: Reals
    model_table: Reals
    """For each state of few binary selectors, read as bits, the chance of proposing a lower one."""
    variant_tries: Reals
    variant_changes: Reals


@inlined
def value_of(walk: Walk, k: int) -> float:
    return walk.interpreter.values[walk.selectors.cell[k]]


@inlined
def is_in(walk: Walk, k: int) -> bool:
    return value_of(walk, k) == walk.selectors.included_at[k]


@inlined
def assign(walk: Walk, k: int, value: float) -> float:
    """Sets selector k and the cells that follow from it. Returns the sum of the log priors that read it."""
    walk.interpreter.values[walk.selectors.cell[k]] = value
    return run(walk.interpreter, walk.selectors.programs, k)


@inlined
def log_prior_near(walk: Walk, k: int) -> float:
    """The sum of the log priors that read selector k, as they stand."""
    return standing_sum(walk.interpreter, walk.selectors.programs, k)


@inlined
def log_prior_of_all(walk: Walk) -> float:
    return standing_sum(walk.interpreter, walk.selectors.programs, walk.selectors.size)


@inlined
def follow(walk: Walk, k: int) -> float:
    """Proposes to the factor what a change of selector k has done, and returns the log marginal likelihood."""
    selectors = walk.selectors
    first = selectors.touched_first[k]
    count = selectors.touched_first[k + 1] - first
    return propose(walk.factor, shifted(selectors.touched, first), count, selectors.touches_all[k] != 0)


@inlined
def other_value(walk: Walk, k: int) -> float:
    """One of a discrete selector's other values, each as likely."""
    options = walk.selectors.options[k]
    lowest = walk.selectors.lowest[k]
    step = 1 if options == 2 else 1 + int((options - 1) * uniform(walk.interpreter.stream))
    place = int(value_of(walk, k) - lowest) + step
    return lowest + (place - options if place >= options else place)


@inlined
def note_chance(walk: Walk, k: int, chance: float) -> None:
    selectors = walk.selectors
    walk.interpreter.values[selectors.chance[k]] = chance
    if walk.learning[0]:
        selectors.visits[k] += 1
        selectors.chance_sum[k] += chance


@inlined
def note_change(walk: Walk, k: int, old_value: float) -> None:
    journal = walk.journal
    journal.selector[journal.length[0]] = k
    journal.old_value[journal.length[0]] = old_value
    journal.length[0] += 1


@linked
def roll_back(walk: Walk) -> None:
    """Takes back the changes in the journal. The factor must then be rebuilt."""
    for entry in range(walk.journal.length[0] - 1, -1, -1):
        assign(walk, walk.journal.selector[entry], walk.journal.old_value[entry])
