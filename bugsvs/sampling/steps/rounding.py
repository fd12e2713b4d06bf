"""Moves large counts together with the smooth unknowns, as the states of a population model need.

Each count N gets a uniform fraction, so that x has the density p(round(x)). The formulas of the distributions, read at
fractions, give a smooth density q(x) that is close to it. NUTS is reversible under q, so its move serves as a surrogate
transition (Liu 2001), and is accepted with probability min(1, p(round(x')) q(x) / (p(round(x)) q(x'))).
"""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bugsvs.interpreter.library import exponential, uniform
from bugsvs.interpreter.memory import Interpreter, Memory, run, standing_sum
from bugsvs.interpreter.native import Ints, Longs, Reals, call_kernel, ints, native
from bugsvs.interpreter.programs import Programs
from bugsvs.jit import inner
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.steps.base import Remarks, Step
from bugsvs.sampling.steps.nuts import Nuts, NutsStep

DISTRIBUTIONS = ("dpois", "dbin", "dnegbin")
MOST_COUNTS = 2000
LARGEST_MODEL = 200_000
_FEWEST_STATES = 30
_FEWEST_MOVES = 20
_SHARE_OFF_THE_BOUNDS = 0.6
_LEAST_ACCEPTANCE = 0.15


class _Rounds(IntEnum):
    PROPOSED = 0
    ACCEPTED = 1
    AWAKE = 2
    GIVEN_UP = 3


class _RoundedMove(NamedTuple):
    interpreter: Interpreter
    programs: Programs
    nuts: Longs
    counts: int
    size: int
    cell: Ints
    """The counts come first."""
    lower: Ints
    upper: Ints
    old: Reals
    rounds: Reals


@inner
def _is_accepted(s: _RoundedMove) -> bool:
    v = s.interpreter.values
    log_ratio = -standing_sum(s.interpreter, s.programs, 0)
    for k in range(s.counts):
        v[s.cell[k]] += uniform(s.interpreter.stream) - 0.5
    log_ratio += run(s.interpreter, s.programs, 0)
    for k in range(s.counts):
        if not (v[s.lower[k]] < v[s.cell[k]] < v[s.upper[k]] and log_ratio > -np.inf):
            return False
    call_kernel(s.nuts[0], s.nuts[1])
    log_ratio -= standing_sum(s.interpreter, s.programs, 0)
    for k in range(s.counts):
        v[s.cell[k]] = np.floor(v[s.cell[k]] + 0.5)
    log_ratio += run(s.interpreter, s.programs, 0)
    return -exponential(s.interpreter.stream) < log_ratio < np.inf


@native
def _move(s: _RoundedMove) -> float:
    v = s.interpreter.values
    for k in range(s.size):
        s.old[k] = v[s.cell[k]]
    s.rounds[_Rounds.PROPOSED.value] += 1
    if _is_accepted(s):
        s.rounds[_Rounds.ACCEPTED.value] += 1
        return 0.0
    for k in range(s.size):
        v[s.cell[k]] = s.old[k]
    return run(s.interpreter, s.programs, 0)


class RoundedNuts(Nuts):
    needs_good_start = False
    may_sleep = True

    def __init__(self, blankets: Blankets, counts: np.ndarray, smooth: np.ndarray) -> None:
        super().__init__(blankets, np.r_[counts, smooth], None)
        self.counts = counts

    def describe(self) -> list[str]:
        names = self.graph.describe(self.unknowns)
        return [f"NUTS on rounded counts: {names} (only if burn-in shows that the counts are large)"]

    @cached_property
    def together(self) -> Programs:
        return self.blankets.together(self.unknowns)

    def start(self, memory: Memory) -> Step:
        return _RoundingStep(self, memory)

    def remarks(self, tally: np.ndarray) -> Remarks:
        return Remarks()


class _RoundingStep(NutsStep):
    method: RoundedNuts

    def __init__(self, method: RoundedNuts, memory: Memory) -> None:
        super().__init__(method, memory)
        table = method.graph.unknowns
        self._nuts = self.call
        self._rounds = np.zeros(len(_Rounds))
        self.saved.append(self._rounds)
        surrogate = _RoundedMove(
            interpreter=memory.interpreter,
            programs=method.together,
            nuts=np.array([self._nuts.address, self._nuts.pointer], np.int64),
            counts=len(method.counts),
            size=len(method.unknowns),
            cell=ints(table.cell[method.unknowns]),
            lower=ints(table.lower[method.counts]),
            upper=ints(table.upper[method.counts]),
            old=np.zeros(len(method.unknowns)),
            rounds=self._rounds,
        )
        self.call = _move(surrogate)

    def is_awake(self) -> bool:
        return bool(self._rounds[_Rounds.AWAKE])

    def _off_the_bounds(self, states: np.ndarray) -> np.ndarray:
        table = self.method.graph.unknowns
        counts = self.method.counts
        values = self.probe(states, np.r_[table.lower[counts], table.cell[counts], table.upper[counts]])[0]
        lower, count, upper = np.split(values, 3, axis=1)
        return ((lower < count) & (count < upper)).all(axis=1)

    def learn(self, states: np.ndarray, done: float) -> None:
        rounds = self._rounds
        proposed = rounds[_Rounds.PROPOSED]
        if done > 0.5 and proposed >= _FEWEST_MOVES and rounds[_Rounds.ACCEPTED] < _LEAST_ACCEPTANCE * proposed:
            rounds[_Rounds.GIVEN_UP] = 1
            rounds[_Rounds.AWAKE] = 0
        rounds[[_Rounds.PROPOSED, _Rounds.ACCEPTED]] = 0
        if rounds[_Rounds.GIVEN_UP] or len(states) < _FEWEST_STATES or not (self.is_awake() or done < 1):
            return
        present = self.memory.values[self.state_cells]
        inside = self._off_the_bounds(states)
        rounds[_Rounds.AWAKE] = inside.mean() > _SHARE_OFF_THE_BOUNDS
        if self.is_awake():
            super().learn(states[inside], done)
        self.memory.values[self.state_cells] = present
        self.memory.run(self.method.blankets.refresh)
