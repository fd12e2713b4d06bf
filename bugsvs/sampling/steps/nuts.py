"""The step for all smooth continuous unknowns at once, and how burn-in tunes it. The moves are in ``hamiltonian``."""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from bugsvs.algebra.simplify import simplified
from bugsvs.algebra.traverse import sources
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import ints
from bugsvs.interpreter.programs import NO_CELLS, Compiler, Programs, widened
from bugsvs.interpreter.tape.compiler import compile_tape
from bugsvs.interpreter.tape.kernel import Gradients, Tape, for_one_chain
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.coordinates import coordinates_for, unit_totals
from bugsvs.sampling.hamiltonian import dual_averaging, kernels, scheduling
from bugsvs.sampling.hamiltonian.dual_averaging import Averaging
from bugsvs.sampling.hamiltonian.kernels import MoveSchedule, MoveTally
from bugsvs.sampling.hamiltonian.system import (
    MOST_DOUBLINGS,
    ROWS_OF_THE_PRESENT,
    WORKSPACE_ROWS,
    Known,
    Statistic,
    System,
)
from bugsvs.sampling.metric import MOST_DIRECTIONS, Metric, fit_metric
from bugsvs.sampling.steps.base import Method, Remarks, Step

_DIVERGENCES_FOR_NUTS_ALONE = 0.005
_FEW_DIMENSIONS = 4
_STEADY_CHANGE = 0.5
_DIVERGENCES_TO_ACT = 0.02
_DIVERGENCES_TO_ACT_ON_A_LINE = 0.06
"""One dimension has no neck, and the long steps that tuning tries often diverge in a steep tail."""
_DIVERGENCES_TO_WARN = 0.02
_DIVERGENCES_TO_WARN_WITH_SLICES = 0.1
"""Slices alone would be right, so with their help it takes more to cause doubt."""
_TARGET_ACCEPTANCE = 0.8
_CAUTIOUS_ACCEPTANCE = 0.9
_GRADIENTS_OF_A_STRUGGLE = 200
_FIRST_STEP_SIZE = 0.3
_FIRST_DOUBLINGS = 6
_DOUBLINGS_GAINED_IN_BURN_IN = 20
_FEWEST_STATES = 5
_FEWEST_HESSIAN_PRODUCTS = 30
_MOST_HESSIAN_PRODUCTS = 120
_MOST_CENTRES = 6
_GRADIENTS_FOR_EACH_IN_THE_HESSIAN = 3
_DIFFERENCE_STEP = 1e-3
_LARGEST_NUMBER = 1e150
_VALUES_IN_A_TRIAL = 4_000_000
_MOST_CELLS_FOR_A_TRIAL = 400_000


