"""The classical diagnostics of one chain. The conventions are those of R's coda, so the values are too.

Each function takes one chain's draws, and counts in draws from 1. What a chain cannot show is NaN.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # its fft package loads on first use
from scipy import special

from bugsvs.errors import BugsError

_FEWEST_DRAWS = 20


class Stationarity(NamedTuple):
    stationary: bool
    start: float
    """The first draw of the stationary part."""
    p_value: float
    mean: float
    halfwidth: float
    """Of a 95% interval for the mean."""


class RunLength(NamedTuple):
    burn_in: float
    total: float
    independent: int
    """The total if draws were independent."""
    dependence: float


def autocorrelation(chain: np.ndarray, lags: int = 50) -> np.ndarray:
    """At lags 0 to ``lags``, or as many as there are."""
    with np.errstate(all="ignore"):
        centred = chain - np.mean(chain, dtype=float)
        size = scipy.fft.next_fast_len(len(chain) + lags, real=True)
        covariance = scipy.fft.irfft(np.abs(scipy.fft.rfft(centred, size)) ** 2, size)[: min(lags + 1, len(chain))]
        return covariance / (covariance[0] if np.min(chain) < np.max(chain) else np.nan)


def running_mean(chain: np.ndarray) -> np.ndarray:
    """The mean of the draws so far."""
    with np.errstate(all="ignore"):
        return np.cumsum(chain, dtype=float) / np.arange(1, len(chain) + 1)


def geweke(chain: np.ndarray, first: float = 0.1, last: float = 0.5) -> float:
    """Geweke's (1992) z-score for the gap between the means of the ``first`` and ``last`` fractions of a chain."""
    if not (first > 0 and last > 0 and first + last <= 1):
        raise BugsError(f"the fractions {first} and {last} must be positive, and add up to at most 1")
    if not _usable(chain):
        return math.nan
    chain, span = chain.astype(float), len(chain) - 1
    early, late = chain[: math.ceil(1 + first * span)], chain[math.floor(len(chain) - last * span) - 1 :]
    variance = _long_run_variance(early) / len(early) + _long_run_variance(late) / len(late)
    with np.errstate(all="ignore"):
        return float((early.mean() - late.mean()) / np.sqrt(variance))


def heidelberger_welch(chain: np.ndarray, level: float = 0.05) -> Stationarity:
    """Heidelberger and Welch (1983): drop a tenth at a time, up to 40%, until a Cramér-von Mises test passes."""
    p_value = math.nan
    if _usable(chain) and (variance := _long_run_variance(chain[math.ceil(len(chain) / 2) - 1 :])) > 0:
        for tenths in range(5):
            dropped = math.ceil(tenths * len(chain) / 10)
            kept = chain[dropped:].astype(float)
            bridge = np.cumsum(kept - kept.mean())
            p_value = _cramer_von_mises_tail(bridge @ bridge / (len(kept) ** 2 * variance))
            if p_value > level:
                halfwidth = 1.96 * math.sqrt(_long_run_variance(kept) / len(kept))
                return Stationarity(True, dropped + 1, p_value, float(kept.mean()), halfwidth)
    return Stationarity(False, math.nan, p_value, math.nan, math.nan)


