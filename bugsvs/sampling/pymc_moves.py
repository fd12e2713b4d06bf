"""The moves of our PyMC step. Each takes a PyMC point to another, and keeps the PyMC model's posterior invariant."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import optimize

from bugsvs.algebra.traverse import ancestors
from bugsvs.errors import BugsError
from bugsvs.graph.copying import working_copy
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import BoundKernel
from bugsvs.interpreter.programs import Compiler
from bugsvs.sampling.chain import Stepper
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.recording import Sweeps, plain_columns, sweep
from bugsvs.translate.changes import Change
from bugsvs.translate.points import Point, PointMap, interpreted
from bugsvs.translate.starts import whole_target

_TUNING_SWEEPS = 500
_CELLS_IN_A_STEP, _MOST_SWEEPS = 20_000, 10
"""A return to PyMC costs as much as several sweeps of a small model."""
_EXCHANGES, _SWEEPS_IN_AN_EXCHANGE, _SWEEPS_BESIDE_EXCHANGES = 12, 1, 3
_SHARE_OF_FLIPS = 0.7
_STEPS_CHECKED = 5
_LINK_REACH = 30.0
_DIFFERENCE_STEP = 1e-4


class LogDensities(NamedTuple):
    of_point: float
    of_state: float
    """Without the Jacobians of the BUGS model's variables."""


class PymcDensity:
    """PyMC's own log density. NaN counts as impossible."""

    def __init__(self, model: pm.Model, ours: Sequence[str], is_used_often: bool) -> None:
        terms = [*model.basic_RVs, *model.potentials]
        with_jacobians, without = (model.logp(terms, jacobian=jacobian, sum=False) for jacobian in (True, False))
        mixed = [b if term.name in ours else a for term, a, b in zip(terms, with_jacobians, without, strict=True)]
        totals = [pt.stack([each.sum() for each in parts]) for parts in (with_jacobians, mixed)]
        self._keys = [value.name for value in model.value_vars]
        if is_used_often:
            self._function = model.compile_fn(totals, inputs=model.value_vars, point_fn=False, on_unused_input="ignore")
            self._function.trust_input = True
        else:
            self._function = interpreted(model.value_vars, totals)

    def __call__(self, point: Point) -> LogDensities:
        totals = (sum(terms.tolist()) for terms in self._function(*(np.asarray(point[key]) for key in self._keys)))
        return LogDensities(*(total if total < math.inf else -math.inf for total in totals))


def plan_for(change: Change, moved: np.ndarray, specialised: bool) -> Plan:
    return Plan(whole_target(working_copy(change.graph), change.counted), specialised, held=~moved)


