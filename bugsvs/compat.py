"""What differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1. Every import here is lazy."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """What the installed ArviZ takes: an ``InferenceData`` before version 1, a ``DataTree`` from then on."""
    from importlib.metadata import version

    if int(version("arviz").split(".")[0]) >= 1:
        import xarray as xr

        return xr.DataTree.from_dict(dict(groups))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its announcement of version 1
        import arviz
    return vars(arviz)["InferenceData"](**groups)
