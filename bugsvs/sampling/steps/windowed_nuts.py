"""NUTS beside counts that are summed over windows.

A unit's term is its sum while its counts lie in their windows, and its density as written otherwise. Nearly always all
are inside, and then a shorter tape without the densities as written gives the same value.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bugsvs.algebra.ops import Op
from bugsvs.algebra.traverse import ancestors, sources
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import Ints, Longs, Reals, call_kernel, ints, native
from bugsvs.interpreter.programs import Compiler, Programs, widened
from bugsvs.interpreter.tape.kernel import Tape, for_one_chain
from bugsvs.latent.summing import Windows
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.hamiltonian import kernels
from bugsvs.sampling.steps.base import Method, Step
from bugsvs.sampling.steps.nuts import Nuts, NutsStep


class _EitherTape(NamedTuple):
    values: Reals
    units: int
    beyond: Ints
    inside: Longs
    anywhere: Longs


@native
def _move(s: _EitherTape) -> float:
    for k in range(s.units):
        if s.values[s.beyond[k]] != 0:
            return call_kernel(s.anywhere[0], s.anywhere[1])
    return call_kernel(s.inside[0], s.inside[1])


class WindowedNuts(Nuts):
    def __init__(self, blankets: Blankets, unknowns: np.ndarray, backup: Method | None, windows: Windows) -> None:
        super().__init__(blankets, unknowns, backup)
        self.windows = windows

    @cached_property
    def while_inside(self) -> tuple[Tape, Programs]:
        """The tape, and the program that sets all live cells but those that only a count beyond its window needs."""
        target = self.blankets.target
        store = self.graph.store
        choices = np.flatnonzero(target.live & (store.op[: len(target.live)] == Op.WHERE))
        choices = choices[np.isin(store.argument(choices), self.windows.beyond)]
        sums = store.argument(choices, 2)
        source = self._sources()
        source[choices] = sums
        is_idle = widened(target.reached_from(self.windows.unknowns), store)
        is_idle &= ~ancestors(store, target.terms, sources(store, choices, sums))
        roots = np.r_[self.terms, np.flatnonzero(widened(self.moving & ~self._new, store) & ~is_idle)]
        return self._tape_from(source), Compiler(store, roots, source).one(self.terms, self.moving)

    def start(self, memory: Memory) -> Step:
        return _WindowedStep(self, memory)


class _WindowedStep(NutsStep):
    def __init__(self, method: WindowedNuts, memory: Memory) -> None:
        super().__init__(method, memory)
        tape, density = method.while_inside
        inside = self._sampler._replace(system=self._system._replace(tape=for_one_chain(tape)), density=density)
        self._calls = kernels.transition(inside), self.call
        addresses = (np.array([call.address, call.pointer], np.int64) for call in self._calls)
        self.call = _move(
            _EitherTape(memory.values, len(method.windows.beyond), ints(method.windows.beyond), *addresses)
        )