class Nuts(Method):
    needs_good_start = True
    may_sleep = False

    def __init__(self, blankets: Blankets, unknowns: np.ndarray, backup: Method | None) -> None:
        self.blankets = blankets
        self.unknowns = unknowns
        self.backup = backup
        target = blankets.target
        self.graph = target.graph
        store = self.graph.store
        moving = widened(target.reached_from(unknowns), store)
        first_new = store.size
        coordinates = coordinates_for(target, unknowns, moving)
        self.cells = np.concatenate(coordinates.cells)
        self.inverse = np.concatenate(coordinates.inverse)
        self.funnels = coordinates.all_funnels()
        self.terms = np.concatenate([target.terms[moving[target.terms]], *coordinates.jacobians])
        self._defined = np.concatenate([NO_CELLS, *coordinates.defined])
        self._definitions = np.concatenate([NO_CELLS, *coordinates.definitions])
        self._simplexes = coordinates.simplexes
        self._new = np.arange(store.size) >= first_new
        self.moving = widened(moving, store) | self._new
        cells = store.unknowns(len(Statistic))
        self.statistic_cells = {statistic.name.lower(): int(cells[statistic]) for statistic in Statistic}
        """Where a chain's memory describes the last move."""

    def describe(self) -> list[str]:
        funnels = self.graph.numbering()[self.funnels.unknown]
        reason = f"; {self.graph.describe(funnels)} non-centred as far as the data allow" if len(funnels) else ""
        return [f"NUTS: {self.graph.describe(self.unknowns)} (the density is smooth{reason})"]

    def _sources(self) -> np.ndarray:
        return sources(self.graph.store, self._defined, self._definitions)

    @cached_property
    def programs(self) -> tuple[Programs, Programs]:
        """The density at the coordinates, which sets all live cells; and the coordinates of the unknowns."""
        store = self.graph.store
        roots = np.r_[self.terms, np.flatnonzero(self.moving & ~self._new)]
        density = Compiler(store, roots, self._sources()).one(self.terms, self.moving)
        return density, Compiler(store, np.r_[self.inverse, self.funnels.stiffness]).one(among=self._new)

    @cached_property
    def defining(self) -> Programs:
        """Sets the unknowns from the coordinates."""
        return Compiler(self.graph.store, self._defined, self._sources()).one(among=self.moving)

    @cached_property
    def before_inverting(self) -> Programs:
        """Sets the live cells that the coordinates and their funnels read."""
        roots = np.r_[self.inverse, self.funnels.stiffness, self.funnels.mean, self.funnels.precision]
        return Compiler(self.graph.store, roots).one(among=~self._new)

    @cached_property
    def tape(self) -> Tape:
        return self._tape_from(self._sources())

    def _tape_from(self, source: np.ndarray) -> Tape:
        target = self.blankets.target
        source = source.copy()
        cells, values = unit_totals(target, self._simplexes)
        source[cells] = values
        return compile_tape(simplified(self.graph.store, self.terms, self.cells, source, at_hand=target.live))

    def start(self, memory: Memory) -> Step:
        return NutsStep(self, memory)

    def remarks(self, tally: np.ndarray) -> Remarks:
        if not tally.any():
            return Remarks()
        iterations = max(tally[MoveTally.ITERATIONS], 1)
        remarks = Remarks(acceptance={"NUTS": tally[MoveTally.ACCEPTANCE] / iterations})
        if tally[MoveTally.SHORT_MOVES]:
            remarks.acceptance["short moves beside NUTS"] = (
                tally[MoveTally.SHORT_ACCEPTANCE] / tally[MoveTally.SHORT_MOVES]
            )
        share = tally[MoveTally.DIVERGENCES] / iterations
        if share > (_DIVERGENCES_TO_WARN_WITH_SLICES if self.backup else _DIVERGENCES_TO_WARN):
            remarks.warnings.append(
                f"{share:.0%} of the moves of {self.graph.describe(self.unknowns)} met a wall or a narrow neck in the "
                "posterior, so part of it may be poorly explored. Check that a longer run gives the same figures."
            )
        return remarks


