"""Works out a variable's size, and which statement defines each of its elements."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bugsvs import limits
from bugsvs.errors import BugsError
from bugsvs.graph import messages, subscripts
from bugsvs.graph.arrays import HOLE, NOBODY, UNBUILT, Array, Index, positions, without_ones
from bugsvs.graph.frames import Frame, in_groups
from bugsvs.syntax.nodes import Logical, Loop, Stochastic

if TYPE_CHECKING:
    from bugsvs.graph.builder import Builder


@dataclass
class Site:
    """A ``<-`` or ``~`` statement inside its loops."""

    number: int
    statement: Logical | Stochastic
    loops: tuple[Loop, ...]
    only_where_observed: bool | None = None
    """If set, the site has only the passes whose target is in the data, or only the others."""
    pieces: list[tuple[Frame, np.ndarray]] = field(default_factory=list)
    """Groups of passes, each with the flat positions that its passes define."""
    started: bool = False
    error: BugsError | None = None


@dataclass
class _Target:
    site: Site
    frame: Frame
    indices: list[Index | None] | None
    """None for a bare name; an empty subscript is None in the list."""


def _targets(builder: Builder, site: Site) -> list[_Target]:
    frame, variable = builder.frame(site.loops), site.statement.target
    if variable.name in frame.indices:
        raise BugsError(f"{variable.name} is a loop index, and cannot be defined", variable.span)

    def indices(part: Frame) -> list[Index | None] | None:
        if variable.subscripts is None:
            return None
        found: list[Index | None] = []
        for subscript in variable.subscripts:
            index = None if subscript is None else subscripts.index_of(builder.evaluator, subscript, part)
            if not (index is None or isinstance(index, np.ndarray)):
                raise messages.not_known((subscript or variable).span, "")
            found.append(index)
        return found

    return [_Target(site, part, found) for _, part, found in in_groups(frame, indices)] if frame.size else []


def _given_shape(builder: Builder, name: str) -> tuple[int, ...] | None:
    data, declaration = builder.data.get(name), builder.declarations.get(name)
    if declaration is None or not declaration.sizes:
        return None if data is None else data.shape
    sizes = [int(subscripts.whole_numbers(builder.evaluator, size, Frame())[0]) for size in declaration.sizes]
    if min(sizes) < 0:
        raise BugsError(f"{name} is declared with a negative size", declaration.span)
    if data is not None and without_ones(data.shape) != without_ones(tuple(sizes)):
        raise messages.declared_otherwise(name, data.shape, sizes, declaration.span)
    return tuple(sizes)


def _implied_shape(builder: Builder, targets: list[_Target]) -> tuple[int, ...]:
    written = [(target, target.indices) for target in targets if target.indices is not None]
    if not written:
        return builder.shape_of_value(targets[0].site, targets[0].frame) if targets else (0,)
    shape = [0] * len(written[0][1])
    for target, indices in written:
        variable = target.site.statement.target
        if len(indices) != len(shape):
            first = written[0][0].site.statement.span.line
            message = f"{variable.name} has {len(indices)} subscripts here, but {len(shape)} on line {first}"
            raise BugsError(message, variable.span)
        for axis, index in enumerate(indices):
            if index is not None:
                subscripts.check_range(variable, axis, index, (), target.frame)
                shape[axis] = max(shape[axis], int(index.max()) + 1)
    if 0 in shape:
        target, indices = written[0]
        open_axes = [axis for axis, index in enumerate(indices) if index is None or index.ndim > 1]
        sizes = builder.shape_of_value(target.site, target.frame) or (1,) * len(open_axes)
        if len(sizes) != len(open_axes):
            variable = target.site.statement.target
            raise messages.size_needs_itself(variable.name, variable.span)
        for axis, size in zip(open_axes, sizes, strict=True):
            shape[axis] = shape[axis] or size
    return tuple(shape)


def _places(target: _Target, shape: tuple[int, ...]) -> np.ndarray:
    variable = target.site.statement.target
    shape = subscripts.fitted_shape(variable, shape)
    indices = []
    for axis, index in enumerate([None] * len(shape) if target.indices is None else target.indices):
        if index is not None:
            subscripts.check_range(variable, axis, index, shape, target.frame)
        indices.append(np.arange(shape[axis])[None] if index is None else index)
    places = positions(indices, shape)
    return np.broadcast_to(places, (target.frame.size, *places.shape[1:]))


def _claim(builder: Builder, array: Array, target: _Target, places: np.ndarray) -> None:
    site = target.site
    owners = array.computed_by if isinstance(site.statement, Logical) else array.drawn_by
    flat = places.reshape(len(places), -1)
    if flat.size > len(owners):
        flat = flat[: len(owners) // max(flat.shape[1], 1) + 1]
    order = np.arange(flat.size).reshape(flat.shape)
    first_claim = np.empty(len(owners), np.int64)
    first_claim[flat.ravel()[::-1]] = order.ravel()[::-1]
    clashes = (owners[flat] != NOBODY) | (first_claim[flat] != order)
    if clashes.any():
        row, column = np.argwhere(clashes)[0]
        owner = owners[flat[row, column]]
        other = (site if owner == NOBODY else builder.sites[owner]).statement.target.span
        element = array.element(flat[row, column])
        raise messages.defined_twice(element, site.statement.target.span, target.frame.describe(row), other)
    if isinstance(site.statement, Logical) and (array.cells[flat] >= 0).any():
        row, column = np.argwhere(array.cells[flat] >= 0)[0]
        element = array.element(flat[row, column])
        raise messages.data_for_logical(element, site.statement.target.span, target.frame.describe(row))
    owners[flat] = site.number
    site.pieces.append((target.frame, places))


def lay_out(builder: Builder, name: str, assume_scalar: bool = False) -> Array:
    sites = builder.sites_of.get(name, [])
    targets = [target for site in sites for target in _targets(builder, site)]
    shape = () if assume_scalar else _given_shape(builder, name)
    if shape is None:
        shape = _implied_shape(builder, targets)
        if name in builder.arrays:
            return builder.arrays[name]
    span = sites[0].statement.target.span if sites else None
    limits.ARRAY_ELEMENTS.enforce(np.prod(shape, dtype=float), name, span)
    size = int(np.prod(shape))
    nobody = np.full(size, NOBODY, np.int32) if sites else np.broadcast_to(np.int32(NOBODY), size)
    array = Array(name, shape, np.full(size, HOLE, np.int32), nobody, nobody.copy() if sites else nobody)
    if name in builder.data:
        values = builder.data[name].ravel()
        array.cells[~np.isnan(values)] = builder.store.data(values[~np.isnan(values)])
        array.in_data = True
    for target in targets:
        places = _places(target, shape)
        if target.site.only_where_observed is not None:
            observed = (array.cells[places] >= 0).reshape(len(places), -1).any(axis=1)
            rows = np.flatnonzero(observed == target.site.only_where_observed)
            target.frame, places = target.frame.take(rows), places[rows]
        if len(places):
            _claim(builder, array, target, places)
    array.cells[array.computed_by != NOBODY] = UNBUILT
    for site in sites:
        if isinstance(site.statement, Stochastic):
            unknown = (array.drawn_by == site.number) & (array.cells == HOLE)
            array.cells[unknown] = builder.store.unknowns(int(unknown.sum()), builder.signs_of(site.statement))
    return array
