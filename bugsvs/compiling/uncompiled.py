"""Running a kernel of arrays as plain Python. On a small model that takes a hundredth of the time to compile it."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from bugsvs.compiling.helper import waits_for_calls
from bugsvs.compiling.kernel_files import CachedKernel

_MOST_ELEMENTS = 50_000
_MOST_SECONDS = 0.1
"""For each kernel. Later runs pay it again, which they would not for compiling."""


def _elements(value: Any) -> int:
    return sum(map(_elements, value)) if isinstance(value, tuple) else np.size(value)


def run_as_python(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Numba computes in 64 bits, so it works on widened copies. If it raises, no argument has changed."""
    copies: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def widened(value: Any) -> Any:
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(widened, value))
        if not isinstance(value, np.ndarray):
            return value
        kind = np.int64 if value.dtype.kind in "iu" and value.itemsize < 8 else value.dtype
        return copies.setdefault(id(value), (value, value.astype(kind)))[1]

    with np.errstate(all="ignore", over="raise"):
        result = function(*widened(arguments))
    for original, copy in copies.values():
        if not np.array_equal(original, copy, equal_nan=True):
            original[...] = copy
    return result


def compiled_when_worthwhile(kernel: Any, files: CachedKernel) -> Callable[..., Any]:
    seconds = 0.0

    def can_wait(arguments: tuple[Any, ...]) -> bool:
        if kernel.signatures or not waits_for_calls() or seconds > _MOST_SECONDS:
            return False
        return _elements(arguments) <= _MOST_ELEMENTS and not files.exists(str(tuple(map(numba.typeof, arguments))))

    @functools.wraps(kernel.py_func)
    def call(*arguments: Any) -> Any:
        nonlocal seconds
        if not can_wait(arguments):
            return kernel(*arguments)
        began = time.thread_time()
        try:
            return run_as_python(kernel.py_func, arguments)
        except ArithmeticError:  # machine code wraps around, or gives an infinity
            return kernel(*arguments)
        finally:
            seconds += time.thread_time() - began

    return call
