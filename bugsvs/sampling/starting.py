"""Finds a state of positive density for a chain to begin in."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from bugsvs.algebra.cells import Cells, choose, random
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import equal, floor, less, less_equal, maximum, minimum, where
from bugsvs.algebra.traverse import sources
from bugsvs.errors import BugsError
from bugsvs.graph import messages
from bugsvs.graph.model import Graph
from bugsvs.graph.relations import Relation, allowed_values
from bugsvs.inputs.bundle import Arrays
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.programs import NO_CELLS, Compiler, Programs
from bugsvs.language.entries import Space
from bugsvs.sampling.blankets import Blankets
from bugsvs.sampling.feasibility import FeasibilitySearch, impossible_nodes
from bugsvs.sampling.steps.sums import FixedSum

_SPREADS = (0.5, 0.05, 1e-3, 1e-5, 0.0)
_SHRINKAGES = (1.0, 1e-3, 1e-6)
HOPELESS = -1e15
"""From a log density below this, rounding keeps a chain from climbing."""
_TERMS_AT_START = 10
_TRIES_AT_EACH_SPREAD, _CELLS_TO_TRY = 10, 1_000_000


def given_values(graph: Graph, inits: Arrays) -> tuple[np.ndarray, list[str]]:
    """The user's value for each unknown, or NaN; and warnings."""
    given, numbering, warnings = np.full(len(graph.unknowns.cell), np.nan), graph.numbering(), []
    for name, values in inits.items():
        array = graph.arrays.get(name)
        if array is None or not (array.drawn_by >= 0).any():
            warnings.append(f"The initial values of {name} are not used: it is no stochastic node of the model.")
            continue
        if values.size == array.cells.size:
            values = values.reshape(array.shape)
        elif values.ndim != len(array.shape):
            raise BugsError(
                f"the initial values of {name} are {messages.sized(values.shape)}, "
                f"but in the model it is {messages.sized(array.shape)}"
            )
        common = tuple(slice(min(a, b)) for a, b in zip(values.shape, array.shape, strict=True))
        cells = np.where(array.drawn_by >= 0, array.cells, 0).reshape(array.shape)[common]
        rows = np.ravel(numbering[cells])
        given[rows[rows >= 0]] = np.ravel(values[common])[rows >= 0]
    lower, upper = graph.bounds()
    loosely = graph.nodes.censored[graph.unknowns.node] | (lower == upper)
    bad = (given < lower) | (given > upper) | np.isinf(given)
    fractional = graph.unknowns.discrete & (np.abs(given - np.round(given)) > 0)
    for row in np.flatnonzero(bad & ~loosely | fractional)[:1]:
        relation, name = graph.relation_of(row), graph.names(graph.unknowns.cell[[row]])[0]
        if relation.distribution.name != "dpick":
            allowed = allowed_values(relation.distribution, lower[row], upper[row])
            message = f"the initial value of {name} is {messages.number(given[row])}, but it can only take {allowed}"
            raise BugsError(message, relation.statement.span)
    # On its bound, a continuous unknown has no unconstrained coordinate.
    given[bad | ~graph.unknowns.discrete & ((given == lower) | (given == upper))] = np.nan
    return given, warnings


def _proposal(graph: Graph, relation: Relation, rows: np.ndarray, spread: Cells, shrinkage: Cells) -> Cells:
    """A central value for each unknown of a statement, moved inside its bounds and then a little at random."""
    distribution, chosen, table = relation.distribution, rows >= 0, graph.unknowns
    rows = rows[chosen]
    in_ring = graph.nodes.ring[table.node[rows]].any()
    arguments = [a if a.is_constant or not in_ring else a.lift(np.ones(a.shape)) for a in relation.arguments]
    x = relation.value.lift(distribution.start(*arguments)).broadcast(chosen.shape)[chosen]
    if distribution.space is not Space.FREE:
        return x
    lower, upper = graph.cells(table.lower[rows]), graph.cells(table.upper[rows])
    loose = table.loosely_bounded[rows] | in_ring
    lower = choose(loose & ~lower.known, choose(x.like(table.cell[rows]).has(1), x.lift(0.0), -np.inf), lower)
    upper = choose(loose & ~upper.known, np.inf, upper)
    if distribution.discrete:
        return x if distribution.name == "dpick" else minimum(maximum(x, -floor(-lower)), floor(upper))
    if not (np.isinf(lower.values) & np.isinf(upper.values)).all():
        margin = minimum((upper - lower) / 2, 1.0)
        x = where(less_equal(x, lower), lower + margin, where(less(x, upper), x, upper - margin))
    x = choose((lower.values <= 0) & (upper.values >= 0), x * shrinkage, x)
    leeway = minimum(minimum(x - lower, upper - x), 1.0)
    if distribution.name == "dnorm":
        leeway = minimum(leeway, arguments[1].broadcast(chosen.shape)[chosen] ** -0.5)
    return x + choose(loose, 0.0, leeway) * spread * (2 * random(Op.DRAW_UNIFORM, x) - 1)


