"""A product space that tunes itself: burn-in fits each sub-model, and the chain jumps between the fits."""

from __future__ import annotations

import itertools

import numpy as np

from bugsvs.algebra.evaluate import evaluate
from bugsvs.errors import BugsError
from bugsvs.graph.target import Target
from bugsvs.inputs import Inputs
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.native import ints
from bugsvs.sampling.engine.method import Engine
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.steps.base import Method, Remarks, Step
from bugsvs.sampling.steps.gibbs import possible_values
from bugsvs.sampling.steps.link_jump import LinkJump
from bugsvs.sampling.steps.sums import fixed_sums
from bugsvs.sampling.submodels import jumps
from bugsvs.sampling.submodels.conditioning import conditioned
from bugsvs.sampling.submodels.jumps import JumpTally
from bugsvs.sampling.submodels.member import SubChain, SubModel
from bugsvs.sampling.submodels.proposal import windows_of

_MOST_MODELS, _FEW_MODELS = 32, 8
_MOST_CHOICES = 12
_MOST_STATES_LISTED = 4096
_SHARE_SPREAD_EVENLY = 0.5
"""Each of K models is aimed at no less than this over K of the visits, before the shares are rescaled."""
_POOR_ACCEPTANCE, _RARE_PLAIN_JUMPS = 0.1, 0.03
_FEWEST_VISITS_TO_LEARN, _PRIOR_VISITS = 50, 10


class ProductSpace(Method):
    """Reversible jumps between fitted sub-models, with balanced visits. ``jumps`` gives the acceptance ratios."""

    def __init__(
        self, plan: Plan, inputs: Inputs, index: np.ndarray, states: np.ndarray, burn_in: int, sum_out: bool
    ) -> None:
        """``states`` has a row of values of the unknowns ``index`` for each sub-model."""
        self.blankets = plan.blankets
        self.graph = plan.graph
        self.index = index
        self.states = states
        self.burn_in = burn_in
        self.unknowns = np.flatnonzero(plan.target.sampled)
        parts = (conditioned(inputs, plan.graph, index, state) for state in states)
        self.models = [SubModel(plan.target, part, sum_out) for part in parts]
        self.allows_plain_jumps = windows_of(plan) is None and all(
            windows_of(model.plan) is None and (model.sampled_in_whole >= 0).all() for model in self.models
        )
        slot_of: dict[tuple[str, int], int] = {}
        for model in self.models:
            names = model.proposal.coordinate_names()
            model.slots = np.array([slot_of.setdefault(name, len(slot_of)) for name in names], int)
        self.slots = len(slot_of)
        self.visits = self.graph.store.unknowns(len(states))
        self.log_boosts = self.graph.store.unknowns(len(states))

    def describe(self) -> list[str]:
        how = "each is fitted in burn-in, so pseudopriors do not matter"
        lines = [f"product space: {self.graph.describe(self.index)} chooses among {len(self.models)} models ({how})"]
        names = self.graph.names(self.graph.unknowns.cell[self.index])
        for state, model in zip(self.states, self.models, strict=True):
            label = ", ".join(f"{name}={value:g}" for name, value in zip(names, state, strict=True))
            lines += [f"  {label}: {line}" for method in model.plan.methods for line in method.describe()]
        return lines

    def start(self, memory: Memory) -> Step:
        return _WalkStep(self, memory)

    def remarks(self, tally: np.ndarray) -> Remarks:
        remarks = Remarks(acceptance={"model jumps": tally[JumpTally.ACCEPTANCE] / max(tally[JumpTally.JUMPS], 1)})
        index = self.graph.describe(self.index)
        if tally[JumpTally.BOOSTS_CUT]:
            remarks.warnings.append(
                f"A chain stayed very long at one value of {index}, whose model burn-in had fitted badly. "
                "The model probabilities cannot be trusted yet: use a longer burn-in."
            )
        if tally[JumpTally.DOUBTFUL_MODELS]:
            remarks.warnings.append(
                f"Within a model that {index} chooses, many moves met a wall or a narrow neck in the posterior, so "
                "part of it may be poorly explored. Check that a longer run gives the same figures."
            )
        if tally[JumpTally.MODELS_OF_MANY_MODES]:
            remarks.warnings.append(
                f"A model that {index} chooses has more separate modes than the jumps can cover, so its probability "
                "may be too low. If its labels can switch, order them in the prior."
            )
        return remarks


