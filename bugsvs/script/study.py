"""One compiled model in a script, with its initial values, its monitors and its draws."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bugsvs.errors import BugsError
from bugsvs.graph import build_graph
from bugsvs.inputs import Inputs, read_inputs
from bugsvs.limits import CHAINS
from bugsvs.results.fit import Fit
from bugsvs.sampling.job import Job, Settings
from bugsvs.sampling.trial import tried_job
from bugsvs.script.lookahead import Lookahead
from bugsvs.script.monitors import Monitor, Window, matching
from bugsvs.script.simulation import Simulation

_SHORTEST_BURN_IN = 1000


class ScriptModel:
    def __init__(self, file: Path, inputs: Inputs, chains: int) -> None:
        CHAINS.enforce(chains, "this model")
        self._file, self.inputs, self.graph = file, inputs, build_graph(inputs)
        self.inits: list[list[Path]] = [[] for _ in range(chains)]
        self.next_chain = 1
        self.monitors: dict[str, dict[str, Monitor]] = defaultdict(dict)
        """By type, then by node."""
        self.dic: Monitor | None = None
        self.simulation: Simulation | None = None

    @property
    def iteration(self) -> int:
        return self.simulation.iteration if self.simulation else 0

    def chain_index(self, chain: int) -> int:
        if chain > len(self.inits):
            raise BugsError(f"there is no chain {chain}: the model was compiled with {len(self.inits)}")
        return chain - 1

    def elements(self, node: str) -> list[str]:
        array = self.graph.arrays.get(node.partition("[")[0])
        if array is None:
            return [node] if node == "deviance" else []
        return matching(array.elements(np.flatnonzero(array.cells >= 0)), node)

    def job(self, ahead: Lookahead, seed: int, sampler: str) -> tuple[Job, int]:
        """A job that keeps all that the script will ask for, and how many sweeps of its burn-in the script counts."""
        inputs = self.inputs
        if any(self.inits):
            given = read_inputs(self._file, inputs.data, self.inits, inputs.dialect)
            inputs = replace(inputs, inits=given.inits, warnings=inputs.warnings + given.warnings)
        wanted = [name for nodes in self.monitors.values() for name in nodes]
        counted = 0 if wanted or self.dic else ahead.burn_in
        for node in ahead.monitors:
            names, variable = self.elements(node), node.partition("[")[0]
            wanted += [variable] if names and names == self.elements(variable) else names
        burn_in, dic = max(counted, _SHORTEST_BURN_IN), ahead.dic or self.dic is not None
        settings = Settings(len(self.inits), burn_in, seed=seed, monitor=wanted, sampler=sampler, dic=dic)
        return tried_job(inputs, settings, self.graph), counted

    def draws(
        self, node: str, kind: str, window: Window, warn: Callable[[list[str]], None]
    ) -> tuple[dict[str, np.ndarray], dict[str, int], dict[str, int]]:
        """By node: the draws, the first iteration and the thinning."""
        names, groups = matching(self.monitors[kind], node), defaultdict(list)
        for name in names:
            groups[self.monitors[kind][name]].append(name)
        nodes: dict[str, np.ndarray] = {}
        start: dict[str, int] = {}
        thin: dict[str, int] = {}
        chains = slice(window.first - 1, window.last)
        for monitor, members in groups.items():
            iterations = window.iterations(monitor, self.iteration)
            if self.simulation is None or not len(iterations) or not self.inits[chains]:
                continue
            run = self.simulation.run(iterations, chains)
            run.nodes, run.log_likelihood = {name: run.nodes[name] for name in members}, {}
            warn(Fit(run).warnings)
            nodes |= run.nodes
            start |= dict.fromkeys(members, int(iterations[0]))
            thin |= dict.fromkeys(members, monitor.thin * window.thin)
        return {name: nodes[name] for name in names if name in nodes}, start, thin
