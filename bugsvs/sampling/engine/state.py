"""All that a sweep of the engine reads and writes."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from bugsvs.interpreter.native import Ints, Reals
from bugsvs.interpreter.programs import Programs
from bugsvs.sampling.engine.likelihood import Likelihood, Slabs
from bugsvs.sampling.engine.table import TableWeights
from bugsvs.sampling.engine.walk import Walk


class Setting(IntEnum):
    SWEEPS = 0
    ENTRIES = 1  # of the schedule
    RUNS = 2  # into which a sweep's moves are cut
    KEEP_NOISE = 3
    ELLIPSE_PERIOD = 4
    ACCEPT_ALL = 5
    COMPLETE = 6  # draw the absent coefficients, and bring every live cell up to date
    UNDISTURBED = 7  # no other step runs between sweeps
    EXCURSION_PERIOD = 8
    EXCURSION_ROUNDS = 9
    TABLE_DRAWS = 10  # that take the place of sweeps, between two of those
    TABLE_DRAWS_LEFT = 11


class Members(IntEnum):
    """What a sweep can assume of the coefficients that the last one left in the factor."""

    NOTHING = 0
    RIGHT_FROM_NOW = 1
    RIGHT = 2


class MoveCount(IntEnum):
    RUNS = 0
    ACCEPTED = 1
    FAILURES = 2
    ELLIPSES = 3
    ELLIPSE_TRIES = 4
    VARIANT_TRIES = 5
    VARIANT_CHANGES = 6


LONG_SCHEDULE = 512
DUE_TOGETHER = 32
"""In a long schedule, neighbours fall due together, since their data share cache lines."""


class Schedule(NamedTuple):
    """A list of moves, as ``make_move`` takes them."""

    kind: Ints
    first: Ints
    second: Ints
    period: Ints
    """A power of 2, or 0 for never."""
    shortest: Ints
    """In a long schedule, the least period in each group of entries that fall due together."""
    due: Ints
    """The entries of the present sweep."""


class Snapshot(NamedTuple):
    """The coefficients before a proposal, by their rows in the factor."""

    size: Ints
    member: Ints
    value: Reals
    excess: Reals
    """Of a prior that is not normal, over its fitted normal."""


class EngineState(NamedTuple):
    walk: Walk
    schedule: Schedule
    likelihood: Likelihood
    slabs: Slabs
    entry: Programs
    """Sets the cells that only the engine uses, after other steps have run."""
    completion: Programs
    weights: TableWeights
    settings: Ints
    members: Ints
    noise: Reals
    old_noise: Reals
    direction: Reals
    """Of an ellipse or a line, by rows of the factor."""
    line_width: Reals
    before: Snapshot
    tally: Reals
