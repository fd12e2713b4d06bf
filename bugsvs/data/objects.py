"""Python mappings and data frames to arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from bugsvs.data.dataset import Dataset
from bugsvs.errors import BugsError
from bugsvs.limits import ARRAY_ELEMENTS


def from_mapping(mapping: Any, name: str) -> Dataset:
    """Anything with ``items()``: a dict, or a data frame, whose columns become vectors."""
    dataset = Dataset(name, "neutral")
    for key, value in mapping.items():
        variable = str(key)
        if variable in dataset.arrays or variable in dataset.unusable:
            raise BugsError(f"{variable} is given twice in {name}")
        try:
            dataset.arrays[variable] = _as_floats(value, variable)
        except BugsError:
            raise
        except (TypeError, ValueError, OverflowError):
            dataset.unusable[variable] = "is not a number or a rectangular array of numbers"
    return dataset


def _as_floats(value: Any, name: str) -> np.ndarray:
    size = len(value) if isinstance(value, range) else getattr(value, "size", 0)
    ARRAY_ELEMENTS.enforce(size if isinstance(size, int) else 0, name)
    if hasattr(value, "isna") and hasattr(value, "to_numpy") and np.asarray(value).dtype == object:
        value = value.to_numpy(dtype=object, na_value=None)  # pandas' own NA has no float value
    elif isinstance(value, list | tuple) and any(isinstance(item, np.ma.MaskedArray) for item in value):
        value = [_as_floats(item, name) for item in value]
    array, mask = np.asarray(value), np.ma.getmask(value)
    ARRAY_ELEMENTS.enforce(array.size, name)
    if array.dtype.kind not in "biufO" or (
        array.dtype == object and any(isinstance(x, str | bytes) for x in array.flat)
    ):
        raise TypeError(name)
    floats = array.astype(float)
    if isinstance(value, np.ma.MaskedArray):
        floats[mask] = np.nan
    return floats
