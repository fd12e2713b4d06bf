"""Numba decorators. Kernels do not depend on the model, so each compiles once per installation."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from bugsvs.compiling import bounds, helper, numba_internals, on_demand, uncompiled
from bugsvs.compiling.kernel_files import CachedKernel

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "boundscheck": bounds.CHECKED}


def kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so is spared reference counting."""
    return numba_internals.callable_from_python(function, CachedKernel(function), allocates=False, **_OPTIONS)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A kernel of arrays, for Python to call. It must mean the same as plain Python: see ``uncompiled``."""
    files = CachedKernel(function)
    compiled = numba_internals.callable_from_python(function, files, allocates=True, **_OPTIONS)
    return uncompiled.compiled_when_worthwhile(compiled, files)


def inner(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which Python never calls."""
    return numba_internals.callable_from_kernels(function, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A small part of a kernel's inner loop."""
    return numba_internals.callable_from_kernels(function, forceinline=not bounds.CHECKED, **_OPTIONS)


def summing(function: Callable[..., Any]) -> Any:
    """A part of a kernel whose sums may be reordered, so that they vectorise."""
    return numba_internals.callable_from_kernels(function, **_OPTIONS | {"fastmath": {"contract", "reassoc"}})


@functools.cache
def by_address(function: Callable[..., Any], signature: Any) -> int:
    """The address of a kernel that others call through a pointer, so that they need not compile it again."""
    files = CachedKernel(function)
    make = functools.partial(numba_internals.callable_from_c, function, signature, files, **_OPTIONS)
    if helper.waits_for_calls() and not files.exists(str(signature)):
        return on_demand.stand_in(signature, make)
    return make()
