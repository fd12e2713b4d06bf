"""The step for a latent Gaussian field and its hyperparameters, and its tuning. The moves are in ``hamiltonian``.

If burn-in shows that the normal approximation is poor, NUTS takes over.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bugsvs.algebra.cells import Cells
from bugsvs.algebra.simplify import simplified
from bugsvs.algebra.sparse_cholesky import products_of
from bugsvs.algebra.traverse import sources
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import BoundKernel, ints
from bugsvs.interpreter.programs import NO_CELLS, Compiler, Programs, widened
from bugsvs.interpreter.tape.compiler import compile_tape
from bugsvs.interpreter.tape.kernel import Gradients, Tape, for_one_chain
from bugsvs.latent.candidates import work_of
from bugsvs.latent.fields import GaussianField
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.coordinates import coordinates_for
from bugsvs.sampling.hamiltonian import dual_averaging
from bugsvs.sampling.hamiltonian.dual_averaging import Averaging
from bugsvs.sampling.hamiltonian.field_moves import FieldRow, FieldSampler, FieldState, FieldTally, move_field
from bugsvs.sampling.steps.base import Method, Remarks, Step
from bugsvs.sampling.steps.nuts import Nuts, NutsStep

_TARGET_ACCEPTANCE = 0.75
_FIRST_ANGLE = 0.5
_FIRST_SPREAD = 0.3
_NEWTON_STEPS = 8
_OPENING_ROUNDS = 8
_SWEEPS_OF_A_ROUND = 4
_MOST_STATES_TO_FIT = 24
_FEWEST_STATES = 20
_DIFFERENCE_STEP = 1e-4
_SHARES_INDEPENDENT = 0.1, 0.8
_TIME_TO_JUDGE = 0.3
_MOST_DIVERGENCES = 0.02
_LAG = 5
_LONGEST_TIME = 20
_MOST_GRADIENTS_FOR_A_DRAW = 500
_DOUBT = 4.0
"""A poor approximation leaves slow directions, whose cost a short window understates."""
_NUTS_OVERHEAD = 2.0
"""Its metric and its tree make each gradient dearer."""


def _autocorrelation_time(states: np.ndarray, sweeps: int) -> float:
    """In sweeps, for the worst column: that of an autoregression with the same rank correlation a few sweeps apart."""
    stride = sweeps / len(states)
    lag = max(1, min(round(_LAG / stride), len(states) // 4))
    ranks = np.argsort(np.argsort(states[:, np.ptp(states, axis=0) > 0], axis=0, kind="stable"), axis=0)
    if not ranks.size:
        return np.inf
    gap = ((ranks[lag:] - ranks[:-lag]) ** 2).mean(axis=0).min() / (2 * ranks[:, 0].var())
    return float(-2 * lag * stride / np.log(np.clip(1 - gap, 0.01, 0.999)))


class FieldNuts(Nuts):
    needs_good_start = False

    def __init__(self, blankets: Blankets, unknowns: np.ndarray, backup: Method | None, field: GaussianField) -> None:
        target = blankets.target
        graph = target.graph
        store = graph.store
        self.field = field
        first_new = store.size
        hyper = coordinates_for(target, field.hyperparameters, np.zeros(store.size, bool))
        own = graph.unknowns.cell[field.unknowns]
        self.point = np.concatenate([own, *hyper.cells])
        self.point_inverse = np.concatenate([own, *hyper.inverse])
        self._hyper = hyper
        self._is_of_hyper = np.arange(store.size) >= first_new
        number, gate, left, right = field.rest
        self._rest = (Cells(store, gate) * number * (Cells(store, left) * Cells(store, right))).ids
        self._stand_ins = store.unknowns(len(field.predictors))
        super().__init__(blankets, unknowns, backup)

    def describe(self) -> list[str]:
        field = self.field
        names = self.graph.describe(np.sort(field.unknowns))
        jointly = f", jointly with {self.graph.describe(field.hyperparameters)}" if len(field.hyperparameters) else ""
        return [f"Gaussian field: {names}{jointly} (by a sparse Cholesky factor; NUTS if that fits poorly)"]

    def _hyper_sources(self) -> np.ndarray:
        defined, definitions = (np.concatenate([NO_CELLS, *c]) for c in (self._hyper.defined, self._hyper.definitions))
        return sources(self.graph.store, defined, definitions)

    @cached_property
    def field_programs(self) -> tuple[Programs, Programs, Programs]:
        """They set the hyperparameters' coordinates; the approximation's cells from those; and all live cells."""
        store = self.graph.store
        target = self.blankets.target
        source = self._hyper_sources()
        reached = widened(target.reached_from(self.unknowns), store)
        changing = reached | ~widened(target.live, store)
        return (
            Compiler(store, self.point_inverse).one(among=self._is_of_hyper),
            Compiler(store, self.field.cell, source).one(among=changing),
            Compiler(store, np.flatnonzero(reached), source).one(target.terms[reached[target.terms]], changing),
        )

    @cached_property
    def field_tapes(self) -> tuple[Tape, Tape | None]:
        """The density at a point; and what is not quadratic, as a function of the linear predictors."""
        store = self.graph.store
        target = self.blankets.target
        reached = target.reached_from(self.unknowns)
        terms = np.concatenate([target.terms[reached[target.terms]], *self._hyper.jacobians])
        whole = compile_tape(simplified(store, terms, self.point, self._hyper_sources(), target.live))
        if not len(self._stand_ins):
            return whole, None
        source = sources(store, self.field.predictors, self._stand_ins)
        return whole, compile_tape(simplified(store, self._rest, self._stand_ins, source, target.live))

    def start(self, memory: Memory) -> Step:
        return _FieldStep(self, memory)

    def remarks(self, tally: np.ndarray) -> Remarks:
        remarks = super().remarks(tally)
        if tally[FieldTally.INDEPENDENT]:
            remarks.acceptance = dict(
                zip(("Gaussian field", "its hyperparameters"), remarks.acceptance.values(), strict=True)
            )
        return remarks


class _FieldStep(NutsStep):
    method: FieldNuts

    def __init__(self, method: FieldNuts, memory: Memory) -> None:
        super().__init__(method, memory)
        field = method.field
        size = len(field.unknowns)
        hypers = len(method.point) - size
        lower, upper = (ends[field.unknowns] for ends in method.graph.bounds())
        bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        slot_size = len(field.pattern.row) + (1 + len(field.constraints)) * size + 1
        whole, rest = method.field_tapes
        self._rest = None if rest is None else for_one_chain(rest)
        inverting, approximating, leaving = method.field_programs
        moves = self._moves = FieldSampler(
            interpreter=memory.interpreter,
            tape=for_one_chain(whole),
            inverting=inverting,
            approximating=approximating,
            leaving=leaving,
            pattern=field.pattern,
            size=size,
            hypers=hypers,
            cell=ints(method.point),
            inverse=ints(method.point_inverse),
            bounds=len(bounded),
            bounded=ints(bounded),
            lower=lower[bounded],
            upper=upper[bounded],
            sums=len(field.constraints),
            constraints=field.constraints,
            entries=len(field.place),
            entry_place=ints(field.place),
            entry_cell=ints(field.cell),
            entry_weight=np.zeros(len(field.place)),
            slot_size=slot_size,
            slots=np.zeros((2, slot_size)),
            workspace=np.zeros((len(FieldRow), size + hypers)),
            centre=np.zeros(hypers),
            root=_FIRST_SPREAD * np.eye(hypers),
            is_alone=method.alone,
            first_statistic=min(method.statistic_cells.values()),
            state=np.zeros(len(FieldState)),
            averaging=np.zeros(len(Averaging)),
            learning=self.learning,
            tally=self.tally,
            jumps=np.zeros(2),
        )
        moves.averaging[Averaging.TARGET_ACCEPTANCE] = _TARGET_ACCEPTANCE
        moves.state[FieldState.PROPOSALS] = hypers and 1 + hypers // 2
        self._field_call = move_field(moves)
        self._has_given_up = np.zeros(1, bool)
        self._cost_of_field = np.inf
        self.saved += [moves.entry_weight, moves.slots, moves.workspace[: FieldRow.TRIAL], moves.centre, moves.root]
        self.saved += [moves.state, moves.averaging, moves.jumps, self._has_given_up]

    @property
    def call(self) -> BoundKernel:
        return self._nuts_call if self._has_given_up[0] else self._field_call

    @call.setter
    def call(self, kernel: BoundKernel) -> None:
        self._nuts_call = kernel

    def _visit(self, state: np.ndarray) -> None:
        self.memory.values[self.state_cells] = state
        self.memory.run(self.method.blankets.refresh)

    def _fit_approximation(self, states: np.ndarray) -> None:
        """Matches the mean slope and curvature in each predictor, as a variational normal does. Ends in the last state.

        Random signs in the differences make what predictors do to one another average out.
        """
        field = self.method.field
        values = self.memory.values
        found = np.zeros((len(states), 3, len(field.predictors)))
        for row, state in zip(found, states, strict=True):
            self._visit(state)
            if self._rest is not None:
                eta = values[field.predictors]
                shift = _DIFFERENCE_STEP * self.memory.rng.choice([-1.0, 1.0], len(eta))
                slopes = Gradients(self._rest, values, 2, len(eta)).at(np.stack([eta, eta + shift]))
                row[:] = eta, slopes[0], (slopes[0] - slopes[1]) / shift
        found = found[np.isfinite(found).all(axis=(1, 2))]
        if len(found):
            eta, slope, curvature = found.mean(axis=0)
            curvature = np.maximum(curvature, 0)
            self._moves.entry_weight[:] = field.weights(curvature, slope + curvature * eta)
        self._moves.state[FieldState.IS_KNOWN] = 0

    def _fit_proposals(self, states: np.ndarray) -> None:
        moves = self._moves
        cells = self.method.point_inverse[moves.size :]
        points = self._hyper_points(states, cells)
        if not np.isfinite(points).all() or not np.ptp(points, axis=0).all():
            return
        covariance = np.atleast_2d(np.cov(points.T))
        root = np.linalg.cholesky(covariance + np.diag(np.diag(covariance)) * _FEWEST_STATES / 10 / len(points))
        moves.state[FieldState.LOG_WALK] += np.log(np.diag(moves.root) / np.diag(root)).mean()
        moves.centre[:] = points.mean(axis=0)
        moves.root[:] = root
        if not moves.jumps.any():
            return
        tally = moves.tally
        tries = np.array([tally[FieldTally.PROPOSALS] - tally[FieldTally.INDEPENDENT], tally[FieldTally.INDEPENDENT]])
        walking, independent = (moves.jumps + 1) / (tries + 2)
        moves.state[FieldState.SHARE_INDEPENDENT] = np.clip(
            independent**2 / (independent**2 + walking**2), *_SHARES_INDEPENDENT
        )

    def _hyper_points(self, states: np.ndarray, cells: np.ndarray) -> np.ndarray:
        points = np.empty((len(states), len(cells)))
        for point, state in zip(points, states, strict=True):
            self._visit(state)
            self.memory.run(self._moves.inverting)
            point[:] = self.memory.values[cells]
        return points

    def prepare(self) -> None:
        """The approximation holds only near the posterior, so it is fitted again and again on the way there."""
        super().prepare()
        self._has_given_up[0] = False
        moves = self._moves
        dual_averaging.restart(moves.averaging, np.log(_FIRST_ANGLE))
        for number in range(_NEWTON_STEPS + _OPENING_ROUNDS):
            self.keep_alive(0)
            moves.state[FieldState.IS_CLIMBING] = number < _NEWTON_STEPS
            self._fit_approximation(self.memory.values[self.state_cells][None])
            for _ in range(1 if number < _NEWTON_STEPS else _SWEEPS_OF_A_ROUND):
                self._field_call()

    def _gradients_of_a_sweep(self) -> float:
        tally = self.tally / max(self.tally[FieldTally.SWEEPS], 1)
        if self._has_given_up[0]:
            return float(_NUTS_OVERHEAD * tally[FieldTally.STEPS])
        field = self.method.field
        work = work_of(self.method.blankets.target)
        solving = 2 * len(field.pattern.row) / work
        factorising = (products_of(field.pattern) + len(field.place)) / work
        return float((1 + tally[FieldTally.STEPS]) * (1 + solving) + tally[FieldTally.PROPOSALS] * (1 + factorising))

    def _choose_moves(self, states: np.ndarray, done: float) -> None:
        """NUTS is tried if the field's moves are in doubt. As burn-in ends, the cheaper effective draw wins."""
        is_own = np.isin(self.state_cells, self.method.graph.unknowns.cell[self.method.unknowns])
        sweeps = max(int(self.tally[FieldTally.SWEEPS]), 1)
        time = _autocorrelation_time(states[-min(sweeps, 2 * len(states) // 3) :, is_own], sweeps)
        cost = time * self._gradients_of_a_sweep()
        is_slow = time > _LONGEST_TIME or cost > _MOST_GRADIENTS_FOR_A_DRAW
        diverges = self._share_diverging() > _MOST_DIVERGENCES
        if self._has_given_up[0]:
            self._has_given_up[0] = done < 1 or cost < self._cost_of_field
        elif done < 1 and (diverges or is_slow or not self.method.field.is_separable):
            self._cost_of_field = np.inf if diverges else _DOUBT * cost
            self._has_given_up[0] = True
            self.tally[:] = self._moves.jumps[:] = 0

    def learn(self, states: np.ndarray, done: float) -> None:
        moves = self._moves
        if done > _TIME_TO_JUDGE:
            self._choose_moves(states, done)
        if self._has_given_up[0]:
            super().learn(states, done)
            return
        if moves.hypers and len(states) >= _FEWEST_STATES:
            self._fit_proposals(states)
        self._fit_approximation(states[:: -(1 + len(states) // _MOST_STATES_TO_FIT)][::-1])
        dual_averaging.restart(moves.averaging, min(moves.averaging[Averaging.MEAN_LOG_STEP], 0.0))
        self.tally[:] = 0
        moves.jumps[:] = 0

    def log_mass(self) -> float:
        return np.nan

    def settle(self) -> None:
        if self._has_given_up[0]:
            super().settle()
            return
        Step.settle(self)
        self._moves.averaging[Averaging.LOG_STEP] = self._moves.averaging[Averaging.MEAN_LOG_STEP]
