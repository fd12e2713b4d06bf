"""Arrays to the files that OpenBUGS and JAGS read."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bugsvs.errors import BugsError

_PER_LINE = 10


def write_list(arrays: Mapping[str, ArrayLike]) -> str:
    """The ``list(...)`` form of OpenBUGS and WinBUGS, in which the last index runs fastest."""
    template = "structure(.Data = {}, .Dim = {})"
    entries = (f"  {name} = {_value(name, array, 'C', template, _for_openbugs)}" for name, array in arrays.items())
    return "list(\n" + ",\n".join(entries) + "\n)\n"


def write_dump(arrays: Mapping[str, ArrayLike]) -> str:
    """The R dump form of JAGS, in which the first index runs fastest."""
    template = "structure({}, .Dim = {})"
    return "".join(f'"{name}" <- {_value(name, array, "F", template, repr)}\n' for name, array in arrays.items())


def _for_openbugs(value: float) -> str:
    """OpenBUGS takes an exponent only after a decimal point and a capital E."""
    mantissa, _, exponent = repr(value).partition("e")
    return f"{mantissa}{'' if '.' in mantissa else '.0'}E{int(exponent)}" if exponent else mantissa


def _value(name: str, values: ArrayLike, order: Literal["C", "F"], template: str, spell: Callable[[float], str]) -> str:
    array = np.asarray(values, dtype=float)
    if np.isinf(array).any() or not array.size:
        raise BugsError(f"{name} is {'infinite' if array.size else 'empty'}, which OpenBUGS and JAGS cannot read")
    words = ["NA" if math.isnan(value) else _whole(value) or spell(value) for value in array.ravel(order).tolist()]
    if array.ndim == 0:
        return words[0]
    lines = (", ".join(words[first : first + _PER_LINE]) for first in range(0, len(words), _PER_LINE))
    vector = "c(" + ",\n    ".join(lines) + ")"
    return vector if array.ndim == 1 else template.format(vector, f"c({', '.join(map(str, array.shape))})")


def _whole(value: float) -> str:
    """Both programs read digits alone as a 32-bit integer, so a larger number keeps its decimal point."""
    return str(int(value)) if value.is_integer() and abs(value) < 2**31 else ""
