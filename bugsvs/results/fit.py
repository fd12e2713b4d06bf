"""What a user gets back from sampling."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bugsvs.compat import inference_data
from bugsvs.errors import BugsError
from bugsvs.results import display, ranking, storage
from bugsvs.results.arrays import to_dataset
from bugsvs.results.cautions import convergence_warnings
from bugsvs.results.inclusion import effects_table, inclusion_table, shown_name
from bugsvs.results.run import Run
from bugsvs.results.summary import summarise

_MODELS_IN_JSON = 50
_NODES_SHOWN = 60


class Fit:
    """The draws of one run, and the tables that follow from them.

    Tables are computed when first asked for. One that does not apply to the model is empty.

    Attributes
    ----------
    run : Run
        The raw draws. Its layout is internal; ``idata`` is the stable way to them.
    """

    def __init__(self, run: Run) -> None:
        self.run = run

    def summary(self) -> pd.DataFrame:
        """Statistics of each monitored node.

        Returns
        -------
        DataFrame
            By BUGS name: ``mean``, ``sd``, ``mcse`` (of the mean), ``q2.5``, ``median``, ``q97.5``, ``ess`` (bulk)
            and ``rhat`` (rank-normalised, on split chains). NaN marks what cannot be estimated.
        """
        return self._summary.copy()

    def inclusion(self) -> pd.DataFrame:
        """The probability that each term is in the model.

        Returns
        -------
        DataFrame
            By term: ``probability``, ``mcse``, ``prior``, ``bayes_factor`` (posterior over prior odds), ``moves``
            (how often the draws changed) and ``method`` (``exact``, ``Rao-Blackwell`` or ``frequency``).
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

    def median_model(self) -> list[str]:
        """The terms of the median-probability model: those with an inclusion probability of at least a half."""
        return list(self._inclusion.index[self._inclusion["probability"] >= 0.5])

    def model_size(self) -> pd.DataFrame:
        """The posterior of the number of terms: ``probability`` and ``mcse`` by size."""
        return ranking.size_table(self.run.indicators)

    def choices(self) -> pd.DataFrame:
        """The marginal ``probability`` and its ``mcse`` for each visited value of a link or model index."""
        return ranking.choice_table(self.run.indicators)

    def links(self, top: int | None = 20) -> pd.DataFrame:
        """Joint probabilities, with a row for each of the ``top`` linear predictors and a column for each link."""
        return ranking.link_table(self.run.indicators, _checked(top))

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

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the figures, in plain words."""
        return list(dict.fromkeys(self.run.warnings + self._convergence_warnings))

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ takes them, with 1-based coordinates, and log-likelihoods if ``dic`` was asked for."""
        groups = {"posterior": self.run.nodes, "log_likelihood": self.run.log_likelihood}
        return inference_data({name: to_dataset(nodes) for name, nodes in groups.items() if nodes})

    def to_json(self) -> dict[str, Any]:
        """What ``--json`` prints, as a dict that ``json.dumps`` takes. A figure that is not finite is None."""
        models, states = ranking.ranked_models(self.run, self._visits, _MODELS_IN_JSON)
        names = [shown_name(node) for node in self.run.indicators]
        chains, draws = self.run.shape
        settings = {key: self.run.about.get(key) for key in ("dialect", "seed", "burn_in", "thin")}
        record = {
            "format_version": storage.FORMAT_VERSION,
            "nodes": self._summary.to_dict("index"),
            "inclusion": self._inclusion.to_dict("index"),
            "models": models.drop(columns="model").to_dict("records"),
            "median_model": self.median_model(),
            "model_size": self.model_size().to_dict("index"),
            "choices": self.choices().to_dict("index"),
            "links": self.links().to_dict("index"),
            "effects": self._effects.to_dict("index"),
            "acceptance": self.run.about.get("acceptance") or {},
            "settings": {"chains": chains, "draws": draws, **settings},
            "timing": self.run.timing,
            "warnings": self.warnings,
        }
        plain = storage.plain(record)
        plain["models"] = [
            {"state": dict(zip(names, state, strict=True)), **figures}
            for state, figures in zip(states.astype(int).tolist(), plain["models"], strict=True)
        ]
        return plain

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Store the draws as NetCDF, with the summary. ``bugsvs.results.open_result`` reopens them.

        Parameters
        ----------
        folder : path
            Made if it does not exist.
        overwrite : bool
            Whether to replace a result that is there already.

        Returns
        -------
        Path
            The folder.
        """
        return storage.write_result(self, folder, overwrite)

    def __repr__(self) -> str:
        return "\n\n".join([display.as_text(self, _NODES_SHOWN), *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return display.as_html(self, _NODES_SHOWN)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self.run.nodes)

    @cached_property
    def _inclusion(self) -> pd.DataFrame:
        return inclusion_table(self.run.indicators)

    @cached_property
    def _effects(self) -> pd.DataFrame:
        return effects_table(self.run.effects)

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
