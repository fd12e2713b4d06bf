"""Chooses a method for each unknown."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bugsvs.algebra.ops import JUMPING, Op
from bugsvs.errors import BugsError
from bugsvs.graph.target import Target
from bugsvs.language.entries import Space
from bugsvs.latent.fields import find_field
from bugsvs.latent.relaxing import relax
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.engine.method import Engine
from bugsvs.sampling.reduction import Reducer, Reduction
from bugsvs.sampling.starting import Starter
from bugsvs.sampling.steps import joint, rounding
from bugsvs.sampling.steps.base import Method
from bugsvs.sampling.steps.fields import FieldNuts
from bugsvs.sampling.steps.gibbs import Gibbs, JointMoves, possible_values
from bugsvs.sampling.steps.link_jump import LinkJump
from bugsvs.sampling.steps.nuts import Nuts
from bugsvs.sampling.steps.relaxed import RelaxedNuts
from bugsvs.sampling.steps.slices import Slices
from bugsvs.sampling.steps.small_blocks import find_small_blocks
from bugsvs.sampling.steps.sums import FixedSum, PairSlices, added_pairs, fixed_sums
from bugsvs.sampling.steps.windowed_nuts import WindowedNuts
from bugsvs.sampling.steps.windows import WindowMoves
from bugsvs.selection.indicators import Group, find_indicators
from bugsvs.selection.invalid_priors import lost_models
from bugsvs.selection.linearity import NotRecognised
from bugsvs.selection.links import LinkChoice, find_link_choice
from bugsvs.selection.priors import vague_slabs
from bugsvs.selection.regression import Regression, find_regression

_MOST_ORDERED_VALUES, _MOST_MOVED_JOINTLY = 12, 200
_VAGUE_SHAPE = 0.05


def _rough(target: Target, with_walls: bool = True) -> np.ndarray:
    """Marks the unknowns in which the density may jump."""
    store, live = target.graph.store, np.flatnonzero(target.live)
    op = store.op[live]
    # A continuous unknown equals a given number with probability 0.
    tests = live[op == Op.EQUAL]
    harmless = tests[
        (store.op[store.argument(tests)] <= Op.UNKNOWN) & (store.op[store.argument(tests, 1)] <= Op.UNKNOWN)
    ]
    jumps = np.setdiff1d(live[np.isin(op, JUMPING)], harmless)
    return target.unknowns_behind(
        np.r_[jumps, store.argument(live[(op == Op.WALL) & with_walls], 1), store.argument(live[op == Op.SELECT])]
    )


class Plan:
    def __init__(
        self,
        target: Target,
        specialised: bool = True,
        link_map: str | float = "auto",
        held: np.ndarray | None = None,
        sum_out: bool | None = None,
    ) -> None:
        """It adds cells to the target's graph, which should be a ``working_copy``.

        ``held`` marks unknowns that something outside the plan updates. That then sees every draw as it is, so by
        default latent states are summed out only if ``held`` is not given. Continuous unknowns are integrated out
        only then.
        """
        self._is_whole = held is None
        self._is_handed_over = False
        self.graph = target.graph
        self.indicators = find_indicators(target)
        self._open = target.sampled.copy() if held is None else target.sampled & ~held
        sums = [group for group in fixed_sums(target) if self._open[group.unknowns].all()]
        wanted = self._is_whole if sum_out is None else sum_out
        self._uses_structure = wanted and self._is_whole
        reduction = self._reduction(target, sums, specialised) if wanted else Reduction(target)
        self.target = reduction.target
        """What the chain explores: the given target, less what is summed or integrated out."""
        self.blankets = Blankets(self.target)
        self.notes = reduction.notes
        self._windows = reduction.windows
        self.methods: list[Method] = []
        self._open &= self.target.sampled
        if reduction.windows is not None:
            self._open[reduction.windows.unknowns] = False
        if sums:
            self._add(PairSlices(self.blankets, sums))
        self.regression: Regression | None = None
        self.engine: Engine | None = None
        self.link: LinkChoice | None = None
        if self.indicators.groups:
            self.indicators.warnings += lost_models(self.indicators)
            self._add_engine(specialised, link_map)
        counts = self._add_discrete()
        smooth = self._add_continuous()
        self._add_rounding(counts, smooth)
        self._add_relaxed()
        if reduction.windows is not None:
            self._add(WindowMoves(self.blankets, Blankets(reduction.as_written or target), reduction.windows))
        for method in self.methods:
            method.alone = len(self.methods) == 1 and self._is_whole
        self.starter = Starter(self.blankets, sums, self.indicators.marks)

    def _reduction(self, target: Target, sums: list[FixedSum], specialised: bool) -> Reduction:
        movable = self._open.copy()
        for group in sums:
            movable[group.unknowns] = False
        reducer = Reducer(self.indicators, movable, specialised)
        reduction = reducer.summed(target)
        return reducer.integrated(reduction, _rough(reduction.target)) if self._is_whole else reduction

    @cached_property
    def size(self) -> int:
        return 1 + int(self.target.live.sum())

    @cached_property
    def top_level(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the sampled unknowns with fixed priors: their cells, their terms, and any lower end with no upper."""
        table = self.graph.unknowns
        is_fixed = self._with_distribution([all(a.is_constant for a in r.arguments) for r in self.graph.relations])
        term = self.target.term[table.node]
        own = is_fixed & self.target.sampled & (term == self.graph.nodes.term[table.node])
        lower, upper = self.graph.bounds()
        return table.cell[own], term[own], np.where(np.isinf(upper), lower, np.nan)[own]

    def _add(self, method: Method) -> None:
        self.methods.append(method)
        self._open[method.unknowns] = False

    def hand_over(self, method: Method) -> None:
        """Puts one method, which updates every unknown, in the place of all."""
        method.alone = True
        self.methods = [method]
        self.engine = None
        self.notes = [note for note in self.notes if note.startswith(("summed out", "integrated out"))]
        self._is_handed_over = True

    def _slice(self, marks: np.ndarray, reason: str) -> None:
        if (marks & self._open).any():
            self._add(Slices(self.blankets, np.flatnonzero(marks & self._open), reason))

    def _with_distribution(self, marks: Sequence[bool | np.bool_]) -> np.ndarray:
        return np.array(marks, bool)[self.graph.nodes.relation[self.graph.unknowns.node]]

    def _add_engine(self, specialised: bool, link_map: str | float) -> None:
        try:
            regression = self.regression = find_regression(self.target, self.indicators)
            if regression.has_known_priors:
                self.indicators.warnings += vague_slabs(self.graph, regression, self.indicators.governed)
            self.link = find_link_choice(self.indicators, regression)
            for group in self.indicators.groups:
                group.is_link = (
                    bool(self.link and np.isin(group.unknowns, self.link.unknowns).all()) and group.role != "term"
                )
            if not specialised:
                raise NotRecognised("the selection engine is not in use")
            self.engine = Engine(self.blankets, self.indicators, regression, self._open, self._is_whole)
            if self.link is not None and self._open[self.link.unknowns].all() and not self.engine.others.has_bounds:
                self._add_link_jump(self.engine, self.link, link_map)
            self._add(self.engine)
        except NotRecognised as reason:
            self.notes.append(f"general route: {reason}")

    def _add_link_jump(self, engine: Engine, link: LinkChoice, link_map: str | float) -> None:
        """By default the engine itself moves between fixed links, by a normal fitted to each, which mixes better."""
        if link_map == "auto" and link.unknowns.tolist() == [engine.variant]:
            return
        named = {"auto": link.mean_response, "mean": link.mean_response, "off": np.nan}
        point = named[link_map] if isinstance(link_map, str) else link_map
        if not isinstance(link_map, str) and not 0 < point < (1 if link.is_probability else np.inf):
            raise BugsError(f"the link map is {point:g}, which is no possible mean of {link.data.array.name}")
        engine.moves_variant = False
        self._add(LinkJump(self.blankets, link, point))

    def _unheld_hyperparameters(self, group: Group) -> np.ndarray:
        """Those with a very vague gamma prior that the group cuts off, and that no fitted pseudoprior holds."""
        if self._is_handed_over:
            return np.zeros(0, int)
        vague = self._with_distribution(
            [
                r.distribution.name == "dgamma" and (r.arguments[0].values < _VAGUE_SHAPE).any()
                for r in self.graph.relations
            ]
        )
        vague[[pseudoprior.unknown for pseudoprior in self.engine.pseudopriors] if self.engine else []] = False
        return np.flatnonzero(vague & group.cut)

    def advice(self, group: Group) -> str:
        """What to tell the user if these indicators seldom move."""
        if len(cut := self._unheld_hyperparameters(group)):
            return f"The vague prior on {self.graph.describe(cut)} is the likely cause: give it a less vague one."
        return ""

    @property
    def warnings(self) -> list[str]:
        found = list(self.indicators.warnings)
        for group in self.indicators.groups:
            if len(cut := self._unheld_hyperparameters(group)):
                place, names = self.graph.relation_of(cut[0]).statement.span.place, ", ".join(group.names[:5])
                found.append(
                    f"{place}: the probability of {names} "
                    f"cannot be trusted. While its effects are out, {self.graph.describe(cut)} follows its vague gamma "
                    "prior, most of which lies at values too small for this sampler to reach. Use a less vague prior."
                )
        return found

    def _add_discrete(self) -> np.ndarray:
        """Returns the counts that are left to slices."""
        table = self.graph.unknowns
        discrete = np.flatnonzero(self._open & table.discrete)
        options = possible_values(self.graph, discrete)[2]
        unordered = self._with_distribution([r.distribution.name in ("dcat", "dpick") for r in self.graph.relations])[
            discrete
        ]
        finite = discrete[(options <= _MOST_ORDERED_VALUES) | unordered & np.isfinite(options)]
        if len(finite):
            self._add(Gibbs(self.blankets, finite))
            joint = finite if len(finite) <= _MOST_MOVED_JOINTLY else finite[self.indicators.marks[finite]]
            if len(joint) > 1:
                self._add(JointMoves(self.blankets, joint))
        counts = np.flatnonzero(self._open & table.discrete)
        self._slice(table.discrete, "counts")
        is_plain = ~table.loosely_bounded.any() & ~self.graph.nodes.ring.any()
        if len(counts) > 1 and is_plain and (pairs := added_pairs(self.blankets, counts)):
            self._add(PairSlices(self.blankets, pairs, "they are added, and trade off"))
        return counts

    def _scales_of_intrinsic_nodes(self) -> np.ndarray:
        """Such nodes start level, and no slice moves them. Until NUTS does, slices would take their scale to 0."""
        intrinsic = self._with_distribution([r.distribution.space is Space.ZERO_SUM for r in self.graph.relations])
        if not intrinsic.any():
            return intrinsic
        return self.target.unknowns_behind(self.graph.nodes.parents[self.graph.unknowns.node[intrinsic]])

    def _smooth_method(self, smooth: np.ndarray, backup: Method | None) -> Nuts:
        if self._uses_structure and self.engine is None and (field := find_field(self.target, smooth)) is not None:
            return FieldNuts(self.blankets, smooth, backup, field)
        if self._uses_structure and self._windows is not None:
            return WindowedNuts(self.blankets, smooth, backup, self._windows)
        return Nuts(self.blankets, smooth, backup)

    def _add_continuous(self) -> np.ndarray:
        """Returns those that NUTS takes."""
        graph, table = self.graph, self.graph.unknowns
        free = self._with_distribution([relation.distribution.space is Space.FREE for relation in graph.relations])
        self._slice(graph.nodes.ring[table.node] > 0, "they are each other's parents")
        self._slice(table.loosely_bounded, "their bounds are unknown")
        self._slice(free & self.indicators.governed, "an indicator changes their scale")
        self._slice(free & _rough(self.target), "the density jumps")
        if self._open.any() and (blocks := find_small_blocks(self.blankets, self._open & free)) is not None:
            self._add(blocks)
        smooth = np.flatnonzero(self._open)
        if len(smooth):
            scalars = np.flatnonzero(self._open & free & ~self._scales_of_intrinsic_nodes())
            affordable = len(scalars) and self.blankets.is_affordable(scalars)
            backup = Slices(self.blankets, scalars, "to help NUTS") if affordable else None
            self._add(self._smooth_method(smooth, backup))
            if self.engine is not None and self.size < joint.LARGEST_MODEL:
                coefficients = self.engine.regression.coefficients
                if len(coefficients) <= joint.MOST_COEFFICIENTS and not _rough(self.target)[coefficients].any():
                    self._add(joint.JointNuts(self.blankets, smooth, self.engine.regression))
        return smooth

    def _add_rounding(self, counts: np.ndarray, smooth: np.ndarray) -> None:
        if not 1 < len(counts) <= rounding.MOST_COUNTS or self.size > rounding.LARGEST_MODEL:
            return
        graph = self.graph
        fits = self._with_distribution(
            [r.distribution.name in rounding.DISTRIBUTIONS and r.statement.bounds is None for r in graph.relations]
        )
        fits &= ~_rough(self.target, with_walls=False) & ~self.indicators.marks
        if fits[counts].all() and not graph.nodes.ring.any() and not graph.unknowns.loosely_bounded.any():
            self._add(rounding.RoundedNuts(self.blankets, counts, smooth))

    def _add_relaxed(self) -> None:
        kinds = [type(method) for method in self.methods]
        if not self._uses_structure or self.indicators.groups:
            return
        if kinds in ([Gibbs, Nuts], [Gibbs, JointMoves, Nuts]):
            gibbs, *_, nuts = self.methods
            assert isinstance(nuts, Nuts)
            is_all = len(gibbs.unknowns) + len(nuts.unknowns) == self.target.sampled.sum()
            if is_all and (relaxation := relax(self.target, gibbs.unknowns)) is not None:
                self._add(RelaxedNuts(nuts, relaxation))

    def describe(self) -> list[str]:
        lines = [*self.indicators.describe(), *self.notes, *(line for m in self.methods for line in m.describe())]
        target = self.target
        integrated = ~(target.sampled | target.pinned | target.forward | target.summed)
        for marks, what in (
            (target.pinned, "fixed: {} (one possible value)"),
            (integrated, "integrated out: {} (censored, and not monitored)"),
            (target.forward, "drawn directly, if monitored: {} (no path to the data)"),
        ):
            if marks.any():
                lines.append(what.format(self.graph.describe(np.flatnonzero(marks))))
        return lines
