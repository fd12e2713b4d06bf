"""The engine's adaptation in burn-in: what is fitted when, and how cautious the sweeps become."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bugsvs.interpreter.memory import Memory
from bugsvs.sampling.engine import fitting
from bugsvs.sampling.engine.layout import EngineLayout
from bugsvs.sampling.engine.sampler import EngineSampler
from bugsvs.sampling.engine.state import Members, MoveCount, Setting
from bugsvs.sampling.steps.base import Step

# Shares of the runs of moves that the true likelihood accepts.
_STUCK = 0.03
_POOR = 0.45
_FAIR = 0.6
_GOOD = 0.75
_EXCELLENT = 0.9
# Shares of burn-in.
_OPENING = 0.1
_EARLY = 0.3

_MOST_ELLIPSE_TRIES = 3.5
_RUNS_GROWTH = 4
_FEW_FLIPS = 6  # so few cost little, and flipping beats independent draws
_LONG_ELLIPSE_PERIOD = 8
# Sweeps between excursions.
_OFTEN = 4
_SOMETIMES = 16
_SELDOM = 64
_ROUNDS_IN_A_HARD_CASE = (2, 8)
_ROWS_IN_ALL_ROUNDS = 2000


class EngineStep(Step):
    def __init__(self, layout: EngineLayout, memory: Memory) -> None:
        super().__init__()
        self.layout = layout
        self.sampler = EngineSampler(layout, memory, self.learning, self.tally)
        self.call = self.sampler.sweep
        self._uses_fallback = np.zeros(1, bool)
        self.saved += [self._uses_fallback, *self.sampler.saved]

    def prepare(self) -> None:
        sampler = self.sampler
        sampler.refresh()
        self.layout.others.fit_to_priors(sampler.memory)
        fitting.start_pseudopriors(sampler)
        if self.layout.regression.errors is None:
            if self.layout.regression.normal_errors is None:
                sampler.surrogate.find_sides()
            fitting.climb(sampler)
            sampler.surrogate.find_plateau(1.0 * self.layout.regression.gates.known)
            self._adapt_excursions(acceptance=1.0, done=0.0)
            self._use_fallback(self.layout.regression.has_several_predictors)
        sampler.refresh()

    def learn(self, states: np.ndarray, done: float) -> None:
        sampler = self.sampler
        has_surrogate = self.layout.regression.errors is None
        if self.layout.regression.normal_errors is None:
            fitting.fit_surrogate(sampler, states, done)
        if self.layout.others.marks.any():
            fitting.fit_other_priors(sampler, states)
        if self.layout.pseudopriors:
            fitting.fit_pseudopriors(sampler, states)
        sampler.visit(states[-1])
        fitting.find_partners(sampler, done)
        use = sampler.scheduler.fit(states, done)
        sampler.surrogate.cache_rows(np.argsort(-use, kind="stable"))
        if has_surrogate:
            sampler.surrogate.find_plateau(use)
            self._adapt_runs(done)
            sampler.refresh()
        if done == 1 and sampler.scheduler.can_list:
            fitting.tabulate_models(sampler, states, may_suffice=self._can_spare_single_moves())
        self.tally[:] = 0

    def _can_spare_single_moves(self) -> bool:
        """They serve a rough surrogate, and the Rao-Blackwell estimates where the models cannot be enumerated."""
        layout = self.layout
        if layout.binaries <= _FEW_FLIPS:
            return False
        if layout.regression.errors is not None:
            return len(layout.selectors) - layout.discretes <= 1
        return self.sampler.settings[Setting.EXCURSION_PERIOD] >= _SOMETIMES

    def settle(self) -> None:
        if self.layout.alone and not self.needs_fallback():
            self.call()  # it leaves the weight of the present state for the next sweep
            self.sampler.settings[Setting.UNDISTURBED] = 1
        super().settle()

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """Within it, nothing but the plan's steps may change the chain's memory."""
        self.sampler.members[0] = Members.RIGHT_FROM_NOW
        try:
            yield
        finally:
            self.sampler.members[0] = Members.NOTHING

    def needs_fallback(self) -> bool:
        return bool(self._uses_fallback[0])

    def _use_fallback(self, wanted: bool) -> None:
        self._uses_fallback[0] = wanted and self.layout.backup is not None
        self.sampler.settings[Setting.COMPLETE] = self.needs_fallback() or not self.layout.alone

    def _adapt_runs(self, done: float) -> None:
        """The rougher the surrogate, the less is staked on one acceptance."""
        settings = self.sampler.settings
        tally = self.tally
        acceptance = tally[MoveCount.ACCEPTED] / tally[MoveCount.RUNS] if tally[MoveCount.RUNS] else 1.0
        is_rough = tally[MoveCount.ELLIPSE_TRIES] > _MOST_ELLIPSE_TRIES * tally[MoveCount.ELLIPSES]
        self._use_fallback(is_rough or (self.layout.regression.has_several_predictors and done < _EARLY))
        if acceptance < _STUCK and done < _EARLY:
            fitting.climb(self.sampler)
        elif acceptance < _POOR and done > _OPENING:
            if settings[Setting.KEEP_NOISE]:
                settings[Setting.RUNS] = min(_RUNS_GROWTH * settings[Setting.RUNS], settings[Setting.ENTRIES])
            settings[Setting.KEEP_NOISE] = 1
        needs_ellipses = settings[Setting.KEEP_NOISE] or acceptance < _FAIR or done < _EARLY
        settings[Setting.ELLIPSE_PERIOD] = 1 if needs_ellipses else _LONG_ELLIPSE_PERIOD
        self._adapt_excursions(acceptance, done)

    def _adapt_excursions(self, acceptance: float, done: float) -> None:
        """They cost many evaluations of the likelihood, and are of little use where the surrogate is good."""
        settings = self.sampler.settings
        is_good = acceptance > _GOOD and not settings[Setting.KEEP_NOISE]
        affordable = 1 + _ROWS_IN_ALL_ROUNDS // len(self.layout.regression.offsets)
        many_rounds = min(int(np.clip(len(self.layout.selectors), *_ROUNDS_IN_A_HARD_CASE)), affordable)
        rounds = 1
        if self.layout.others.marks.any() and many_rounds > 1:  # few data can pull a heavy tail into a second mode
            period = _OFTEN if is_good and done == 1 else 1
            rounds = many_rounds
        elif not self.sampler.surrogate.likelihood.has_plateau[0]:
            period = _OFTEN if not is_good else _SOMETIMES if self.layout.others.marks.any() or done < 1 else _SELDOM
        elif is_good and acceptance > _EXCELLENT and done > _EARLY:
            period = _SOMETIMES if done < 1 else _SELDOM
        elif is_good and done == 1:
            period = _OFTEN
        else:
            period = 1
            rounds = many_rounds
        settings[Setting.EXCURSION_PERIOD] = period
        settings[Setting.EXCURSION_ROUNDS] = rounds
