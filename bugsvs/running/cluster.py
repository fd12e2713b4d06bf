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

from bugsvs.errors import BugsError
from bugsvs.inputs import Inputs
from bugsvs.running.blocks import Block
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


def _job(token: str, inputs: Inputs, settings: Settings) -> Job:
    with _building:
        _jobs[token] = _jobs.pop(token, None) or Job(inputs, settings)
        if len(_jobs) > _JOBS_KEPT:
            del _jobs[next(iter(_jobs))]
        return _jobs[token]


def _burn_in(recipe: tuple[Any, ...], number: int) -> Block:
    chain = _job(*recipe).start(number)
    chain.burn_in(None)
    return chain.state()


def _sample(recipe: tuple[Any, ...], number: int, state: list[tuple[str, Any]], count: int) -> tuple[Block, Block]:
    chain = _job(*recipe).restore(number, {name: array.copy() for name, array in state})
    return chain.sample(count), chain.state()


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
        return self._job.client.submit(task, self._job.recipe, self._number, *arguments, pure=False).result()

    def burn_in(self, progress: Any) -> None:
        self._state = self._run(_burn_in)

    def sample(self, count: int) -> Block:
        block, self._state = self._run(_sample, list(self._state.items()), count)
        return block

    def state(self) -> Block:
        return self._state
