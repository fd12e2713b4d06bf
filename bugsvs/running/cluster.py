"""Chains on Dask workers.

A task takes a chain's state and returns draws with the next state. No worker holds anything that cannot be computed
again, so losing one costs only its current turn.
"""

from __future__ import annotations

import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from bugsvs.errors import BugsError
from bugsvs.inputs import Inputs
from bugsvs.running.blocks import Block
from bugsvs.sampling.chain import Chain
from bugsvs.sampling.job import Job, Settings

TURN_S = 3.0
_JOBS_KEPT = 4
_jobs: dict[str, Job] = {}
_building = threading.Lock()


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A client, from a scheduler's address or from a client, which is left open."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "submit"):
            raise BugsError(f"client must be a Dask Client or a scheduler's address, but is a {type(client).__name__}")
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise BugsError(
            "a cluster needs Dask", hint='Install the extra: pip install ".[cluster]" in a clone.'
        ) from None
    try:
        own = Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BugsError(f"no Dask scheduler answers at {client}", hint=str(error).partition("\n")[0]) from None
    with own:
        yield own


def _held(*recipe: Any) -> tuple[Any, ...]:
    return recipe


def _chain(recipe: tuple[str, Inputs, Settings], number: int, state: Block | None) -> Chain:
    token, inputs, settings = recipe
    with _building:
        if token not in _jobs:
            threadpool_limits(1)  # as in a local run; it is not undone, since other tasks may be running
        job = _jobs[token] = _jobs.pop(token) if token in _jobs else Job(inputs, settings)
        if len(_jobs) > _JOBS_KEPT:
            del _jobs[next(iter(_jobs))]
        return job.start(number) if state is None else job.restore(number, state)


def _burn_in(recipe: tuple[str, Inputs, Settings], number: int) -> Block | str:
    try:
        chain = _chain(recipe, number, None)
        chain.burn_in()
    except BugsError as error:
        return str(error)
    return chain.state()


def _sample(recipe: tuple[str, Inputs, Settings], number: int, state: Block, count: int) -> tuple[Block, Block] | str:
    try:
        chain = _chain(recipe, number, state)
        return chain.sample(count), chain.state()
    except BugsError as error:
        return str(error)


class RemoteJob:
    """Starts and restores chains as a ``Job`` does."""

    def __init__(self, job: Job, client: Any) -> None:
        self.client = client
        # Unlike scattered data, a task's result is made again if its worker dies.
        self.recipe = client.submit(_held, secrets.token_hex(), job.inputs, job.settings, pure=False)

    def start(self, number: int) -> RemoteChain:
        return RemoteChain(self, number, {})

    def restore(self, number: int, state: Block) -> RemoteChain:
        return RemoteChain(self, number, state)


class RemoteChain:
    def __init__(self, job: RemoteJob, number: int, state: Block) -> None:
        self._job, self._number, self._state = job, number, state

    def _run(self, task: Callable[..., Any], *arguments: Any) -> Any:
        outcome = self._job.client.submit(task, self._job.recipe, self._number, *arguments, pure=False).result()
        if isinstance(outcome, str):  # bad input comes back as its message, which Dask would log as a crash
            raise BugsError(outcome.removeprefix("error: "))
        return outcome

    def burn_in(self, progress: Any) -> None:
        self._state = self._run(_burn_in)

    def sample(self, count: int) -> Block:
        block, self._state = self._run(_sample, self._state, count)
        return block

    def state(self) -> Block:
        return self._state
