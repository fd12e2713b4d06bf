"""Moves discrete states z and the smooth unknowns x together, where only a few data w keep z from being summed out.

NUTS is reversible under p(x | the other data), in which z is summed out, and z' is then drawn exactly given x' and
those data. This is a surrogate transition (Liu 2001), accepted with probability min(1, p(w | x', z') / p(w | x, z)).
"""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bugsvs.interpreter.library import exponential
from bugsvs.interpreter.memory import Interpreter, Memory, run, standing_sum
from bugsvs.interpreter.native import Ints, Longs, Reals, call_kernel, ints, native
from bugsvs.interpreter.programs import Compiler, Programs, widened
from bugsvs.latent.relaxing import Relaxation
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.steps.base import Step
from bugsvs.sampling.steps.nuts import Nuts, NutsStep

_LEAST_ACCEPTANCE = 0.1
_ACCEPTANCE_TO_SUFFICE = 0.6
_TIME_TO_JUDGE = 0.2


class _Verdict(IntEnum):
    PROPOSED = 0
    ACCEPTED = 1
    GIVEN_UP = 2
    SUFFICES = 3


class _RelaxedMove(NamedTuple):
    interpreter: Interpreter
    summing: Programs
    drawing: Programs
    checking: Programs
    refresh: Programs
    nuts: Longs
    states: int
    size: int
    cell: Ints
    """The states come first."""
    drawn: Ints
    old: Reals
    verdict: Reals


@native
def _move(s: _RelaxedMove) -> float:
    v = s.interpreter.values
    for k in range(s.size):
        s.old[k] = v[s.cell[k]]
    level = standing_sum(s.interpreter, s.checking, 0) - exponential(s.interpreter.stream)
    run(s.interpreter, s.summing, 0)
    call_kernel(s.nuts[0], s.nuts[1])
    run(s.interpreter, s.drawing, 0)
    for k in range(s.states):
        v[s.cell[k]] = v[s.drawn[k]]
    s.verdict[_Verdict.PROPOSED.value] += 1
    if run(s.interpreter, s.refresh, 0) > -np.inf and standing_sum(s.interpreter, s.checking, 0) > level:
        s.verdict[_Verdict.ACCEPTED.value] += 1
        return 0.0
    for k in range(s.size):
        v[s.cell[k]] = s.old[k]
    return run(s.interpreter, s.refresh, 0)


class RelaxedNuts(Nuts):
    needs_good_start = False

    def __init__(self, plain: Nuts, relaxation: Relaxation) -> None:
        """``plain`` moves the smooth unknowns given the states."""
        super().__init__(Blankets(relaxation.target), plain.unknowns, None)
        self.as_written = plain.blankets
        self.relaxation = relaxation
        self.statistic_cells = plain.statistic_cells

    def describe(self) -> list[str]:
        states, smooth = (self.graph.describe(unknowns) for unknowns in (self.relaxation.states, self.unknowns))
        return [
            f"NUTS with {states} summed out, then checked against the data that read many of them: {smooth} "
            "(alone, if burn-in shows that most moves pass)"
        ]

    @cached_property
    def around_nuts(self) -> tuple[Programs, Programs, Programs]:
        """They set what NUTS reads; draw the states; and add up the terms that were set aside."""
        store = self.graph.store
        summed, states, set_aside = self.relaxation.target, self.relaxation.states, self.relaxation.set_aside
        drawing = Compiler(store, summed.recovered[states]).one(among=~widened(summed.live, store))
        return self.before_inverting, drawing, Compiler(store, set_aside).one(set_aside)

    def start(self, memory: Memory) -> Step:
        return _RelaxedStep(self, memory)


class _RelaxedStep(NutsStep):
    method: RelaxedNuts

    def __init__(self, method: RelaxedNuts, memory: Memory) -> None:
        super().__init__(method, memory)
        states = method.relaxation.states
        self._nuts = self.call
        self._verdict = np.zeros(len(_Verdict))
        self.saved.append(self._verdict)
        summing, drawing, checking = method.around_nuts
        cells = ints(method.graph.unknowns.cell[np.r_[states, method.unknowns]])
        surrogate = _RelaxedMove(
            interpreter=memory.interpreter,
            summing=summing,
            drawing=drawing,
            checking=checking,
            refresh=method.as_written.refresh,
            nuts=np.array([self._nuts.address, self._nuts.pointer], np.int64),
            states=len(states),
            size=len(cells),
            cell=cells,
            drawn=ints(method.relaxation.target.recovered[states]),
            old=np.zeros(len(cells)),
            verdict=self._verdict,
        )
        self.call = _move(surrogate)

    def is_awake(self) -> bool:
        return not self._verdict[_Verdict.GIVEN_UP]

    def suffices(self) -> bool:
        return bool(self._verdict[_Verdict.SUFFICES])

    def learn(self, states: np.ndarray, done: float) -> None:
        if not self.is_awake():
            return
        method = self.method
        verdict = self._verdict
        acceptance = verdict[_Verdict.ACCEPTED] / max(verdict[_Verdict.PROPOSED], 1)
        verdict[:] = 0
        if done > _TIME_TO_JUDGE:
            verdict[_Verdict.GIVEN_UP] = acceptance < _LEAST_ACCEPTANCE
            verdict[_Verdict.SUFFICES] = acceptance > _ACCEPTANCE_TO_SUFFICE
        is_smooth = method.blankets.target.sampled[method.as_written.target.sampled]
        present = self.memory.values[self.state_cells]
        super().learn(np.ascontiguousarray(states[:, is_smooth]), done)
        self.memory.values[self.state_cells] = present
        self.memory.run(method.as_written.refresh)
