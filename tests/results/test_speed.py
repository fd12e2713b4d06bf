"""``pytest -m slow -s tests/results/test_speed.py`` prints the times that the docs quote."""

import time

import numpy as np
import pytest

from bugsvs.results.fit import Fit
from bugsvs.results.run import Indicator, Run
from tests.results.builders import autoregression, selection_run, sticky_indicator


def typical_selection(rng):
    return selection_run(shape=(2, 10_000))


def many_nodes(rng):
    return Run({f"b[{j + 1}]": autoregression(rng, 0.5, (2, 20_000)) for j in range(500)})


def many_indicators(rng):
    states = {f"g[{j + 1}]": sticky_indicator(rng, 0.01, 0.5, (2, 2000)) for j in range(10_000)}
    return Run(states, [Indicator(name, draws, prior=0.01) for name, draws in states.items()])


@pytest.mark.slow
@pytest.mark.parametrize(("build", "seconds"), [(typical_selection, 0.5), (many_nodes, 8), (many_indicators, 8)])
def test_all_tables_are_quick(build, seconds):
    fit = Fit(build(np.random.default_rng(1)))
    start = time.process_time()
    fit.to_json()
    spent = time.process_time() - start
    print(f"{build.__name__}: {spent:.2f} CPU seconds")
    assert spent < seconds
