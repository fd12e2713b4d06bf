"""What the plan and a chain ask of a step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import BoundKernel

TALLY_SIZE = 7


@dataclass
class Remarks:
    warnings: list[str] = field(default_factory=list)
    acceptance: dict[str, float] = field(default_factory=dict)


class Step:
    """One chain's use of a method. A step finds all live cells up to date, and leaves them so unless it is alone."""

    call: BoundKernel
    has_struggled = False
    """Set as burn-in ends, if the step found no tuning under which it moves cheaply."""
    is_steady = False
    """Set by ``learn``, if it changed so little that the next few short windows would add nothing."""

    def __init__(self) -> None:
        self.learning = np.ones(1, np.int32)
        self.tally = np.zeros(TALLY_SIZE)
        """Counts since burn-in, for ``Method.remarks``."""
        self.saved: list[np.ndarray] = [self.learning, self.tally]
        """The arrays that a chain needs, beside its memory, to go on later."""
        self.keep_alive: Callable[[int], None] = lambda _: None
        """A long ``prepare`` calls it often, so that the run can be stopped."""

    def prepare(self) -> None:
        """Called once, before the first sweep."""

    def learn(self, states: np.ndarray, done: float) -> None:
        """Tunes to recent ``states`` of the sampled unknowns; the last is the present one. ``done`` rises to 1."""

    def settle(self) -> None:
        self.learning[0], self.tally[:] = 0, 0

    def is_awake(self) -> bool:
        """Whether it runs. It may learn while it sleeps."""
        return True

    def log_mass(self) -> float:
        """After burn-in, by Laplace's method and up to a constant, the mass of the mode that the chain is in."""
        return np.nan

    def suffices(self) -> bool:
        """Whether it moves every unknown so well that the other steps need not run."""
        return False

    def needs_fallback(self) -> bool:
        """Whether the method's ``backup`` should run beside it."""
        return False


class Method(ABC):
    """A way to update some unknowns. It adds any cells that it needs to the store as it is made."""

    unknowns: np.ndarray
    backup: Method | None = None
    """A sturdier method for the same unknowns. It runs first, when the step asks for help."""
    needs_good_start = False
    """If so, the backup opens the burn-in in its place."""
    alone = False
    """Set by the plan if no other method runs."""

    @abstractmethod
    def describe(self) -> list[str]: ...

    @abstractmethod
    def start(self, memory: Memory) -> Step: ...

    def remarks(self, tally: np.ndarray) -> Remarks:
        return Remarks()
