"""The chains of one compiled model, advanced as a script asks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bugsvs.inputs import Arrays
from bugsvs.limits import STORED_VALUES
from bugsvs.results.run import Run
from bugsvs.running.blocks import Block, joined, rows_of, size_of, values_per_draw
from bugsvs.running.team import Progress, Team
from bugsvs.sampling.job import Job
from bugsvs.script.monitors import Monitor

_SWEEPS_AT_ONCE = 20_000


class Simulation:
    """An iteration is one or more sweeps, and is stored if a monitor sees it."""

    def __init__(self, job: Job, burn_in: int, cores: int | None, progress: Progress) -> None:
        self.job, self.iteration = job, 0
        self._team = Team([job.start(number) for number in range(job.settings.chains)], cores, progress)
        self._team.burn_in(job.settings.burn_in)
        self._credit = burn_in
        self._stored: list[list[Block]] = [[] for _ in self._team.chains]
        self._numbers = np.zeros(0, int)

    def update(self, count: int, thin: int, monitors: Sequence[Monitor]) -> None:
        if count * thin <= self._credit:  # these sweeps were made as burn-in
            self._credit -= count * thin
            self.iteration += count
            return
        last = self.iteration + count
        while self.iteration < last:
            numbers = np.arange(self.iteration, min(last, self.iteration + max(1, _SWEEPS_AT_ONCE // thin))) + 1
            seen = np.zeros(len(numbers), bool)
            for monitor in monitors:
                seen |= (numbers >= monitor.start) & ((numbers - monitor.start) % monitor.thin == 0)
            self._sweep(len(numbers) * thin, (np.flatnonzero(seen) + 1) * thin - 1, (last - self.iteration) / len(seen))
            self._numbers, self.iteration = np.r_[self._numbers, numbers[seen]], int(numbers[-1])

    def _sweep(self, count: int, kept: np.ndarray, rounds_left: float) -> None:
        def keep(number: int, first: int, block: Block) -> None:
            rows = kept[(kept >= first) & (kept < first + size_of(block))] - first
            per_draw = values_per_draw(block) * len(self._stored)
            STORED_VALUES.enforce(per_draw * (len(self._numbers) + len(kept) * rounds_left), "this update")
            if len(rows):
                self._stored[number].append(rows_of(block, rows))

        self._team.advance([0] * len(self._stored), count, keep)

    def run(self, iterations: np.ndarray, chains: slice) -> Run:
        """The draws of stored iterations."""
        self._stored = [[joined(blocks)] for blocks in self._stored]
        rows = np.searchsorted(self._numbers, iterations)
        return self.job.finish([[rows_of(block, rows)] for (block,) in self._stored[chains]], {})

    def values(self) -> list[Arrays]:
        return [chain.values() for chain in self._team.chains]
