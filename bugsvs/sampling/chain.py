"""One Markov chain: its burn-in, its draws, and the state from which it can go on."""

from __future__ import annotations

import copy
import json
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import numpy as np

from bugsvs.algebra.ops import BAD_SUBSCRIPT, Op
from bugsvs.algebra.traverse import sources
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.programs import Compiler
from bugsvs.sampling.engine.step import EngineStep
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.recording import DRAWS_IN_BATCH, Columns, Sweeps, plain_columns, sweep
from bugsvs.sampling.steps.base import Step

Block = dict[str, np.ndarray]

SHORTEST_BURN_IN, LONGEST_TUNING = 150, 5000
_OPENING_SWEEPS = 20
_MOST_OPENINGS = 10
_MOST_FRESH_STARTS, _MOST_SCOUTS = 2, 6
_CLIMB = 3
"""In standard deviations of the change in a normal posterior's log density."""
_PRIOR_CONFLICT = 12.0
_CLEAR_GAIN = 10.0
"""In log mass. Modes that are closer are left as they are, so that chains in different ones show it."""
_WINDOW_ENDS = np.array([0, 0.02, 0.05, 0.1, 0.18, 0.3, 0.5, 0.85])
_END_OF_SHORT_WINDOWS = 0.5
_MOST_VALUES_TO_LEARN_FROM = 4_000_000
_CELLS_BETWEEN_REPORTS = 2_000_000


