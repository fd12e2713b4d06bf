"""Takes a finished run to its marginal likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bugsvs.evidence.bridging import bridge_sampling
from bugsvs.evidence.constants import missing_constants
from bugsvs.evidence.estimates import Effort, Estimate
from bugsvs.evidence.exact import by_listing, by_quadrature
from bugsvs.evidence.observed import describe_observed
from bugsvs.evidence.ordinates import best_model_of, free_indicators, sampled_ordinate
from bugsvs.evidence.vagueness import vague_priors
from bugsvs.graph.model import Graph
from bugsvs.inputs import Inputs
from bugsvs.results.run import Run
from bugsvs.sampling.job import Job
from bugsvs.sampling.submodels.conditioning import conditioned
from bugsvs.sampling.submodels.proposal import windows_of

EXACT, BRIDGE = "exact", "bridge sampling"
_FEWEST_DRAWS = 4000
_MOST_STAGES = 40
_LARGEST_ERROR = 0.25
_LARGEST_ERROR_IN_WINDOWS = 0.1
_ERRORS_APART = 5


def check_evidence(job: Job) -> None:
    """Refuses a model that has no marginal likelihood, before any sampling."""
    with np.errstate(all="ignore"):
        missing_constants(job.plan.target)


@dataclass
class _Stages:
    """Makes the job of each stage. None shares a random stream with another, or with the run."""

    first: Job
    made: int = 0

    def job_for(self, inputs: Inputs, graph: Graph | None = None, may_sum: bool = True) -> Job:
        self.made += 1
        seed = int(np.random.SeedSequence([self.first.settings.seed, self.made]).generate_state(1)[0])
        sum_out = may_sum and self.first.settings.sum_out
        settings = replace(self.first.settings, seed=seed, monitor=(), dic=False, thin=1, sum_out=sum_out)
        if not self.first.plan.indicators.groups:
            # The general plan integrates even a long series out, which leaves the bridge few dimensions.
            settings = replace(settings, sampler="general")
        return Job(inputs, settings, graph)


def _coefficients(first: Job, last: Job) -> np.ndarray:
    """Marks the unknowns of the last job that the first one's engine integrates out."""
    regression = first.plan.regression
    cells = first.graph.unknowns.cell[regression.coefficients] if regression else np.zeros(0, int)
    return np.isin(last.graph.names(last.graph.unknowns.cell), first.graph.names(cells))


def _estimate(run: Run, first: Job, effort: Effort, data: int) -> tuple[Estimate, str]:
    stages = _Stages(first)
    # Chains past those with initial values start on their own, so that they can find other modes.
    inputs = replace(first.inputs, inits=[*first.inputs.inits, *first.inputs.inits[-1:], {}])
    job, found = first, Estimate(0.0)
    while (listed := by_listing(job.plan)) is None and len(free_indicators(job.plan)) and stages.made < _MOST_STAGES:
        ordinate = best_model_of(run, job.plan) if job is first else None
        ordinate = ordinate or sampled_ordinate(job, effort)
        part = conditioned(inputs, job.graph, ordinate.unknowns, ordinate.values)
        inputs, found = part.inputs, found.times(ordinate.probability.inverse())
        job = stages.job_for(inputs, part.graph)
    if job is first:
        job = stages.job_for(inputs)
    found.warnings += vague_priors(job, data, effort)
    if listed is not None:
        return found.times(Estimate(listed)), "visits to the best model" if found.error else EXACT
    rest, states = bridge_sampling(job, effort)
    if windows_of(job.plan) is not None and not rest.error < _LARGEST_ERROR_IN_WINDOWS:
        # The proposal keeps to the windows, and the counts mostly lie beyond them.
        plain, _ = bridge_sampling(stages.job_for(inputs, may_sum=False), effort)
        rest = rest if rest.error < plain.error else plain
    if run.exact_models is not None and found.error == 0:
        integral = by_quadrature(job.plan, _coefficients(first, job), states)
        if integral is not None and abs(integral - rest.log) < _ERRORS_APART * rest.error + 1e-6:
            return found.times(Estimate(integral)), EXACT
    return found.times(rest), BRIDGE


def add_evidence(run: Run, job: Job, progress: Callable[[str, int, int], None] | None = None) -> None:
    """Runs chains of its own, so what was monitored does not matter. Each stage takes at most the run's draws."""
    if progress is not None:
        progress("marginal likelihood", 0, 0)
    chains, draws = run.shape
    effort = Effort(draws=max(chains * draws * job.settings.thin, _FEWEST_DRAWS), progress=lambda _: None)
    observed = describe_observed(job.graph)
    with np.errstate(all="ignore"):
        constants = missing_constants(job.plan.target)
        estimate, method = _estimate(run, job, effort, observed["count"])
    warnings = constants.warnings + estimate.warnings
    if estimate.error > _LARGEST_ERROR:
        warnings.append(
            f"The log marginal likelihood has an error of {estimate.error:.2g}, so it is unreliable. Take more draws."
        )
    run.about["evidence"] = {"log": estimate.log + constants.log, "error": estimate.error, "method": method}
    run.about["evidence_warnings"] = warnings
    run.about["observed"] = observed
    run.warnings += warnings
