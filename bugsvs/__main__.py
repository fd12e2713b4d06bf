"""The command line as a process of its own, which can skip work that only a longer-lived one needs."""

from __future__ import annotations

import atexit
import gc
import os
import sys

from bugsvs import process

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
"""Importing and compiling make many objects and little garbage."""


def program() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Each of OpenBLAS's idle threads would spin for 2^26 cycles, once for NumPy and once for SciPy.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    process.take_over()
    statuses: list[int] = []
    atexit.register(_leave, statuses)

    from bugsvs.cli import main

    try:
        main()
    except SystemExit as stop:
        if isinstance(stop.code, int):
            statuses.append(stop.code)
        raise


def _leave(statuses: list[int]) -> None:
    """Runs after the libraries' own exit handlers, when every file is closed, and skips freeing each object in turn."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    except (OSError, ValueError, AttributeError):
        return
    if statuses:
        os._exit(statuses[0])


if __name__ == "__main__":
    program()
