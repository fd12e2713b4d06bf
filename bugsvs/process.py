"""What the command line may do because the process is its own, and no one else's code runs in it."""

from __future__ import annotations

import importlib
import sys
import threading
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

is_ours = False

_SELDOM_USED: dict[str, list[str]] = {
    "numpy.f2py": [],
    "numpy.testing": [],
    "pydoc": [],
    "scipy.linalg": ["cython_blas", "cython_lapack"],
    "yaml": [],
}
"""Our libraries import these as they start, and a small run uses none of them, or only the parts listed."""


class _Postponing:
    """Runs a module's body when it is first asked for something that it lacks.

    ``LazyLoader`` would run it for any attribute, and each ``import`` statement reads one.
    """

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name, path) if name in _SELDOM_USED else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader_state, spec.loader = spec.loader, self
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        spec: Any = module.__spec__
        module.__loader__ = spec.loader = spec.loader_state
        try:
            for part in _SELDOM_USED[spec.name]:
                importlib.import_module(f"{spec.name}.{part}")
        except (ImportError, AttributeError):  # in this version the part needs the whole
            spec.loader.exec_module(module)
            return
        names, lock = vars(module), threading.RLock()
        # Without its path, a package is asked for that before any other part of it is imported.
        hidden = {"__path__": names.pop("__path__")} if "__path__" in names else {}
        has_begun = False

        def missing(name: str) -> Any:
            nonlocal has_begun
            with lock:  # other threads wait here until the body has run
                if not has_begun:
                    has_begun = True
                    names.update(hidden)
                    spec.loader.exec_module(module)
                    if names["__getattr__"] is missing:
                        del names["__getattr__"]
                elif names.get("__getattr__") is missing:  # the body itself is asking
                    raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
            return getattr(module, name)

        names["__getattr__"] = missing


def take_over() -> None:
    global is_ours
    is_ours = True
    sys.meta_path.insert(0, _Postponing())
