"""Finds the regression under the indicators: its coefficients, gates, design matrix and likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bugsvs.algebra import ops, traverse
from bugsvs.algebra.cells import Cells
from bugsvs.algebra.ops import Op
from bugsvs.graph.target import Target
from bugsvs.interpreter.programs import widened
from bugsvs.language import gated
from bugsvs.language.entries import Space
from bugsvs.selection.indicators import Indicators
from bugsvs.selection.linearity import GateProducts, Kind, LinearForm, MatrixTerms, NotRecognised, classify, expand

_MOST_UNGATED = 64
_LARGEST_DESIGN = 500_000_000
_ENTRIES_AT_ONCE = 1_000_000
_NORMAL_DISTRIBUTIONS = "dnorm", "dmnorm", "dflat", gated.NAME
_OTHER_DISTRIBUTIONS = "dt", "ddexp", "dlogis", "dunif", "dnorm"


@dataclass
class NormalErrors:
    """Row i has precision ``weights[i]`` times the cell ``scale``, and its response is part of its offset."""

    weights: np.ndarray
    scale: int


@dataclass
class Regression:
    """Predictor i is offset[i] + the sum over j of columns[j, i] x gate[j] x coefficient[j]."""

    coefficients: np.ndarray
    """Rows among the unknowns, in order."""
    gates: Cells
    columns: np.ndarray
    offsets: Cells
    predictors: np.ndarray
    terms: np.ndarray
    """The log densities that read the predictors."""
    likelihood: np.ndarray
    """Marks the cells between the predictors and those terms."""
    normal_errors: NormalErrors | None
    has_known_priors: bool
    """Whether each coefficient's prior is normal or among the ``other_priors``."""
    other_priors: np.ndarray
    """Marks the coefficients with a t, double exponential, logistic, uniform or bounded normal prior."""
    families: list[str]

    @property
    def errors(self) -> NormalErrors | None:
        """The normal errors, if the priors are normal too, so that the coefficients integrate out in closed form."""
        return None if self.other_priors.any() else self.normal_errors

    @property
    def has_several_predictors(self) -> bool:
        """Whether a datum reads more than one, such as a mean and a dispersion."""
        return self.normal_errors is None and len(self.offsets) > len(np.unique(self.terms))


def _normal_priors(target: Target) -> np.ndarray:
    graph = target.graph
    lower, upper = target.graph.bounds()
    table = graph.unknowns
    nodes = graph.nodes
    normal = np.array([r.distribution.name in _NORMAL_DISTRIBUTIONS for r in graph.relations])[nodes.relation]
    plain = normal & ~nodes.observed & ~nodes.censored & (nodes.ring == 0)
    return target.sampled & plain[table.node] & np.isinf(lower) & np.isinf(upper)


def _other_priors(target: Target, indicators: Indicators) -> tuple[np.ndarray, np.ndarray]:
    """Marks the unknowns for whose priors a normal can stand in, and those of them with constant parameters."""
    graph = target.graph
    lower, upper = target.graph.bounds()
    node = graph.unknowns.node
    nodes = graph.nodes
    known = np.array([r.distribution.name in _OTHER_DISTRIBUTIONS and r.unknown.all() for r in graph.relations])[
        nodes.relation[node]
    ]
    fixed = np.array([all(a.is_constant for a in r.arguments) for r in graph.relations])[nodes.relation[node]]
    written = np.array([bool(r.statement.bounds) for r in graph.relations])[nodes.relation[node]]
    switched = target.reached_from(np.flatnonzero(indicators.marks))[target.term[node]]
    known &= target.sampled & ~_normal_priors(target) & ~np.isnan(upper - lower) & ~switched
    known &= (nodes.ring[node] == 0) & np.where(written, fixed, ~nodes.censored[node])
    return known, known & fixed


