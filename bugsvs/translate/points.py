"""A PyMC point and the graph's unknowns, each from the other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.logprob.transforms import LogTransform
from pytensor.graph.replace import clone_replace

from bugsvs.graph import Graph
from bugsvs.translate.listing import Piece
from bugsvs.translate.operations import INTERPRETED, Tensor

Point = dict[str, np.ndarray]
"""As PyMC's steps hold a state: transformed, and under the names of the value variables."""


def interpreted(inputs: list[Tensor], outputs: Any) -> Any:
    function = pytensor.function(inputs, outputs, mode=INTERPRETED, on_unused_input="ignore")
    function.trust_input = True
    return function


class PointMap:
    """The pieces must be free variables of the model, which may have others. Transforms may read those."""

    def __init__(self, model: pm.Model, graph: Graph, pieces: Sequence[Piece]) -> None:
        self.rows = {piece.name: piece.rows(graph) for piece in pieces}
        self.keys = {piece.name: model.rvs_to_values[model[piece.name]].name for piece in pieces}
        self._dtypes = {piece.name: model[piece.name].dtype for piece in pieces}
        self._pinned = graph.bounds()[0]
        self._every_key = [value.name for value in model.value_vars]
        transforms = {name: model.rvs_to_transforms[model[name]] for name in self.rows}
        # The commonest transform is done here, since a call of PyTensor costs more than a sweep.
        self._logged = [name for name, transform in transforms.items() if transform.__class__ is LogTransform]
        self._transformed = [name for name in self.rows if transforms[name] is not None and name not in self._logged]
        variables = [model[name] for name in self._transformed]
        self._backward = interpreted(model.value_vars, model.replace_rvs_by_values(variables))
        self._forward = self._forward_function(model, variables)

    def _forward_function(self, model: pm.Model, variables: list[Tensor]) -> Any:
        """Its inputs are the point, and then the transformed variables as BUGS has them."""
        free = [model.rvs_to_transforms[each].forward(each, *each.owner.inputs) for each in variables]
        others = [each for each in model.basic_RVs if each not in variables]
        stand_ins = {each: each.type() for each in [*variables, *others]}
        plain = [stand_ins[each] for each in variables]
        known = dict(zip((stand_ins[each] for each in others), model.replace_rvs_by_values(others), strict=True))
        known = {old: old.type.filter_variable(new.astype(old.dtype)) for old, new in known.items()}
        return interpreted([*model.value_vars, *plain], clone_replace(clone_replace(free, stand_ins), known))

    def _inputs(self, point: Point) -> list[np.ndarray]:
        return [np.asarray(point[key]) for key in self._every_key]

    def state(self, point: Point) -> np.ndarray:
        """A value for each unknown. Those in no piece, such as a CAR model's islands, have only one."""
        state = self._pinned.copy()
        plain = {name: np.exp(point[self.keys[name]]) for name in self._logged}
        if self._transformed:
            plain.update(zip(self._transformed, self._backward(*self._inputs(point)), strict=True))
        for name, rows in self.rows.items():
            state[rows] = plain[name] if name in plain else point[self.keys[name]]
        return state

    def point(self, state: np.ndarray, rest: Point) -> Point:
        """The inverse of ``state``. The model's other variables are as in ``rest``."""
        values = {name: np.asarray(state[rows], self._dtypes[name]) for name, rows in self.rows.items()}
        for name in self._logged:
            values[name] = np.asarray(np.log(values[name]))
        point = rest | {self.keys[name]: each for name, each in values.items() if name not in self._transformed}
        if not self._transformed:
            return point
        free = self._forward(*self._inputs(point), *(values[name] for name in self._transformed))
        return point | {self.keys[name]: each for name, each in zip(self._transformed, free, strict=True)}
