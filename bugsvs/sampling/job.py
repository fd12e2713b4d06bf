"""A model with its settings: it makes chains, and gathers their draws. The same inputs always give the same job."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bugsvs.errors import BugsError
from bugsvs.graph import build_graph
from bugsvs.graph.model import Graph
from bugsvs.graph.reach import prior_only_warnings
from bugsvs.graph.target import find_target
from bugsvs.inputs import Inputs
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.programs import NO_CELLS
from bugsvs.results.links import link_parameter_variables
from bugsvs.results.run import Run
from bugsvs.sampling import monitors
from bugsvs.sampling.chain import Block, Chain
from bugsvs.sampling.dispersal import dispersed_start
from bugsvs.sampling.engine.checking import agrees_with_graph
from bugsvs.sampling.outputs import Outputs
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.starting import given_values
from bugsvs.sampling.submodels.product_space import use_product_space

_LARGE_MODEL = 200_000
_VALUES_KEPT_UNASKED = 40_000_000


@dataclass(frozen=True)
class Settings:
    chains: int = 4
    burn_in: int | None = None
    thin: int = 1
    seed: int = 0
    monitor: Sequence[str] | None = None
    sampler: str = "auto"
    dic: bool = False
    link_map: str | float = "auto"
    evidence: bool = False
    sum_out: bool = True
    replaces_engine: bool = False
    """Whether a product space is to take the engine's place; see ``trial``."""


class Job:
    def __init__(self, inputs: Inputs, settings: Settings, graph: Graph | None = None) -> None:
        """A ``graph`` of the inputs spares building one. The job adds cells to it, so it must be fresh."""
        began = time.perf_counter()
        self.inputs, self.settings = inputs, settings
        self.graph = graph or build_graph(inputs, keep_matrices=True)
        asked = settings.monitor
        monitored = monitors.by_default(self.graph) if asked is None else monitors.named(self.graph, asked)
        self._notices = prior_only_warnings(self.graph, monitored)
        target = find_target(self.graph, NO_CELLS)
        self._given = [given_values(self.graph, inits) for inits in inputs.inits or [{}]]
        self.plan = Plan(target, settings.sampler == "auto", settings.link_map, sum_out=settings.sum_out)
        with np.errstate(all="ignore"):
            if self.plan.engine is not None and not agrees_with_graph(self.plan.engine, self._placed()):
                self.plan = Plan(target, specialised=False, sum_out=settings.sum_out)
                self._notices.append("The selection engine could not confirm its density, so the general sampler ran.")
        if settings.sampler == "auto":
            use_product_space(self.plan, inputs, self.burn_in, settings.sum_out, settings.replaces_engine)
        if asked is None and self.plan.link is not None:
            monitored |= monitors.fitted_means(self.plan.link.data)
        if self.plan.indicators.groups:
            needed = [name for name in link_parameter_variables(inputs.program) if name in self.graph.arrays]
            monitored |= monitors.named(self.graph, needed)
        self.outputs = Outputs(self.plan, monitored, settings.dic)
        self.columns = self.outputs.recorder.columns
        self.compile_seconds = time.perf_counter() - began

    @property
    def burn_in(self) -> int:
        if self.settings.burn_in is not None:
            return self.settings.burn_in
        return 1000 if self.plan.size < _LARGE_MODEL else 300

    @property
    def values_per_draw(self) -> int:
        """How many stored values one draw of one chain takes. An indicator takes an eighth of one."""
        return 1 + self.columns.reals - self.outputs.selection.values_spared + self.columns.flags // 8

    @property
    def default_draws(self) -> int:
        affordable = min(
            _VALUES_KEPT_UNASKED / self.values_per_draw / self.settings.chains, 25_000_000 / self.plan.size
        )
        return next((draws for draws in (10_000, 5000, 2000, 1000) if draws <= affordable), 500)

    @property
    def warnings(self) -> list[str]:
        of_inits = dict.fromkeys(warning for _, warnings in self._given for warning in warnings)
        return [*self.inputs.warnings, *self.graph.warnings, *of_inits, *self.plan.warnings, *self._notices]

    def _placed(self) -> Memory:
        memory = Memory(self.graph.store, np.random.default_rng(0))
        self.plan.starter.place(memory, self._given[0][0])
        return memory

    def _chain(self, number: int) -> Chain:
        rng = np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=(number,)))
        chain = Chain(self.plan, self.columns, self.burn_in, self.settings.thin, rng)
        chain.compress = self.outputs.compress
        return chain

    def _place_apart(self, memory: Memory, number: int) -> None:
        """The user's initial values win, also where they cannot hold together with the dispersed ones."""
        given = self._given[min(number, len(self._given) - 1)][0]
        is_open = np.isnan(given)
        apart = dispersed_start(self.plan.indicators, number, memory.rng)
        if not np.isnan(apart[is_open]).all():
            with suppress(BugsError):
                self.plan.starter.place(memory, np.where(is_open, apart, given))
                if (memory.values[self.graph.unknowns.cell] == given)[self.plan.target.sampled & ~is_open].all():
                    return
        self.plan.starter.place(memory, given)

    def start(self, number: int) -> Chain:
        """Chain ``number``, counted from 0, at its first state."""
        began, chain = time.perf_counter(), self._chain(number)
        with np.errstate(all="ignore"):
            self._place_apart(chain.memory, number)
        self.compile_seconds += time.perf_counter() - began
        return chain

    def restore(self, number: int, state: dict[str, np.ndarray]) -> Chain:
        chain = self._chain(number)
        chain.restore(state)
        return chain

    def finish(self, blocks_by_chain: Sequence[Sequence[Block]], timing: dict[str, float]) -> Run:
        run, source = self.outputs.run_from(blocks_by_chain, self._placed), self.inputs.program.span.source
        run.timing = {"compile_s": self.compile_seconds, **timing}
        run.warnings = self.warnings + run.warnings
        run.about |= {
            "model_name": source.name,
            "model_text": source.text,
            "dialect": self.inputs.dialect,
            "seed": self.settings.seed,
            "burn_in": self.burn_in,
            "thin": self.settings.thin,
            "plan": self.plan.describe(),
            "edges": [list(edge) for edge in self.graph.edges],
        }
        return run
