"""Which moves a sweep makes, and how often. Burn-in fits this to the draws."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bugsvs.algebra.store import spans
from bugsvs.sampling.engine.layout import EngineLayout
from bugsvs.sampling.engine.likeness import MOST_NEIGHBOURS
from bugsvs.sampling.engine.moves import MOST_AT_ONCE, Move
from bugsvs.sampling.engine.state import DUE_TOGETHER, Schedule, Setting

_MOST_PAIRS = 60
_MOST_CANDIDATES = 100  # indicators among which pairs are sought
_MOST_PARTNERS = 8
_LEAST_SYNERGY = 2.0  # in log-likelihood
_TOGETHER = 0.8
_FEW_TERMS = 25
_VERY_MANY = 500
_MOST_ANCHORS = 1000
_MOST_NEIGHBOURHOODS = 100
_SMALLEST_NEIGHBOURHOOD = 5
_WORTH_A_NEIGHBOURHOOD = 0.003  # a chance of inclusion
_BUSY_NEIGHBOURHOOD = 0.04  # the sum of its members' chances
_MOST_TURNS = 4
_MOST_HOPPING = 4
_RARER_BESIDE_A_TABLE = 16
_ALIKE_COLUMNS = 0.8
_COLUMN_DISCOUNT = 0.6  # a correlation of columns says less than one of draws
_ALIKE_DRAWS = 0.3
_LEAST_VARYING = 0.15
_MANY_VARYING = 12
_OCCASIONAL = 4  # the period of a move that is seldom accepted
_LONGEST_PERIOD = 16
_NEVER = 2**30
_WORTH_EVERY_SWEEP = 0.04  # the variance of an indicator
_MOST_TRIES_OF_AN_INDEX = 4
_MOST_SLICES_OF_A_CHANCE = 6
_INDICATORS_PER_SLICE = 8
_LARGE_MODEL = 10
_ALWAYS_IN = 1.5  # as a share of the draws, so that such a coefficient ranks first
_COUNTS_KEPT_FROM = 0.2
_PERIODS_SET_FROM = 0.3


Pairs = dict[tuple[Move, int, int], float]
"""Moves of two selectors, and how promising each is."""


class Entry(NamedTuple):
    kind: Move
    first: int
    second: int
    period: int


def _single_moves(layout: EngineLayout) -> np.ndarray:
    """The selectors in the order of a sweep. Some have several turns."""
    count = len(layout.selectors)
    turns = np.ones(count, int)
    turns[: layout.discretes] = np.minimum(layout.options // 2, _MOST_TRIES_OF_AN_INDEX)
    # A shared chance of inclusion is cheap to move, and holds the model's size back unless it moves often.
    is_cheap = (np.arange(count) >= layout.discretes) & ~layout.touches_all & (np.diff(layout.touched_first) == 0)
    if layout.binaries < _MOST_CANDIDATES:
        turns[is_cheap] = np.clip(layout.binaries // _INDICATORS_PER_SLICE, 1, _MOST_SLICES_OF_A_CHANCE)
    turns[np.arange(count) == layout.conjugate.selector] = 0
    singles = np.repeat(np.arange(count), turns)
    spread_out = spans(np.ones(count, int), turns) / turns[singles] * layout.discretes - 0.5
    return singles[np.argsort(np.where(is_cheap[singles], spread_out, singles), kind="stable")]


def _pairs_by_columns(layout: EngineLayout, bits: np.ndarray, active: np.ndarray) -> Pairs:
    """Alike terms are exchanged, unless they have come and gone together."""
    likeness = layout.likeness
    found = {}
    for place in np.flatnonzero(np.isin(likeness.terms, active)).tolist():
        near = likeness.neighbours(place)
        own = likeness.terms[place]
        for other, correlation in zip(likeness.terms[near], likeness.between(place, near), strict=True):
            first, second = sorted([own, other])
            if (bits[:, own] & bits[:, other]).sum() > _TOGETHER * (bits[:, own] | bits[:, other]).sum():
                found[Move.BOTH, first, second] = _ALIKE_DRAWS
            elif correlation > _ALIKE_COLUMNS:
                found[Move.EXCHANGE, first, second] = correlation - _COLUMN_DISCOUNT
    return found


def _neighbourhoods(layout: EngineLayout, chance: np.ndarray) -> list[np.ndarray]:
    """Around the likeliest terms, where so many columns are alike that pairs would not cover them."""
    likeness = layout.likeness
    own = chance[likeness.terms]
    has_partner = np.isin(np.arange(len(own)), likeness.partners)
    is_covered = own < np.where(has_partner, _WORTH_A_NEIGHBOURHOOD, _BUSY_NEIGHBOURHOOD)
    found = []
    for place in np.argsort(-own, kind="stable")[:_MOST_ANCHORS].tolist() if len(own) > _FEW_TERMS else []:
        if not is_covered[place] and len(near := likeness.neighbours(place)) >= _SMALLEST_NEIGHBOURHOOD:
            is_covered[near] = True
            found.append(likeness.terms[near])
    return found[:_MOST_NEIGHBOURHOODS]


def _pairs_by_draws(bits: np.ndarray, active: np.ndarray) -> Pairs:
    varying = active[bits[:, active].std(axis=0) > _LEAST_VARYING]
    if len(varying) < 2:
        return {}
    centred = 1.0 * bits[:, varying] - bits[:, varying].mean(axis=0)
    if len(varying) >= _MANY_VARYING:  # they all follow the model's size, which no move of a pair helps
        size = centred.sum(axis=1)
        centred = centred - np.outer(size, size @ centred / (size @ size + 1e-9))
    correlation = np.corrcoef(centred.T)
    found = {}
    for i, j in zip(*np.nonzero(np.abs(correlation) > _ALIKE_DRAWS), strict=True):
        first, second = sorted(varying[[i, j]])
        found[Move.BOTH if correlation[i, j] > 0 else Move.EXCHANGE, first, second] = abs(correlation[i, j])
    return found


class Scheduler:
    def __init__(self, layout: EngineLayout, settings: np.ndarray) -> None:
        self.layout = layout
        self._settings = settings
        self._singles = _single_moves(layout)
        room = len(self._singles) + _MOST_PAIRS + _MOST_PARTNERS + _MOST_TURNS * _MOST_NEIGHBOURHOODS + len(Move)
        room += _MOST_HOPPING
        self.schedule = Schedule(**{name: np.zeros(room, np.int32) for name in Schedule._fields})
        self.order = layout.coefficients.order.copy()
        self.rank = layout.coefficients.rank.copy()
        self.visits = np.zeros(len(layout.selectors))
        self.chance_sum = np.zeros(len(layout.selectors))
        self.hop_length = np.zeros(len(layout.selectors))
        self.neighbours = np.zeros(_MOST_NEIGHBOURHOODS * MOST_NEIGHBOURS, np.int32)
        self._partners: list[Entry] = []
        self.can_list = layout.alone and 1 < layout.binaries == layout.discretes <= MOST_AT_ONCE
        self.model_table = np.zeros(1 + 2**layout.binaries if self.can_list else 1)
        self.saved = [self.order, self.rank, self.schedule.shortest, self.hop_length, self.neighbours, self.model_table]
        self.saved += [self.schedule.kind, self.schedule.first, self.schedule.second, self.schedule.period]
        self._arrange(np.ones(len(layout.selectors), int), [])

    def _arrange(self, periods: np.ndarray, others: list[Entry]) -> None:
        layout = self.layout
        if not layout.moves_variant:
            periods = np.where(layout.selectors == layout.variant, 0, periods)
        others = [
            *others,
            Entry(Move.SWAP, first=0, second=0, period=_OCCASIONAL if layout.binaries > 1 else 0),
            Entry(Move.SEVERAL, first=0, second=0, period=_OCCASIONAL if layout.discretes > 1 else 0),
        ]
        kind, first, second, period = np.transpose(others)
        count = self._settings[Setting.ENTRIES] = len(self._singles) + len(others)
        self.schedule.kind[:count] = np.r_[np.full(len(self._singles), Move.SINGLE), kind]
        self.schedule.first[:count] = np.r_[self._singles, first]
        self.schedule.second[:count] = np.r_[self._singles, second]
        self.schedule.period[:count] = np.r_[periods[self._singles], period]
        self._note_shortest()

    def _note_shortest(self) -> None:
        periods = self.schedule.period[: self._settings[Setting.ENTRIES]]
        starts = np.arange(0, len(periods), DUE_TOGETHER)
        self.schedule.shortest[: len(starts)] = np.minimum.reduceat(np.where(periods, periods, _NEVER), starts)

    @contextlib.contextmanager
    def holding_the_variant(self) -> Iterator[None]:
        """Leaves out, for the time being, every move that could change the likelihood's variant."""
        schedule = self.schedule
        periods = schedule.period.copy()
        if self.layout.variant is not None:
            is_single = schedule.kind == Move.SINGLE
            schedule.period[~is_single] = 0
            schedule.period[is_single] *= self.layout.selectors[schedule.first[is_single]] != self.layout.variant
        yield
        schedule.period[:] = periods

    def _pairs(self, bits: np.ndarray, in_neighbourhood: np.ndarray) -> list[Entry]:
        """Indicators that stand in for each other or come together, by their columns and by the draws so far."""
        share = bits.mean(axis=0)
        active = np.argsort(-share, kind="stable")[:_MOST_CANDIDATES]
        active = active[share[active] > 0]
        found = _pairs_by_columns(self.layout, bits, active) | _pairs_by_draws(bits, active)
        found = {key: found[key] for key in found if key[0] == Move.BOTH or not in_neighbourhood[list(key[1:])].all()}
        ranked = sorted((key for key in found if key[1] != key[2]), key=found.__getitem__, reverse=True)
        return [
            Entry(*key, period=1 if found[key] > _ALIKE_DRAWS else _OCCASIONAL)
            for key in ranked[: min(_MOST_PAIRS, len(active))]
        ]

    def choose_partners(self, synergy: np.ndarray) -> None:
        """Pairs that matter only together would never show in the draws. See ``Likeness.synergy``."""
        likeness = self.layout.likeness
        best = np.argsort(-synergy, kind="stable")[:_MOST_PARTNERS]
        pairs = likeness.terms[likeness.partners[best[synergy[best] > _LEAST_SYNERGY]]]
        self._partners = [Entry(Move.BOTH, first, second, period=_OCCASIONAL) for first, second in pairs]

    def use_table(self, chances: np.ndarray, suffices: bool) -> None:
        """Adds a draw from these chances of all the models. If it ``suffices``, other model moves become rare."""
        schedule = self.schedule
        count = self._settings[Setting.ENTRIES]
        self.model_table[1:] = np.cumsum(chances)
        if suffices:
            is_discrete = (schedule.kind != Move.HOP) & (schedule.first < self.layout.discretes)
            schedule.period[is_discrete] *= _RARER_BESIDE_A_TABLE
        schedule.kind[count] = Move.LISTED
        schedule.period[count] = 1 if suffices else _LONGEST_PERIOD
        self._settings[Setting.ENTRIES] = count + 1
        self._note_shortest()

    def _neighbourhood_moves(self, neighbourhoods: list[np.ndarray], chance: np.ndarray) -> list[Entry]:
        entries = []
        first = 0
        for members in neighbourhoods:
            self.neighbours[first : first + len(members)] = members
            total = chance[members].sum()
            period = 1 if total > _BUSY_NEIGHBOURHOOD else _LONGEST_PERIOD // 2
            entries += [Entry(Move.NEIGHBOURHOOD, first, len(members), period)] * np.clip(round(total), 1, _MOST_TURNS)
            first += len(members)
        return entries

    def _hops(self, done: float) -> list[Entry]:
        layout = self.layout
        acts_on_data = layout.touches_all | (np.diff(layout.touched_first) > 0)
        hopping = np.unique(self._singles[(self._singles >= layout.discretes) & acts_on_data[self._singles]])
        return [
            Entry(Move.HOP, k, second=0, period=1 if done < 1 or self.hop_length[k] else _LONGEST_PERIOD)
            for k in hopping[:_MOST_HOPPING]
        ]

    def _periods(self, chance: np.ndarray, in_neighbourhood: np.ndarray) -> np.ndarray:
        """Visits an indicator less often, the surer it is."""
        layout = self.layout
        variance = np.maximum(chance * (1 - chance), 1e-9)
        wanted = np.where(in_neighbourhood, np.inf, min(variance.max(initial=0), _WORTH_EVERY_SWEEP) / variance)
        longest = min(1 + layout.binaries / 4, max(_LONGEST_PERIOD, np.sqrt(layout.binaries)))
        periods = np.ones(len(layout.selectors), int)
        periods[: layout.binaries] = 2 ** np.floor(np.log2(np.clip(wanted, 1, longest)))
        if layout.conjugate.selector >= 0 and chance.sum() > _LARGE_MODEL:
            # A slice of g refactorises the model several times, and g hardly holds the indicators back.
            periods[layout.discretes :] = np.where(layout.touches_all[layout.discretes :], 2, 1)
        return periods

    def fit(self, states: np.ndarray, done: float) -> np.ndarray:
        """Returns the share of the states in which each coefficient is present."""
        layout = self.layout
        binaries = layout.binaries
        bits = states[:, layout.columns_in_state(layout.selectors[:binaries])] == layout.included_at[:binaries]
        chance = (self.chance_sum / np.maximum(self.visits, 1))[:binaries]
        likely = np.maximum(chance, bits.mean(axis=0))
        counts = np.diff(layout.touched_first)[:binaries]
        use = np.full(len(self.order), _ALWAYS_IN)
        use[layout.touched[: counts.sum()]] = np.repeat(likely, counts)
        neighbourhoods = _neighbourhoods(layout, likely)
        in_neighbourhood = np.zeros(binaries, bool)
        for members in neighbourhoods:
            in_neighbourhood[members] = True
        periods = np.ones(len(layout.selectors), int)
        if done > _PERIODS_SET_FROM or binaries > _VERY_MANY:
            periods = self._periods(chance, in_neighbourhood)
            self.order[:] = np.argsort(-np.abs(use - 0.5), kind="stable")
            self.rank[self.order] = np.arange(len(self.order))
        if done <= _PERIODS_SET_FROM:
            periods = np.minimum(periods, _LONGEST_PERIOD // 2)
        if done < _COUNTS_KEPT_FROM:
            self.visits[:] = self.chance_sum[:] = 0
        informed = self._neighbourhood_moves(neighbourhoods, chance)
        self._arrange(periods, [*self._pairs(bits, in_neighbourhood), *self._partners, *informed, *self._hops(done)])
        return use
