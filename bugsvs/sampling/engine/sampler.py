"""One chain's arrays for the engine's kernels. Nothing here adapts."""

from __future__ import annotations

import numpy as np

from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import ints
from bugsvs.sampling.engine.factor import Factor, storage_for
from bugsvs.sampling.engine.gated import gated_block
from bugsvs.sampling.engine.layout import EngineLayout
from bugsvs.sampling.engine.likeness import MOST_NEIGHBOURS
from bugsvs.sampling.engine.moves import MOST_AT_ONCE
from bugsvs.sampling.engine.scheduling import Scheduler
from bugsvs.sampling.engine.state import EngineState, MoveCount, Setting, Snapshot
from bugsvs.sampling.engine.surrogate import Surrogate
from bugsvs.sampling.engine.sweep import sweep
from bugsvs.sampling.engine.table import TableWeights
from bugsvs.sampling.engine.walk import Journal, Selectors, Walk


def _integers(size: int = 1) -> np.ndarray:
    return np.zeros(size, np.int32)


class EngineSampler:
    def __init__(self, layout: EngineLayout, memory: Memory, learning: np.ndarray, tally: np.ndarray) -> None:
        self.layout = layout
        self.memory = memory
        self.tally = tally
        self.settings = _integers(len(Setting))
        self.settings[[Setting.RUNS, Setting.ELLIPSE_PERIOD, Setting.EXCURSION_PERIOD]] = 1
        self.settings[Setting.COMPLETE] = not layout.alone
        self.surrogate = Surrogate(layout, memory)
        self.scheduler = Scheduler(layout, self.settings)
        self.walk = self._walk(learning)
        self.members = _integers()
        size = layout.coefficients.size
        held = np.flatnonzero(layout.conjugate.held)
        models = len(self.scheduler.model_table) - 1
        self.weights = TableWeights(height=np.zeros(models), misfit=np.zeros(models), held=held[0] if len(held) else -1)
        self.sweep = sweep(
            EngineState(
                walk=self.walk,
                schedule=self.scheduler.schedule,
                likelihood=self.surrogate.likelihood,
                slabs=layout.others.slabs,
                entry=layout.entry,
                completion=layout.completion,
                weights=self.weights,
                settings=self.settings,
                members=self.members,
                noise=np.zeros(size),
                old_noise=np.zeros(size),
                direction=np.zeros(layout.capacity),
                line_width=np.zeros(2),
                before=Snapshot(
                    size=_integers(),
                    member=_integers(layout.capacity),
                    value=np.zeros(layout.capacity),
                    excess=np.zeros(layout.capacity),
                ),
                tally=tally,
            )
        )
        self.saved = [self.settings, self.walk.selectors.slice_width, *self.scheduler.saved, *self.surrogate.saved]
        self.saved += [self.weights.height, self.weights.misfit]

    def _factor(self) -> Factor:
        layout = self.layout
        return Factor(
            values=self.memory.values,
            coefficients=layout.coefficients._replace(order=self.scheduler.order, rank=self.scheduler.rank),
            quadratic=self.surrogate.quadratic,
            gated=gated_block(layout.graph, layout.regression, layout.priors, self.surrogate.quadratic),
            conjugate=layout.conjugate,
            capacity=layout.capacity,
            size=_integers(),
            member=_integers(layout.capacity),
            position=_integers(layout.coefficients.size),
            rows=np.zeros(storage_for(layout.capacity)),
            is_collapsed=_integers(),
            overflows=_integers(),
            first_changed=_integers(),
            old_size=_integers(),
            old_member=_integers(layout.capacity),
            old_rows=np.zeros(storage_for(layout.capacity)),
            work=np.zeros(layout.capacity),
            more_work=np.zeros(layout.capacity),
            residual=np.zeros(len(layout.regression.offsets)),
        )

    def _selectors(self) -> Selectors:
        layout = self.layout
        table = layout.graph.unknowns
        return Selectors(
            binaries=layout.binaries,
            discretes=layout.discretes,
            size=len(layout.selectors),
            programs=layout.programs,
            cell=ints(table.cell[layout.selectors]),
            lower=ints(table.lower[layout.selectors]),
            upper=ints(table.upper[layout.selectors]),
            lowest=layout.lowest,
            included_at=layout.included_at,
            options=ints(layout.options),
            touched_first=ints(layout.touched_first),
            touched=ints(layout.touched),
            touches_all=ints(layout.touches_all),
            reported=ints(layout.reported),
            chance=ints(layout.chances),
            slice_width=np.ones(len(layout.selectors)),
            hop_length=self.scheduler.hop_length,
            visits=self.scheduler.visits,
            chance_sum=self.scheduler.chance_sum,
        )

    def _walk(self, learning: np.ndarray) -> Walk:
        changes = MOST_AT_ONCE * len(self.scheduler.schedule.kind)
        return Walk(
            interpreter=self.memory.interpreter,
            factor=self._factor(),
            selectors=self._selectors(),
            journal=Journal(length=_integers(), selector=_integers(changes), old_value=np.zeros(changes)),
            learning=learning,
            forced_acceptance=np.zeros(1),
            marginal=np.zeros(1),
            proposed_marginal=np.zeros(1),
            has_proposal=_integers(),
            chosen=_integers(MOST_AT_ONCE),
            new_values=np.zeros(MOST_AT_ONCE),
            old_values=np.zeros(MOST_AT_ONCE),
            gathered=_integers(MOST_AT_ONCE * self.layout.coefficients.size),
            included=_integers(self.layout.binaries),
            neighbours=self.scheduler.neighbours,
            neighbour_work=np.zeros(2 * MOST_NEIGHBOURS),
            model_table=self.scheduler.model_table,
            variant_tries=self.tally[MoveCount.VARIANT_TRIES :],
            variant_changes=self.tally[MoveCount.VARIANT_CHANGES :],
        )

    def refresh(self) -> None:
        """Brings the graph's cells and the engine's own up to date."""
        self.memory.run(self.layout.blankets.refresh)
        self.memory.run(self.layout.own_cells)

    def visit(self, state: np.ndarray) -> None:
        self.memory.values[self.layout.state_cells] = state
        self.refresh()

    @property
    def state(self) -> np.ndarray:
        return self.memory.values[self.layout.state_cells]
