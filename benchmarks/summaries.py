"""CPU seconds to compute all of a fit's tables: ``python -m benchmarks.summaries``."""

from __future__ import annotations

import time

import numpy as np

from bugsvs.results.fit import Fit
from bugsvs.results.run import Indicator, Run
from tests.results.builders import autoregression, selection_run, sticky_indicator


def typical_selection(rng: np.random.Generator) -> Run:
    return selection_run(shape=(2, 10_000))


def many_nodes(rng: np.random.Generator) -> Run:
    return Run({f"b[{j + 1}]": autoregression(rng, 0.5, (2, 20_000)) for j in range(500)})


def many_indicators(rng: np.random.Generator) -> Run:
    states = {f"g[{j + 1}]": sticky_indicator(rng, 0.01, 0.5, (2, 2000)) for j in range(10_000)}
    return Run(states, [Indicator(name, draws, prior=0.01) for name, draws in states.items()])


if __name__ == "__main__":
    for build in typical_selection, many_nodes, many_indicators:
        fit, began = Fit(build(np.random.default_rng(1))), time.process_time()
        fit.to_json()
        print(f"{build.__name__}: {time.process_time() - began:.2f}")
