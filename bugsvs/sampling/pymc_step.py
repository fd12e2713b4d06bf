"""The plan's compiled steps as one PyMC step method, for the translated model or for one made from it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep

from bugsvs.errors import BugsError, suggestion
from bugsvs.graph import build_graph
from bugsvs.inputs import Inputs
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.pymc_moves import (
    ConditionalSweeps,
    DiscreteElement,
    Exchanges,
    IndicatorMoves,
    LinkMove,
    PointMove,
    PymcDensity,
    plan_for,
)
from bugsvs.translate.changes import find_change
from bugsvs.translate.listing import Piece
from bugsvs.translate.points import Point, PointMap
from bugsvs.translate.translation import ModelContents, Translation


def _chosen(pieces: Sequence[Piece], names: Sequence[str] | None) -> set[str]:
    arrays = {piece.array for piece in pieces}
    for name in sorted(set(names or ()) - arrays - {piece.name for piece in pieces}):
        raise BugsError(f"{name} is no unknown of the model", hint=suggestion(name, arrays))
    return {piece.name for piece in pieces if names is None or piece.name in names or piece.array in names}


class _Scheme:
    """Which move takes which variable, for the model as it stands."""

    def __init__(
        self, model: pm.Model, inputs: Inputs, translation: Translation, chosen: set[str], specialised: bool
    ) -> None:
        self.terms = ModelContents.of(model)
        self._change = change = find_change(inputs, build_graph(inputs), translation, model)
        self._specialised = specialised
        self._points = PointMap(model, change.graph, change.pieces)
        self._density = PymcDensity(model, list(self._points.rows), is_used_often=bool(change.touched))
        chosen = chosen & self._points.rows.keys()
        self._moved = self._marks(chosen)
        self._untouched = self._marks(chosen - change.touched)
        self._has_touched = bool(chosen & change.touched)
        options = {name: self._choices_in(name, model, translation) for name in sorted(chosen & change.touched)}
        self._choices = [choice for choices in options.values() for choice in choices if choice.options > 1]
        own = [name for name in self._points.rows if name in chosen and options.get(name, True)]
        self.vars = [model.rvs_to_values[model[name]] for name in own]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not isinstance(value, Plan)}  # they hold addresses

    def _marks(self, names: set[str]) -> np.ndarray:
        marks = np.zeros(len(self._change.graph.unknowns.cell), bool)
        for name in names:
            marks[self._points.rows[name]] = True
        return marks

    def _choices_in(self, name: str, model: pm.Model, translation: Translation) -> list[DiscreteElement]:
        """None, unless it is a Bernoulli or categorical variable with its old range. PyMC then takes it."""
        graph, rows = self._change.graph, self._points.rows[name].ravel()
        lower, upper = (ends[rows] for ends in graph.bounds())
        distribution = graph.relation_of(rows[0]).distribution.name
        is_as_written = model[name].owner.op == translation.terms.variables[name].owner.op
        if distribution not in ("dbern", "dcat") or not is_as_written or not np.isfinite(upper - lower).all():
            return []
        key = self._points.keys[name]
        if distribution == "dbern":
            return [DiscreteElement(key, k, 0, 2) for k in range(len(rows))]
        if name not in self._change.as_written:
            return []
        return [DiscreteElement(key, k, int(lower[k]), int(upper[k] - lower[k]) + 1) for k in range(len(rows))]

    @cached_property
    def _conditional(self) -> Plan:
        return plan_for(self._change, self._untouched, self._specialised)

    @cached_property
    def _whole(self) -> Plan:
        return plan_for(self._change, np.ones_like(self._moved), self._specialised)

    @property
    def warnings(self) -> list[str]:
        return self._conditional.warnings if self._untouched.any() else []

    def _link_indices(self) -> list[int]:
        link, graph = self._whole.link, self._change.graph
        if link is None or not self._moved[link.regression.coefficients].all():
            return []
        lower, upper = graph.bounds()
        return [
            k for k in link.unknowns.tolist() if self._moved[k] and graph.unknowns.discrete[k] and lower[k] < upper[k]
        ]

    def moves(self, rng: np.random.Generator) -> list[PointMove]:
        density, points, moves = self._density, self._points, list[PointMove]()
        if self._has_touched:
            moves.append(Exchanges(density, rng, points, self._whole, self._moved))
            moves += [LinkMove(density, rng, points, self._whole, index) for index in self._link_indices()]
        if self._choices:
            moves.append(IndicatorMoves(density, rng, self._choices))
        if self._untouched.any():
            moves.append(ConditionalSweeps(density, rng, points, self._conditional, is_alone=not moves))
        return moves


class CompiledStep(BlockedStep):
    """Updates its variables given all the others. It tunes as a chain begins, and again when PyMC stops tuning.

    It follows changes to its model. A continuous variable that an added term reads leaves ``vars``, so that PyMC
    gives it a step of its own.
    """

    name = "bugsvs"
    default_blocked = True
    stats_dtypes_shapes: dict[str, Any] = {"tuning": (bool, [])}

    def __init__(
        self,
        vars: list[Any],
        inputs: Inputs,
        translation: Translation,
        names: Sequence[str] | None,
        specialised: bool,
        model: pm.Model,
        **_: Any,
    ) -> None:
        self.tune = True
        self.rng = np.random.default_rng()
        self._model = model
        self._settings = inputs, translation, _chosen(translation.listing.pieces, names), specialised
        self._scheme = _Scheme(model, *self._settings)
        self._moves: list[PointMove] | None = None
        self._was_tuning = True
        for warning in self._scheme.warnings:
            warnings.warn(warning, stacklevel=4)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moves": None}

    @property
    def vars(self) -> list[Any]:  # type: ignore[override]
        if not self._scheme.terms.hold_for(self._model):
            self._scheme = _Scheme(self._model, *self._settings)
            self._moves = None
        return self._scheme.vars

    def set_rng(self, rng: Any) -> None:
        self.rng = np.random.default_rng(rng)
        self._moves = None
        self.tune = True

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6 calls this where PyMC 5 calls ``set_rng``."""
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if not self._scheme.terms.hold_for(self._model) and set(self._scheme.vars) != set(self.vars):
            raise BugsError("the PyMC model changed after its variables were given to steps", hint="Sample again.")
        needs_tuning = self._moves is None or self._was_tuning != self.tune
        if self._moves is None:
            self._moves = self._scheme.moves(np.random.default_rng(self.rng.integers(2**62)))
        self._was_tuning = self.tune
        with np.errstate(all="ignore"):
            for move in self._moves:
                point = move(move.tune(point) if needs_tuning else point)
        return point, [{"tuning": self.tune}]


def compiled_step(
    inputs: Inputs, translation: Translation, names: Sequence[str] | None, specialised: bool, model: pm.Model | None
) -> CompiledStep:
    model = translation.model if model is None else model
    if not isinstance(model, pm.Model):
        raise BugsError(f"model must be a PyMC model, not a {type(model).__name__}")
    if not {piece.name for piece in translation.listing.pieces} & {variable.name for variable in model.free_RVs}:
        raise BugsError("the PyMC model has none of the BUGS model's unknowns, so the step has nothing to update")
    return CompiledStep(model.value_vars, inputs, translation, names, specialised, model=model)
