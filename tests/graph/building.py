"""Graphs from model text, and their values, for tests that need no sampler."""

import json
from pathlib import Path

import numpy as np
import pytest

from bugsvs.algebra.cells import Cells
from bugsvs.algebra.evaluate import evaluate
from bugsvs.algebra.store import Store
from bugsvs.errors import Source
from bugsvs.graph import build_graph
from bugsvs.inputs import read_inputs

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference material in ../shared")


def graph_of(body, dialect="jags", **data):
    return build_graph(read_inputs(Source("model.bug", f"model {{\n{body}\n}}"), data or None, dialect=dialect))


def example_inputs(name):
    model = ROOT / "models" / name / f"{name}.bug"
    return read_inputs(model, model.with_suffix(".data.txt"))


def case_inputs(path):
    case = json.loads(path.read_text())
    data, inits = ([path.parent / name for name in case.get(role, [])] for role in ("data", "inits"))
    return read_inputs(path.parent / case["model"], data, inits)


def at(graph, cells, **values):
    """The cells in each state. Values have a first axis of states; elements that are not unknowns are passed over."""
    count = len(next(iter(values.values()))) if values else 1
    states, numbering = np.full((count, len(graph.unknowns.cell)), np.nan), graph.numbering()
    for name, value in values.items():
        own = graph.arrays[name].cells
        rows = np.where(own >= 0, numbering[own], -1)
        states[:, rows[rows >= 0]] = np.reshape(value, (count, -1))[:, rows >= 0]
    return evaluate(graph.store, np.ravel(cells), graph.unknowns.cell, states)


def value_of(graph, name, **values):
    return at(graph, graph.arrays[name].cells, **values).reshape(-1, *graph.arrays[name].shape)


def log_joint(graph, **values):
    return at(graph, graph.nodes.term, **values).sum(axis=1)


def unfolded(function, *arguments):
    """Applies a function of cells to unknowns, and evaluates it at the arguments, so that no constant is folded."""
    store, arrays = Store(), [np.asarray(argument, float) for argument in arguments]
    cells = [Cells(store, store.unknowns(array.size).reshape(array.shape)) for array in arrays]
    with np.errstate(all="ignore"):
        result = function(*cells)
    state = np.concatenate([array.ravel() for array in arrays])[None]
    unknowns = np.concatenate([c.ids.ravel() for c in cells])
    return evaluate(store, result.ids.ravel(), unknowns, state).reshape(result.shape)
