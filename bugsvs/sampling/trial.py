"""Tries the selection engine on a small problem, and gives that to a product space if the engine mixes poorly.

The engine is far faster, but it knows a model only by visiting it. A product space fits every model on its own.
The trial has a seed of its own, so a model has one plan, whatever the run's seed.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from bugsvs.errors import BugsError
from bugsvs.graph.model import Graph
from bugsvs.inputs import Inputs
from bugsvs.results.ranking import Visits
from bugsvs.results.run import Run
from bugsvs.sampling.engine.enumeration import can_enumerate
from bugsvs.sampling.engine.step import EngineStep
from bugsvs.sampling.job import Job, Settings
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.submodels.product_space import can_replace_engine
from bugsvs.selection.priors import vague_slabs

_LARGEST_MODEL, _MOST_COEFFICIENTS = 20_000, 20
_CHAINS, _BURN_IN, _DRAWS = 2, 400, 2000
_MOST_MODELS_ON_SUSPICION = 16
_POOR_ACCEPTANCE = 0.1
_ENTRIES_TO_EXPECT, _TOO_FEW_ENTRIES = 20, 0.15
"""A model that independent draws would enter this often must be entered at least that share of the times."""
_LARGEST_GAP = 0.25


def deserves_trial(plan: Plan) -> bool:
    engine = plan.engine
    if engine is None or plan.link is not None or plan.indicators.latent_gates or can_enumerate(engine):
        return False
    is_small = plan.size < _LARGEST_MODEL and len(engine.regression.coefficients) <= _MOST_COEFFICIENTS
    return is_small and can_replace_engine(plan)


def _hides_rare_models(plan: Plan) -> bool:
    """Beside unknowns that other steps move, a vague slab makes models rare that no refit can weigh."""
    assert plan.engine is not None
    if plan.engine.alone or not can_replace_engine(plan, _MOST_MODELS_ON_SUSPICION):
        return False
    return bool(vague_slabs(plan.graph, plan.engine.regression, plan.indicators.governed))


def _enters_a_model_too_seldom(run: Run, refitted: dict[tuple[int, ...], float]) -> bool:
    visits = Visits.of(run.indicators)
    ranks = {tuple(state): rank for rank, state in enumerate(visits.states.tolist())}
    for model in ranks.keys() | refitted.keys():
        is_there = visits.ranks == ranks.get(model, -1)
        estimates = np.array([is_there.mean(), refitted.get(model, is_there.mean())])
        expected = is_there.size * (estimates * (1 - estimates)).max()
        entries = np.count_nonzero(is_there[:, 1:] & ~is_there[:, :-1])
        is_sticky = expected > _ENTRIES_TO_EXPECT and entries < _TOO_FEW_ENTRIES * expected
        if is_sticky or np.ptp(estimates) > _LARGEST_GAP:
            return True
    return False


def _mixes_poorly(job: Job) -> bool:
    chains = [job.start(number) for number in range(_CHAINS)]
    for chain in chains:
        chain.burn_in()
    run = job.finish([[chain.sample(_DRAWS)] for chain in chains], {})
    if run.about["acceptance"].get("model moves", 1.0) < _POOR_ACCEPTANCE:
        return True
    engines = [step for chain in chains for step in chain.steps if isinstance(step, EngineStep)]
    has_plateau = any(step.sampler.surrogate.likelihood.has_plateau[0] for step in engines)
    never_moved = [node for node in run.indicators if not np.ptp(node.states) and node.prior not in (0, 1)]
    if has_plateau and never_moved:  # its Bayes factor would rest on a refit, which a plateau can deceive
        return True
    return _enters_a_model_too_seldom(run, job.outputs.selection.refitted_models(run))


def tried_job(inputs: Inputs, settings: Settings, graph: Graph) -> Job:
    """The verdict is in the job's settings, so that a worker or a resumed run takes the same plan without a trial."""
    began = time.perf_counter()
    job = Job(inputs, settings, graph)
    if not deserves_trial(job.plan):
        return job
    trial = Job(inputs, Settings(_CHAINS, _BURN_IN, monitor=(), sum_out=settings.sum_out))
    try:
        if _hides_rare_models(trial.plan) or _mixes_poorly(trial):
            job = Job(inputs, replace(settings, replaces_engine=True))
    except BugsError:  # the run itself will meet it, and report it
        return job
    job.compile_seconds = time.perf_counter() - began
    return job
