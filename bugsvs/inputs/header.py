"""The classic header: its constants, and the files that it names."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np

from bugsvs.data.columns import read_flat
from bugsvs.data.dataset import Dataset
from bugsvs.data.decoding import locate
from bugsvs.data.values import check_shape
from bugsvs.errors import BugsError, Source, suggestion
from bugsvs.syntax import children, nodes, walk

_OPERATIONS: dict[tuple[str, int], Callable[..., float]] = {
    ("+", 2): operator.add,
    ("-", 2): operator.sub,
    ("-", 1): operator.neg,
    ("*", 2): operator.mul,
    ("/", 2): operator.truediv,
    ("^", 2): math.pow,
    ("pow", 2): math.pow,
    ("sqrt", 1): math.sqrt,
    ("exp", 1): math.exp,
    ("log", 1): math.log,
}


def evaluate(expression: nodes.Expression, known: Mapping[str, np.ndarray]) -> float:
    """Scalar arithmetic on numbers and known scalars, which is all that a header allows."""
    values: dict[int, float] = {}
    for node in reversed(list(walk(expression))):
        operands = [values[id(child)] for child in children(node)]
        match node:
            case nodes.Number(value):
                pass
            case nodes.Variable(name, None) if name in known and known[name].size == 1:
                value = known[name].item()
            case nodes.Variable(name, None) if name not in known:
                raise BugsError(f"{name} is not a known constant", node.span, hint=suggestion(name, known))
            case nodes.Binary(name) | nodes.Unary(name) | nodes.Call(name) if (name, len(operands)) in _OPERATIONS:
                try:
                    value = _OPERATIONS[name, len(operands)](*operands)
                except (ArithmeticError, ValueError):
                    value = math.nan
            case _:
                raise BugsError("a header allows only arithmetic on single numbers", node.span)
        if not math.isfinite(value):
            raise BugsError("this has no finite value", node.span)
        values[id(node)] = value
    return values[id(expression)]


def constants(program: nodes.Program, given: Mapping[str, np.ndarray]) -> Dataset:
    dataset = Dataset("the model's header", "neutral")
    known = dict(given)
    for constant in program.constants:
        value = np.array(evaluate(constant.value, known))
        if constant.name in given and not np.array_equal(given[constant.name].ravel(), [value]):
            raise BugsError(f"{constant.name} is {value:g} here, but the data give it another value", constant.span)
        known[constant.name] = dataset.arrays[constant.name] = value
        dataset.origins[constant.name] = constant.span
    return dataset


def file_name(reference: nodes.FileReference) -> str:
    return PureWindowsPath(reference.path).name


def find_file(reference: nodes.FileReference, folder: Path) -> Path:
    """A path from another machine, such as ``c:\\bugs\\a.dat``, falls back on its last part."""
    written = reference.path.replace("\\", "/")
    try:
        return locate(folder / written)
    except BugsError as error:
        if PureWindowsPath(written).anchor:
            with suppress(BugsError):
                return locate(folder / file_name(reference))
        raise BugsError(error.message, reference.span, hint=error.hint) from None


def read_declared(
    source: Source, reference: nodes.FileReference, program: nodes.Program, known: Mapping[str, np.ndarray]
) -> Dataset:
    """A flat file, sized by the ``var`` list."""
    if not reference.names:
        hint = f'Name its columns: data x, y in "{reference.path}";'
        raise BugsError(f"{source.name} holds bare numbers, and nothing says whose", reference.span, hint=hint)
    declared = {declaration.name: declaration for declaration in program.declarations}
    shapes = {}
    for name in reference.names:
        if name in shapes:
            raise BugsError(f"{name} is listed twice", reference.span)
        if name not in declared:
            message = f"{name} is not declared under var, so its size in {source.name} is unknown"
            raise BugsError(message, reference.span, hint=suggestion(name, declared))
        shapes[name] = tuple(_size(size, known) for size in declared[name].sizes)
        check_shape(shapes[name], name, declared[name].span)
    return read_flat(source, shapes, reference.span)


def _size(expression: nodes.Expression, known: Mapping[str, np.ndarray]) -> int:
    size = evaluate(expression, known)
    if size < 1 or size != int(size):
        raise BugsError(f"a size must be a whole number, 1 or more, but this is {size:g}", expression.span)
    return int(size)
