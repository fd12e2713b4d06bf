"""The operations that sum over a latent state on the log scale, their derivatives, and draws of the state.

An entry that is NaN or plus infinity counts as impossible, as such a term does in a program's sum.
"""

from __future__ import annotations

import math

from bugsvs.algebra.ops import SCRATCH, SCRATCH_SIZE
from bugsvs.interpreter.library import uniform
from bugsvs.interpreter.native import Ints, Reals, shifted
from bugsvs.interpreter.vectors import exp_all, softplus_all
from bugsvs.jit import inlined, inner

_NEGLIGIBLE = 1e-16
_RESCALE_AT = 1e150
_TAME_RATIO = 1e30


@inlined
def _possible(x: float) -> float:
    return x if x < math.inf else -math.inf


@inlined
def _gap(entry: float, top: float) -> float:
    gap = entry - top
    return gap if gap < math.inf else -math.inf


@inlined
def _padded(x: Reals, count: int) -> int:
    """Whole vectors are faster than a remainder."""
    padded = (count + 7) & -8
    for i in range(count, padded):
        x[i] = 0.0
    return padded


@inner
def log_add_exp(v: Reals, rows: Ints, n: int) -> None:
    x = shifted(v, SCRATCH)
    for start in range(0, n, SCRATCH_SIZE):
        r = shifted(rows, 3 * start)
        count = min(SCRATCH_SIZE, n - start)
        for i in range(count):
            first = _possible(v[r[3 * i + 1]])
            second = _possible(v[r[3 * i + 2]])
            top = first if first > second else second
            v[r[3 * i]] = top
            x[i] = _gap(second if first > second else first, top)
        softplus_all(x, _padded(x, count))
        for i in range(count):
            v[r[3 * i]] += x[i]


@inner
def log_add_exp_slopes(v: Reals, a: Reals, rows: Ints, n: int) -> None:
    x = shifted(v, SCRATCH)
    for start in range(0, n, SCRATCH_SIZE):
        r = shifted(rows, 3 * start)
        count = min(SCRATCH_SIZE, n - start)
        for i in range(count):
            x[i] = _gap(v[r[3 * i + 1]], v[r[3 * i]])
        exp_all(x, _padded(x, count))
        for i in range(count):
            slope = a[r[3 * i]]
            a[r[3 * i]] = 0.0
            a[r[3 * i + 1]] += slope * x[i]
            a[r[3 * i + 2]] += slope * (1 - x[i])


@inner
def _shares(v: Reals, args: Ints, rows: Ints, n: int, row: int, k: int) -> int:
    """Fills the scratch cells with exp(entry - its row's cell), from argument k of a row on. Returns how many."""
    x = shifted(v, SCRATCH)
    count = 0
    while count < SCRATCH_SIZE:
        top = v[rows[3 * row]]
        length = min(rows[3 * row + 2] - k, SCRATCH_SIZE - count)
        for j in range(length):
            x[count + j] = _gap(v[args[k + j]], top)
        count += length
        row += 1
        if row == n:
            break
        k = rows[3 * row + 1]
    exp_all(x, _padded(x, count))
    return count


@inner
def log_sum_exp(v: Reals, args: Ints, rows: Ints, n: int) -> None:
    x = shifted(v, SCRATCH)
    for row in range(n):
        top = -math.inf
        for k in range(rows[3 * row + 1], rows[3 * row + 2]):
            entry = _possible(v[args[k]])
            top = entry if entry > top else top
        v[rows[3 * row]] = top
    ready = 0
    used = 0
    for row in range(n):
        total = 0.0
        for k in range(rows[3 * row + 1], rows[3 * row + 2]):
            if used == ready:
                ready = _shares(v, args, rows, n, row, k)
                used = 0
            total += x[used]
            used += 1
        v[rows[3 * row]] += math.log(total)


@inner
def log_sum_exp_slopes(v: Reals, a: Reals, args: Ints, rows: Ints, n: int) -> None:
    x = shifted(v, SCRATCH)
    ready = 0
    used = 0
    for row in range(n):
        slope = a[rows[3 * row]]
        a[rows[3 * row]] = 0.0
        for k in range(rows[3 * row + 1], rows[3 * row + 2]):
            if used == ready:
                ready = _shares(v, args, rows, n, row, k)
                used = 0
            a[args[k]] += slope * x[used]
            used += 1


@inlined
def series(v: Reals, args: Ints, start: int, end: int) -> tuple[float, float, float]:
    """LOG_SERIES as a sum and the log of a factor; and the mean power, which is the derivative.

    The ratios do not rise. So once a term is under half of the one before, all later ones add up to less than it.
    """
    x = math.exp(v[args[start]])
    term = 1.0
    total = 1.0
    moment = 0.0
    log_factor = 0.0
    is_tame = end > start + 1 and x * v[args[start + 1]] < _TAME_RATIO
    k = start + 1
    while k < end:
        if is_tame and k + 4 <= end:  # four at a time, so that few products wait for one another
            first = x * v[args[k]]
            second = first * (x * v[args[k + 1]])
            third = second * (x * v[args[k + 2]])
            ratio = x * v[args[k + 3]]
            fourth = third * ratio
            gain = term * ((first + second) + (third + fourth))
            total += gain
            moment += gain * (k - start) + term * (second + 2 * third + 3 * fourth)
            term *= fourth
            k += 4
        else:
            ratio = x * v[args[k]]
            term *= ratio
            total += term
            moment += term * (k - start)
            k += 1
        if term < _NEGLIGIBLE * total and ratio < 0.5:
            break
        if total > _RESCALE_AT:
            log_factor += math.log(total)
            term /= total
            moment /= total
            total = 1.0
    return total, log_factor, moment / total


@inner
def draw_category(v: Reals, args: Ints, start: int, stream: int) -> float:
    size = int(v[args[start + 1]])
    row = shifted(args, start + 2 + int(v[args[start]]) * (size + 1))
    left = uniform(stream)
    drawn = 0
    for k in range(size):
        share = math.exp(_gap(v[row[1 + k]], v[row[0]]))
        drawn = k if share > 0 else drawn
        left -= share
        if left < 0:
            break
    return float(drawn)


@inner
def draw_power(v: Reals, args: Ints, start: int, end: int, stream: int) -> float:
    x = math.exp(v[args[start]])
    total, log_factor, _ = series(v, args, start, end)
    left = total * uniform(stream)
    term = 1.0
    unit = math.exp(-log_factor)
    for k in range(start + 1, end):
        left -= term * unit
        if left < 0:
            return float(k - start - 1)
        term *= x * v[args[k]]
        if term > _RESCALE_AT:
            log_factor -= math.log(term)
            unit = math.exp(-log_factor)
            term = 1.0
    return float(end - start - 1)
