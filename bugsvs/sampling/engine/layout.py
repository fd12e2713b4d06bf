"""The engine's tables and programs for one model, which all chains share."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bugsvs.algebra import ops, traverse
from bugsvs.algebra.cells import Cells
from bugsvs.algebra.evaluate import evaluate
from bugsvs.algebra.scalar import absolute, less, where
from bugsvs.algebra.store import spans
from bugsvs.interpreter.native import ints
from bugsvs.interpreter.programs import Compiler, Programs, Reach, reach, widened
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.engine.conjugacy import conjugate_of
from bugsvs.sampling.engine.factor import Conjugate
from bugsvs.sampling.engine.likeness import Likeness
from bugsvs.sampling.engine.pseudopriors import Pseudoprior, pseudoprior_for
from bugsvs.sampling.engine.quadratic import Coefficients
from bugsvs.sampling.engine.selectors import choose_selectors, side_inputs
from bugsvs.sampling.engine.slabs import OtherPriors
from bugsvs.sampling.steps.base import Method
from bugsvs.sampling.steps.gibbs import possible_values
from bugsvs.selection.indicators import Indicators
from bugsvs.selection.linearity import NotRecognised
from bugsvs.selection.priors import priors_of
from bugsvs.selection.regression import Regression

CAPACITY = 1500
_MOST_BEHIND_ONE_GATE = 400
_MOST_LISTED = 8  # a selector that changes more priors than this rebuilds the whole factor
_MOST_PROGRAM_CELLS = 30_000_000
_MOST_PSEUDOPRIORS = 50
_MOST_LAYERS = 8
_MOST_LAYER_CELLS = 20_000_000


def _require_support(regression: Regression, open_: np.ndarray) -> None:
    if not regression.has_known_priors:
        raise NotRecognised("no normal can stand in for the coefficients' priors")
    if not open_[regression.coefficients].all():
        raise NotRecognised("another step updates the coefficients")
    sizes = np.unique(regression.gates.ids[regression.gates.ids != ops.ZERO], return_counts=True)[1]
    if sizes.max(initial=0) > _MOST_BEHIND_ONE_GATE:
        raise NotRecognised(f"{sizes.max():,} coefficients would have to move at once")


class EngineLayout(Method):
    """What the engine moves, and the cells through which it does so. ``Engine`` adds the way to start a chain."""

    moves_variant = True
    """False if the index that picks the likelihood, ``variant``, is left to the link jump."""

    def __init__(
        self, blankets: Blankets, indicators: Indicators, regression: Regression, open_: np.ndarray, may_hold: bool
    ) -> None:
        """It takes what it can of the ``open_`` unknowns. ``may_hold`` allows fitted pseudopriors."""
        _require_support(regression, open_)
        self.blankets = blankets
        self.indicators = indicators
        self.regression = regression
        self.target = blankets.target
        graph = self.graph = self.target.graph
        self.priors = priors_of(graph, regression)
        self.others = OtherPriors(self.target, regression, self.priors)
        self.capacity = min(len(regression.coefficients), CAPACITY)
        self.scale = ops.ONE if regression.normal_errors is None else regression.normal_errors.scale
        self.other_terms = self._other_terms()
        self._prior_cells = np.r_[regression.gates.ids, self.priors.mean, np.unique(self.priors.precision)]
        choice = choose_selectors(indicators, regression, self._prior_cells, self.scale, open_)
        self.selectors = choice.unknowns
        self.binaries = choice.binaries
        self.discretes = choice.discretes
        self.variant = choice.variant
        self.lowest, _, self.options = possible_values(graph, self.selectors[: self.discretes])
        self.unknowns = np.r_[regression.coefficients, self.selectors]
        self.pseudopriors = self._find_pseudopriors() if may_hold else []
        self.chances = graph.store.unknowns(self.discretes)
        self.reported = self._reported_cells()
        self.shared_tables: dict[str, np.ndarray] = {}
        """Under normal errors, what the first chain computes serves all."""
        self._compile()

    def _other_terms(self) -> np.ndarray:
        """The log densities other than the likelihood and the coefficients' priors."""
        own = np.zeros(self.graph.store.size, bool)
        own[self.regression.terms] = True
        own[self.target.term[self.graph.unknowns.node[self.regression.coefficients]]] = True
        return self.target.terms[~own[self.target.terms]]

    def _reported_cells(self) -> np.ndarray:
        reported = self.graph.unknowns.cell.copy()
        for group in self.indicators.groups:
            reported[group.unknowns] = group.reported
        return reported[self.selectors[: self.discretes]]

    def _find_pseudopriors(self) -> list[Pseudoprior]:
        elsewhere = self.target.unknowns_behind(np.r_[self.regression.gates.ids, self.scale])
        candidates = [unknown for unknown in self.selectors[self.discretes :] if not elsewhere[unknown]]
        return [found for unknown in candidates[:_MOST_PSEUDOPRIORS] if (found := self._pseudoprior(unknown))]

    def _pseudoprior(self, unknown: int) -> Pseudoprior | None:
        target = self.target
        priors = self.priors
        reached = widened(target.reached_from(np.array([unknown])), self.graph.store)
        own_term = target.term[self.graph.unknowns.node[unknown]]
        governed = reached[priors.mean] | (np.bincount(priors.entries[0], reached[priors.precision]) > 0)
        if (self.other_terms[reached[self.other_terms]] != own_term).any() or priors.tied[governed].any():
            return None
        gates = self.regression.gates[governed]
        if not np.isin(np.flatnonzero(target.unknowns_behind(np.r_[gates.ids, own_term])), self.selectors).all():
            return None
        return pseudoprior_for(target, unknown, gates)

    def _selector_terms(self) -> np.ndarray:
        replaced = self.target.term[self.graph.unknowns.node[[p.unknown for p in self.pseudopriors]]]
        kept = self.other_terms[~np.isin(self.other_terms, replaced)]
        return ints(np.r_[kept, [p.term for p in self.pseudopriors], self._validity_terms()])

    def _validity_terms(self) -> np.ndarray:
        """A coefficient that is cut off integrates to 1 only if its prior is valid. If not, the state is impossible."""
        graph = self.graph
        can_leave = ~self.regression.gates.known & ~self.others.marks
        precisions = self._doubtful(self.priors.diagonal[can_leave], least=0.0)
        means = self._doubtful(self.priors.mean[can_leave], least=-np.inf)
        valid = np.r_[(less(0.0, precisions) * less(precisions, np.inf)).ids, less(absolute(means), np.inf).ids]
        return where(graph.cells(valid), 0.0, -np.inf).ids

    def _doubtful(self, cells: np.ndarray, least: float) -> Cells:
        """Leaves out constants, and cells that follow one binary selector alone and are valid at both its values."""
        graph = self.graph
        cells = np.unique(cells[~graph.cells(cells).known])
        binary = self.selectors[: self.binaries]
        roots = graph.unknowns.cell[binary]
        pairs = reach(
            traverse.children(graph.store, traverse.ancestors(graph.store, cells)), roots, _MOST_PROGRAM_CELLS
        )
        if pairs is None or not len(cells):
            return graph.cells(cells)
        follows_one = np.bincount(pairs.cell, minlength=graph.store.size)[cells] == 1
        values = evaluate(graph.store, cells, roots, self.lowest[: self.binaries] + np.array([[0], [1]]))
        return graph.cells(cells[~(follows_one & ((values > least) & (values < np.inf)).all(axis=0))])

    def _compile(self) -> None:
        store = self.graph.store
        table = self.graph.unknowns
        terms = self._selector_terms()
        watched = [self._prior_cells, [self.scale], side_inputs(self.target, self.regression), self.reported]
        bounds = [ends[self.selectors] for ends in (table.cell, table.lower, table.upper)]
        compiler = Compiler(store, np.concatenate([terms, self.regression.offsets.ids, *watched, *bounds]))
        links = traverse.children(store, compiler.needed)
        cells = reach(links, table.cell[self.selectors], _MOST_PROGRAM_CELLS)
        if cells is None:
            raise NotRecognised("each indicator changes too much of the model")
        count = len(self.selectors)
        summed = np.unique(terms)
        summed = summed[traverse.descendants(links, table.cell[self.selectors])[summed]]
        with_sum = Reach(program=np.r_[cells.program, np.full(len(summed), count)], cell=np.r_[cells.cell, summed])
        self.programs = compiler.many(with_sum, count + 1, terms)
        self.own_cells = compiler.one()
        self.entry = compiler.one(among=~widened(self.target.live, store))
        self._list_touched(cells)

    def _list_touched(self, cells: Reach) -> None:
        """For each selector, the coefficients whose gates or priors it changes."""
        count = len(self.selectors)
        size = len(self.regression.coefficients)
        priors = self.priors

        def pairs(watched: np.ndarray) -> np.ndarray:
            """Each is a selector times ``size``, plus a coefficient."""
            order = np.argsort(watched, kind="stable")
            first, end = (np.searchsorted(watched[order], cells.cell, side) for side in ("left", "right"))
            selector = np.repeat(cells.program, end - first).astype(np.int64)
            return np.unique(selector * size + order[spans(first, end - first)] % size)

        changed = pairs(np.r_[priors.mean, priors.diagonal])
        self.touches_all = np.bincount(changed // size, minlength=count) > _MOST_LISTED
        variant = [] if self.variant is None else [self.graph.unknowns.cell[self.variant]]
        self.touches_all[cells.program[np.isin(cells.cell, [self.scale, *priors.restless, *variant])]] = True
        correlating = np.isin(cells.cell, np.setdiff1d(priors.precision, priors.diagonal))
        self.touches_all[cells.program[correlating & (cells.program >= self.discretes)]] = True
        touched = np.union1d(pairs(self.regression.gates.ids), changed[~self.touches_all[changed // size]])
        self.touched = touched % size
        self.touched_first = np.searchsorted(touched // size, np.arange(count + 1))

    @cached_property
    def state_cells(self) -> np.ndarray:
        """The cells of a state, as burn-in records it."""
        return self.graph.unknowns.cell[self.target.sampled]

    def columns_in_state(self, unknowns: np.ndarray | int) -> np.ndarray:
        return (np.cumsum(self.target.sampled) - 1)[unknowns]

    @cached_property
    def included_at(self) -> np.ndarray:
        """For a binary selector, the value at which it is reported as in."""
        cells = self.graph.unknowns.cell[self.selectors[: self.discretes]]
        low, high = evaluate(self.graph.store, self.reported, cells, self.lowest + np.array([[0], [1]]))
        return self.lowest + ~(low > high)

    @cached_property
    def likeness(self) -> Likeness:
        terms = np.flatnonzero(((np.diff(self.touched_first) == 1) & ~self.touches_all)[: self.binaries])
        coefficients = self.touched[self.touched_first[terms]]
        is_sole = np.bincount(coefficients, minlength=1)[coefficients] == 1
        return Likeness(self.regression.columns, terms[is_sole], coefficients[is_sole])

    @cached_property
    def coefficients(self) -> Coefficients:
        priors = self.priors
        order = np.argsort(~self.regression.gates.known, kind="stable")
        return Coefficients(
            size=len(self.regression.coefficients),
            cell=ints(self.graph.unknowns.cell[self.regression.coefficients]),
            gate=ints(self.regression.gates.ids),
            mean=ints(priors.mean),
            precision=ints(priors.precision),
            multiple=priors.multiple,
            row_start=ints(priors.row_start),
            block_start=ints(priors.block_start),
            block_size=ints(priors.block_size),
            tied=ints(priors.tied),
            order=ints(order),
            rank=ints(np.argsort(order)),
        )

    @cached_property
    def likelihood(self) -> Programs:
        terms = self.regression.terms if self.regression.normal_errors is None else self.regression.terms[:0]
        return self.blankets.compiler.one(terms, self.regression.likelihood)

    @cached_property
    def conjugate(self) -> Conjugate:
        return conjugate_of(self.target, self.regression, self.priors, self.selectors, self.other_terms)

    @cached_property
    def layers(self) -> list[np.ndarray]:
        """Marks on sets of predictors that share no datum, such as means and dispersions. The last takes the rest."""
        count = len(self.regression.predictors)
        layers: list[np.ndarray] = []
        left = np.ones(count, bool)
        pairs = reach(self.target.children, self.regression.predictors, _MOST_LAYER_CELLS)
        if pairs is not None:
            pairs = pairs.where(np.isin(pairs.cell, self.regression.terms))
            rank = np.argsort(np.argsort(-np.bincount(pairs.program, minlength=count), kind="stable"))
            while left.any() and len(layers) < _MOST_LAYERS:
                predictor, term = pairs = pairs.where(left[pairs.program])
                first = np.full(term.max(initial=0) + 1, count)
                np.minimum.at(first, term, rank[predictor])
                layers.append(left & (np.bincount(predictor, rank[predictor] > first[term], count) == 0))
                left &= ~layers[-1]
        return [*layers, left] if left.any() else layers

    @cached_property
    def completion(self) -> Programs:
        return self.blankets.together(self.unknowns)
