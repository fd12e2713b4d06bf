"""Slice sampling of one unknown at a time, continuous or a count."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bugsvs.jit import inlined
from bugsvs.machine.memory import Machine, Memory, run, standing_sum
from bugsvs.machine.native import Ints, Reals, ints, native
from bugsvs.machine.programs import Programs
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.steps.base import Method, Step
from bugsvs.sampling.steps.slicing import Scale, slicer, tune_width

_REPEATS_AFTER_REENTRY = 8


class _Data(NamedTuple):
    machine: Machine
    programs: Programs
    size: int
    cell: Ints
    lower: Ints
    upper: Ints
    scale: Ints
    width: Reals
    learning: Ints


@inlined
def _log_density(s: _Data, k: int, x: float) -> float:
    s.machine.values[s.cell[k]] = x
    return run(s.machine, s.programs, k)


_update = slicer(_log_density)


@native(_Data)
def _sweep(pointer: Any) -> float:
    s = pointer[0]
    v = s.machine.values
    for k in range(s.size):
        low, high, repeats = v[s.lower[k]], v[s.upper[k]], 1
        if not low <= high:
            continue
        if not low <= v[s.cell[k]] <= high:  # a loose bound has moved past it
            nearest = min(max(v[s.cell[k]], low), high)
            if s.scale[k] == Scale.WHOLE:
                nearest = np.ceil(low) if nearest == low else np.floor(high)
            _log_density(s, k, nearest)
            repeats = _REPEATS_AFTER_REENTRY
        for _ in range(repeats):
            current = standing_sum(s.machine, s.programs, k)
            moved = _update(s, k, s.machine.stream, v[s.cell[k]], current, low, high, s.scale[k], s.width)
            if s.learning[0]:
                tune_width(s.width, k, moved)
    return 0.0


class Slices(Method):
    def __init__(self, blankets: Blankets, unknowns: np.ndarray, reason: str) -> None:
        self.blankets, self.unknowns, self.reason = blankets, unknowns, reason

    def describe(self) -> list[str]:
        return [f"slice: {self.blankets.target.graph.describe(self.unknowns)} ({self.reason})"]

    @cached_property
    def programs(self) -> Programs:
        return self.blankets.each(self.unknowns)

    def start(self, memory: Memory) -> Step:
        table, own = self.blankets.target.graph.unknowns, self.unknowns
        scale = np.where(table.loosely_bounded[own], Scale.PLAIN, Scale.STRETCHED)
        columns = table.cell[own], table.lower[own], table.upper[own], np.where(table.discrete[own], Scale.WHOLE, scale)
        step, width = Step(), np.ones(len(own))
        step.saved.append(width)
        cell, lower, upper, scale = map(ints, columns)
        step.call = _sweep(
            _Data(memory.machine, self.programs, len(own), cell, lower, upper, scale, width, step.learning)
        )
        return step