class Stepper:
    """The plan's steps on one memory, and their tuning."""

    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        self.plan, self.memory = plan, Memory(plan.graph.store, rng)
        self.steps = [method.start(self.memory) for method in plan.methods]
        self.backups = [None if method.backup is None else method.backup.start(self.memory) for method in plan.methods]
        self.state_cells = plan.graph.unknowns.cell[plan.target.sampled]
        self._state_columns = plain_columns(self.state_cells)
        self._sums = np.zeros(0)
        self._opening_density = -np.inf

    @property
    def all_steps(self) -> list[Step]:
        return self.steps + [step for step in self.backups if step is not None]

    def running(self) -> list[Step]:
        if enough := [step for step in self.steps if step.suffices()]:
            return enough
        helpers = [
            b for step, b in zip(self.steps, self.backups, strict=True) if b is not None and step.needs_fallback()
        ]
        return helpers + [step for step in self.steps if step.is_awake()]

    def sweep(
        self, steps: Sequence[Step], draws: int, thin: int, columns: Columns, shown: Memory, before: int = 0
    ) -> Block:
        kernels = np.array([(step.call.address, step.call.pointer) for step in steps], np.int64)
        batches = (before + draws) // DRAWS_IN_BATCH - before // DRAWS_IN_BATCH
        reals, flags = np.empty((draws, columns.reals)), np.empty((draws, columns.flags), np.int8)
        means = np.empty((batches, columns.averages))
        counts = len(steps), kernels, draws, thin, before
        sweep(Sweeps(self.memory.interpreter, shown.interpreter, *counts, columns, reals, flags, self._sums, means))()
        return {"reals": reals, "flags": flags, "means": means}

    def _states(self, steps: Sequence[Step], sweeps: int, progress: Callable[[int], None]) -> np.ndarray:
        """Runs the sweeps, and returns as many of their states as tuning can use."""
        parts = []
        stride = 1 + sweeps // max(20, min(500, _MOST_VALUES_TO_LEARN_FROM // max(len(self.state_cells), 1)))
        at_once = max(1, _CELLS_BETWEEN_REPORTS // self.plan.size // stride)
        for start in range(0, -(-sweeps // stride), at_once):
            draws = min(at_once, -(-sweeps // stride) - start)
            parts.append(self.sweep(steps, draws, stride, self._state_columns, self.memory)["reals"])
            progress(draws * stride)
        return np.concatenate(parts)

    def _open_with(self, steps: Sequence[Step], progress: Callable[[int], None]) -> np.ndarray:
        """Sturdy steps run until the density stops climbing, so that the others are not tuned to a far tail."""
        if not any(method.needs_good_start for method in self.plan.methods):
            return self._states(steps, _OPENING_SWEEPS, lambda _: progress(0))[_OPENING_SWEEPS // 2 :]
        for _ in range(_MOST_OPENINGS):
            self._states(steps, _OPENING_SWEEPS // 2, lambda _: progress(0))
            density = self.memory.run(self.plan.blankets.refresh)
            states = self._states(steps, _OPENING_SWEEPS // 2, lambda _: progress(0))
            self._opening_density = self.memory.run(self.plan.blankets.refresh)
            if not self._opening_density > density + _CLIMB * np.sqrt(1 + len(self.state_cells)):
                break
        return states

    def tune(self, sweeps: int, progress: Callable[[int], None]) -> None:
        sweeps = max(sweeps, SHORTEST_BURN_IN)
        for step in self.all_steps:
            step.learning[0] = 1
            step.keep_alive = lambda _: progress(0)
            step.prepare()
        waiting = {
            step: b
            for m, step, b in zip(self.plan.methods, self.steps, self.backups, strict=True)
            if m.needs_good_start
        }
        states = self._open_with([waiting.get(step) or step for step in self.running()], progress)
        for step in self.steps:
            step.learn(states, 0.0)
        ends = np.unique(np.round(_WINDOW_ENDS * min(sweeps, LONGEST_TUNING)).astype(int))
        start = 0
        for end in ends[1:]:
            if start and end < _END_OF_SHORT_WINDOWS * ends[-1] and all(step.is_steady for step in self.steps):
                continue
            latest = self._states(self.running(), end - start, progress)
            states = np.concatenate([states[-(len(latest) // 2 + 5) :], latest])
            for step in self.steps:
                step.learn(states, end / ends[-1])
            start = end
        self._states(self.running(), sweeps - ends[-1], progress)
        for step in self.all_steps:
            step.settle()


class Chain(Stepper):
    def __init__(self, plan: Plan, columns: Columns, burn_in: int, thin: int, rng: np.random.Generator) -> None:
        super().__init__(plan, rng)
        self.columns, self._burn_in, self._thin = columns, burn_in, thin
        # Draws that are only shown have a stream of their own, so that what is monitored changes no other draw.
        self._shown = Memory(plan.graph.store, rng.spawn(1)[0])
        self._shown.values[plan.graph.unknowns.cell[plan.target.summed]] = np.nan
        self._sums, self._drawn = np.zeros(columns.averages), np.zeros(1, np.int64)
        self.sweep(self.steps, 0, 1, columns, self._shown)  # loads its kernel now, and not in burn-in
        self.compress: Callable[[Block], Block] = lambda block: block

    def burn_in(self, progress: Callable[[int], None] | None = None) -> None:
        """``progress`` is called often with the number of sweeps since its last call. It may raise to stop."""
        report = progress or (lambda _: None)
        at_start = self._snapshot()
        with np.errstate(all="ignore"):
            least_priors = self._top_level_priors() - _PRIOR_CONFLICT
            self.tune(self._burn_in, report)
            for _ in range(_MOST_FRESH_STARTS):
                if not self._has_wandered_off():
                    break
                self._put_back(at_start)
                self.tune(self._burn_in, lambda _: report(0))
            if (self._top_level_priors() < least_priors).any() and np.isfinite(self._log_mass()):
                self._seek_a_heavier_mode(at_start, least_priors, lambda _: report(0))

    def _seek_a_heavier_mode(
        self, at_start: list[np.ndarray], least_priors: np.ndarray, report: Callable[[int], None]
    ) -> None:
        """A chain far out in a prior may be in a minor mode. Short burn-ins look for one that the priors expect."""
        present = self._snapshot()
        mass_to_beat = self._log_mass() + _CLEAR_GAIN + _CLIMB * np.sqrt(len(self.state_cells))
        for _ in range(_MOST_SCOUTS):
            self._put_back(at_start)
            self.tune(SHORTEST_BURN_IN, report)
            if (self._top_level_priors() >= least_priors).all():
                self._put_back([self.memory.values.copy(), *at_start[1:]])
                self.tune(self._burn_in, report)
                if self._log_mass() > mass_to_beat:
                    return
                break
        self._put_back(present)

    def _snapshot(self) -> list[np.ndarray]:
        return [array.copy() for array in (self.memory.values, *self._arrays().values())]

    def _put_back(self, snapshot: list[np.ndarray]) -> None:
        for array, earlier in zip((self.memory.values, *self._arrays().values()), snapshot, strict=True):
            array[...] = earlier

    def _log_mass(self) -> float:
        return self.steps[0].log_mass() if self.steps else np.nan

    def _top_level_priors(self) -> np.ndarray:
        """The log densities of the unknowns with fixed priors, on the log scale where they have only a lower end."""
        cells, terms, lower = self.plan.top_level
        values = self.memory.values
        return values[terms] + np.where(np.isfinite(lower), np.log(values[cells] - lower), 0)

    def _has_wandered_off(self) -> bool:
        """From a poor start a chain can drift out over a plateau, where its density falls and no tuning fits."""
        if not any(step.has_struggled for step in self.steps):
            return False
        return bool(self.memory.run(self.plan.blankets.refresh) < self._opening_density - len(self.state_cells))

    def sample(self, count: int) -> Block:
        """The next draws. Each array grows along its first axis; how draws are cut into blocks changes nothing."""
        steps = self.running()
        with steps[0].uninterrupted() if len(steps) == 1 and isinstance(steps[0], EngineStep) else nullcontext():
            block = self.sweep(steps, count, self._thin, self.columns, self._shown, int(self._drawn[0]))
        self._drawn += count
        bad_subscript = max(memory.values[BAD_SUBSCRIPT] for memory in (self.memory, self._shown))
        block["tallies"] = np.concatenate([[bad_subscript], *(step.tally for step in self.steps)])[None]
        return self.compress(block)

    def _arrays(self) -> dict[str, np.ndarray]:
        saved = [self._sums, self._drawn, *(array for step in self.all_steps for array in step.saved)]
        return {f"array{k}": array for k, array in enumerate(saved)}

    def _varying(self) -> np.ndarray:
        varying = self.plan.graph.store.op[: len(self.memory.values)] != Op.CONSTANT
        varying[BAD_SUBSCRIPT] = True
        return varying

    def state(self) -> dict[str, np.ndarray]:
        streams = json.dumps([memory.rng.bit_generator.state for memory in (self.memory, self._shown)])
        own = {"memory": self.memory.values[self._varying()], "streams": np.frombuffer(streams.encode(), np.uint8)}
        return own | {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self.memory.values[self._varying()] = state["memory"]
        for memory, stream in zip((self.memory, self._shown), json.loads(state["streams"].tobytes()), strict=True):
            memory.rng.bit_generator.state = stream
        for name, array in self._arrays().items():
            array[...] = state[name]

    def _draw_of_summed(self) -> np.ndarray:
        """It agrees with the last draw that was kept. It uses a copy of the stream, so no later draw changes."""
        target = self.plan.target
        store = target.graph.store
        cells = target.graph.unknowns.cell[target.summed]
        memory = Memory(store, copy.deepcopy(self._shown.rng))
        memory.values[: len(self.memory.values)] = self.memory.values
        memory.values[cells] = self._shown.values[cells]
        unseen = np.isnan(memory.values[cells])
        source = sources(store, cells[unseen], target.recovered_so_far()[target.summed][unseen])
        memory.run(Compiler(store, cells, source).one())
        return memory.values[cells]

    def values(self) -> dict[str, np.ndarray]:
        """The chain's state as initial values, with a draw of what is summed out, and NaN for all other elements."""
        graph = self.plan.graph
        known = np.full(len(self.memory.values), np.nan)
        known[self.state_cells] = self.memory.values[self.state_cells]
        known[graph.unknowns.cell[self.plan.target.summed]] = self._draw_of_summed()
        found = {
            name: np.where(array.drawn_by >= 0, known[array.cells], np.nan).reshape(array.shape)
            for name, array in graph.arrays.items()
        }
        return {name: values for name, values in found.items() if not np.isnan(values).all()}
