"""Kernels that take one structure of raw pointers, so that they can call one another without Python."""

from __future__ import annotations

import ctypes
import functools
import typing
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bugsvs.jit import by_address

REALS, INTS = types.CPointer(types.float64), types.CPointer(types.int32)

# A field is an array in Python, and a pointer to its first element in a kernel.
Reals = Annotated[Any, REALS]
Ints = Annotated[Any, INTS]
Longs = Annotated[Any, types.CPointer(types.int64)]
Bytes = Annotated[Any, types.CPointer(types.int8)]


def ints(values: Any) -> np.ndarray:
    return np.ascontiguousarray(values, np.int32)


@functools.cache
def _fields(structure: type) -> list[Any]:
    hints = typing.get_type_hints(structure, include_extras=True).values()
    return [types.int64 if h is int else h.__metadata__[0] if hasattr(h, "__metadata__") else _type(h) for h in hints]


def _type(structure: type) -> Any:
    return types.BaseTuple.from_types(_fields(structure), structure)


def _words(data: Any) -> Iterator[int]:
    for name, kind, value in zip(data._fields, _fields(type(data)), data, strict=True):
        if isinstance(kind, types.CPointer):
            if value.dtype.name != kind.dtype.name or not value.flags.c_contiguous:
                raise TypeError(f"{type(data).__name__}.{name} must be a contiguous array of {kind.dtype}")
            yield value.ctypes.data
        elif kind == types.int64:
            yield int(value)
        else:
            yield from _words(value)


class Call:
    """A kernel bound to its data. Calling it releases the interpreter lock."""

    def __init__(self, address: int, data: Any) -> None:
        self.address, self.data = address, data
        self._packed = np.array(list(_words(data)), np.int64)
        self.pointer = self._packed.ctypes.data
        self._function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(address)

    def __call__(self) -> float:
        return self._function(self.pointer)


def native(structure: type) -> Callable[[Callable[..., Any]], Callable[[Any], Call]]:
    """Makes a kernel of a function that takes a pointer to ``structure``, a named tuple, and returns a float."""

    def decorate(function: Callable[..., Any]) -> Callable[[Any], Call]:
        signature = types.float64(types.CPointer(_type(structure)))
        return lambda data: Call(by_address(function, signature).address, data)

    return decorate


def external(name: str, signature: Any, address: int | None = None) -> Any:
    """A C function for kernels. It is found by name as a kernel loads, so the kernel can be cached."""
    if address is not None:
        link(name, address)
    return types.ExternalFunction(f"bugsvs_{name}", signature)


def link(name: str, address: int) -> None:
    llvmlite.binding.add_symbol(f"bugsvs_{name}", address)


@intrinsic
def shifted(_: Any, pointer: Any, offset: Any) -> Any:
    return pointer(pointer, types.int64), lambda context, builder, signature, args: builder.gep(args[0], [args[1]])


@intrinsic
def call_kernel(_: Any, address: Any, data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte_pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(args[0], ir.FunctionType(ir.DoubleType(), [byte_pointer]).as_pointer())
        return builder.call(function, [builder.inttoptr(args[1], byte_pointer)])

    return types.float64(types.int64, types.int64), generate


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), _reinterpret
