"""Draws from PyMC, or from any program that ArviZ reads, as a `Fit`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bugsvs.algebra.evaluate import evaluate
from bugsvs.algebra.traverse import ancestors
from bugsvs.errors import BugsError
from bugsvs.formula.labelling import labelled
from bugsvs.graph import Graph, build_graph
from bugsvs.graph.target import find_target
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.programs import NO_CELLS
from bugsvs.model import Model
from bugsvs.results import foreign
from bugsvs.results.arrays import select_nodes
from bugsvs.results.fit import Fit
from bugsvs.results.links import link_parameter_variables, name_links
from bugsvs.results.run import Run
from bugsvs.results.sources import draws_in, run_from_idata
from bugsvs.sampling import monitors
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.recording import Recorder
from bugsvs.sampling.selection_outputs import SelectionOutputs
from bugsvs.translate.parts import split_into_parts

if TYPE_CHECKING:
    import xarray as xr

_VALUES_AT_ONCE = 20_000_000


class _GivenDraws:
    """Works out from the unknowns' draws all that a run of our own would have recorded."""

    def __init__(self, graph: Graph, variables: Mapping[str, xr.DataArray]) -> None:
        self.graph = graph
        self.shape = next(iter(variables.values())).shape[:2]
        lower, upper = graph.bounds()
        self.states = np.tile(np.where(lower == upper, lower, np.nan), (int(np.prod(self.shape)), 1))
        self.used = set(graph.arrays)
        numbering = graph.numbering()
        for part in split_into_parts(graph):
            if part.free.any() and part.name in variables:
                values = variables[part.name].values
                if values.shape[2:] != part.cells.shape:
                    sizes = f"{values.shape[2:]} in the draws, but {part.cells.shape} in the model"
                    raise BugsError(f"the shape of {part.name} is {sizes}")
                self.states[:, numbering[part.cells].ravel()] = values.reshape(len(self.states), -1)
                self.used.add(part.name)

    def values(
        self, cells: np.ndarray, copied_from: np.ndarray = NO_CELLS, copies: np.ndarray = NO_CELLS
    ) -> np.ndarray:
        """By cell, chain and draw."""
        store, unknowns = self.graph.store, self.graph.unknowns.cell
        originals = self.graph.numbering()[copied_from]
        parts = []
        for states in np.array_split(self.states, 1 + len(self.states) * store.size // _VALUES_AT_ONCE):
            parts.append(evaluate(store, cells, np.r_[unknowns, copies], np.hstack([states, states[:, originals]])))
        return np.ascontiguousarray(np.concatenate(parts).T).reshape(len(cells), *self.shape)

    def is_known(self, cells: np.ndarray) -> np.ndarray:
        """Marks the cells that depend on no unknown without draws."""
        is_absent = np.isnan(self.states[0])
        if not is_absent.any():
            return np.ones(len(cells), bool)
        absent = self.graph.unknowns.cell[is_absent]
        return np.array([not ancestors(self.graph.store, cell)[absent].any() for cell in cells[:, None]], bool)

    def nodes(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        monitored = monitors.named(self.graph, names)
        cells = np.array(list(monitored.values()), np.int32)
        found = zip(monitored, self.values(cells), self.is_known(cells), strict=True)
        return {name: draws for name, draws, is_known in found if is_known}

    def add_selection(self, run: Run, plan: Plan) -> None:
        if len(absent := np.flatnonzero(plan.indicators.marks & np.isnan(self.states[0]))):
            hint = "For a model that was intervened on, name the indicators and leave out `model`."
            raise BugsError(f"there are no draws of the indicator {self.graph.describe(absent)}", hint=hint)
        recorder = Recorder(plan.target)
        selection = SelectionOutputs(plan, recorder)
        real, flag = recorder.kept
        tables = {
            "reals": self.values(real, *recorder.copies),
            "flags": (self.values(flag, *recorder.copies) != 0).astype(np.int8),
        }

        def placed() -> Memory:
            memory = Memory(self.graph.store, np.random.default_rng(0))
            plan.starter.place(memory, self.states[-1])
            return memory

        if selection.values_spared:
            block = selection.compress({"reals": tables["reals"].reshape(len(real), -1).T})
            tables |= {key: values.T.reshape(-1, *self.shape) for key, values in block.items()}
        selection.fill(run, tables.__getitem__, placed)
        run.effects = [effect for effect in run.effects if not np.isnan(effect.values).any()]


def _run_of(model: Model, variables: Mapping[str, xr.DataArray]) -> Run:
    graph, inputs, formula = build_graph(model._inputs), model._inputs, model._formula
    replay = _GivenDraws(graph, variables)
    if np.isnan(replay.states[0]).all():
        raise BugsError(f"the draws have none of the model's unknowns; they have {', '.join(list(variables)[:10])}")
    needed = [name for name in link_parameter_variables(inputs.program) if name in graph.arrays]
    nodes = replay.nodes([monitors.EVERYTHING, *needed, *(formula["internal"] if formula else [])])
    added = foreign.scalars({name: array for name, array in variables.items() if name not in replay.used})
    source = inputs.program.span.source
    run = Run(nodes | added, data=inputs.data)
    run.about = {"model_name": source.name, "model_text": source.text, "dialect": inputs.dialect}
    run.about["edges"] = [list(edge) for edge in graph.edges]
    plan = Plan(find_target(graph, NO_CELLS), specialised=False, sum_out=False)
    run.warnings += plan.indicators.warnings
    replay.add_selection(run, plan)
    name_links(run, inputs.program)
    return run if formula is None else labelled(run, formula)


def from_idata(idata: Any, model: Model | None = None, indicators: Sequence[str] | str | None = None) -> Fit:
    """Model probabilities, tables, plots and the report for draws that PyMC made.

    Parameters
    ----------
    idata
        What ``pm.sample`` returned, or the path of its NetCDF file.
    model
        The bugsvs model whose ``pymc`` was sampled. It gives the indicators, their priors, Bayes factors and effects.
        The prior is that of the BUGS text, so a term that was added in PyMC counts as evidence.
    indicators
        The variables or elements that choose between models. Without a ``model`` they are by default the variables
        that hold only zeros and ones.

    Returns
    -------
    Fit
        Without a ``model``, elements are named by their coordinates, as in ArviZ.
    """
    source = os.fspath(idata) if isinstance(idata, str | os.PathLike) else "the inference data"
    idata = foreign.open_netcdf(idata) if isinstance(idata, str | os.PathLike) else idata
    names = [indicators] if isinstance(indicators, str) else indicators
    if model is None:
        return Fit(draws_in(run_from_idata(idata, source), source, names))
    if not isinstance(model, Model):
        hint = "For a model written in PyMC, leave out `model` and name the `indicators`."
        raise BugsError(f"model must come from bugsvs.load, but it is a {type(model).__name__}", hint=hint)
    with np.errstate(all="ignore"):
        run = _run_of(model, foreign.posterior_of(idata, source))
    foreign.add_statistics(run, idata)
    if names is not None and set(select_nodes(run.nodes, names)) != {node.name for node in run.indicators}:
        run = draws_in(run, source, names)
    return Fit(run, model)
