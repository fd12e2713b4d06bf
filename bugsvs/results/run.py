"""What sampling hands to the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import numpy as np


@dataclass
class Indicator:
    """A discrete node that chooses between models."""

    name: str
    states: np.ndarray
    """Small integers, by chain and draw."""
    role: Literal["term", "model", "link"] = "term"
    """A term is out (0) or in (1). A model or link index may take any whole value."""
    label: str = ""
    """The name to report in place of ``name``, such as a formula's term."""
    prior: float | None = None
    """A term's prior probability of inclusion."""
    batch_means: np.ndarray | None = None
    """A term's Rao-Blackwellised inclusion probability, by chain and by consecutive batch of equally many draws."""
    exact: float | None = None
    """A term's inclusion probability by enumeration."""
    advice: str = ""
    """What to tell the user if the indicator seldom moves."""
    value_names: list[str] = field(default_factory=list)
    """What the values 1, 2, ... of a model or link index stand for, where that is known."""
    in_when: str = ""
    """Such as ``out[1]=0`` or ``uv (with u, v)``, unless the term is in exactly when the node ``name`` is 1."""
    value_priors: list[list[float]] = field(default_factory=list)
    """Pairs of an index's value and its prior probability."""
    log_odds: float | None = None
    """On a term's inclusion: ``exact``, or else from a refit, for a term that never moved."""
    refit: list[list[float]] = field(default_factory=list)
    """Pairs of a value that the chains seldom or never took, and its log odds after a refit."""
    per_unit: bool = False
    """A gate of one study or person is no part of the models that are ranked: in their states it stands as 0."""


@dataclass
class Effect:
    """A selectable coefficient as the likelihood sees it: never a pseudoprior draw."""

    name: str
    values: np.ndarray
    """By chain and draw; exactly 0 while the coefficient is cut off from the data."""
    included: np.ndarray
    """Booleans, by chain and draw."""


class About(TypedDict, total=False):
    """What is known of a run beside its draws. It is stored as JSON, and what does not apply is absent."""

    model_name: str
    model_text: str
    dialect: str | None
    seed: int
    burn_in: int
    thin: int
    plan: list[str]
    edges: list[list[str]]
    """Pairs of a parent's and a child's variable."""
    acceptance: dict[str, float]
    """Rates by move."""
    sub_models: dict[str, Any]
    """From a product space: the ``indicators``, and each of their ``states``' ``log_probability`` and ``log_error``."""
    exact_sizes: list[float]
    """By enumeration, the probability of 0, 1, 2, ... terms."""
    link_parameter: dict[str, Any]
    """The link's ``index``, and the ``nodes`` that hold the parameter of each link."""
    curves: list[dict[str, Any]]
    """For each smooth term to plot in the report, its monitored ``variable``, its ``x`` and an ``x_label``."""
    evidence: dict[str, Any]
    """The ``log`` marginal likelihood, its ``error`` and the ``method``."""
    evidence_warnings: list[str]
    observed: dict[str, Any]
    """What the marginal likelihood is of; see ``evidence/observed.py``."""
    coda_start: dict[str, int]
    """For draws from CODA files, each node's first iteration."""

    formula: dict[str, Any]
    """For a model written from a formula, its ``Description``."""
    response: dict[str, Any]
    ratios: dict[str, Any]
    """See ``results/ratios.py`` for both."""
    shapes: list[dict[str, Any]]
    bands: list[dict[str, Any]]
    occam: float | None
    """The ratio of the window to report."""
    internal: list[str]
    """Variables that tables show only on request."""

    versions: dict[str, str]
    """Of the packages, when the run was first stored."""
    run_id: str
    """Of the saved state that goes on from these draws."""
    batch_digest: str


@dataclass
class Run:
    nodes: dict[str, np.ndarray]
    """Each monitored scalar, under its BUGS name (``b[2,3]``): numbers of any dtype, by chain and draw."""
    indicators: list[Indicator] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    model_log_prior: Callable[[np.ndarray], np.ndarray] | None = None
    """Maps states (a row per model, a column per indicator) to log prior probabilities, up to one constant."""
    exact_models: tuple[np.ndarray, np.ndarray] | None = None
    """The most probable states and their probabilities, by enumeration."""
    log_likelihood: dict[str, np.ndarray] = field(default_factory=dict)
    """Each observed node's log density, by chain and draw, when it was asked for."""
    plug_in_deviance: dict[str, float] = field(default_factory=dict)
    """Each observed variable's deviance at the posterior means of its stochastic parents; NaN where meaningless."""
    timing: dict[str, float] = field(default_factory=dict)
    """``compile_s``, ``sample_s`` (burn-in included) and ``sample_cpu_s``."""
    warnings: list[str] = field(default_factory=list)
    about: About = field(default_factory=lambda: About())
    data: dict[str, np.ndarray] = field(default_factory=dict)
    """The data of the model, which PyMC needs beside the draws."""
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    """NUTS's ``diverging``, ``energy`` and the like, by chain and draw."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        shapes = [draws.shape for draws in self.nodes.values()] or [node.states.shape for node in self.indicators]
        chains, draws = max(shapes, default=(0, 0))
        return chains, draws

    @property
    def is_from_coda(self) -> bool:
        return "coda_start" in self.about

    @property
    def start(self) -> int | dict[str, int]:
        """The first kept iteration; by node for draws from CODA files."""
        return self.about.get("coda_start") or (self.about.get("burn_in") or 0) + 1