class CompiledChain:
    """The plan's steps, on states that are handed in."""

    def __init__(self, plan: Plan, rng: np.random.Generator, most_sweeps: int) -> None:
        self.plan = plan
        self._stepper = Stepper(plan, rng)
        self.memory = self._stepper.memory
        self._cells = plan.graph.unknowns.cell
        self._sweeps = int(np.clip(_CELLS_IN_A_STEP // plan.size, 1, most_sweeps))
        self._advance: BoundKernel | None = None

    @property
    def state(self) -> np.ndarray:
        return self.memory.values[self._cells]

    def place(self, state: np.ndarray) -> float:
        """Returns the log density there."""
        self.memory.values[self._cells] = state
        return self.memory.run(self.plan.blankets.refresh)

    def tune(self) -> None:
        self._stepper.tune(_TUNING_SWEEPS, lambda _: None)
        self._advance = None

    def advance(self) -> None:
        """Binding the kernel costs as much as running it, so that is done once for each tuning."""
        if self._advance is None:
            steps = self._stepper.running()
            self._advance = sweep(
                Sweeps(
                    chain=self.memory.interpreter,
                    shown=self.memory.interpreter,
                    steps=len(steps),
                    kernels=np.array([(step.call.address, step.call.pointer) for step in steps], np.int64),
                    draws=1,
                    thin=self._sweeps,
                    drawn_before=0,
                    columns=plain_columns(self._cells[:0]),
                    real_rows=np.zeros(0),
                    flag_rows=np.zeros(0, np.int8),
                    sums=np.zeros(0),
                    batch_rows=np.zeros(0),
                )
            )
        self._advance()


class PointMove:
    def __init__(self, density: PymcDensity, rng: np.random.Generator) -> None:
        self.density = density
        self.rng = rng

    def accepts(self, log_ratio: float) -> bool:
        return log_ratio > -self.rng.standard_exponential()

    def tune(self, point: Point) -> Point:
        return point

    def __call__(self, point: Point) -> Point:
        raise NotImplementedError


class ConditionalSweeps(PointMove):
    """The compiled steps, on variables whose conditional distribution is still that of the BUGS model."""

    def __init__(
        self, density: PymcDensity, rng: np.random.Generator, points: PointMap, plan: Plan, is_alone: bool
    ) -> None:
        super().__init__(density, rng)
        self._points = points
        self._chain = CompiledChain(plan, rng.spawn(1)[0], _MOST_SWEEPS if is_alone else _SWEEPS_BESIDE_EXCHANGES)
        self._unchecked = _STEPS_CHECKED

    def tune(self, point: Point) -> Point:
        self._chain.place(self._points.state(point))
        self._chain.tune()
        return self._points.point(self._chain.state, point)

    def __call__(self, point: Point) -> Point:
        before = self._chain.place(self._points.state(point))
        self._chain.advance()
        moved = self._points.point(self._chain.state, point)
        if self._unchecked:
            self._unchecked -= 1
            first, second = self.density(point).of_state, self.density(moved).of_state
            if abs(second - first - (self._chain.place(self._chain.state) - before)) > 1e-4 + 1e-7 * abs(first):
                hint = "Leave the model to PyMC's own steps, or load the BUGS model with the new data."
                raise BugsError("the PyMC model's density is not that of the BUGS text", hint=hint)
        return moved


class Exchanges(PointMove):
    """Metropolis-coupled chains (Geyer 1991): the compiled steps run a second chain z on the BUGS density q.

    The point x, with PyMC's density p, trades its variables with z. The trade gives x' and z', and is accepted with
    probability min(1, p(x') q(z') / p(x) q(z)). Unlike a correction of the sweep itself, this needs no reversibility.
    """

    def __init__(
        self, density: PymcDensity, rng: np.random.Generator, points: PointMap, plan: Plan, traded: np.ndarray
    ) -> None:
        super().__init__(density, rng)
        self._points = points
        self._traded = traded
        self._chain = CompiledChain(plan, rng.spawn(1)[0], _SWEEPS_IN_AN_EXCHANGE)
        self._is_tuned = False

    def tune(self, point: Point) -> Point:
        if not self._is_tuned:
            state = self._points.state(point)
            if not math.isfinite(self._chain.place(state)):
                self._chain.plan.starter.place(self._chain.memory, np.full(len(state), np.nan))
            self._chain.tune()
        self._is_tuned = True
        return point

    def __call__(self, point: Point) -> Point:
        chain, x, p = self._chain, self._points.state(point), self.density(point).of_state
        trades_all = bool(self._traded[chain.plan.target.sampled].all())
        new_q = math.nan
        for _ in range(_EXCHANGES):
            chain.advance()
            z = chain.state
            new_x, new_z = np.where(self._traded, z, x), np.where(self._traded, x, z)
            if math.isnan(new_q) or not trades_all:  # otherwise z' is x, as it was
                new_q = chain.place(new_z)
            q = chain.place(z)
            new_point = self._points.point(new_x, point)
            new_p = self.density(new_point).of_state
            if self.accepts(new_p - p + new_q - q):
                chain.place(new_z)
                point = new_point
                x = new_x
                p = new_p
                new_q = q
        return point


class DiscreteElement(NamedTuple):
    """An element of a discrete variable, with its lowest value and the number of its values."""

    key: str
    position: int
    lowest: int
    options: int


class IndicatorMoves(PointMove):
    """Metropolis on PyMC's density, accepted with probability min(1, p'/p).

    As many times as there are elements, a random one is offered another value, or else two trade their values.
    """

    def __init__(self, density: PymcDensity, rng: np.random.Generator, choices: Sequence[DiscreteElement]) -> None:
        super().__init__(density, rng)
        self._choices = choices

    def _proposal(self, point: Point) -> Point | None:
        first, second = (self._choices[k] for k in self.rng.integers(len(self._choices), size=2))
        now, other = (point[each.key].flat[each.position] for each in (first, second))
        kind = self.rng.random()
        proposal = point | {each.key: np.array(point[each.key]) for each in (first, second)}
        if kind < _SHARE_OF_FLIPS:
            shift = self.rng.integers(1, first.options)
            proposal[first.key].flat[first.position] = first.lowest + (now - first.lowest + shift) % first.options
        elif now != other and (first.lowest, first.options) == (second.lowest, second.options):
            proposal[first.key].flat[first.position] = other
            proposal[second.key].flat[second.position] = now
        else:
            return None
        return proposal

    def __call__(self, point: Point) -> Point:
        p = self.density(point).of_point
        for _ in self._choices:
            if (proposal := self._proposal(point)) is not None:
                new_p = self.density(proposal).of_point
                if self.accepts(new_p - p):
                    point = proposal
                    p = new_p
        return point


class LinkMove(PointMove):
    """The link jump of Ntzoufras, Dellaportas and Forster (2003) on PyMC's density; see ``steps/link_jump.py``.

    The d coefficients that are in the model follow the tangents, and the move is accepted with min(1, |r|^d p'/p).
    """

    def __init__(
        self, density: PymcDensity, rng: np.random.Generator, points: PointMap, plan: Plan, index: int
    ) -> None:
        super().__init__(density, rng)
        assert plan.link is not None
        self._points = points
        self._plan = plan
        self._link = link = plan.link
        self._index = index
        self._values = np.arange(plan.graph.bounds()[0][index], plan.graph.bounds()[1][index] + 1)
        store = plan.graph.store
        before_the_link = ancestors(store, np.array([link.predictor]))
        self._inverse_link = Compiler(store, np.array([link.mean])).one(among=~before_the_link)
        self._gates = Compiler(store, np.r_[link.regression.gates.ids, link.predictor]).one()
        self._memory = Memory(store, rng.spawn(1)[0])

    def _gap(self, eta: float) -> float:
        self._memory.values[self._link.predictor] = eta
        self._memory.run(self._inverse_link)
        return float(self._memory.values[self._link.mean]) - self._link.mean_response

    def _tangent(self, state: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The link's value and slope at the mean response, and which coefficients are in."""
        self._memory.values[self._plan.graph.unknowns.cell] = state
        self._memory.run(self._gates)
        is_in = self._memory.values[self._link.regression.gates.ids] != 0
        try:
            eta = optimize.brentq(self._gap, -_LINK_REACH, _LINK_REACH)
            return eta, _DIFFERENCE_STEP / (self._gap(eta + _DIFFERENCE_STEP) - self._gap(eta)), is_in
        except (ValueError, RuntimeError, ZeroDivisionError):  # the link does not reach the mean response
            return 0.0, 1.0, is_in

    def __call__(self, point: Point) -> Point:
        state = self._points.state(point)
        new = state.copy()
        new[self._index] = self.rng.choice(self._values[self._values != state[self._index]])
        (value, slope, was_in), (new_value, new_slope, is_in) = self._tangent(state), self._tangent(new)
        ratio, mapped = new_slope / slope, was_in & is_in
        rows = self._link.regression.coefficients[mapped]
        new[rows] = ratio * state[rows] + self._link.intercept_shift[mapped] * (new_value - ratio * value)
        proposal = self._points.point(new, point)
        gain = self.density(proposal).of_state - self.density(point).of_state
        return proposal if self.accepts(gain + len(rows) * math.log(abs(ratio))) else point
