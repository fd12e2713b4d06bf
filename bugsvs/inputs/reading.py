"""From what the user names to ``Inputs``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from bugsvs.data.dataset import Dataset
from bugsvs.data.decoding import read_source, tidy
from bugsvs.data.files import is_flat, read_text
from bugsvs.data.objects import from_mapping
from bugsvs.errors import Source
from bugsvs.inputs import header
from bugsvs.inputs.bundle import Dialect, Inputs
from bugsvs.inputs.dialect import infer_dialect
from bugsvs.inputs.merging import merge
from bugsvs.syntax import parse


def _listed(items: Any) -> list[Any]:
    return [] if items is None else list(items) if isinstance(items, list | tuple) else [items]


def _read(item: Any) -> list[Dataset]:
    if isinstance(item, list | tuple):
        return [dataset for part in item for dataset in _read(part)]
    if isinstance(item, str | os.PathLike):
        item = read_source(item)
    return read_text(tidy(item)) if isinstance(item, Source) else [from_mapping(item, "the data")]


def read_inputs(
    model: Source | str | os.PathLike[str],
    data: Any = None,
    inits: Any = None,
    dialect: Dialect | None = None,
    folder: Path | None = None,
) -> Inputs:
    folder = folder or (Path() if isinstance(model, Source) else Path(model).parent)
    program = parse(tidy(model) if isinstance(model, Source) else read_source(model))
    given, chains = _read(_listed(data)), _read(_listed(inits))
    inferred, reason = infer_dialect(program, given, chains)
    dialect, reason = (dialect, "it was asked for") if dialect else (inferred, reason)
    warnings: list[str] = []
    merged = merge(given, dialect, warnings)
    known = merge([merged, header.constants(program, merged.arrays)], None, warnings)

    def read_reference(reference: Any) -> list[Dataset]:
        source = read_source(header.find_file(reference, folder))
        return (
            [header.read_declared(source, reference, program, known.arrays)] if is_flat(source) else read_text(source)
        )

    named = [
        d for r in program.data_files if not r.names or set(r.names) - set(merged.arrays) for d in read_reference(r)
    ]
    known = merge([known, *named], None, warnings)
    chains = chains or [d for r in program.inits_files for d in read_reference(r)]
    starts = [{name: a for name, a in chain.arrays.items() if not name.startswith(".RNG")} for chain in chains]
    return Inputs(program, known.arrays, starts, dialect, reason, known.origins, warnings)