class _LinearPart:
    """The linear part of a graph, for one choice of coefficients."""

    def __init__(self, target: Target, chosen: np.ndarray, gaps: np.ndarray) -> None:
        """``gaps`` marks missing covariates. A product with one is left to the likelihood."""
        self.target = target
        self.chosen = chosen
        graph = target.graph
        self.store = graph.store
        self.others = target.counted.copy()
        self.others[graph.unknowns.node[chosen]] = False
        self.depth = traverse.depths(self.store, target.term[self.others])
        self.kind = classify(self.store, self.depth, graph.unknowns.cell[chosen], graph.unknowns.cell[gaps])
        self.readers = np.flatnonzero(self.others & (self.kind[target.term] != Kind.FREE))

    def normal_rows(self, products: GateProducts) -> tuple[np.ndarray, Cells, NormalErrors] | None:
        """The means, the responses and the errors, if only normal densities of one scale read the coefficients."""
        graph = self.target.graph
        nodes = self.target.graph.nodes
        columns = []
        for number in np.unique(nodes.relation[self.readers]):
            relation = graph.relations[number]
            own = self.readers[nodes.relation[self.readers] == number]
            if (
                relation.distribution.name != "dnorm"
                or relation.truncated
                or (self.target.term[own] != nodes.term[own]).any()
            ):
                return None
            parts = [relation.value[nodes.row[own]], *relation.arguments_at(nodes.row[own])]
            columns.append(np.stack([part.broadcast((len(own),)).ids for part in parts]))
        response, mean, precision = np.concatenate(columns, axis=1)
        if self.kind[response].any() or self.kind[precision].any() or (self.kind[mean] != Kind.LINEAR).any():
            return None
        weights, scales = products.split(precision)
        if (scales != scales[0]).any() or (weights <= 0).any():
            return None
        return mean, graph.cells(response), NormalErrors(weights, int(scales[0]))

    def _wrappers(self, switched: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Linear cells with one linear part and no ``switched`` gate; that part; whether unknowns shift or scale it."""
        store = self.store
        cells = np.flatnonzero((self.kind == Kind.LINEAR) & (self.depth > 0))
        cells = cells[(store.op[cells] != Op.DOT) | (store.first[cells + 1] - store.first[cells] <= 8)]
        cells = cells[~np.isin(store.op[cells], (Op.VECTOR, Op.MATRIX_ROW))]
        args, counts = store.all_arguments(cells)
        owner = np.repeat(np.arange(len(cells)), counts)
        linear = self.kind[args] != Kind.FREE
        inside = np.zeros(len(cells), np.int32)
        inside[owner[linear]] = args[linear]
        several = np.bincount(owner, linear & (args != inside[owner]), len(cells)) > 0
        varying = np.bincount(owner, ~linear & (store.op[args] != Op.CONSTANT), len(cells)) > 0
        gated = np.bincount(owner, ~linear & widened(switched, store)[args], len(cells)) > 0
        kept = ~several & ~gated
        adds = np.isin(store.op[cells], (Op.ADD, Op.SUB, Op.DOT))
        return cells[kept], inside[kept], (varying & adds)[kept], (varying & ~adds)[kept]

    def predictors(self, switched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear cells that the likelihood reads, less what a link does to them; and marks on the likelihood."""
        store = self.store
        kind = self.kind
        likelihood = kind == Kind.CURVED
        found = np.zeros(len(kind), bool)
        found[store.all_arguments(np.flatnonzero(likelihood))[0]] = True
        found[self.target.term[self.readers]] = True
        found &= kind == Kind.LINEAR
        cells, inside, shifts, scales = self._wrappers(switched)
        # An unknown shift is an offset, and stays in the predictor, unless a link lies beneath it.
        in_link = np.zeros(len(kind), bool)
        in_link[cells[scales | found[inside]]] = True
        while (more := in_link[inside] & ~in_link[cells]).any():
            in_link[cells[more]] = True
        while (wrapped := found[cells] & (~shifts | in_link[cells])).any():
            found[cells[wrapped]] = False
            likelihood[cells[wrapped]] = True
            found[inside[wrapped]] = True
        return np.flatnonzero(found).astype(np.int32), likelihood

    def ungated_partners(self, candidates: np.ndarray) -> np.ndarray:
        """Other coefficients that are simply added to the predictors; a large set of random effects stays out."""
        target = self.target
        store = self.store
        graph = self.target.graph
        linear = np.flatnonzero((self.kind == Kind.LINEAR) & (self.depth > 0))
        scaling = linear[~np.isin(store.op[linear], (Op.ADD, Op.SUB, Op.COPY, Op.DOT, Op.VECTOR, Op.MATRIX_ROW))]
        pairs = store.all_arguments(linear[store.op[linear] == Op.DOT])[0].reshape(-1, 2)
        factors = np.r_[store.all_arguments(scaling)[0], pairs[self.kind[pairs].any(axis=1)].ravel()]
        factors = factors[(self.kind[factors] == Kind.FREE) & (store.op[factors] != Op.CONSTANT)]
        found = candidates & ~self.chosen & target.unknowns_behind(linear) & ~target.unknowns_behind(factors)
        # One whose prior reads a coefficient is a latent response, and its prior is part of the likelihood.
        found &= ~np.isin(graph.unknowns.node, self.readers)
        found &= ~_in_priors_of(target, found | self.chosen)
        relation_of = graph.nodes.relation[graph.unknowns.node]
        sizes = np.bincount(relation_of[found], minlength=len(graph.relations))
        order = np.argsort(sizes, kind="stable")
        return found & np.isin(relation_of, order[np.cumsum(sizes[order]) <= _MOST_UNGATED])


def _in_priors_of(target: Target, marks: np.ndarray) -> np.ndarray:
    return target.unknowns_behind(target.graph.nodes.parents[target.graph.unknowns.node[marks]])


def _missing_covariates(target: Target, indicators: Indicators) -> np.ndarray:
    """Unknowns of partly observed statements that are multiplied by something that depends on a coefficient."""
    graph = target.graph
    store = target.graph.store
    partly_observed = np.array([not relation.unknown.all() for relation in graph.relations])
    missing = target.sampled & partly_observed[graph.nodes.relation[graph.unknowns.node]] & ~indicators.marks
    if not missing.any():
        return missing
    live = np.flatnonzero(target.live)
    fed = target.reached_from(np.flatnonzero(indicators.governed & ~missing))
    pairs = store.all_arguments(live[np.isin(store.op[live], (Op.MUL, Op.DOT))])[0].reshape(-1, 2)
    return missing & target.unknowns_behind(pairs[fed[pairs[:, ::-1]] & ~fed[pairs]])


def _whole_nodes(target: Target, marks: np.ndarray) -> np.ndarray:
    node = target.graph.unknowns.node
    return marks & ~np.isin(node, node[~marks])


def _add_at(target: np.ndarray, places: np.ndarray, parts: np.ndarray) -> None:
    if len(np.unique(places)) == len(places):
        target[places] += parts
    else:
        np.add.at(target, places, parts)


def _add_matrix(columns: np.ndarray, place: np.ndarray, terms: MatrixTerms) -> None:
    """A few columns at a time, so that the matrix is copied only once."""
    rows = terms.rows
    elements = terms.elements
    count = len(elements.cell)
    for some in np.array_split(np.arange(count), 1 + count * len(rows.row) // _ENTRIES_AT_ONCE):
        block = np.zeros((columns.shape[1], len(some)))
        _add_at(block, rows.row, terms.matrix[np.ix_(rows.cell, elements.row[some])] * rows.weight[:, None])
        _add_at(columns, place[elements.cell[some]], (block * elements.weight[some]).T)


def _design(target: Target, chosen: np.ndarray, form: LinearForm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gates and the columns, and marks on the unknowns that have no single gate."""
    count = int(chosen.sum())
    rows = len(form.offset)
    if count * rows > _LARGEST_DESIGN:
        raise NotRecognised(f"a design matrix of {rows:,} by {count:,} is too large")
    place = np.full(target.graph.store.size, -1, np.int32)
    place[target.graph.unknowns.cell[chosen]] = np.arange(count)
    gates = np.full(count, ops.ZERO, np.int32)
    mixed = np.zeros(len(chosen), bool)
    parts = [form.terms, *(each.elements for each in form.matrices)]
    for terms in parts:
        gates[place[terms.cell]] = terms.gate
    for terms in parts:
        column = place[terms.cell]
        mixed[np.flatnonzero(chosen)[column[gates[column] != terms.gate]]] = True
    entry = place[form.terms.cell].astype(np.int64) * rows + form.terms.row
    columns = np.bincount(entry, form.terms.weight, count * rows).astype(float, copy=False).reshape(count, rows)
    for each in form.matrices:
        _add_matrix(columns, place, each)
    return gates, columns, mixed


def find_regression(target: Target, indicators: Indicators) -> Regression:
    graph = target.graph
    normal = _normal_priors(target)
    products = GateProducts(target.graph.store)
    free = np.array([r.distribution.space is Space.FREE for r in graph.relations])[
        graph.nodes.relation[graph.unknowns.node]
    ]
    gaps = _missing_covariates(target, indicators)
    governed = indicators.governed & ~gaps
    normal = normal & ~gaps
    governed &= free & ~_in_priors_of(target, governed)
    chosen = _whole_nodes(target, governed & normal if (governed & normal).any() else governed)
    if not chosen.any():
        raise NotRecognised("the indicators govern no coefficient")
    other, fixed = _other_priors(target, indicators)
    search = _LinearPart(target, chosen, gaps)
    # One more prior to correct for costs little where the likelihood needs a correction too.
    inexact = other[chosen].any() or (fixed.any() and len(search.readers) and search.normal_rows(products) is None)
    chosen = _whole_nodes(target, chosen | search.ungated_partners(normal | fixed if inexact else normal))
    gating = [group.unknowns for group in indicators.groups if group.cut[chosen].any()]
    switched = target.reached_from(np.concatenate([np.zeros(0, int), *gating]))
    while (chosen & governed).any():
        search = _LinearPart(target, chosen, gaps)
        if not len(search.readers):
            break
        rows = search.normal_rows(products)
        predictors, likelihood = search.predictors(switched) if rows is None else (rows[0], np.zeros(0, bool))
        expansion = expand(products, search.depth, search.kind, predictors, with_matrices=True)
        gates, columns, mixed = _design(target, chosen, expansion)
        if mixed.any():
            chosen = _whole_nodes(target, chosen & ~mixed)
            continue
        if not np.isfinite(columns).all():
            raise NotRecognised("the design matrix is not finite")
        families = {
            graph.relations[number].distribution.name: None
            for number in np.unique(graph.nodes.relation[search.readers])
        }
        return Regression(
            coefficients=np.flatnonzero(chosen),
            gates=graph.cells(gates),
            columns=columns,
            offsets=expansion.offset if rows is None else expansion.offset - rows[1],
            predictors=predictors,
            terms=target.term[search.readers],
            likelihood=likelihood,
            normal_errors=None if rows is None else rows[2],
            has_known_priors=bool((normal | other)[chosen].all()),
            other_priors=other[chosen],
            families=list(families),
        )
    raise NotRecognised("no coefficient enters a linear predictor through one fixed column and one gate")
