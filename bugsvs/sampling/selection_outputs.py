"""What a run records of indicators and effects, and the estimates that follow."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp

from bugsvs.algebra import ops
from bugsvs.algebra.cells import random
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import sqrt
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.programs import NO_CELLS
from bugsvs.results.run import Effect, Indicator, Run
from bugsvs.sampling.chain import Block
from bugsvs.sampling.engine.enumeration import Exact, can_enumerate, enumerate_models
from bugsvs.sampling.engine.method import Engine
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.prior_chain import sample_prior
from bugsvs.sampling.recording import Recorder
from bugsvs.sampling.refit import Refit
from bugsvs.sampling.submodels.product_space import ProductSpace
from bugsvs.selection.model_prior import ModelPrior, model_prior

Places = dict[str, dict[str, tuple[str, int]]]
"""By kind of result and by name, the array of a block and the column that hold its draws."""

_BATCHES, _MOST_EFFECTS, _MOST_IN_A_DRAW, _EXACT_MODELS_KEPT = 100, 300, 100, 2000
_RARELY_IN = 0.005


def _coarsened(means: np.ndarray) -> np.ndarray:
    size = max(1, means.shape[-1] // _BATCHES)
    count = means.shape[-1] // size
    return means[..., : count * size].reshape(*means.shape[:-1], count, size).mean(axis=-1)


class SelectionOutputs:
    def __init__(self, plan: Plan, recorder: Recorder) -> None:
        self.plan, self.graph, self.engine = plan, plan.graph, plan.engine
        self._is_product_space = any(isinstance(method, ProductSpace) for method in plan.methods)
        self._ranked = [group for group in plan.indicators.groups if not group.per_unit]
        self._gates = [group for group in plan.indicators.groups if group.per_unit]
        self._gates += [] if self._is_product_space else plan.indicators.latent_gates
        self.groups = self._ranked + self._gates
        self._columns = [(recorder.keep_flags if g.role == "term" else recorder.keep)(g.reported) for g in self.groups]
        self.flag_of = {
            cell: column
            for group, columns in zip(self.groups, self._columns, strict=True)
            if group.role == "term"
            for cell, column in zip(group.reported.tolist(), columns.tolist(), strict=True)
        }
        self._chance_of: dict[int, int] = {}
        self._hyper = NO_CELLS
        self._exact: Exact | None = None
        self._prior: ModelPrior | None = None
        self._refit: Refit | None = None
        self._enumerable = self.engine is not None and can_enumerate(self.engine)
        if self.engine is not None:
            self._record_engine(self.engine, recorder)
        self._record_effects(recorder)

    def _record_engine(self, engine: Engine, recorder: Recorder) -> None:
        graph, gates, priors = self.graph, engine.regression.gates, engine.priors
        loose = ~priors.tied & (gates.ids != ops.ONE)
        x, mean, precision = map(graph.cells, (engine.coefficients.cell, priors.mean, priors.diagonal))
        from_prior = engine.others.from_prior(mean + random(Op.DRAW_NORMAL, x) / sqrt(precision))
        recorder.redraw(x[loose], gates[loose], from_prior[loose])
        for pseudoprior in engine.pseudopriors:
            recorder.redraw(
                graph.cells(graph.unknowns.cell[[pseudoprior.unknown]]), pseudoprior.in_use, pseudoprior.from_prior
            )
        if engine.regression.errors is not None:
            columns = recorder.average(recorder.from_chain(graph.cells(engine.chances[: engine.binaries])).ids)
            self._chance_of = dict(zip(engine.selectors.tolist(), columns.tolist(), strict=False))
        if self._enumerable:
            self._hyper = recorder.keep(
                recorder.from_chain(graph.cells(graph.unknowns.cell[engine.selectors[engine.discretes :]])).ids
            )

    def _record_effects(self, recorder: Recorder) -> None:
        """It comes last, so that the effects are the last columns."""
        regression, self._effects, self._effect_names = self.plan.regression, NO_CELLS, list[str]()
        if regression is None:
            self._switch = NO_CELLS
            return
        self._switch = np.full(len(regression.coefficients), -1)
        if (engine := self.engine) is not None:
            selector = np.repeat(np.arange(len(engine.selectors)), np.diff(engine.touched_first))
            binary = selector < engine.binaries
            self._switch[engine.touched[binary]] = [
                self.flag_of.get(c, -1) for c in engine.reported[selector[binary]].tolist()
            ]
            self._switch[~regression.gates.known] = -1
        gated = ~regression.gates.known
        chosen = gated & self.plan.indicators.governed[regression.coefficients] | (self._switch >= 0)
        cells = self.graph.cells(self.graph.unknowns.cell[regression.coefficients[chosen]])
        self._effect_names, self._switch = self.graph.names(cells.ids), self._switch[chosen]
        self._effects = recorder.keep((regression.gates[chosen] * recorder.from_chain(cells)).ids)

    @property
    def values_spared(self) -> int:
        return len(self._effects) - 2 * _MOST_IN_A_DRAW if len(self._effects) > _MOST_EFFECTS else 0

    @property
    def places(self) -> Places:
        indicators = {
            name: (key, column)
            for group, columns in zip(self.groups, self._columns, strict=True)
            for key in ["flags" if group.role == "term" else "reals"]
            for name, column in zip(group.names, columns.tolist(), strict=True)
        }
        names = [] if self.values_spared else self._effect_names
        effects = {name: ("reals", int(self._effects[k])) for k, name in enumerate(names)}
        switches = {name: ("flags", int(self._switch[k])) for k, name in enumerate(names) if self._switch[k] >= 0}
        return {"indicators": indicators, "effects": effects, "switches": switches}

    def compress(self, block: Block) -> Block:
        """Of very many effects, keeps only those that are not zero, each beside its number."""
        if not self.values_spared:
            return block
        others, effects = np.split(block["reals"], [self._effects[0]], axis=1)
        draw, number = np.divmod(np.flatnonzero(effects != 0), effects.shape[1])  # faster than np.nonzero
        place = np.arange(len(draw)) - np.searchsorted(draw, draw)
        kept, fits = np.zeros((len(effects), _MOST_IN_A_DRAW, 2), np.float32), place < _MOST_IN_A_DRAW
        kept[draw[fits], place[fits]] = np.stack([number + 1, effects[draw, number]], axis=1)[fits]
        return block | {"reals": others.copy(), "effects": kept.reshape(len(kept), -1)}

    def _effects_from(self, table: Callable[[str], np.ndarray]) -> list[Effect]:
        if not self.values_spared:
            flags, values = table("flags"), table("reals")
            return [
                Effect(name, values[column], flags[switch] != 0 if switch >= 0 else values[column] != 0)
                for name, column, switch in zip(self._effect_names, self._effects, self._switch, strict=True)
            ]
        numbers, values = table("effects")[0::2], table("effects")[1::2]
        if numbers[-1].any():
            return []
        place, chain, draw = np.nonzero(numbers)
        number = numbers[place, chain, draw].astype(int) - 1
        counts, found = np.bincount(number), []
        for k in np.sort(np.argsort(-counts)[: min(_MOST_EFFECTS, int((counts > _RARELY_IN * numbers[0].size).sum()))]):
            own, dense = number == k, np.zeros(numbers.shape[1:])
            dense[chain[own], draw[own]] = values[place[own], chain[own], draw[own]]
            found.append(Effect(self._effect_names[k], dense, dense != 0))
        return found

    def _add_exact(self, run: Run, engine: Engine, exact: Exact, unknowns: np.ndarray) -> None:
        bit_of = {unknown: bit for bit, unknown in enumerate(engine.selectors.tolist())}
        if any(node.role != "term" for node in run.indicators):
            return
        states = np.empty((len(exact.states), len(unknowns)), np.int8)
        for column, (unknown, node) in enumerate(zip(unknowns.tolist(), run.indicators, strict=True)):
            if unknown not in bit_of and np.ptp(node.states):
                return
            states[:, column] = exact.states >> bit_of[unknown] & 1 if unknown in bit_of else node.states[0, 0]
        if sum(unknown in bit_of for unknown in unknowns.tolist()) < engine.binaries:
            return
        log_probabilities = exact.log_probabilities
        for node, bits in zip(run.indicators, states.T, strict=True):
            node.exact = min(float(exact.probabilities[bits != 0].sum()), 1.0)
            inside, outside = (logsumexp(np.r_[-np.inf, log_probabilities[marks]]) for marks in (bits != 0, bits == 0))
            node.log_odds = float(inside - outside)
        best = np.argsort(-exact.probabilities, kind="stable")[:_EXACT_MODELS_KEPT]
        if not self._gates:
            run.exact_models = states[best], exact.probabilities[best]
            run.about["exact_sizes"] = np.bincount(states.sum(axis=1), exact.probabilities).tolist()

    @cached_property
    def _order(self) -> np.ndarray:
        """From the order of the statements to that of each array's elements."""
        names = [name.partition("[") for group in self.groups for name in group.names]
        first = {name: k for k, (name, _, _) in reversed(list(enumerate(names)))}
        keys = [(first[name], [int(k) for k in re.findall(r"\d+", index)]) for name, _, index in names]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__))

    def refitted_models(self, run: Run) -> dict[tuple[int, ...], float]:
        """The probability of each of a few models, owing nothing to the draws. The run has no gates of units."""
        assert self._refit is not None
        model = np.array([node.states[0, 0] for node in run.indicators])[self._order.argsort()]
        models, probabilities = self._refit.probabilities(model)
        return dict(zip(map(tuple, models[:, self._order].tolist()), probabilities.tolist(), strict=True))

    def _put_in_order(self, run: Run) -> None:
        order, log_prior = self._order, run.model_log_prior
        run.indicators = [run.indicators[k] for k in order]
        if log_prior is not None:
            run.model_log_prior = lambda states: log_prior(states[:, order.argsort()])
        if run.exact_models is not None:
            run.exact_models = run.exact_models[0][:, order], run.exact_models[1]

    def _indicators(self, table: Callable[[str], np.ndarray], prior: ModelPrior) -> list[Indicator]:
        means = _coarsened(table("means")) if self._chance_of else None
        found: list[Indicator] = []
        for group, columns in zip(self.groups, self._columns, strict=True):
            advice, role = self.plan.advice(group), group.role
            for k, (unknown, column) in enumerate(zip(group.unknowns.tolist(), columns, strict=True)):
                states = table("flags")[column] if role == "term" else table("reals")[column].astype(np.int32)
                node = Indicator(group.names[k], states, role, advice=advice, in_when=group.in_when[k])
                node.per_unit = group.per_unit
                if role == "term" and means is not None and unknown in self._chance_of:
                    node.batch_means = means[self._chance_of[unknown]]
                if not np.isnan(prior.inclusion[len(found)]):
                    node.prior = float(prior.inclusion[len(found)])
                node.value_priors = [list(pair) for pair in prior.of_values.get(len(found), {}).items()]
                found.append(node)
        return found

    def _model_prior(self, placed: Callable[[], Memory]) -> ModelPrior:
        """That over models is of the ranked indicators alone, which come first."""
        parts = [self.plan.indicators.among(groups) for groups in (self._ranked, self._gates) if groups]
        priors = [model_prior(part, partial(sample_prior, part, placed)) for part in parts]
        found = ModelPrior(np.concatenate([prior.inclusion for prior in priors]), of_values=priors[0].of_values)
        if self._ranked and (log_prior := priors[0].log_prior) is not None:
            found.log_prior = lambda states: log_prior(states[:, : len(priors[0].inclusion)])
        return found

    def fill(self, run: Run, table: Callable[[str], np.ndarray], placed: Callable[[], Memory]) -> None:
        """``table`` gives recorded values by column, chain and row; ``placed`` a memory in a possible state."""
        if not self.groups:
            return
        if self._prior is None:
            self._prior = self._model_prior(placed)
        run.indicators = self._indicators(table, self._prior)
        run.model_log_prior = self._prior.log_prior
        run.effects = self._effects_from(table)
        if self.engine is not None and self._enumerable:
            with np.errstate(all="ignore"):
                self._exact = self._exact or enumerate_models(
                    self.engine, placed(), table("reals")[self._hyper].ravel()
                )
            if self._exact is not None:
                self._add_exact(run, self.engine, self._exact, np.concatenate([g.unknowns for g in self.groups]))
        if self._ranked and not self._is_product_space:
            indicators = self.plan.indicators.among(self._ranked)
            self._refit = self._refit or Refit(self.plan, indicators, placed, self._prior.log_prior)
            self._refit.judge([node for node in run.indicators if not node.per_unit])
        self._put_in_order(run)
