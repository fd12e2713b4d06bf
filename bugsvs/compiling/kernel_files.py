"""Where a kernel is cached: under the processor that it was made for, and a digest of the source that went into it."""

from __future__ import annotations

import enum
import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from bugsvs.compiling import bounds
from bugsvs.compiling.cache import cache_folder, read_cached, short_digest, write_cached
from bugsvs.compiling.helper import note_miss
from bugsvs.compiling.numba_internals import processor

_FOUNDATIONS = ("jit.py", "compiling/bounds.py", "compiling/numba_internals.py", "interpreter/native.py")


@functools.cache
def _machine() -> str:
    """A cluster's nodes may share a home folder, but not their instruction sets."""
    platform, name, features = processor()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    sources = [(Path(__file__).parents[1] / path).read_bytes() for path in _FOUNDATIONS]
    return f"{name}-{'checked-' * bounds.CHECKED}{short_digest(platform, features, versions, sources)}"


def kernel_folder() -> Path:
    return cache_folder() / _machine()


def _home(value: Any) -> str | None:
    """The module whose text decides what a kernel makes of this global."""
    if isinstance(value, ModuleType):
        return value.__name__
    is_compiled_in = isinstance(value, type) and issubclass(value, tuple | enum.IntEnum) or hasattr(value, "py_func")
    return value.__module__ if is_compiled_in else None


def _constant(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, tuple):
        return [_constant(item) for item in value]
    if isinstance(value, numba.types.ExternalFunction):
        return value.symbol, str(value.sig)
    return value if isinstance(value, int | float | np.number) else None


@functools.cache
def source_digest(module_name: str) -> str:
    """Covers the module's text, and the parts, structures and constants that it imports."""
    module = sys.modules[module_name]
    values = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    homes = {home for home in map(_home, values.values()) if home and home.startswith("bugsvs.")} - {module_name}
    constants = {name: constant for name, value in values.items() if (constant := _constant(value)) is not None}
    return short_digest(Path(str(module.__file__)).read_bytes(), constants, [*map(source_digest, sorted(homes))])


class CachedKernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._source = function.__name__, source_digest(function.__module__)

    def _path(self, signature: str) -> Path:
        return kernel_folder() / f"{self._name}-{short_digest(self._source, signature)}"

    def exists(self, signature: str) -> bool:
        return os.path.isfile(self._path(signature))  # noqa: PTH113  (Path's raises in a folder that is closed to us)

    def read(self, signature: str) -> bytes | None:
        content = read_cached(self._path(signature))
        if content is None:
            note_miss()
        return content

    def write(self, signature: str, content: bytes) -> None:
        write_cached(self._path(signature), content)