class Starter:
    def __init__(self, blankets: Blankets, sums: list[FixedSum], indicators: np.ndarray) -> None:
        self._indicators = indicators & blankets.target.sampled
        self.blankets, self.sums, self.target = blankets, sums, blankets.target
        graph = self.graph = self.target.graph
        store, numbering, sampled = graph.store, graph.numbering(), self.target.sampled
        self._given, self._spread = store.unknowns(len(sampled)), graph.cells(store.unknowns(1))
        self._shrinkage = graph.cells(store.unknowns(1))
        self._defined, self._definitions = [NO_CELLS], [NO_CELLS]
        for relation in graph.relations:
            rows = numbering[relation.value.ids]
            rows[rows >= 0] = np.where(sampled[rows[rows >= 0]], rows[rows >= 0], -1)
            if (rows >= 0).any():
                given = graph.cells(self._given[rows[rows >= 0]])
                proposal = _proposal(graph, relation, rows, self._spread, self._shrinkage)
                value = where(equal(given, given), given, proposal)
                self._defined.append(relation.value.ids[rows >= 0])
                self._definitions.append(value.ids)

    @cached_property
    def _program(self) -> Programs:
        defined, store = np.concatenate(self._defined), self.graph.store
        return Compiler(store, defined, sources(store, defined, np.concatenate(self._definitions))).one()

    def place(self, memory: Memory, given: np.ndarray) -> None:
        table, values, pinned = self.graph.unknowns, memory.values, self.target.pinned
        values[self._given], values[table.cell[pinned]] = given, values[table.lower[pinned]]
        # Chains that begin in different models can show that they disagree. Of very many terms, few begin in.
        open_ = np.flatnonzero(self._indicators & np.isnan(given))
        low, high = (ends[open_] for ends in self.graph.bounds())
        higher = memory.rng.random(len(open_)) < min(0.5, _TERMS_AT_START / max(len(open_), 1))
        values[self._given[open_]] = np.where(high - low == 1, low + higher, np.nan)
        if self._scatter(memory):
            return
        for movable in (np.isnan(given), np.ones(len(given), bool)):
            if FeasibilitySearch(self.blankets, memory, movable).succeeds():
                return
        node = impossible_nodes(self.blankets, memory)[0]
        relation, row = self.graph.relations[self.graph.nodes.relation[node]], self.graph.nodes.row[node]
        hint = "No values of the unknowns were found that allow it. If there are some, give them as initial values."
        hint = f"{relation.values_at(row)} {hint}".strip()
        raise messages.impossible(relation.node_name(row), relation.statement.span, relation.frame.describe(row), hint)

    def _scatter(self, memory: Memory) -> bool:
        """Takes the widest random start that is not far worse than the best, or else the least impossible one.

        A wide start can be hopeless: a series may explode, or a covariate be in thousands. If all are, the centres
        themselves are moved towards 0, as that of a half-normal slope must be.
        """
        cells, starts, faults = self.graph.unknowns.cell, [], []
        densities: list[float] = []
        spreads = np.repeat(_SPREADS, np.clip(_CELLS_TO_TRY // len(memory.values), 1, _TRIES_AT_EACH_SPREAD))
        for shrinkage, spread in itertools.product(_SHRINKAGES, spreads):
            if shrinkage < 1 and spread == spreads[0] and max(densities) > HOPELESS:
                break
            memory.values[self._spread.ids] = spread
            memory.values[self._shrinkage.ids] = shrinkage
            memory.run(self._program)
            self._meet_sums(memory)
            starts.append(memory.values[cells])
            densities.append(memory.run(self.blankets.refresh))
            faults.append(0 if densities[-1] > -np.inf else len(impossible_nodes(self.blankets, memory)))
        best = max(densities)
        chosen = np.argmax(np.array(densities) >= best - 20 - abs(best) / 2) if best > -np.inf else np.argmin(faults)
        memory.values[cells] = starts[chosen]
        return memory.run(self.blankets.refresh) > -np.inf

    def _meet_sums(self, memory: Memory) -> None:
        table, values = self.graph.unknowns, memory.values
        for group in self.sums:
            cells = table.cell[group.unknowns]
            for row, cell in zip(group.unknowns, cells, strict=True):
                wanted = values[cell] + group.total - values[cells].sum()
                low, high = values[table.lower[row]], values[table.upper[row]]
                if not table.discrete[row]:
                    low, high = (low + values[cell] / 999) / (1 + 1 / 999), (high + values[cell] / 999) / (1 + 1 / 999)
                values[cell] = min(max(wanted, low), high)
