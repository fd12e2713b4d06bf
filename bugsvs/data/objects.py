"""Python mappings, data frames and JSON to arrays."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from bugsvs.data.dataset import Dataset, role_named_by
from bugsvs.errors import BugsError, Source, Span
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
    elif isinstance(value, list | tuple) and np.ma.MaskedArray in set(map(type, value)):
        value = [_as_floats(item, name) for item in value]
    array, mask = np.asarray(value), np.ma.getmask(value)
    ARRAY_ELEMENTS.enforce(array.size, name)
    if array.dtype.kind not in "biufO" or (
        array.dtype == object and any(isinstance(x, str | bytes) for x in array.flat)
    ):
        raise TypeError(name)
    if array is value and array.dtype == float and array.flags.owndata and not array.flags.writeable:
        return array  # it cannot change under the model, and may be large
    floats = array.astype(float)
    if isinstance(value, np.ma.MaskedArray):
        floats[mask] = np.nan
    return floats


def read_json(source: Source) -> list[Dataset]:
    """An object of numbers and nested arrays, the first index outermost; or an array of such objects."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if members.setdefault(key, value) is not value:
                raise BugsError(f"{key} is given twice in {source.name}")
        return members

    text = re.sub(r'"NA"(?!\s*:)', "null", source.text)  # as R's jsonlite writes a missing number
    try:
        content = json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise BugsError(f"this is not valid JSON: {error.msg}", Span(source, error.pos, error.pos + 1)) from None
    except RecursionError:
        raise BugsError(f"the brackets in {source.name} are nested too deeply") from None
    objects = content if isinstance(content, list) else [content]
    if not all(isinstance(item, dict) for item in objects):
        raise BugsError(f"{source.name} holds values without names", hint='Write {"x": [1, 2], "n": 2}.')
    return [dataset for item in objects for dataset in from_named_lists(item, source.name)]


def from_named_lists(value: Any, name: str, label: str = "") -> list[Dataset]:
    """The data sets in R's or JSON's nested lists, such as ``{"data": {...}, "inits": [{...}, {...}]}``."""

    def is_container(item: Any) -> bool:
        return isinstance(item, dict) or (isinstance(item, list) and bool(item) and isinstance(item[0], dict))

    if not is_container(value):
        raise BugsError(f"{name} holds values without names", hint="Save a named list or a data frame.")
    if isinstance(value, list):
        return [dataset for item in value for dataset in from_named_lists(item, name, label)]
    if value and not label and all(map(is_container, value.values())):
        return [dataset for key, item in value.items() for dataset in from_named_lists(item, name, str(key) or "?")]
    dataset = from_mapping(value, name)
    dataset.role = role_named_by(label)
    for key, item in value.items():
        if isinstance(item, dict):
            dataset.note_nested(str(key), map(str, item))
    return [dataset]
