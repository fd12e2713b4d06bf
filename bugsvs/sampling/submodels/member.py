"""One sub-model of a product space: its own graph and plan, and a chain's use of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bugsvs.algebra.ops import Op
from bugsvs.errors import BugsError
from bugsvs.graph.target import Target, find_target
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import BoundKernel, ints
from bugsvs.sampling.chain import Stepper
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.recording import Recorder, Sweeps, plain_columns, sweep
from bugsvs.sampling.starting import HOPELESS
from bugsvs.sampling.submodels import jumps
from bugsvs.sampling.submodels.bridge import bridge
from bugsvs.sampling.submodels.conditioning import Conditioned
from bugsvs.sampling.submodels.mixture import Mixture, are_apart, patience
from bugsvs.sampling.submodels.proposal import Proposal

_FEWEST_STATES, _MOST_STATES, _STATES_FOR_A_DIMENSION = 400, 2000, 10
_CELLS_BETWEEN_REPORTS = 2_000_000
SMALL_MODEL = 5000
"""In cells. Such a model can afford many starts."""
_MOST_DIMENSIONS_SEARCHED = 100
_MOST_MODES = 7
_MOST_STARTS = 150
_SLICED_SWEEPS, _SETTLING_SWEEPS, _PILOT_SWEEPS = 15, 25, 40
_NEGLIGIBLE_MODE = np.log(1e-3)


def draw_states(stepper: Stepper, count: int, progress: Callable[[int], None]) -> np.ndarray:
    """So many sweeps' values of the sampled unknowns."""
    columns, steps = plain_columns(stepper.state_cells), stepper.running()
    at_once = max(1, _CELLS_BETWEEN_REPORTS // stepper.plan.size)
    parts = []
    for start in range(0, count, at_once):
        parts.append(stepper.sweep(steps, min(at_once, count - start), 1, columns, stepper.memory)["reals"])
        progress(len(parts[-1]))
    return np.concatenate(parts)


def states_to_fit(proposal: Proposal) -> int:
    return min(max(_STATES_FOR_A_DIMENSION * proposal.size, _FEWEST_STATES), _MOST_STATES)


@dataclass(frozen=True)
class _FittedMode:
    states: np.ndarray
    last: np.ndarray
    """Every unknown's value at the last state."""
    log_mass: float


class SubModel:
    def __init__(self, whole: Target, part: Conditioned, sum_out: bool) -> None:
        graph = part.graph
        shown = part.cell_of[whole.sampled]
        target = find_target(graph, shown[graph.store.op[shown] == Op.UNKNOWN])
        # Jumps move the unknowns between its steps, so no step may take itself to be alone.
        self.plan = Plan(target, specialised=False, held=np.zeros(len(target.sampled), bool), sum_out=sum_out)
        self.proposal = Proposal(self.plan)
        recorder = Recorder(self.plan.target)
        recorder.keep(shown)
        self.columns = recorder.columns
        in_whole = np.full(graph.store.size, -1, np.int32)
        in_whole[shown] = whole.graph.unknowns.cell[whole.sampled]
        self.whole_cell = in_whole[graph.unknowns.cell]
        """For each unknown, its cell in the whole model, or -1 if that is not sampled."""
        self.slots = np.arange(self.proposal.size)

    @property
    def is_searched_for_modes(self) -> bool:
        """Large models are, too, if they have latent classes, whose labels may switch."""
        target = self.plan.target
        has_classes = (target.graph.unknowns.discrete & (target.sampled | target.summed)).any()
        return 0 < self.proposal.size <= _MOST_DIMENSIONS_SEARCHED and (self.plan.size < SMALL_MODEL or has_classes)

    @property
    def sampled_in_whole(self) -> np.ndarray:
        return self.whole_cell[self.plan.target.sampled]


class SubChain:
    def __init__(self, model: SubModel, whole: Memory, normals: np.ndarray, row: np.ndarray) -> None:
        self.model = model
        self._whole = whole
        self.stepper = Stepper(model.plan, whole.rng)
        room = _MOST_MODES if model.is_searched_for_modes else 1
        self.mixture = Mixture(model.proposal, whole.rng, normals, model.slots, room)
        self.has_too_many_modes = False
        self._steps = [*(step for step in self.stepper.backups if step is not None), *self.stepper.steps]
        self._is_running = np.zeros(len(self._steps), np.int32)
        member = jumps.Member(
            interpreter=self.stepper.memory.interpreter,
            refresh=model.plan.blankets.refresh,
            proposal=self.mixture.components,
            width=len(self.mixture.state),
            state_cell=ints(self.stepper.state_cells),
            state=self.mixture.state,
            steps=len(self._steps),
            kernels=np.array([(step.call.address, step.call.pointer) for step in self._steps], np.int64),
            is_running=self._is_running,
            whole_values=whole.values,
            whole_cell=ints(model.sampled_in_whole),
        )
        self._shown = Memory(model.plan.graph.store, whole.rng)
        self.tasks = [*(task(member) for task in jumps.TASKS), self._showing(row)]

    def _showing(self, row: np.ndarray) -> BoundKernel:
        """Draws what this model does not use from its prior, and lists all the whole model's unknowns."""
        return sweep(
            Sweeps(
                chain=self.stepper.memory.interpreter,
                shown=self._shown.interpreter,
                steps=0,
                kernels=np.zeros(0, np.int64),
                draws=1,
                thin=1,
                drawn_before=0,
                columns=self.model.columns,
                real_rows=row,
                flag_rows=np.zeros(0, np.int8),
                sums=np.zeros(0),
                batch_rows=np.zeros(0),
            )
        )

    @property
    def saved(self) -> list[np.ndarray]:
        of_steps = [array for step in self._steps for array in step.saved]
        return [self.stepper.memory.values, self._is_running, *of_steps, *self.mixture.saved]

    def _can_start_at(self, start: np.ndarray) -> bool:
        plan = self.model.plan
        try:
            plan.starter.place(self.stepper.memory, start)
        except BugsError:
            return False
        return self.stepper.memory.run(plan.blankets.refresh) >= HOPELESS

    def fit(self, sweeps: int, progress: Callable[[int], None]) -> float:
        """Tunes the steps and fits the proposal, from the whole model's start. Returns a rough log evidence."""
        model = self.model
        start = np.where(model.whole_cell >= 0, self._whole.values[model.whole_cell], np.nan)
        if not self._can_start_at(start):  # it was another model's
            model.plan.starter.place(self.stepper.memory, np.full_like(start, np.nan))
        self.stepper.tune(sweeps, progress)
        count = max(states_to_fit(model.proposal), min(sweeps, _MOST_STATES))
        modes = [self._fit_mode(0, count, progress)]
        if model.is_searched_for_modes:
            self._add_modes(modes, count, progress)
            heaviest = max(modes, key=lambda mode: mode.log_mass)
            model.plan.starter.place(self.stepper.memory, heaviest.last)
            if heaviest.log_mass > modes[0].log_mass + 1:
                self.stepper.tune(sweeps, progress)
        self._is_running[:] = [step in self.stepper.running() for step in self._steps]
        self.mixture.use([mode.log_mass for mode in modes])
        return float(np.logaddexp.reduce([mode.log_mass for mode in modes]))

    def _fit_mode(self, component: int, count: int, progress: Callable[[int], None]) -> _FittedMode:
        """The mode that the chain is in."""
        states = draw_states(self.stepper, count, progress)
        fit = self.mixture.fits[component]
        fit.fit(states)
        log_mass = bridge(fit.weigh_states(states)[None], fit.weigh_proposals(count)).log
        last = self.stepper.memory.values[self.model.plan.graph.unknowns.cell]
        return _FittedMode(states=states, last=last, log_mass=log_mass if np.isfinite(log_mass) else -np.inf)

    def _pilot(self, progress: Callable[[int], None]) -> np.ndarray:
        """A few states from a fresh start. Slices go first, since they need no tuning."""
        stepper, plan = self.stepper, self.model.plan
        plan.starter.place(stepper.memory, np.full(len(plan.target.sampled), np.nan))
        sturdy = [backup or step for step, backup in zip(stepper.steps, stepper.backups, strict=True)]
        stepper.sweep(sturdy, 1, _SLICED_SWEEPS, plain_columns(stepper.state_cells), stepper.memory)
        return draw_states(stepper, _SETTLING_SWEEPS + _PILOT_SWEEPS, progress)[_SETTLING_SWEEPS:]

    def _add_modes(self, modes: list[_FittedMode], count: int, progress: Callable[[int], None]) -> None:
        """What the steps count meanwhile is no part of the run's warnings."""
        seen, last_found = [modes[0].states], 0
        tallies = [step.tally.copy() for step in self._steps]
        for start in range(_MOST_STARTS):
            if start >= last_found + patience(len(seen)) or len(modes) == _MOST_MODES:
                break
            try:
                pilot = self._pilot(progress)
            except BugsError:  # the model needs initial values
                break
            if all(are_apart(pilot, states) for states in seen):
                mode = self._fit_mode(len(modes), count, progress)
                if all(are_apart(mode.states[count // 2 :], states) for states in seen):
                    seen.append(mode.states)
                    if mode.log_mass > max(other.log_mass for other in modes) + _NEGLIGIBLE_MODE:
                        modes.append(mode)
                        last_found = start + 1
        self.has_too_many_modes = len(modes) == _MOST_MODES
        for step, tally in zip(self._steps, tallies, strict=True):
            step.tally[:] = tally

    def is_doubtful(self) -> bool:
        """Whether one of its steps would warn."""
        pairs = zip(self.model.plan.methods, self.stepper.steps, strict=True)
        return any(method.remarks(step.tally).warnings for method, step in pairs)
