"""Several data sets into one."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from bugsvs.data.dataset import Dataset
from bugsvs.data.values import check_shape
from bugsvs.errors import BugsError
from bugsvs.inputs.bundle import Dialect


def merge(datasets: Iterable[Dataset], dialect: Dialect | None, warnings: list[str]) -> Dataset:
    """In JAGS a later file replaces a whole variable. Otherwise files fill one another's gaps."""
    merged = Dataset("", "neutral")
    giver: dict[str, Dataset] = {}
    for dataset in datasets:
        merged.unusable |= {name: f"in {dataset.name} {reason}" for name, reason in dataset.unusable.items()}
        merged.origins |= {name: span for name, span in dataset.origins.items() if name in dataset.unusable}
        for name, array in dataset.arrays.items():
            if name in giver and dialect == "jags":
                warnings.append(f"{name} in {dataset.name} replaces {name} in {giver[name].name}")
                merged.origins.pop(name, None)
            elif name in giver:
                array = _fill_gaps(name, merged.arrays[name], giver[name], dataset)
            merged.arrays[name], giver[name] = array, dataset
            if name in dataset.origins:
                merged.origins.setdefault(name, dataset.origins[name])
    return merged


def _fill_gaps(name: str, old: np.ndarray, earlier: Dataset, later: Dataset) -> np.ndarray:
    new, span = later.arrays[name], later.origins.get(name)
    # A table may hold only some columns of an array; any other form states the whole shape.
    may_grow = "rectangular" in (earlier.form, later.form) and old.ndim == new.ndim
    if old.shape != new.shape:
        if not may_grow:
            sizes = [" x ".join(map(str, array.shape)) or "1" for array in (old, new)]
            raise BugsError(f"{name} has size {sizes[0]} in {earlier.name}, but {sizes[1]} in {later.name}", span)
        shape = tuple(map(max, old.shape, new.shape))
        check_shape(shape, name, span)
        old, new = _padded(old, shape), _padded(new, shape)
    clash = ~np.isnan(old) & ~np.isnan(new) & (old != new)
    if clash.any():
        index = np.unravel_index(clash.argmax(), clash.shape)
        element = f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name
        raise BugsError(
            f"{element} is {old[index]:.15g} in {earlier.name}, but {new[index]:.15g} in {later.name}", span
        )
    return np.where(np.isnan(old), new, old)


def _padded(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    widths = [(0, wanted - size) for wanted, size in zip(shape, array.shape, strict=True)]
    return np.pad(array, widths, constant_values=np.nan)