class NutsStep(Step):
    def __init__(self, method: Nuts, memory: Memory) -> None:
        super().__init__()
        self.method = method
        self.memory = memory
        size = len(method.cells)
        rank = min(size, MOST_DIRECTIONS)
        self.scale = np.ones(size)
        self.directions = np.zeros((rank, size))
        self.stretch = np.zeros(rank)
        self.free = np.ones(size, bool)
        """Marks the coordinates that may move."""
        self.uses_fallback = np.zeros(1, bool)
        self._averaging = np.zeros(len(Averaging))
        self._averaging[Averaging.TARGET_ACCEPTANCE] = _TARGET_ACCEPTANCE
        self._schedule = np.zeros(len(MoveSchedule))
        self._schedule[MoveSchedule.DOUBLINGS] = _FIRST_DOUBLINGS
        self._schedule[MoveSchedule.PERIOD] = 1
        self._trial_points = np.zeros((0, 0))
        system = self._system = System(
            tape=for_one_chain(method.tape),
            stream=memory.interpreter.stream,
            size=size,
            rank=np.zeros(1, np.int32),
            centre=np.zeros(size),
            scale=self.scale,
            directions=self.directions,
            stretch=self.stretch,
            shrink=np.zeros(rank),
            workspace=np.zeros((WORKSPACE_ROWS, size)),
            known=np.zeros(len(Known), np.int32),
            statistics=np.zeros(len(Statistic)),
        )
        self.saved += [system.rank, system.centre, self.scale, self.directions, self.stretch, system.shrink]
        self.saved += [system.workspace[:ROWS_OF_THE_PRESENT], system.known, system.statistics]
        self.saved += [self._averaging, self._schedule, self.uses_fallback]
        density, inverting = method.programs
        self._sampler = kernels.Smooth(
            system=system,
            interpreter=memory.interpreter,
            density=density,
            inverting=inverting,
            defining=method.defining,
            cell=ints(method.cells),
            inverse=ints(method.inverse),
            first_statistic=min(method.statistic_cells.values()),
            averaging=self._averaging,
            schedule=self._schedule,
            learning=self.learning,
            tally=self.tally,
        )
        self.call = kernels.transition(self._sampler)
        self.state_cells = ints(method.graph.unknowns.cell[method.blankets.target.sampled])
        self._refresh = method.before_inverting if method.alone else method.blankets.refresh
        kernels.load_for_tuning(self._sampler)

    def statistics(self) -> dict[str, float]:
        """Of the last move, under ArviZ's names."""
        return {name: float(self.memory.values[cell]) for name, cell in self.method.statistic_cells.items()}

    def probe(self, states: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells and the gradient in each state. The chain is left in the last."""
        probes = np.empty((len(states), len(cells)))
        gradients = np.empty((len(states), len(self.scale)))
        visits = kernels.Replay(
            sampler=self._sampler,
            refresh=self._refresh,
            visits=len(states),
            width=len(self.state_cells),
            state_cell=self.state_cells,
            states=states,
            probe_count=len(cells),
            probe_cell=ints(cells),
            probes=probes,
            gradients=gradients,
        )
        kernels.replay(visits)()
        self.memory.run(self.method.blankets.refresh)
        return probes, gradients

    def replay(self, states: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As ``probe``, for the states where all are finite."""
        probes, gradients = self.probe(states, cells)
        finite = (np.abs(probes) < _LARGEST_NUMBER).all(axis=1) & (np.abs(gradients) < _LARGEST_NUMBER).all(axis=1)
        return probes[finite], gradients[finite]

    def prepare(self) -> None:
        self.memory.values[np.r_[self.method.funnels.weight, self.method.funnels.factor]] = 1.0
        self._schedule[MoveSchedule.PERIOD] = 1
        self._schedule[MoveSchedule.UNDISTURBED] = 0

    def _fit_funnels(self, states: np.ndarray) -> None:
        funnels = self.method.funnels
        probes, gradients = self.replay(states, funnels.probes)
        if len(probes) >= _FEWEST_STATES:
            funnels.fit(self.memory.values, probes, gradients)

    def _fit_metric(self, draws: np.ndarray, gradients: np.ndarray) -> Metric:
        """Curvature is averaged over a few states, given the present values of what other steps update."""
        budget = max(self.tally[MoveTally.GRADIENTS] / _GRADIENTS_FOR_EACH_IN_THE_HESSIAN, _FEWEST_HESSIAN_PRODUCTS)
        products = int(min(budget, _MOST_HESSIAN_PRODUCTS))
        centres = draws[:: -max(1, len(draws) // 2 // _MOST_CENTRES)][: int(min(budget // products, _MOST_CENTRES))]
        free = self.free

        @cache
        def at_centres() -> tuple[Gradients, np.ndarray]:
            probe = Gradients(self._system.tape, self.memory.values, *centres.shape)
            return probe, probe.at(centres).mean(axis=0)

        def hessian_times(vector: np.ndarray) -> np.ndarray:
            probe, gradient = at_centres()
            shift = np.zeros(len(free))
            shift[free] = _DIFFERENCE_STEP * vector
            return (gradient - probe.at(centres + shift).sum(axis=0) / len(centres))[free] / _DIFFERENCE_STEP

        old_scale = np.where(self.scale, self.scale, 1)[free]
        return fit_metric(draws[:, free], gradients[:, free], old_scale, hessian_times, products)

    def _set_metric(self, metric: Metric, centre: np.ndarray) -> None:
        system = self._system
        rank = system.rank[0] = len(metric.stretch)
        system.centre[:] = centre
        self.scale[:] = 0
        self.scale[self.free] = metric.scale
        self.directions[:] = 0
        self.directions[:rank, self.free] = metric.directions
        self.stretch[:rank] = metric.stretch
        system.shrink[:rank] = 1 / (1 + metric.stretch) - 1

    def _is_close_to(self, metric: Metric, centre: np.ndarray) -> bool:
        """Only a few dimensions can be judged from a short window."""
        if len(centre) > _FEW_DIMENSIONS or not self.free.all() or (np.abs(metric.stretch) > _STEADY_CHANGE).any():
            return False
        is_near = np.abs(centre - self._system.centre) < 2 * metric.scale
        return bool((is_near & (np.abs(self.scale - metric.scale) < _STEADY_CHANGE * metric.scale)).all())

    def _share_diverging(self) -> float:
        return float(self.tally[MoveTally.DIVERGENCES] / max(self.tally[MoveTally.ITERATIONS], 1))

    def _diverges_too_often(self) -> bool:
        return self._share_diverging() > (_DIVERGENCES_TO_ACT if len(self.scale) > 1 else _DIVERGENCES_TO_ACT_ON_A_LINE)

    def _keep_for_trials(self, states: np.ndarray) -> None:
        cells = np.r_[self.method.cells, self._system.tape.loaded_from]
        affordable = np.clip(_VALUES_IN_A_TRIAL // len(cells), scheduling.FEWEST_STARTS, scheduling.MOST_STARTS)
        count = min(int(affordable), len(states))
        chosen = np.linspace(len(states) - 1, 0, count).round().astype(int)[::-1]
        if count >= scheduling.FEWEST_STARTS and len(cells) <= _MOST_CELLS_FOR_A_TRIAL:
            self._trial_points = self.replay(states[chosen], cells)[0]

    def learn(self, states: np.ndarray, done: float) -> None:
        with np.errstate(all="ignore"):
            if len(self.method.funnels.place):
                self._fit_funnels(states)
            draws, gradients = self.replay(states, self.method.cells)
        if len(draws) >= _FEWEST_STATES:
            metric, centre = self._fit_metric(draws, gradients), draws.mean(axis=0)
            self.is_steady = self._is_close_to(metric, centre)
            self._set_metric(metric, centre)
        if done > 0.5 and self._diverges_too_often():
            self.uses_fallback[0] = done == 1
            self._averaging[Averaging.TARGET_ACCEPTANCE] = _CAUTIOUS_ACCEPTANCE
        # In few dimensions a divergence comes from a steep tail, and not from a neck that only NUTS would enter.
        if done == 1 and (len(self.scale) <= _FEW_DIMENSIONS or self._share_diverging() <= _DIVERGENCES_FOR_NUTS_ALONE):
            self._keep_for_trials(states)
        has_run = self.tally[MoveTally.ITERATIONS] > 0
        log_step = self._averaging[Averaging.MEAN_LOG_STEP] if has_run else np.log(_FIRST_STEP_SIZE)
        dual_averaging.restart(self._averaging, log_step)
        doublings = _FIRST_DOUBLINGS + int(_DOUBLINGS_GAINED_IN_BURN_IN * done)
        self._schedule[MoveSchedule.DOUBLINGS] = min(doublings, MOST_DOUBLINGS)
        self._schedule[MoveSchedule.UNDISTURBED] = self.method.alone and not self.uses_fallback[0]
        self.tally[:] = 0

    def log_mass(self) -> float:
        system = self._system
        if not self.method.alone or not (self.scale > 0).all():
            return np.nan
        volume = np.log(self.scale).sum() + np.log1p(self.stretch[: system.rank[0]]).sum()
        return float(self.statistics()["lp"] + volume)

    def needs_fallback(self) -> bool:
        return bool(self.uses_fallback[0])

    def settle(self) -> None:
        self.uses_fallback[0] |= self._diverges_too_often()
        gradients = self.tally[MoveTally.GRADIENTS] / max(self.tally[MoveTally.ITERATIONS], 1)
        self.has_struggled = bool(gradients > _GRADIENTS_OF_A_STRUGGLE)
        super().settle()
        self._averaging[Averaging.LOG_STEP] = self._averaging[Averaging.MEAN_LOG_STEP]
        is_undisturbed = self.method.alone and not self.uses_fallback[0]
        self._schedule[MoveSchedule.UNDISTURBED] = is_undisturbed
        if len(self._trial_points) >= scheduling.FEWEST_STARTS:
            present = self._system.workspace[:ROWS_OF_THE_PRESENT].copy()
            with np.errstate(all="ignore"):
                scheduling.choose_short_move(self._sampler, self._trial_points, is_undisturbed)
            self._system.workspace[:ROWS_OF_THE_PRESENT] = present
            self._system.known[:] = 0
        self._trial_points = np.zeros((0, 0))
        if self.method.alone:
            self.memory.run(self.method.blankets.refresh)
