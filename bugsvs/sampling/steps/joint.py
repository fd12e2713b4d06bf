"""NUTS over the engine's coefficients and the other smooth unknowns together, where taking turns mixes slowly.

An intercept and a set of random effects are such a pair, and so are an intercept and a Weibull shape.
"""

from __future__ import annotations

import numpy as np

from bugsvs.interpreter.memory import Memory
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.steps.base import Remarks, Step
from bugsvs.sampling.steps.nuts import Nuts, NutsStep
from bugsvs.selection.regression import Regression

MOST_COEFFICIENTS, LARGEST_MODEL = 200, 1_000_000
_SLOW, _FEWEST_STATES, _NEARLY_ALWAYS = 0.75, 60, 0.95


class JointNuts(Nuts):
    may_sleep = True
    needs_good_start = False

    def __init__(self, blankets: Blankets, others: np.ndarray, regression: Regression) -> None:
        super().__init__(blankets, np.sort(np.r_[others, regression.coefficients]), None)
        self.others, self.regression = others, regression

    def unknown_at(self) -> np.ndarray:
        """For each coordinate, the unknown without bounds that it stands for, or -1."""
        numbering = self.graph.numbering()
        found = numbering[self.cells]
        found[self.funnels.place] = numbering[self.funnels.unknown]
        return found

    def describe(self) -> list[str]:
        first, second = map(self.graph.describe, (self.regression.coefficients, self.others))
        return [f"joint NUTS: {first} with {second} (only if burn-in shows that they mix slowly apart)"]

    def start(self, memory: Memory) -> Step:
        return _JointStep(self, memory)

    def remarks(self, tally: np.ndarray) -> Remarks:
        return Remarks()


class _JointStep(NutsStep):
    method: JointNuts

    def __init__(self, method: JointNuts, memory: Memory) -> None:
        super().__init__(method, memory)
        self._awake = np.zeros(1, bool)
        self.saved.append(self._awake)

    def is_awake(self) -> bool:
        return bool(self._awake[0])

    def learn(self, states: np.ndarray, done: float) -> None:
        """A coefficient that is often out has no one scale, so it stays still."""
        m, regression = self.method, self.method.regression
        if len(states) < _FEWEST_STATES or not (self._awake[0] or done < 1):
            return
        draws = states[:, (np.cumsum(m.blankets.target.sampled) - 1)[regression.coefficients]]
        gates = self.replay(states[-1 :: -max(1, len(states) // 40)][::-1].copy(), regression.gates.ids)[0]
        steady = (gates != 0).sum(axis=0) > _NEARLY_ALWAYS * len(gates)
        x = draws[:, steady] - draws[:, steady].mean(axis=0)
        self._awake |= ((x[1:] * x[:-1]).sum(axis=0) > _SLOW * (x * x).sum(axis=0)).any()
        if self._awake[0]:
            self.free[:] = ~np.isin(m.unknown_at(), regression.coefficients[~steady])
            super().learn(states, done)
        self.memory.run(m.blankets.refresh)
