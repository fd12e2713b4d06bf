"""Says which cells a run records, and turns the recorded blocks into named results."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from bugsvs.algebra.evaluate import evaluate
from bugsvs.algebra.linear import dot
from bugsvs.algebra.ops import Op
from bugsvs.graph.target import likelihood_terms
from bugsvs.interpreter.memory import Memory
from bugsvs.results.run import Run
from bugsvs.sampling.chain import Block
from bugsvs.sampling.monitors import DEVIANCE
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.recording import DRAWS_IN_BATCH, Recorder
from bugsvs.sampling.selection_outputs import Places, SelectionOutputs
from bugsvs.sampling.steps.base import TALLY_SIZE
from bugsvs.sampling.steps.nuts import Nuts
from bugsvs.sampling.submodels.visits import BalancedVisits

_STATISTICS = ("diverging", "energy")


def _by_column(blocks: Sequence[Sequence[Block]], key: str) -> np.ndarray:
    """An array by column, chain and row. Chains that were stopped early cut all to their length."""
    rows = min(sum(len(block[key]) for block in chain) for chain in blocks)
    table = np.empty((blocks[0][0][key].shape[1], len(blocks), rows), blocks[0][0][key].dtype)
    for number, chain in enumerate(blocks):
        done = 0
        for block in chain:
            part = block[key][: rows - done]
            table[:, number, done : done + len(part)] = part.T
            done += len(part)
    return table


class Outputs:
    def __init__(self, plan: Plan, monitored: dict[str, int], dic: bool) -> None:
        self.plan, self.graph, self.recorder = plan, plan.graph, Recorder(plan.target)
        recorder, monitored = self.recorder, dict(monitored)
        if dic or monitored.get(DEVIANCE) == -1:
            self._data_nodes, self._log_likelihood = likelihood_terms(self.graph)
            if monitored.get(DEVIANCE, -1) == -1:
                monitored[DEVIANCE] = int(dot(-2.0, self._log_likelihood).ids)
        self._names = list(monitored)
        self._doubts = recorder.keep_flags(np.array([cell for cell, _ in self.graph.doubts], int))
        self._dic = dic
        if dic:
            self._pointwise = recorder.keep(self._log_likelihood.ids)
            self._parents = np.flatnonzero(plan.target.unknowns_behind(self._log_likelihood.ids))
            self._parent_means = recorder.average(self.graph.unknowns.cell[self._parents])
        flagged = {cell for group in plan.indicators.groups if group.role == "term" for cell in group.reported.tolist()}
        real = {name: cell for name, cell in monitored.items() if cell not in flagged}
        self._real = dict(zip(real, recorder.keep(np.array(list(real.values()), int)).tolist(), strict=True))
        self._statistics = self._record_statistics()
        self._visits = BalancedVisits(plan, recorder)
        self.selection = SelectionOutputs(plan, recorder)
        self._flagged = {name: self.selection.flag_of[cell] for name, cell in monitored.items() if cell in flagged}

    def _record_statistics(self) -> dict[str, int]:
        """The column of each. The kinds of NUTS that may sleep have none."""
        nuts = next((m for m in self.plan.methods if isinstance(m, Nuts) and not m.may_sleep), None)
        if nuts is None:
            return {}
        cells = self.graph.cells(np.array([nuts.statistic_cells[name] for name in _STATISTICS]))
        return dict(zip(_STATISTICS, self.recorder.keep(self.recorder.from_chain(cells).ids).tolist(), strict=True))

    @property
    def places(self) -> Places:
        """Saved with a run, so that any later version can put names to its draws."""
        nodes = {
            n: ("flags", self._flagged[n]) if n in self._flagged else ("reals", self._real[n]) for n in self._names
        }
        return {"nodes": nodes, "log_likelihood": self._pointwise_places} | self.selection.places

    @property
    def _pointwise_places(self) -> dict[str, tuple[str, int]]:
        if not self._dic:
            return {}
        relations, nodes = self.graph.relations, self.graph.nodes
        names = (relations[nodes.relation[node]].node_name(nodes.row[node]) for node in self._data_nodes)
        return {name: ("reals", column) for name, column in zip(names, self._pointwise.tolist(), strict=True)}

    def compress(self, block: Block) -> Block:
        for column, (_, error) in zip(self._doubts, self.graph.doubts, strict=True):
            if block["flags"][:, column].any():
                raise error
        return self.selection.compress(block)

    def _plug_in_deviance(self, means: np.ndarray) -> dict[str, float]:
        graph, table = self.graph, self.graph.unknowns
        state = np.where(self.plan.target.pinned, graph.bounds()[0], np.nan)
        if means.shape[-1]:
            state[self._parents] = means[self._parent_means].mean(axis=(1, 2))
        terms = evaluate(graph.store, self._log_likelihood.ids, table.cell, state[None])[0]
        names = np.array([relation.array.name for relation in graph.relations])[graph.nodes.relation[self._data_nodes]]
        found = {}
        for name in dict.fromkeys(names.tolist()):
            discrete = table.discrete & self.plan.target.unknowns_behind(self._log_likelihood.ids[names == name])
            found[name] = np.nan if discrete.any() else float(-2 * terms[names == name].sum())
        return found

    def _bad_subscript(self, cell: int) -> list[str]:
        spans = [span for cells, span in self.graph.choices if (cells.ids == cell).any()]
        return [
            f"{span.place}: a subscript in {span.text} left its range. Such states were given probability 0, "
            "which narrows the prior. Bound the subscript if that is meant."
            for span in spans[:1]
            if self.graph.store.op[cell] == Op.SELECT
        ]

    def run_from(self, blocks: Sequence[Sequence[Block]], placed: Callable[[], Memory]) -> Run:
        @functools.cache
        def table(key: str) -> np.ndarray:
            found = _by_column(blocks, key)
            return found[..., : table("reals").shape[-1] // DRAWS_IN_BATCH] if key == "means" else found

        places = self.places
        run = Run({name: table(key)[column] for name, (key, column) in places["nodes"].items()})
        self.selection.fill(run, table, placed)
        self._visits.fill(run, table)
        run.sample_stats = {name: table("reals")[column] for name, column in self._statistics.items()}
        run.sample_stats["diverging"] = run.sample_stats.get("diverging", np.zeros(table("reals").shape[1:])) > 0
        if self._dic:
            run.log_likelihood = {name: table(key)[column] for name, (key, column) in places["log_likelihood"].items()}
            run.plug_in_deviance = self._plug_in_deviance(table("means"))
        tallies = np.array([chain[-1]["tallies"][-1] for chain in blocks])
        run.warnings += self._bad_subscript(int(tallies[:, 0].max()))
        run.about["acceptance"] = {}
        for method, tally in zip(self.plan.methods, tallies[:, 1:].sum(axis=0).reshape(-1, TALLY_SIZE), strict=True):
            remarks = method.remarks(tally)
            run.warnings += remarks.warnings
            run.about["acceptance"] |= {move: float(rate) for move, rate in remarks.acceptance.items()}
        return run
