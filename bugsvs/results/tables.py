"""The tables that follow from a run's draws."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from bugsvs.errors import BugsError
from bugsvs.results import ranking, storage
from bugsvs.results.arrays import select_nodes
from bugsvs.results.deviance import dic_table
from bugsvs.results.diagnostics import diagnostics_table
from bugsvs.results.inclusion import effects_table, inclusion_table, shown_name
from bugsvs.results.links import link_parameter_table
from bugsvs.results.ratios import ratios_table, response_of
from bugsvs.results.run import Run
from bugsvs.results.run_warnings import convergence_warnings, dic_warnings
from bugsvs.results.summary import summarise
from bugsvs.results.weights import balanced_weights

_MODELS_IN_JSON = 50


class Tables:
    """What text, plots, the report and the result folder are made from. Users meet it as ``Fit``."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def summary(self) -> pd.DataFrame:
        """Statistics of each monitored node.

        Returns
        -------
        DataFrame
            By BUGS name: ``mean``, ``sd``, ``mcse`` (of the mean), ``q2.5``, ``median``, ``q97.5``, ``ess`` (bulk),
            ``rhat`` (rank-normalised, on split chains), and the 95% highest-density interval from ``hdi_lower`` to
            ``hdi_upper``. NaN marks what cannot be estimated.
        """
        return self._summary.copy()

    def inclusion(self) -> pd.DataFrame:
        """The probability that each term is in the model.

        Returns
        -------
        DataFrame
            By term: ``probability``, ``mcse``, ``prior``, ``bayes_factor`` (posterior over prior odds), ``moves``
            (how often the draws changed), ``method`` (``exact``, ``Rao-Blackwell``, ``balanced visits``, ``frequency``
            or ``Laplace``) and ``log_bayes_factor``. If any term is not simply in while its node is 1, ``in_when``
            says when each is.
        """
        return self._inclusion.copy()

    def models(self, top: int | None = 20) -> pd.DataFrame:
        """The most probable models.

        Parameters
        ----------
        top : int or None
            How many; None for all that were visited or enumerated.

        Returns
        -------
        DataFrame
            By rank: ``model``, ``probability``, ``mcse`` and ``bayes_factor``, which is for the model against the
            first, with the model prior divided out.
        """
        return ranking.ranked_models(self.run, self._visits, _checked(top))[0]

    def occam_window(self, ratio: float = 20, *, strict: bool = False) -> pd.DataFrame:
        """The models that are at least 1 / ``ratio`` as probable as the best.

        Parameters
        ----------
        ratio : float
            At least 1.
        strict : bool
            Whether to leave out, too, each model that has a more probable submodel.

        Returns
        -------
        DataFrame
            By rank among all models: ``model``, ``probability``, ``mcse``, and the probability ``in_window``.
        """
        if not ratio >= 1:
            raise BugsError(f"the ratio of Occam's window is {ratio}, but it must be at least 1")
        return ranking.window_table(self.run, self._visits, ratio, strict)

    def shapes(self) -> pd.DataFrame:
        """For an additive formula, by predictor and covariate: the probability of a ``null``, ``linear`` and
        ``smooth`` effect, and the largest of their ``mcse``."""
        columns = ["predictor", "covariate", "null", "linear", "smooth", "mcse"]
        return pd.DataFrame(self.run.about.get("shapes") or [], columns=columns).set_index(columns[:2])

    def curves(self) -> pd.DataFrame:
        """For an additive formula, by predictor and covariate: the model-averaged curve's ``mean`` at a grid of ``x``,
        and its pointwise band from ``q2.5`` to ``q97.5``."""
        keys, figures = ["predictor", "covariate"], ["x", "mean", "q2.5", "q97.5"]
        bands = pd.DataFrame(self.run.about.get("bands") or [], columns=keys + figures)
        return bands.set_index(keys).explode(figures).astype(float)

    def median_model(self) -> list[str]:
        """The terms of the median-probability model: those with an inclusion probability of at least a half."""
        return list(self._inclusion.index[self._inclusion["probability"] >= 0.5])

    def model_size(self) -> pd.DataFrame:
        """The posterior of the number of terms: ``probability`` and ``mcse`` by size."""
        return ranking.size_table(self.run)

    def choices(self) -> pd.DataFrame:
        """For each visited value of a link or model index: its ``probability``, ``mcse`` and ``prior``, and the
        ``bayes_factor`` against all its other values."""
        return ranking.choice_table(self.run.indicators, balanced_weights(self.run))

    def links(self, top: int | None = 20) -> pd.DataFrame:
        """Joint probabilities, with a row for each of the ``top`` linear predictors and a column for each link."""
        return ranking.link_table(self.run.indicators, _checked(top), balanced_weights(self.run))

    def link_parameter(self, top: int | None = 20) -> pd.DataFrame:
        """The quantiles of a link family's parameter within each of the ``top`` models, and the draws behind them."""
        return link_parameter_table(self.run, _checked(top))

    def effects(self) -> pd.DataFrame:
        """The selectable coefficients. Pseudoprior draws enter no figure.

        Returns
        -------
        DataFrame
            By coefficient: ``mean``, ``sd``, ``mcse``, ``q2.5`` and ``q97.5`` averaged over models, where it counts
            as 0 while out; ``included``, the share of draws with it in; and ``mean_if_in``, ``sd_if_in``,
            ``q2.5_if_in`` and ``q97.5_if_in`` over those draws.
        """
        return self._effects.copy()

    def ratios(self) -> pd.DataFrame:
        """For a formula: the odds, rate or hazard ratio of each level against its reference, and of each number per
        unit. For a numeric response, the differences.

        Returns
        -------
        DataFrame
            By effect: ``median``, ``q2.5`` and ``q97.5`` over all models, where a ratio is 1 while its term is out;
            ``included``, the share of draws with it in; ``median_if_in``, ``q2.5_if_in`` and ``q97.5_if_in`` over
            those draws; the ``measure`` in words; and what it is measured ``against``.
        """
        return ratios_table(self.run)

    @property
    def success(self) -> str | None:
        """For a formula with a binomial or survival response: what counts as a success, or as an event."""
        return response_of(self.run).get("success")

    def dic(self) -> pd.DataFrame:
        """The deviance information criterion as OpenBUGS defines it, after sampling with ``dic=True``.

        Returns
        -------
        DataFrame
            ``Dbar``, ``Dhat``, ``DIC`` and ``pD`` for each observed variable, then their ``total``. Where plugging
            in posterior means makes no sense, as with indicators, all but ``Dbar`` are NaN.
        """
        return self._dic.copy()

    def evidence(self) -> dict[str, Any] | None:
        """After sampling with ``evidence=True``: the ``log`` marginal likelihood, its ``error`` and the ``method``."""
        return dict(self.run.about.get("evidence") or {}) or None

    def diagnostics(self, nodes: Sequence[str] | None = None) -> pd.DataFrame:
        """The classical diagnostics, with the defaults of R's coda.

        Parameters
        ----------
        nodes : list of str, optional
            Variables or nodes; by default all.

        Returns
        -------
        DataFrame
            By node and chain: the autocorrelation ``lag1``; ``geweke_z``; Heidelberger and Welch's ``hw_start``
            (NaN if the test fails), ``hw_p`` and ``hw_halfwidth``; and Raftery and Lewis's ``rl_burn_in``,
            ``rl_total`` and ``rl_dependence``, which need 3,746 draws.
        """
        names = self.run.nodes if nodes is None else select_nodes(self.run.nodes, nodes)
        return diagnostics_table({name: self.run.nodes[name] for name in names})

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the figures, in plain words."""
        return list(dict.fromkeys(self.run.warnings + self._convergence_warnings + dic_warnings(self.run, self._dic)))

    @property
    def has_converged(self) -> bool:
        """Whether the checks on R-hat, effective draws and stuck indicators all pass. They cannot prove it."""
        return not self._convergence_warnings

    def to_json(self) -> dict[str, Any]:
        """What ``--json`` prints, as a dict that ``json.dumps`` takes. A figure that is not finite is None."""
        models, states = ranking.ranked_models(self.run, self._visits, _MODELS_IN_JSON)
        ranked = {column: shown_name(node) for column, node in enumerate(self.run.indicators) if not node.per_unit}
        chains, draws = self.run.shape
        settings = {key: self.run.about.get(key) for key in ("dialect", "seed", "burn_in", "thin")}
        record = {
            "format_version": storage.FORMAT_VERSION,
            "nodes": self._summary.to_dict("index"),
            "inclusion": self._inclusion.to_dict("index"),
            "models": models.to_dict("records"),
            "median_model": self.median_model(),
            "model_size": self.model_size().to_dict("index"),
            "choices": self.choices().to_dict("index"),
            "links": self.links().to_dict("index"),
            "link_parameter": self.link_parameter().to_dict("index"),
            "shapes": self.run.about.get("shapes") or [],
            "effects": self._effects.to_dict("index"),
            "ratios": self.ratios().to_dict("index"),
            "response": response_of(self.run),
            "dic": self._dic.to_dict("index"),
            "acceptance": self.run.about.get("acceptance") or {},
            "settings": {"chains": chains, "draws": draws, **settings},
            "timing": self.run.timing,
            "warnings": self.warnings,
        }
        if ratio := self.run.about.get("occam"):
            record["occam_window"] = self.occam_window(ratio).to_dict("records")
        if evidence := self.evidence():
            record["evidence"] = evidence
        plain = storage.plain(record)
        plain["models"] = [
            {"state": {name: state[column] for column, name in ranked.items()}, **figures}
            for state, figures in zip(states.astype(int).tolist(), plain["models"], strict=True)
        ]
        return plain

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self.run.nodes)

    @cached_property
    def _inclusion(self) -> pd.DataFrame:
        return inclusion_table(self.run.indicators, balanced_weights(self.run))

    @cached_property
    def _effects(self) -> pd.DataFrame:
        return effects_table(self.run.effects)

    @cached_property
    def _dic(self) -> pd.DataFrame:
        return dic_table(self.run)

    @cached_property
    def _visits(self) -> ranking.Visits | None:
        sampled = self.run.indicators and self.run.exact_models is None
        return ranking.Visits.of(self.run.indicators) if sampled else None

    @cached_property
    def _convergence_warnings(self) -> list[str]:
        return convergence_warnings(self.run, self._summary, self._inclusion)


def _checked(top: int | None) -> int | None:
    if top is not None and top < 1:
        raise BugsError(f"top is {top}, but it must be at least 1, or None for all")
    return top
