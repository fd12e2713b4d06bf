"""Chooses a short move by trial, as burn-in ends: the one with the most effective draws for its cost, if it beats NUTS.

A move is tried once from each of some recent draws. Its expected squared jump (Pasarica and Gelman 2010) gives each
coordinate's autocorrelation at lag 1, and the worst coordinate counts. Costs are counted in gradients, never timed, so
that a seed fixes the draws.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bugsvs.algebra import ops
from bugsvs.sampling.hamiltonian.kernels import MoveKind, MoveSchedule, Smooth, Trial, try_move

FEWEST_STARTS = 40
MOST_STARTS = 150
_STEPS = (1, 2, 3, 4, 6, 8, 11, 16, 24)
_TURNS = (0.5 * np.pi, 0.8 * np.pi)
"""The whole angle of split HMC. A quarter turn gives an independent draw of a normal; long tails need more."""
_WIDEST_ANGLE = 1.6
_T_PROPOSAL = 5.0, 1.0
"""Its degrees of freedom and scale. Lighter tails gain little, and stick in a long tail that a trial does not see."""
_MOST_DIMENSIONS_FOR_INDEPENDENCE = 40
_LEAST_ACCEPTANCE = 0.55
_LEAST_INDEPENDENT_ACCEPTANCE = 0.35, 0.025, 0.75
"""a + b (dimensions), up to c. In many dimensions, rejections gather in a tail that a short trial does not see."""
_TRUST_IN_INDEPENDENCE = 0.9
_STICKY_CHANCE, _TRIES_TO_LEAVE = 0.08, 8
_REPEATS = np.arange(1, 7)
_NOISE_OF_A_JUMP = 1.0
"""The relative standard error of a mean squared jump, times the root of the number of starts."""
_JUMP_OF_NUTS = 1.5
"""Its mean squared jump, in variances. Beside other steps, only the variance given their unknowns can be gained."""
_COST_OF_A_DENSITY = 0.45
_COST_OF_A_MOVE = 0.3
_COST_OF_A_SWEEP_ALONE = 1.5
_COST_OF_A_SWEEP_IN_COMPANY = 6.0
_VALUES_AS_DEAR_AS_A_DRAW = 200
"""Keeping and summarising a draw costs as much as a tape of this length, which counts in the smallest models."""
_NUTS_OVERHEAD = 1.2
"""Its tree makes each of its gradients dearer."""
_SHARE_OF_NUTS = 0.12
_PERIODS = 6, 25
_LEAST_GAIN = 1.2
_SHORT_OF_INDEPENDENCE = 0.15
_ENOUGH_PER_DRAW = 0.5
"""A short move is repeated until a draw is worth this much, or as much as one of NUTS."""


@dataclass
class _Option:
    kind: MoveKind
    count: float = 0.0
    length: float = 0.0
    cost: float = 0.0
    repeats: int = 1
    rate: float = 0.0


def _worth(autocorrelation: float | np.ndarray) -> np.ndarray:
    """Effective draws for each draw, were the chain autoregressive."""
    return np.asarray((1 - autocorrelation) / (1 + autocorrelation))


class _Trials:
    def __init__(self, sampler: Smooth, points: np.ndarray, is_alone: bool) -> None:
        self._sampler = sampler
        self._points = points
        self._free = sampler.system.scale > 0
        self._before = self._features(points)
        self._variance = self._before.var(axis=0)
        jumps, _, gradients = self._try(_Option(MoveKind.NUTS))
        if not is_alone:
            self._variance = np.minimum(self._variance, jumps / _JUMP_OF_NUTS)
        self._nuts_autocorrelation = self._worst_autocorrelation(jumps)
        self.nuts_cost = _NUTS_OVERHEAD * gradients + _COST_OF_A_MOVE
        self._sweep_cost = _COST_OF_A_SWEEP_ALONE if is_alone else _COST_OF_A_SWEEP_IN_COMPANY
        self._sweep_cost += _VALUES_AS_DEAR_AS_A_DRAW / (sampler.system.tape.slopes - ops.RESERVED_CELLS)
        self._sweep_cost += _SHARE_OF_NUTS * self.nuts_cost
        nuts_rate = float(_worth(self._nuts_autocorrelation)) / (self.nuts_cost + self._sweep_cost)
        self.best = _Option(MoveKind.NUTS, rate=_LEAST_GAIN * nuts_rate)

    def _features(self, points: np.ndarray) -> np.ndarray:
        """The coordinates, and the squared distance from the centre, which a half turn would leave as it is."""
        system = self._sampler.system
        z = ((points[:, : system.size] - system.centre)[:, self._free]) / system.scale[self._free]
        return np.c_[z, (z * z).sum(axis=1)]

    def _propose(self, option: _Option, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """From each point a proposal and its chance of acceptance; and the gradients of all."""
        sampler = self._sampler
        starts = len(points)
        sampler.schedule[MoveSchedule.COUNT] = option.count
        sampler.schedule[MoveSchedule.LENGTH] = option.length
        proposals = np.empty((starts, sampler.system.size))
        chances = np.empty(starts)
        trial = Trial(
            sampler=sampler, kind=option.kind, starts=starts, points=points, proposals=proposals, chances=chances
        )
        return proposals, chances, try_move(trial)()

    def _sticks(self, option: _Option, chances: np.ndarray) -> bool:
        """Whether it hardly ever leaves some start. The average hides such a tail, which would then rule the error."""
        doubtful = self._points[chances < _STICKY_CHANCE]
        if not len(doubtful):
            return False
        again = self._propose(option, np.repeat(doubtful, _TRIES_TO_LEAVE, axis=0))[1]
        return bool((again.reshape(-1, _TRIES_TO_LEAVE).mean(axis=1) < _STICKY_CHANCE).any())

    def _try(self, option: _Option) -> tuple[np.ndarray, float, float]:
        """The mean squared jumps, the acceptance rate, and the gradients of a move."""
        starts = len(self._points)
        proposals, chances, gradients = self._propose(option, self._points)
        if option.kind == MoveKind.INDEPENDENCE and self._sticks(option, chances):
            chances[:] = 0
        moves = chances > 0
        jumps = chances[moves] @ (self._features(proposals[moves]) - self._before[moves]) ** 2 / starts
        return jumps, float(chances.mean()), gradients / starts

    def _worst_autocorrelation(self, jumps: np.ndarray) -> float:
        """The least of many noisy estimates is too low, and is raised by what noise alone would take."""
        allowance = 1 + _NOISE_OF_A_JUMP * np.sqrt(2 * np.log(len(jumps)) / len(self._points))
        least = allowance * np.min(jumps / (2 * self._variance))
        return 1 - min(float(least), 1.0) if least > 0 else 1.0

    def could_win(self, cost: float) -> bool:
        return cost < self.nuts_cost and 1 / (cost + self._sweep_cost) > self.best.rate

    def consider(self, option: _Option, least_acceptance: float) -> bool:
        """Returns whether longer jumps may be better: it is often accepted, and yet does not go far."""
        jumps, acceptance, _ = self._try(option)
        autocorrelation = self._worst_autocorrelation(jumps)
        worth = _worth(max(autocorrelation, 1 - acceptance) ** _REPEATS)
        rates = worth / (_REPEATS * option.cost + self._sweep_cost)
        rates *= _TRUST_IN_INDEPENDENCE if option.kind == MoveKind.INDEPENDENCE else 1.0
        rates[worth < min(_ENOUGH_PER_DRAW, _worth(self._nuts_autocorrelation))] = 0
        if acceptance >= least_acceptance and rates.max() > self.best.rate:
            self.best = replace(option, repeats=int(_REPEATS[rates.argmax()]), rate=float(rates.max()))
        return acceptance >= least_acceptance and autocorrelation > 1 - acceptance + _SHORT_OF_INDEPENDENCE


def choose_short_move(sampler: Smooth, points: np.ndarray, is_alone: bool) -> None:
    """Sets the sampler's schedule. ``points`` are as in ``Trial``."""
    schedule = sampler.schedule
    schedule[MoveSchedule.DIMENSIONS] = np.count_nonzero(sampler.system.scale)
    trials = _Trials(sampler, points, is_alone)
    if schedule[MoveSchedule.DIMENSIONS] <= _MOST_DIMENSIONS_FOR_INDEPENDENCE:
        base, slope, most = _LEAST_INDEPENDENT_ACCEPTANCE
        option = _Option(MoveKind.INDEPENDENCE, *_T_PROPOSAL, cost=_COST_OF_A_DENSITY + _COST_OF_A_MOVE)
        trials.consider(option, min(base + slope * schedule[MoveSchedule.DIMENSIONS], most))
    for steps in _STEPS:
        for turn in _TURNS:
            option = _Option(MoveKind.SPLIT_HMC, steps, turn / steps, cost=steps + _COST_OF_A_MOVE)
            if option.length > _WIDEST_ANGLE or not trials.could_win(option.cost):
                break
            if not trials.consider(option, _LEAST_ACCEPTANCE):
                break
    best = trials.best
    if best.kind != MoveKind.NUTS:
        schedule[MoveSchedule.SHORT_MOVE] = best.kind
        schedule[MoveSchedule.COUNT] = best.count
        schedule[MoveSchedule.LENGTH] = best.length
        schedule[MoveSchedule.REPEATS] = best.repeats
        schedule[MoveSchedule.PERIOD] = np.clip(
            trials.nuts_cost // (_SHARE_OF_NUTS * best.repeats * best.cost), *_PERIODS
        )
