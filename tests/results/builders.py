"""Draws whose true answers are known."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from bugsvs.results.run import Effect, Indicator, Run

OUTPUTS = Path(__file__).parents[3] / "shared" / "language" / "outputs"
needs_outputs = pytest.mark.skipif(not OUTPUTS.is_dir(), reason="needs other programs' output in ../shared")


def autoregression(rng, correlation, shape=(2, 1000)):
    """Stationary, with standard normal margins."""
    noise = rng.normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)


def sticky_indicator(rng, probability, refresh, shape=(2, 2000)):
    """Each draw is fresh with chance ``refresh``, and otherwise repeats the last."""
    source = np.maximum.accumulate(np.where(rng.random(shape) < refresh, np.arange(shape[1]), 0), axis=1)
    return np.take_along_axis(rng.random(shape) < probability, source, axis=1).astype(np.int8)


def selection_run(seed=1, shape=(2, 500)):
    """A run with every field filled."""
    rng = np.random.default_rng(seed)
    states = [sticky_indicator(rng, probability, 0.8, shape) for probability in (0.9, 0.4, 0.1)]
    slopes = [autoregression(rng, 0.3, shape) + mean for mean in (3, -1, 0.5)]
    indicators = [Indicator(f"g[{j}]", g, prior=0.2) for j, g in enumerate(states, 1)]
    indicators[1].batch_means = rng.normal(0.4, 0.05, (shape[0], 25))
    indicators.append(Indicator("L", rng.integers(1, 4, shape).astype(np.int8), "link"))
    nodes = {f"b[{j}]": slope for j, slope in enumerate(slopes, 1)}
    return Run(
        nodes | {"g[1]": states[0], "tau": np.exp(autoregression(rng, 0.5, shape))},
        indicators,
        [Effect(name, nodes[name] * g, g == 1) for name, g in zip(nodes, states, strict=True)],
        model_log_prior=lambda rows: rows[:, :3].sum(axis=1) * np.log(0.25),
        log_likelihood={f"y[{i}]": -rng.gamma(2, 0.1, shape) for i in (1, 2, 3)},
        plug_in_deviance={"y": 1.0},
        timing={"compile_s": 0.5, "sample_s": 1.5},
        about={
            "model_name": "example",
            "model_text": "model { y ~ dnorm(b, tau) }",
            "seed": seed,
            "burn_in": 100,
            "thin": 1,
            "plan": ["g: flips"],
            "edges": [("b", "mu"), ("g", "mu"), ("mu", "y"), ("tau", "y"), ("y", "mu"), ("b", "b")],
            "acceptance": {"flip": 0.25},
        },
    )
