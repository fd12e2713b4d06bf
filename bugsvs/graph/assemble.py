"""From a program and its data to a checked graph."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bugsvs.algebra import ops
from bugsvs.algebra.cells import Cells, stack
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import maximum, minimum
from bugsvs.algebra.store import Store, spans
from bugsvs.algebra.traverse import Cycle, depths, sources
from bugsvs.errors import BugsError
from bugsvs.graph import checks, messages
from bugsvs.graph.builder import Builder
from bugsvs.graph.dialect import Reading
from bugsvs.graph.expressions import with_rank
from bugsvs.graph.frames import Frame
from bugsvs.graph.g_priors import is_as_written, without_wide_precision
from bugsvs.graph.jump import expand_selection
from bugsvs.graph.matrices import wide_matrices
from bugsvs.graph.model import Graph, Nodes, Unknowns, hub
from bugsvs.graph.relations import Relation, allowed_values
from bugsvs.inputs import Arrays, Inputs
from bugsvs.nimble import as_bugs, refuse_nimble_syntax
from bugsvs.syntax import walk
from bugsvs.syntax.nodes import Expression, Program, Statement, Variable

_SMALLEST_AUTOREGRESSION = 3


@contextmanager
def _room_to_recurse() -> Iterator[None]:
    """A statement's evaluation nests inside that of each statement that needs it."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, 20_000))
    try:
        yield
    except RecursionError:
        raise BugsError("too many statements each need the next; write the chain as a loop") from None
    finally:
        sys.setrecursionlimit(usual)


def _in_bugs(body: tuple[Statement, ...], inputs: Inputs, data: Arrays, reading: Reading) -> tuple[Statement, ...]:
    if inputs.dialect != "nimble":
        return body
    evaluator = Builder((), (), data, reading, Store()).evaluator

    def constant(expression: Expression) -> float:
        return float(with_rank(evaluator.value(expression, Frame()), 0, expression.span).values[0])

    return as_bugs(body, data, inputs.user_functions, constant)


def _after_data_block(inputs: Inputs, reading: Reading, warnings: list[str]) -> dict[str, np.ndarray]:
    program = inputs.program
    block = _in_bugs(program.data_block, inputs, inputs.data, reading)
    builder = Builder(block, program.declarations, inputs.data, reading, Store(np.random.default_rng(0)))
    builder.build_all()
    warnings += builder.findings.warnings
    made = {name: builder.arrays[name] for name in builder.layouts.sites_of}
    values = {n: Cells(builder.store, np.where(a.cells < 0, ops.NAN, a.cells)).values for n, a in made.items()}
    return {**inputs.data, **{name: values[name].reshape(array.shape) for name, array in made.items()}}


def _joined(parts: Sequence[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *parts]).astype(dtype)


def _parents(relation: Relation) -> np.ndarray:
    parts = [*relation.arguments, *((relation.lower, relation.upper) if relation.truncated else ())]
    hubs = [hub(part) for part in parts if not part.is_constant] or [relation.value.lift([0.0])]
    return np.broadcast_to(hub(stack(hubs)).ids, len(relation.value))


def _tables(relations: list[Relation]) -> tuple[Nodes, Unknowns]:
    sizes = np.array([len(r.value) for r in relations], int)
    nodes = Nodes(
        relation=np.repeat(np.arange(len(relations)), sizes),
        row=spans(np.zeros_like(sizes), sizes),
        term=_joined([r.term.ids for r in relations], np.int32),
        parents=_joined([_parents(r) for r in relations], np.int32),
        observed=_joined([r.per_node(~r.unknown) for r in relations], bool),
        censored=_joined([r.censored for r in relations], bool),
        ring=np.zeros(sizes.sum(), np.int32),
    )
    starts = np.cumsum(sizes) - sizes
    node = _joined([start + np.nonzero(r.unknown)[0] for start, r in zip(starts, relations, strict=True)], np.int32)
    unknowns = Unknowns(
        cell=_joined([r.value.ids[r.unknown] for r in relations], np.int32),
        node=node,
        lower=_joined([r.lower.ids[r.unknown] for r in relations], np.int32),
        upper=_joined([r.upper.ids[r.unknown] for r in relations], np.int32),
        discrete=np.array([r.distribution.discrete for r in relations], bool)[nodes.relation[node]],
        loosely_bounded=_joined([r.loosely_bounded[r.unknown] for r in relations], bool),
    )
    return nodes, unknowns


def _find_rings(graph: Graph, builder: Builder) -> None:
    """Refuses a cycle, unless OpenBUGS users mean it: an autoregression node by node, or uniforms in an order."""
    store, nodes, unknowns = graph.store, graph.nodes, graph.unknowns
    source = sources(store, unknowns.cell, nodes.parents[unknowns.node])
    try:
        depths(store, unknowns.cell, source)
    except Cycle as cycle:
        error = builder.cycle_error(cycle.cells)
    else:
        return
    from scipy.sparse import coo_array, csgraph

    readers = np.flatnonzero(store.op[: store.size] > Op.UNKNOWN)
    read, counts = store.all_arguments(readers)
    links = np.r_[np.repeat(readers, counts), unknowns.cell], np.r_[read, source[unknowns.cell]]
    matrix = coo_array((np.ones(len(links[0]), bool), links), shape=(store.size, store.size))
    component = csgraph.connected_components(matrix, connection="strong")[1]
    for ring in np.unique(component[unknowns.cell][component[unknowns.cell] == component[source[unknowns.cell]]]):
        members = np.flatnonzero(component[unknowns.cell] == ring)
        relations = [graph.relation_of(member) for member in members.tolist()]
        names = [relation.array.name for relation in relations]
        plain = all(relation.distribution.shape is None and not relation.truncated for relation in relations)
        is_order = all(relation.distribution.name == "dunif" for relation in relations)
        is_autoregression = max(map(names.count, set(names))) >= _SMALLEST_AUTOREGRESSION
        if builder.reading.is_jags or not plain or not (is_order or is_autoregression):
            raise error
        nodes.ring[unknowns.node[members]] = ring + 1
        graph.warnings.append(
            f"{relations[0].statement.span.place}: {graph.describe(members)} are each other's parents. As in OpenBUGS, "
            "each distribution is taken as that node's prior given the others. Nothing checks that they fit together."
        )


