"""Running a job's chains: side by side, saved as they go, until precise, here or on a cluster."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bugsvs.running.batch import sample_many
    from bugsvs.running.runner import resume

__all__ = ["resume", "sample_many"]
_HOMES = {"resume": "runner", "sample_many": "batch"}


def __getattr__(name: str) -> Any:
    """Lazy, because ``bugsvs.model`` imports this package and a batch imports ``bugsvs.model``."""
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