def raftery_lewis(
    chain: np.ndarray, quantile: float = 0.025, accuracy: float = 0.005, probability: float = 0.95
) -> RunLength:
    """Raftery and Lewis (1992): the draws needed to place a ``quantile`` within ``accuracy`` with a ``probability``.

    The chain is a pilot run, which must itself be as long as ``independent``: 3,746 draws by default.
    """
    if not all(0 < setting < 1 for setting in (quantile, accuracy, probability)):
        raise BugsError("the quantile, the accuracy and the probability must each lie between 0 and 1")
    precision = (special.ndtri((1 + probability) / 2) / accuracy) ** 2
    independent = math.ceil(quantile * (1 - quantile) * precision)
    unknown = RunLength(math.nan, math.nan, independent, math.nan)
    if len(chain) < independent or not _usable(chain):
        return unknown
    below = (chain <= np.quantile(chain.astype(float), quantile)).astype(int)
    step = next((step for step in range(1, len(chain) // 3) if _is_first_order(below[::step])), None)
    if step is None:
        return unknown
    counts = np.bincount(2 * below[::step][:-1] + below[::step][1:], minlength=4)
    if not (counts[1] and counts[2] and counts[0] + counts[3]):
        return unknown
    enter, leave = counts[1] / counts[:2].sum(), counts[2] / counts[2:].sum()
    rate = enter + leave
    with np.errstate(divide="ignore"):
        burn_in = step * math.ceil(np.log(0.001 * rate / max(enter, leave)) / np.log(abs(1 - rate)))
    total = burn_in + step * math.ceil((2 - rate) * enter * leave / rate**3 * precision)
    return RunLength(burn_in, total, independent, total / independent)


def diagnostics_table(nodes: Mapping[str, np.ndarray]) -> pd.DataFrame:
    columns = ["lag1", "geweke_z", "hw_start", "hw_p", "hw_halfwidth", "rl_burn_in", "rl_total", "rl_dependence"]
    rows = []
    for name, draws in nodes.items():
        for number, chain in enumerate(draws, 1):
            with np.errstate(all="ignore"):
                stationarity, length = heidelberger_welch(chain), raftery_lewis(chain)
                row = [name, number, autocorrelation(chain, 1)[-1] if _usable(chain) else np.nan, geweke(chain)]
            row += [stationarity.start, stationarity.p_value, stationarity.halfwidth]
            rows.append([*row, length.burn_in, length.total, length.dependence])
    return pd.DataFrame(rows, columns=["node", "chain", *columns]).set_index(["node", "chain"])


def _usable(chain: np.ndarray) -> bool:
    return len(chain) >= _FEWEST_DRAWS and bool(np.isfinite(chain).all() and chain.min() < chain.max())


def _long_run_variance(chain: np.ndarray) -> float:
    """The spectral density at 0 of the autoregression that AIC picks, fitted by the Durbin-Levinson recursion."""
    if chain.min() == chain.max():
        return 0.0
    length = len(chain)
    correlation = autocorrelation(chain, min(length - 2, int(10 * math.log10(length))))
    coefficients, unexplained = np.empty(0), 1.0
    fits = [(0.0, 0, 1.0, 0.0)]
    for order in range(1, len(correlation)):
        partial = (correlation[order] - coefficients @ correlation[order - 1 : 0 : -1]) / unexplained
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        unexplained *= 1 - partial**2
        if not unexplained > 0:
            break
        fits.append((length * math.log(unexplained) + 2 * order, order, unexplained, coefficients.sum()))
    _, order, unexplained, total = min(fits)
    return float(chain.var(dtype=float) * unexplained * length / (length - order - 1) / (1 - total) ** 2)


def _cramer_von_mises_tail(statistic: float) -> float:
    """By the series of Anderson and Darling (1952). coda stops at four terms, which lets a huge statistic pass."""
    if not statistic < 5:
        return 0.0
    k = np.arange(20)
    argument = (4 * k + 1) ** 2 / (16 * statistic)
    weights = special.gamma(k + 0.5) / special.factorial(k) * np.sqrt((4 * k + 1) / (np.pi**3 * statistic))
    return float(np.clip(1 - weights @ (np.exp(-argument) * special.kv(0.25, argument)), 0, 1))


def _is_first_order(states: np.ndarray) -> bool:
    """Whether BIC prefers a first-order Markov chain to a second-order one for these zeros and ones."""
    counts = np.bincount(4 * states[:-2] + 2 * states[1:-1] + states[2:], minlength=8).reshape(2, 2, 2).astype(float)
    middle = np.maximum(counts.sum(axis=(0, 2), keepdims=True), 1)
    expected = counts.sum(axis=2, keepdims=True) * counts.sum(axis=0, keepdims=True) / middle
    return bool(special.rel_entr(counts, expected).sum() < math.log(len(states) - 2))
