"""A script's monitors, and the window through which it looks at them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bugsvs.results.arrays import split_name

_RANGE = re.compile(r"(?:([0-9]{1,18})(?::([0-9]{1,18}))?)?")


@dataclass(frozen=True)
class Monitor:
    start: int
    """The first iteration that it sees."""
    thin: int = 1


@dataclass(frozen=True)
class Window:
    """The iterations and the chains that statistics and CODA files cover."""

    begin: int = 0
    end: int | None = None
    thin: int = 1
    first: int = 1
    last: int | None = None

    def iterations(self, monitor: Monitor, latest: int) -> np.ndarray:
        seen = np.arange(monitor.start, 1 + (latest if self.end is None else min(latest, self.end)), monitor.thin)
        return seen[seen >= self.begin][:: self.thin]


def matching(names: Iterable[str], wanted: str) -> list[str]:
    """The nodes that ``*``, ``b``, ``b[]``, ``b[2,3]`` or ``b[1:2,]`` covers."""
    variable, _, subscripts = wanted.removesuffix("]").partition("[")
    members = [name for name in names if variable in ("*", name.partition("[")[0])]
    if not subscripts:
        return members
    found = [_RANGE.fullmatch(subscript) for subscript in subscripts.split(",")]
    if not all(found):
        return []
    bounds = [(int(each[1] or 1), int(each[2] or each[1] or 10**18)) for each in found if each]

    def is_inside(indices: tuple[int, ...]) -> bool:
        return len(indices) == len(bounds) and all(a <= i <= b for i, (a, b) in zip(indices, bounds, strict=True))

    return [name for name in members if is_inside(split_name(name)[1] or (1,))]
