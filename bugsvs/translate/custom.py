"""The distributions and functions that PyMC lacks, made from the language's own entries."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from bugsvs import language
from bugsvs.algebra.cells import Cells, aligned
from bugsvs.algebra.scalar import logit
from bugsvs.algebra.store import Store
from bugsvs.errors import BugsError
from bugsvs.graph.arrays import without_ones
from bugsvs.language import Entry, density
from bugsvs.language.entries import Distribution, Misuse, Space
from bugsvs.translate import draws
from bugsvs.translate.operations import Tensor
from bugsvs.translate.tensors import Tensors

Shape = tuple[int, ...]


def _folded(tensor: Tensor) -> np.ndarray:
    with pytensor.config.change_flags(cxx=""):
        return np.asarray(constant_fold([tensor])[0])


def shape_now(tensor: Tensor) -> Shape:
    """With the data as they stand."""
    if None not in tensor.type.shape:
        return tuple(tensor.type.shape)
    data: list[Any] = [
        each for each in graph_inputs([tensor]) if isinstance(each, SharedVariable) and hasattr(each.type, "dtype")
    ]
    constants = {each: pt.constant(each.get_value(), dtype=each.dtype) for each in data}
    return tuple(_folded(clone_replace(tensor.shape, constants)).tolist())


def _constant(tensor: Tensor) -> np.ndarray | None:
    return _folded(tensor) if all(isinstance(each, Constant) for each in graph_inputs([tensor])) else None


def _entry(table: dict[str, list[Entry]], name: str, dialect: str | None, count: int) -> Entry:
    for entry in itertools.chain(table.get(name, []), *table.values()):
        if entry.name == name and entry.dialect == dialect and entry.takes(count):
            return entry
    raise BugsError(f"bugsvs has no {name} with {count} arguments")


class _CellBatch:
    """Takes tensors to cells with a row for each element of a batch, and cells back to tensors."""

    def __init__(self, batch: Shape) -> None:
        self.batch = batch
        self.store = Store()
        self.tensors = Tensors(self.store)

    def rows(self, tensor: Tensor, rank: int, constant: np.ndarray | None = None, shape: Shape | None = None) -> Cells:
        shape = shape_now(tensor) if shape is None else shape
        core = shape[len(shape) - rank :]
        whole = core if len(shape) == rank else (*self.batch, *core)
        if constant is not None:
            return Cells(self.store, self.store.constants(np.broadcast_to(constant, whole))).reshape(-1, *core)
        cells = Cells(self.store, self.store.unknowns(int(np.prod(whole)))).reshape(-1, *core)
        self.tensors.bind(cells.ids, tensor if shape == whole else pt.broadcast_to(tensor, whole))
        return cells

    def tensor(self, cells: Cells, core: Shape = ()) -> Tensor:
        every = cells.broadcast((int(np.prod(self.batch)), *cells.shape[1:]))
        return self.tensors.of(every.ids.reshape((*self.batch, *core)))


def _batch(tensors: Sequence[Tensor], ranks: Sequence[int]) -> Shape:
    shapes = [shape_now(tensor) for tensor in tensors]
    return np.broadcast_shapes(*(shape[: len(shape) - rank] for shape, rank in zip(shapes, ranks, strict=True)))


def _as_tensors(values: Sequence[Any]) -> list[Tensor]:
    return [pt.as_tensor(np.float64(value) if isinstance(value, int | float) else value) for value in values]


@dataclass(frozen=True)
class bugs_function:
    """One of the BUGS language's functions, on tensors. ``ranks`` counts each argument's axes in BUGS."""

    name: str
    dialect: str | None = None

    def __call__(self, *arguments: Any, ranks: Sequence[int] = ()) -> Tensor:
        function = _entry(language.FUNCTIONS, self.name, self.dialect, len(arguments))
        given, ranks = _as_tensors(arguments), ranks or [0] * len(arguments)
        bridge = _CellBatch(_batch(given, ranks))
        cells = [bridge.rows(tensor, rank, _constant(tensor)) for tensor, rank in zip(given, ranks, strict=True)]
        with np.errstate(all="ignore"):
            result = function.apply(*(aligned(*cells) if function.ranks is None else cells))
            core = without_ones(result.shape[1:])
            if (bridge.store.recorded_log(result.ids, of_complement=True) >= 0).all():
                return pt.sigmoid(bridge.tensor(logit(result), core))  # PyTensor keeps both tails of this form accurate
        return bridge.tensor(result, core)


class _Callbacks:
    """PyMC's callbacks. Each takes the parameters, the two bounds, a tensor with the shape of one node's value, and
    last, if they can be replaced, the data of nodes that are known in part."""

    def __init__(
        self, distribution: Distribution, inputs: list[Tensor], truncated: bool, given: np.ndarray | None
    ) -> None:
        self.distribution = distribution
        self.ranks = [*(distribution.parameter(k).rank for k in range(len(inputs) - 2)), 0, 0]
        self._constants = [_constant(tensor) for tensor in inputs]
        self._truncated = truncated
        self._given = given
        cores = [
            shape_now(tensor)[tensor.ndim - rank :] if rank else ()
            for tensor, rank in zip(inputs, self.ranks, strict=True)
        ]
        self.node: Shape = () if distribution.shape is None else distribution.shape(*cores[:-2])
        self.core = self.node
        if given is not None:
            count = int(np.isnan(given).sum()) * int(np.prod(self.node)) // given.size
            self.core = (
                (*self.node[:-1], count // int(np.prod(self.node[:-1])))
                if distribution.space is Space.ZERO_SUM
                else (count,)
            )
        self.shape: Shape = ()
        """The variable's, as it was made."""
        self.dtype = "float64"

    def _nodes(self, bridge: _CellBatch, value: Tensor, shape: Shape, data: Sequence[Tensor]) -> Cells:
        held = bridge.rows(value, len(self.core), shape=shape)
        if self._given is None:
            return held
        if data:
            nodes = bridge.rows(data[0].reshape(self._given.shape), len(self.node), shape=self._given.shape)
            nodes = nodes.like(nodes.ids.copy())
        else:
            nodes = held.lift(np.nan_to_num(self._given).reshape(-1, *self.node))
        nodes.ids[np.isnan(self._given).reshape(nodes.shape)] = held.ids.ravel()
        return nodes

    def _inputs(self, bridge: _CellBatch, tensors: Sequence[Tensor], shapes: Sequence[Shape]) -> list[Cells]:
        described = zip(tensors, self.ranks, self._constants, shapes, strict=False)
        return [bridge.rows(tensor, rank, constant, shape) for tensor, rank, constant, shape in described]

    def term(self, value: Tensor, tensors: Sequence[Tensor], shape: Shape, shapes: Sequence[Shape]) -> Tensor:
        bridge = _CellBatch(shape[: len(shape) - len(self.core)])
        y = self._nodes(bridge, value, shape, data=tensors[len(self.ranks) + 1 :])
        *arguments, lower, upper = self._inputs(bridge, tensors, shapes)
        with np.errstate(all="ignore"):
            term = density.log_density(self.distribution, y, arguments)
            if not self.node:
                term = density.guard_range(term, y, lower, upper)
            if self._truncated:
                term = term - density.log_mass(self.distribution, lower, upper, arguments)
        log_density = bridge.tensor(term)
        return pt.switch(pt.isnan(log_density), -np.inf, log_density)

    def remember(self, variable: Tensor, inputs: Sequence[Tensor]) -> None:
        """In a log density, value variables stand for the parents, and they have no shapes to read."""
        self._tensors = [variable, *inputs]

    def logp(self, value: Tensor, *tensors: Tensor) -> Tensor:
        shape, *shapes = map(shape_now, self._tensors)
        return self.term(value, tensors, shape, shapes)

    def random(self, *values: np.ndarray, rng: np.random.Generator, size: Sequence[int] | None) -> np.ndarray:
        arrays = [(np.asarray(array, float), rank) for array, rank in zip(values, self.ranks, strict=False)]
        batches = [array.shape[: array.ndim - rank] for array, rank in arrays]
        batch = np.broadcast_shapes(*batches) if size is None else tuple(size)
        rows = [
            np.broadcast_to(
                array, (*(batch if np.prod(own) > 1 else (1,) * len(own)), *array.shape[len(own) :])
            ).reshape(-1, *array.shape[len(own) :])
            for (array, _), own in zip(arrays, batches, strict=True)
        ]
        *arguments, lower, upper = rows
        bounds = (lower, upper) if self._truncated or not density.has_cdf(self.distribution) else None
        drawn = draws.draw(self.distribution, (int(np.prod(batch)), *self.node), arguments, bounds, rng)
        if self._given is not None:
            drawn = drawn[:, np.isnan(self._given).reshape(-1, *self.node)[0]]
        return drawn.reshape((*batch, *self.core)).astype(self.dtype)


