"""How latent-state models grow with ten times the sites or animals: python -m benchmarks.latent_scale"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from typing import Any

import numpy as np

from bugsvs.errors import Source
from bugsvs.inputs import read_inputs
from bugsvs.sampling.job import Job, Settings

_VISITS = 4
_BURN_IN = 300
_SWEEPS = 300
_PRIORS = "for (k in 1:2) { b[k] ~ dnorm(0, 0.1) }  p ~ dunif(0, 1)"
# Each unit has a covariate, so that no two are computed as one.
_UNITS = {
    "occupancy": "z[i] ~ dbern(ilogit(b[1] + b[2] * x[i]))  for (t in 1:T) { y[i, t] ~ dbern(z[i] * p) }",
    "counts": "N[i] ~ dpois(exp(b[1] + b[2] * x[i]))  for (t in 1:T) { y[i, t] ~ dbin(p, N[i]) }",
    "survival": """z[i, 1] <- 1  for (t in 1:T) {
        z[i, t + 1] ~ dbern(z[i, t] * ilogit(b[1] + b[2] * x[i]))  y[i, t] ~ dbern(z[i, t + 1] * p) }""",
    "growth": "u[i] ~ dnorm(b[1] + b[2] * x[i], 1 / p)  for (t in 1:T) { y[i, t] ~ dnorm(u[i], 1) }",
}


def _data(name: str, units: int) -> dict[str, Any]:
    rng = np.random.default_rng(units)
    x = rng.normal(size=units)
    eta = (1 + 0.5 * x)[:, None]
    shape = units, _VISITS
    lives = rng.logistic(size=shape) < eta
    y: np.ndarray
    if name == "growth":
        y = rng.normal(rng.normal(eta, 0.7), 1, shape)
    else:
        states = {"occupancy": lives[:, :1], "counts": rng.poisson(np.exp(eta)), "survival": lives.cumprod(axis=1)}
        y = rng.binomial(states[name].astype(int), 0.5, shape)
    return {"n": units, "T": _VISITS, "x": x, "y": y}


def _costs(name: str, units: int) -> tuple[float, float, float]:
    """CPU seconds until the chain starts, CPU microseconds of a sweep, and the peak of allocated megabytes."""
    text = f"model {{ {_PRIORS}  for (i in 1:n) {{ {_UNITS[name]} }} }}"
    inputs = read_inputs(Source(name, text), _data(name, units))
    tracemalloc.start()
    began = time.process_time()
    chain = Job(inputs, Settings(burn_in=_BURN_IN, seed=1, monitor=["b", "p"])).start(0)
    planning = time.process_time() - began
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    chain.burn_in()
    began = time.process_time()
    chain.sample(_SWEEPS)
    return planning, (time.process_time() - began) / _SWEEPS * 1e6, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=500)
    units = parser.parse_args().units
    print(f"Each pair is {units:,} units, then {10 * units:,}.")
    print(f"{'':10}{'planning s':>14}{'us a sweep':>16}{'ratio':>7}{'peak MB':>14}{'ratio':>7}")
    for name in _UNITS:
        _costs(name, 50)  # loads the kernels
        small, large = _costs(name, units), _costs(name, 10 * units)
        print(
            f"{name:10}{small[0]:7.2f}{large[0]:7.2f}{small[1]:8.0f}{large[1]:8.0f}{large[1] / small[1]:7.1f}"
            f"{small[2]:7.1f}{large[2]:7.1f}{large[2] / small[2]:7.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
