"""CPU seconds to read data files of each form and of growing size: ``python -m benchmarks.reading``."""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bugsvs.data import write_dump, write_list
from bugsvs.errors import Source
from bugsvs.inputs import read_inputs

SIZES = (10**5, 10**6, 10**7)
COLUMNS = 10
MODEL = Source("model.bug", "model { y ~ dnorm(x[1, 1], 1) }")


def _table(values: np.ndarray, heading: str, gap: str) -> str:
    rows = [[heading.format(column + 1) for column in range(COLUMNS)], *(map(str, row) for row in values.tolist())]
    return "".join(gap.join(row) + "\n" for row in rows)


FORMS: dict[str, Callable[[np.ndarray], str]] = {
    "list.txt": lambda values: write_list({"x": values}),
    "dump.R": lambda values: write_dump({"x": values}),
    "rectangular.txt": lambda values: _table(values, "x[,{}]", " ") + "END\n",
    "table.csv": lambda values: _table(values, '"x[,{}]"', ","),
    "object.json": lambda values: json.dumps({"x": values.tolist()}),
}


def seconds_to_read(path: Path, values: np.ndarray) -> float:
    began = time.process_time()
    inputs = read_inputs(MODEL, path)
    seconds = time.process_time() - began
    np.testing.assert_array_equal(inputs.data["x"], values)
    return seconds


def main() -> None:
    print(f"{'values':16}" + "".join(f"{size:12,}" for size in SIZES))
    with tempfile.TemporaryDirectory() as folder:
        for name, write in FORMS.items():
            path, times = Path(folder) / name, []
            for size in (COLUMNS, *SIZES):  # the first loads the grammars
                values = np.random.default_rng(1).normal(size=(size // COLUMNS, COLUMNS)).round(4)
                path.write_text(write(values))
                times.append(seconds_to_read(path, values))
            print(f"{name:16}" + "".join(f"{seconds:12.2f}" for seconds in times[1:]), flush=True)


if __name__ == "__main__":
    main()