def _support_point(variable: Tensor, *_: Tensor) -> Tensor:
    return pt.ones_like(variable)


@dataclass(frozen=True)
class bugs_distribution:
    """One of the BUGS language's distributions, to be used as PyMC's are. Parameters are those of BUGS, in its order.

    ``lower`` and ``upper`` bound the values, and if ``truncated`` the density is divided by their probability. For a
    vector that is known in part, ``given`` has its values, with NaN for the elements that the variable holds. Or else
    ``missing`` marks those elements, and ``given`` is a tensor.
    """

    name: str
    dialect: str | None = None

    def _density(
        self,
        parameters: Sequence[Any],
        lower: Any = -np.inf,
        upper: Any = np.inf,
        truncated: bool = False,
        given: np.ndarray | None = None,
    ) -> tuple[_Callbacks, list[Tensor]]:
        inputs = _as_tensors([*parameters, lower, upper])
        entry = _entry(language.DISTRIBUTIONS, self.name, self.dialect, len(parameters))
        try:
            return _Callbacks(entry, inputs, truncated, given), inputs
        except Misuse as misuse:
            raise BugsError(f"{self.name}: {misuse}") from None

    def _variable(self, name: str | None, parameters: Sequence[Any], options: dict[str, Any]) -> Tensor:
        own = {key: options.pop(key) for key in ("lower", "upper", "truncated", "given") if key in options}
        data = [own["given"].astype("float64")] if "missing" in options else []
        if data:
            own["given"] = np.where(options.pop("missing"), np.nan, 0.0)
        callbacks, inputs = self._density(parameters, **own)
        entry = callbacks.distribution
        has_fractions = entry.name == "dpick" or (entry.allows_fractions and "observed" in options)
        callbacks.dtype = "int64" if entry.discrete and not has_fractions else "float64"
        cores = [",".join(f"p{k}_{axis}" for axis in range(rank)) for k, rank in enumerate(callbacks.ranks)]
        value = ",".join(f"v{axis}" for axis in range(len(callbacks.core)))
        cores += [value, *[",".join(f"d{axis}" for axis in range(len(callbacks.node)))] * len(data)]
        options |= {
            "logp": callbacks.logp,
            "random": callbacks.random,
            "support_point": _support_point,
            "signature": ",".join(f"({core})" for core in cores) + f"->({value})",
            "dtype": callbacks.dtype,
            "class_name": re.sub(r"\W", "_", self.name),
        }
        arguments = [*inputs, np.zeros(callbacks.core), *data]
        variable = (
            pm.CustomDist.dist(*arguments, **options) if name is None else pm.CustomDist(name, *arguments, **options)
        )
        callbacks.remember(variable, inputs)
        return variable

    def __call__(self, name: str, *parameters: Any, **options: Any) -> Tensor:
        return self._variable(name, parameters, options)

    def dist(self, *parameters: Any, **options: Any) -> Tensor:
        return self._variable(None, parameters, options)

    def logp(self, value: Any, *parameters: Any, **bounds: Any) -> Tensor:
        callbacks, inputs = self._density(parameters, **bounds)
        [value] = _as_tensors([value])
        return callbacks.term(value, inputs, shape_now(value), [shape_now(tensor) for tensor in inputs])

    def of_node(self, function: str, value: Any, *parameters: Any) -> Tensor:
        """OpenBUGS's ``cumulative``, ``density`` and the like."""
        callbacks, inputs = self._density(parameters)
        [value] = _as_tensors([value])
        bridge = _CellBatch(shape_now(value))
        arguments = callbacks._inputs(bridge, inputs, [shape_now(tensor) for tensor in inputs])[:-2]
        with np.errstate(all="ignore"):
            return bridge.tensor(language.OF_NODE[function](callbacks.distribution, bridge.rows(value, 0), arguments))
