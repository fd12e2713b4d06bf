"""A second process that compiles kernels into the cache, since Numba compiles one at a time in each."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path

from bugsvs.limits import available_cores

_NOTE = "compiling kernels that no run has needed yet; they are kept, and `bugsvs compile` makes all of them ahead"

compilers: dict[str, Callable[[], int]] = {}
"""For each kernel of known signature, as ``module:function``, what compiles or loads it and gives its address."""
needed_by_every_run: list[str] = []


class _Helper:
    """Whatever it fails to do, the main process finds missing from the cache and does itself."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._tasks: dict[str, Future[None]] = {}
        paths = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from bugsvs.compiling.serving import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": paths},
            bufsize=0,
        )

    def offer(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._tasks:
                self._tasks[name] = self._thread.submit(self._have_compiled, name)

    def _have_compiled(self, name: str) -> None:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(f"{name}\n".encode())
        self._process.stdout.readline()

    def take_back(self, name: str) -> None:
        task = self._tasks.get(name)
        if task is not None and not task.cancel():
            wait([task])

    def close(self) -> None:
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        self._process.communicate()


class _Compilation:
    def __init__(
        self, progress: Callable[[str, int, int], None] | None, may_have_helper: bool, on_demand: bool
    ) -> None:
        self._progress, self._may_have_helper = progress, may_have_helper and not on_demand
        self.on_demand = on_demand
        self._lock, self._has_begun = threading.Lock(), False
        self.helper: _Helper | None = None
        self.coming: list[str] = []
        self.taken: set[str] = set()

    def on_miss(self) -> None:
        with self._lock:
            if not self._has_begun:
                self._has_begun = True
                if self._progress is not None:
                    self._progress(_NOTE, 0, 0)
                with suppress(OSError):
                    self.helper = _Helper() if self._may_have_helper else None
            if self.helper is not None:
                wanted = [*needed_by_every_run, *reversed(self.coming)]
                self.helper.offer(name for name in wanted if name not in self.taken)


_active: list[_Compilation] = []


@contextmanager
def noting_compilation(
    progress: Callable[[str, int, int], None] | None, cores: int | None = None, on_demand: bool = False
) -> Iterator[None]:
    """If a kernel has to be compiled inside the block, says so once, and shares the work with a helper.

    With ``on_demand`` a kernel waits for its first call instead, which leaves less than a helper would save.
    Within another such block, the outer one decides.
    """
    if _active:
        yield
        return
    compilation = _Compilation(progress, (cores or available_cores()) > 1 and bool(sys.executable), on_demand)
    _active.append(compilation)
    try:
        yield
    finally:
        _active.remove(compilation)
        if compilation.helper is not None:
            compilation.helper.close()


def waits_for_calls() -> bool:
    return any(compilation.on_demand for compilation in list(_active))


def note_miss() -> None:
    """A kernel is about to be compiled."""
    for compilation in list(_active):
        compilation.on_miss()


def in_turn(names: list[str]) -> Iterator[str]:
    """The kernels for this process to compile or load, in order, while a helper works from the other end."""
    for place, name in enumerate(names):
        for compilation in list(_active):
            compilation.coming = names[place + 1 :]
            compilation.taken.add(name)
            if compilation.helper is not None:
                compilation.helper.take_back(name)
        yield name