class _WalkStep(Step):
    def __init__(self, method: ProductSpace, memory: Memory) -> None:
        super().__init__()
        self.method = method
        table, count = method.graph.unknowns, len(method.models)
        normals, row = np.zeros(method.slots), np.zeros(len(method.unknowns))
        self.chains = [SubChain(model, memory, normals, row) for model in method.models]
        self.walk = jumps.ModelWalk(
            whole=memory.interpreter,
            refresh=method.blankets.refresh,
            width=len(row),
            state_cell=ints(table.cell[method.unknowns]),
            row=row,
            indices=len(method.index),
            index_cell=ints(table.cell[method.index]),
            index_values=np.ascontiguousarray(method.states, float),
            models=count,
            tasks=np.array([[(t.address, t.pointer) for t in chain.tasks] for chain in self.chains], np.int64),
            current=np.zeros(1, np.int32),
            slots=method.slots,
            normals=normals,
            share=np.zeros(count),
            log_boost=memory.values[method.log_boosts[0] :][:count],
            visits=memory.values[method.visits[0] :][:count],
            all_visits=np.zeros(count),
            plain_chance=np.zeros(1),
            tally=self.tally,
        )
        self.call = jumps.walk(self.walk)
        self.saved += [self.walk.current, self.walk.share, self.walk.plain_chance]
        self.saved += [array for chain in self.chains for array in chain.saved]

    def _balance(self, log_evidence: np.ndarray) -> None:
        log_probability = log_evidence - np.logaddexp.reduce(log_evidence)
        log_share = np.maximum(log_probability, np.log(_SHARE_SPREAD_EVENLY / len(log_probability)))
        self.walk.log_boost[:] = log_share - log_probability
        self.walk.share[:] = np.exp(log_share - np.logaddexp.reduce(log_share))

    def _allow_plain_jumps(self, chance: float) -> None:
        self.walk.plain_chance[0] = chance * self.method.allows_plain_jumps

    def prepare(self) -> None:
        log_evidence = np.array([chain.fit(self.method.burn_in // 2, self.keep_alive) for chain in self.chains])
        # A model whose fit failed gets no boost, and only plain jumps can reach it.
        is_fitted = np.isfinite(log_evidence)
        self._balance(np.where(is_fitted, log_evidence, log_evidence.max() if is_fitted.any() else 0.0))
        self.walk.current[0] = np.argmax(self.walk.share)
        self._allow_plain_jumps(_RARE_PLAIN_JUMPS)

    def learn(self, states: np.ndarray, done: float) -> None:
        """Corrects the boosts by the visits that they gave."""
        walk, jumps_made = self.walk, self.tally[JumpTally.JUMPS]
        if jumps_made * walk.share.min() < _FEWEST_VISITS_TO_LEARN:
            return
        self._balance(np.log(walk.all_visits + _PRIOR_VISITS) - walk.log_boost)
        is_poor = self.tally[JumpTally.ACCEPTANCE] < _POOR_ACCEPTANCE * jumps_made
        self._allow_plain_jumps(1.0 if is_poor else _RARE_PLAIN_JUMPS)
        walk.all_visits[:] = 0
        self.tally[:] = 0

    def settle(self) -> None:
        super().settle()
        self.tally[JumpTally.DOUBTFUL_MODELS] = sum(chain.is_doubtful() for chain in self.chains)
        self.tally[JumpTally.MODELS_OF_MANY_MODES] = sum(chain.has_too_many_modes for chain in self.chains)


def _possible_states(target: Target, index: np.ndarray) -> np.ndarray | None:
    """The joint values that the prior does not rule out; None if they are too many to list."""
    graph = target.graph
    lowest, stride, count = possible_values(graph, index)
    if not np.log(count).sum() <= np.log(_MOST_STATES_LISTED):
        return None
    axes = [low + step * np.arange(size) for low, step, size in zip(lowest, stride, count.astype(int), strict=True)]
    states = np.array(list(itertools.product(*axes)))
    others = np.setdiff1d(np.flatnonzero(target.sampled | target.pinned), index)
    terms = target.terms[~target.reached_from(others)[target.terms]]
    return states[np.isfinite(evaluate(graph.store, terms, graph.unknowns.cell[index], states).sum(axis=1))]


def _link_jump_suffices(plan: Plan, engine: Engine) -> bool:
    """Whether a real link has its jump, and the engine holds all that the other indicators cut off."""
    link = plan.link
    if link is None or not any(isinstance(method, LinkJump) for method in plan.methods):
        return False
    if not 0 < link.mean_response < (1 if link.is_probability else np.inf):  # the zeros or the ones trick
        return False
    cut = [np.flatnonzero(group.cut) for group in plan.indicators.groups if not group.is_link]
    return all(np.isin(unknowns, engine.unknowns).all() for unknowns in cut)


def _most_models(plan: Plan, index: np.ndarray) -> int:
    """How many sub-models are worth fitting one by one."""
    groups, engine = plan.indicators.groups, plan.engine
    if engine is None:
        return _FEW_MODELS if all(group.role == "term" for group in groups) else _MOST_MODELS
    if len(index) > 1 and _link_jump_suffices(plan, engine):
        return 0
    cutting = [group for group in groups if group.cuts.any()]
    if not cutting:
        return 0
    has_index = any(group.role == "model" for group in cutting)
    own = np.r_[index, np.flatnonzero(np.any([group.cut for group in cutting], axis=0))]
    changes_likelihood = plan.link is not None or engine.variant is not None
    if len(index) == 1 and changes_likelihood:
        return _MOST_MODELS
    if not np.isin(own, engine.unknowns).all():
        return _MOST_MODELS if has_index else _FEW_MODELS * (not changes_likelihood)
    # Unless the errors are normal, the engine knows an improbable model only by its rare visits.
    return _FEW_MODELS if has_index and engine.regression.errors is None else 0


def _without_parameters(plan: Plan, index: np.ndarray) -> np.ndarray:
    """Leaves to the sub-models the discrete unknowns that are more like parameters, such as a change point."""
    groups = plan.indicators.groups
    choosers = [g for g in groups if g.role != "model" or (g.cuts.any() and len(g.values) <= _MOST_CHOICES)]
    if not any(group.cuts.any() for group in choosers):
        return index
    return np.intersect1d(index, np.concatenate([group.unknowns for group in choosers]))


def can_replace_engine(plan: Plan, most_models: int = _MOST_MODELS) -> bool:
    """Whether the indicators are all of terms, and make few enough models."""
    if any(group.role != "term" or group.per_unit for group in plan.indicators.groups):
        return False
    states = _possible_states(plan.target, np.flatnonzero(plan.indicators.marks & plan.target.sampled))
    return states is not None and 1 < len(states) <= most_models


def use_product_space(plan: Plan, inputs: Inputs, burn_in: int, sum_out: bool, replaces_engine: bool = False) -> None:
    """Hands the plan over to a product space, if its indicators make few models and the engine will not do."""
    target, graph = plan.target, plan.graph
    index = np.flatnonzero(plan.indicators.marks & target.sampled)
    if not len(index):
        return
    if not (most := _MOST_MODELS if replaces_engine else _most_models(plan, index)):
        return
    if graph.unknowns.loosely_bounded.any() or graph.nodes.ring.any() or fixed_sums(target):
        return
    states = _possible_states(target, index)
    if states is None or len(states) > most:
        index = _without_parameters(plan, index)
        states = _possible_states(target, index)
    if states is None or not 1 < len(states) <= most:
        return
    try:
        plan.hand_over(ProductSpace(plan, inputs, index, states, burn_in, sum_out))
        plan.notes += ["no selection engine: a trial showed that it could miss some models"] * replaces_engine
    except BugsError as error:
        plan.notes.append(f"no product space: one value of {graph.describe(index)} gives no model ({error.message})")