def _outside_interval(graph: Graph, relation: Relation, row: int, unknown: int, interval: np.ndarray) -> BugsError:
    name, own = graph.names(graph.unknowns.cell[[unknown]])[0], graph.relation_of(unknown)
    allowed = allowed_values(own.distribution, *(ends[unknown] for ends in graph.bounds()))
    hint = (
        f"{relation.values_at(row)} That puts {name} between {' and '.join(map(messages.number, interval))}, "
        f"but line {own.statement.span.line} gives it only {allowed}."
    )
    return messages.impossible(relation.node_name(row), relation.statement.span, relation.frame.describe(row), hint)


def _absorb_intervals(graph: Graph) -> None:
    """An observed ``dinterval`` of an unknown only bounds it, which samplers can use."""
    nodes, unknowns, numbering = graph.nodes, graph.unknowns, graph.numbering()
    plain = np.array([r.distribution.shape is None and not r.distribution.discrete for r in graph.relations], bool)
    for number, relation in enumerate(graph.relations):
        if relation.distribution.name != "dinterval":
            continue
        x, cuts = (a.broadcast((len(relation.value), *a.shape[1:])) for a in relation.arguments)
        unknown = numbering[x.ids]
        usable = (unknown >= 0) & relation.value.known & (np.diff(cuts.values, prepend=-np.inf) >= 0).all(axis=1)
        usable[usable] = plain[nodes.relation[unknowns.node[unknown[usable]]]]
        usable[usable] = np.bincount(unknown[usable])[unknown[usable]] == 1
        rows, unknown = np.flatnonzero(usable), unknown[usable]
        edges = np.pad(cuts.values[rows], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        k = relation.value.values[rows].astype(int)
        lower = maximum(graph.cells(unknowns.lower[unknown]), edges[np.arange(len(k)), k])
        upper = minimum(graph.cells(unknowns.upper[unknown]), edges[np.arange(len(k)), k + 1])
        if (lower.values >= upper.values).any():
            first = int(np.argmax(lower.values >= upper.values))
            raise _outside_interval(graph, relation, rows[first], unknown[first], edges[first, k[first] :][:2])
        unknowns.lower[unknown], unknowns.upper[unknown] = lower.ids, upper.ids
        nodes.censored[unknowns.node[unknown]] = True
        absorbed = np.flatnonzero(nodes.relation == number)[rows]
        nodes.term[absorbed] = nodes.parents[absorbed] = ops.ZERO


def _edges(builder: Builder) -> list[tuple[str, str]]:
    found: dict[tuple[str, str], None] = {}
    for site in builder.sites:
        target, hidden = site.statement.target, {loop.index for loop in site.loops}
        for node in walk(site.statement):
            if isinstance(node, Variable) and node is not target and node.name in builder.arrays.keys() - hidden:
                found[node.name, target.name] = None
    return list(found)


def _assembled(program: Program, data: dict[str, np.ndarray], reading: Reading, keep_matrices: bool) -> Graph:
    builder = Builder(program.body, program.declarations, data, reading, Store())
    if keep_matrices:
        given = {name: values for name, values in data.items() if name not in builder.layouts.sites_of}
        builder.evaluator.matrices = wide_matrices(given)
    builder.build_all()
    relations = [relation for _, group in sorted(builder.relations.items()) for relation in group]
    tables = _tables(relations)
    graph = Graph(builder.store, builder.arrays, relations, *tables, _edges(builder), data, builder=builder)
    graph.doubts = reading.doubts
    graph.choices = builder.findings.choices
    graph.warnings = list(builder.findings.warnings)
    _find_rings(graph, builder)
    _absorb_intervals(graph)
    checks.check(graph, builder.sites, builder.findings, reading)
    return graph


def _with_gated_prior(program: Program, data: dict[str, np.ndarray], reading: Reading) -> Graph | None:
    found = without_wide_precision(program.body, data)
    if found is None:
        return None
    body, more_data = found
    graph = _assembled(replace(program, body=body), data | more_data, Reading(reading.dialect), keep_matrices=True)
    graph.data = data
    return graph if is_as_written(graph) else None


def build_graph(inputs: Inputs, keep_matrices: bool = False) -> Graph:
    """With ``keep_matrices``, a wide design matrix or g-prior gets no cells. Only samplers can use such a graph."""
    program, reading, warnings = inputs.program, Reading(inputs.dialect), list[str]()
    if inputs.dialect != "nimble":
        refuse_nimble_syntax(program, inputs.dialect)
    with _room_to_recurse(), np.errstate(all="ignore"):
        data = _after_data_block(inputs, reading, warnings) if program.data_block else inputs.data
        body = expand_selection(replace(program, body=_in_bugs(program.body, inputs, data, reading)), data)
        program = replace(program, body=tuple(body))
        graph = _with_gated_prior(program, data, reading) if keep_matrices else None
        graph = graph or _assembled(program, data, reading, keep_matrices)
    graph.warnings[:0] = warnings
    return graph
