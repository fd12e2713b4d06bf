"""What every reader returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bugsvs.errors import Span

Form = Literal["list", "rectangular", "dump", "flat", "neutral"]
"""How the values were written. ``neutral`` belongs to no BUGS program: CSV, JSON, Python objects and so on."""


@dataclass
class Dataset:
    """Named arrays from one list, table, file or mapping."""

    name: str
    form: Form
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    origins: dict[str, Span] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    """Variables that are not numbers, each with the reason. They are a fault only if the model uses them."""
