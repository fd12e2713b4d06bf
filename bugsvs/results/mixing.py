"""Effective sample size and R-hat (Vehtari et al. 2021) for many series at once.

The values are ArviZ's. They are computed here because ArviZ takes seconds to import and works node by node.
Every array is by series, chain and draw, and holds finite numbers.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy  # its fft package loads on first use
from scipy import special

FEWEST_DRAWS = 4
_WORTH_SCIPY = 100_000
"""Values. SciPy's Fourier transform is three times as fast as NumPy's, but slow to import."""


def split_chains(draws: np.ndarray) -> np.ndarray:
    """Each chain as two, so that a drift within it shows as disagreement."""
    series, chains, length = draws.shape
    half = length // 2
    if length % 2:
        draws = np.delete(draws, half, axis=2)
    return draws.reshape(series, 2 * chains, half)


def autocovariance(draws: np.ndarray, lags: int) -> np.ndarray:
    """The first lags of each series, averaged over chains, each of which is centred on its own mean."""
    length = draws.shape[2]
    fft = scipy.fft if draws.size > _WORTH_SCIPY else np.fft
    size = length + lags if fft is np.fft else fft.next_fast_len(length + lags, real=True)
    centred = (draws - draws.mean(axis=2, keepdims=True)).astype(np.float32, copy=False)
    spectrum = fft.rfft(centred, size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return fft.irfft(power, size)[:, :lags].astype(float) / length


def effective_size(halves: np.ndarray, lags: int = 128) -> np.ndarray:
    """By Geyer's initial monotone sequence. The series must be of order 1, since the transform is single precision."""
    _, chains, length = halves.shape
    lags = min(lags, length)
    covariance = autocovariance(halves, lags)
    within = covariance[:, :1] * length / (length - 1)
    total = covariance[:, :1] + halves.mean(axis=2, dtype=float).var(axis=1, ddof=1)[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = 1 - (within - covariance) / total
    correlation[:, 0] = 1
    count = max((lags - 1) // 2, 1)
    pairs = correlation[:, 0 : 2 * count : 2] + correlation[:, 1 : 2 * count : 2]
    ended = ~(pairs > 0)
    stop = np.where(ended.any(axis=1), ended.argmax(axis=1), count - 1)
    rows = np.arange(len(pairs))
    head = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=np.arange(count) < stop[:, None])
    last = correlation[rows, 2 * stop]
    time = 2 * head - 1 + np.where((last > 0) | (pairs[rows, stop] >= 0), last, 0)
    size = chains * length / np.maximum(time, 1 / np.log10(chains * length))
    unfinished = ~ended.any(axis=1)
    if lags < length and unfinished.any():
        size[unfinished] = effective_size(halves[unfinished], length)
    return np.where(total[:, 0] > 0, size, np.nan)


def scale_reduction(halves: np.ndarray) -> np.ndarray:
    """Plain R-hat: infinite where chains sit still at different values."""
    length = halves.shape[2]
    between = halves.mean(axis=2).var(axis=1, ddof=1)
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(between / within + (length - 1) / length).astype(float)


def rank_diagnostics(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bulk effective sample size, and the larger of the bulk and the folded rank-normalised R-hat."""
    bulk, folded = np.empty(halves.shape, np.float32), np.empty(halves.shape, np.float32)
    for row, series in enumerate(halves.reshape(len(halves), -1)):
        order = series.argsort()
        ordered = series[order]
        bulk[row].ravel()[order] = _normal_scores(ordered)
        middle = len(ordered) // 2
        distance = np.abs(ordered - (ordered[middle - 1] + ordered[middle]) / 2)
        # The distances fall and then rise, so a stable sort merges them in linear time.
        by_distance = distance.argsort(kind="stable")
        folded[row].ravel()[order[by_distance]] = _normal_scores(distance[by_distance])
    return effective_size(bulk), np.fmax(scale_reduction(bulk), scale_reduction(folded))


def _normal_scores(ordered: np.ndarray) -> np.ndarray:
    """Of sorted values; ties share their mean rank."""
    scores = _scores_by_half_rank(len(ordered))
    bounds = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
    if len(bounds) > len(ordered):
        return scores[::2]
    return np.repeat(scores[bounds[:-1] + bounds[1:] - 1], np.diff(bounds))


@lru_cache(maxsize=2)
def _scores_by_half_rank(count: int) -> np.ndarray:
    ranks = 1 + np.arange(2 * count - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (count + 1 / 4)).astype(np.float32)
