"""Tables 2, 6 and 14 of Cottet, Kohn and Nott (2008): ``python -m benchmarks.smooth_study DIR [--replicates 50]``.

DIR is as for smooth.py. Each truth is the fit to the real data: the posterior median of every row's parameters.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bugsvs
from benchmarks.smooth import PIMA_TERMS, RATS_TERMS, read_pima

LARGEST_THETA, DRAWS_AVERAGED = 1e9, 300


@dataclass(frozen=True)
class Design:
    table: pd.DataFrame
    """With a column ``trials``."""
    terms: str
    dispersed: bool

    def fit(self, y: np.ndarray, seed: int, draws: int, selecting: bool = True) -> bugsvs.Fit:
        terms = self.terms if selecting else f"always({self.terms})"
        family = {"family": "double-binomial", "dispersion": terms} if self.dispersed else {"family": "binomial"}
        run = {
            "draws": draws,
            "burn_in": 500,
            "chains": 1,
            "seed": seed,
            "monitor": ["mu", *["theta"] * self.dispersed],
        }
        return bugsvs.select(f"y / trials ~ {terms}", self.table.assign(y=y), **family, **run)

    def parameters(self, fit: bugsvs.Fit) -> tuple[np.ndarray, np.ndarray]:
        """mu and theta, by draw and row."""
        rows, nodes = range(1, len(self.table) + 1), fit.run.nodes
        mu = np.array([nodes[f"mu[{row}]"].ravel() for row in rows]).T
        return mu, np.array([nodes[f"theta[{row}]"].ravel() for row in rows]).T if self.dispersed else np.ones_like(mu)

    def mass(self, mu: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The double binomial's mass by row and count, averaged over the draws."""
        mu, theta = (each[:: max(1, len(each) // DRAWS_AVERAGED)] for each in (mu, theta))
        trials = self.table["trials"].to_numpy()[:, None]
        counts = np.minimum(np.arange(trials.max() + 1), trials)
        exact = stats.binom.logpmf(counts, trials, mu.clip(1e-300, 1 - 1e-16)[..., None])
        saturated = stats.binom.logpmf(counts, trials, counts / trials)
        logs = saturated + np.minimum(theta, LARGEST_THETA)[..., None] * (exact - saturated)
        return special.softmax(np.where(np.arange(trials.max() + 1) <= trials, logs, -np.inf), axis=-1).mean(axis=0)

    def truth(self, y: np.ndarray) -> np.ndarray:
        return self.mass(*(np.median(each, axis=0)[None] for each in self.parameters(self.fit(y, 0, 10_000))))


def replicate(design: Design, truth: np.ndarray, seed: int, draws: int) -> tuple[pd.DataFrame, float]:
    """The probabilities of each shape, and the percentage by which the divergence grows without selection."""
    y = (truth.cumsum(axis=1) < np.random.default_rng(seed).random((len(truth), 1))).sum(axis=1)
    fits = [design.fit(y, seed, draws, selecting) for selecting in (True, False)]
    chosen, every = (special.rel_entr(truth, design.mass(*design.parameters(fit))).sum(axis=1).mean() for fit in fits)
    return fits[0].shapes().drop(columns="mcse"), 100 * (every - chosen) / chosen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--draws", type=int, default=900)
    arguments = parser.parse_args()
    litters, pima = pd.read_csv(arguments.folder / "rats.csv"), read_pima(arguments.folder)
    dead, litters = litters["R"].to_numpy(), litters.assign(trials=litters["N"])
    rats, diabetes = Design(litters, RATS_TERMS, True), Design(pima.assign(trials=1), PIMA_TERMS, False)
    studies = {
        "rats with overdispersion (table 2)": (rats, rats.truth(dead)),
        "rats with no overdispersion (table 6)": (rats, Design(litters, RATS_TERMS, False).truth(dead)),
        "diabetes (table 10)": (diabetes, diabetes.truth(pima["diabetes"].to_numpy())),
    }
    increases = {}
    for title, (design, truth) in studies.items():
        results = [replicate(design, truth, seed + 1, arguments.draws) for seed in range(arguments.replicates)]
        shapes = pd.concat(shape for shape, _ in results).groupby(level=[0, 1], sort=False)
        print(f"\nQuartiles for {title}\n{shapes.quantile([0.25, 0.75]).unstack().round(2).to_string()}", flush=True)
        increases[title.partition(" (")[0]] = [increase for _, increase in results]
    percentiles = pd.DataFrame(increases).quantile([0.1, 0.25, 0.5, 0.75, 0.9]).T
    print(f"\nPercentage increase in divergence without selection (table 14)\n{percentiles.round(1).to_string()}")
    print(f"\n{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
