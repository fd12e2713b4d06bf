"""A model with its data: the way in from Python."""

from __future__ import annotations

import numbers
import os
import secrets
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bugsvs.compiling.helper import noting_compilation
from bugsvs.errors import BugsError, Source
from bugsvs.graph import build_graph
from bugsvs.graph.copying import working_copy
from bugsvs.graph.target import find_target
from bugsvs.inputs import Inputs, read_inputs
from bugsvs.sampling.job import Settings
from bugsvs.sampling.plan import Plan
from bugsvs.sampling.starting import given_values
from bugsvs.sampling.submodels.product_space import use_product_space
from bugsvs.sampling.trial import deserves_trial, tried_job

if TYPE_CHECKING:
    from bugsvs.results.fit import Fit


def _whole(name: str, value: Any, least: int) -> None:
    if value is not None and (not isinstance(value, numbers.Integral) or value < least):
        raise BugsError(f"{name} must be a whole number from {least} up, not {value!r}")


def _check_sampler(sampler: str) -> None:
    if sampler not in ("auto", "general"):
        raise BugsError(f"there is no sampler {sampler!r}", hint="The samplers are auto and general.")


def _link_map(choice: str | float) -> str | float:
    try:
        return choice if choice in ("auto", "mean", "off") else float(choice)
    except (TypeError, ValueError):
        raise BugsError(f"the link map is {choice!r}, but it must be auto, mean, off or a number") from None


class Model:
    """A checked BUGS model with its data. Make one with `load` or `loads`.

    Attributes
    ----------
    dialect : str or None
        ``classic``, ``openbugs``, ``jags`` or ``nimble``; None if the files do not settle it.
    dialect_reason : str
    warnings : list of str
    """

    def __init__(self, inputs: Inputs, formula: dict[str, Any] | None = None, began: float | None = None) -> None:
        began = began or time.perf_counter()
        self._formula = formula
        self._inputs = inputs
        self._graph = graph = build_graph(inputs, keep_matrices=True)
        self.dialect, self.dialect_reason = inputs.dialect, inputs.dialect_reason
        of_inits = [warning for inits in inputs.inits for warning in given_values(graph, inits)[1]]
        self.warnings = list(dict.fromkeys([*inputs.warnings, *graph.warnings, *of_inits]))
        self._build_seconds = time.perf_counter() - began

    def describe(self, sampler: str = "auto", sum_out: bool = True) -> list[str]:
        """What was recognised, and which step would update which node. Doubts about the priors join ``warnings``."""
        _check_sampler(sampler)
        target = find_target(working_copy(self._graph), np.zeros(0, np.int32))
        plan = Plan(target, specialised=sampler == "auto", sum_out=sum_out)
        if sampler == "auto":
            use_product_space(plan, self._inputs, burn_in=0, sum_out=sum_out)
        if deserves_trial(plan):
            plan = tried_job(self._inputs, Settings(monitor=(), sum_out=sum_out), working_copy(self._graph)).plan
        self.warnings += [warning for warning in plan.warnings if warning not in self.warnings]
        return plan.describe()

    def __getstate__(self) -> dict[str, Any]:
        """The graph and the PyMC model are built anew."""
        if "_translation" in vars(self) and self._translation.is_changed:
            warnings.warn("model.pymc has been changed, and the pickled model leaves the changes out", stacklevel=2)
        return {key: value for key, value in vars(self).items() if key not in ("_graph", "_listing", "_translation")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._graph = build_graph(self._inputs, keep_matrices=True)

    @cached_property
    def _listing(self) -> Any:
        from bugsvs.translate.writer import write_listing

        return write_listing(build_graph(self._inputs), self._inputs.inits)

    @cached_property
    def _translation(self) -> Any:
        from bugsvs.translate.translation import Translation

        return Translation.of(self._listing)

    @property
    def pymc(self) -> Any:
        """The same model as a ``pymc.Model``. It is yours to change; `sample` knows only the BUGS text."""
        return self._translation.model

    def pymc_source(self) -> str:
        """The text of a ``model.py`` whose ``build()`` gives `pymc`. `write_pymc` stores it with its data."""
        from bugsvs.translate.source import source_text

        return source_text(self._listing)

    def write_pymc(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write ``model.py`` and its data to a folder, as ``bugsvs translate`` does, and return the files."""
        from bugsvs.results.files import check_new_file, replacing
        from bugsvs.translate.source import source_files

        contents = {Path(folder, name): content for name, content in source_files(self._listing).items()}
        for file in contents:
            check_new_file(file, overwrite)
        Path(folder).mkdir(parents=True, exist_ok=True)
        for file, content in contents.items():
            with replacing(file) as partial:
                partial.write_bytes(content)
        return list(contents)

    def pymc_step(self, variables: Sequence[str] | None = None, sampler: str = "auto", model: Any = None) -> Any:
        """The compiled steps as a step method, for ``pymc.sample(step=..., model=model.pymc)``.

        Parameters
        ----------
        variables
            The BUGS variables that it updates; by default, all. PyMC picks its own steps for the rest.
        sampler
            ``general`` turns the selection engine off.
        model
            A PyMC model made from `pymc` by ``pm.do``, ``pm.observe`` or ``copy``, or built by `pymc_source`. It may
            have new data, terms and variables, now or later.
        """
        from bugsvs.sampling.pymc_step import compiled_step

        _check_sampler(sampler)
        names = [variables] if isinstance(variables, str) else variables
        return compiled_step(self._inputs, self._translation, names, sampler == "auto", model)

    def _monitored(self, asked: Sequence[str] | str | None) -> list[str] | None:
        """A formula's tables are made from certain nodes."""
        names = None if asked is None else [asked] if isinstance(asked, str) else list(asked)
        return names if self._formula is None else list(dict.fromkeys([*(names or ["*"]), *self._formula["internal"]]))

    def sample(
        self,
        draws: int | None = None,
        *,
        chains: int | None = None,
        burn_in: int | None = None,
        thin: int = 1,
        seed: int | None = None,
        cores: int | None = None,
        monitor: Sequence[str] | str | None = None,
        sampler: str = "auto",
        link_map: str | float = "auto",
        sum_out: bool = True,
        dic: bool = False,
        evidence: bool = False,
        progress: Callable[[str, int, int], None] | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        until_mcse: float | None = None,
        max_seconds: float | None = None,
        client: Any = None,
    ) -> Fit:
        """Draw from the posterior.

        Parameters
        ----------
        draws
            Kept draws in each chain. By default 10,000, or fewer for a large model.
        chains
            By default 4, or one for each set of initial values if there are more.
        burn_in
            Sweeps that tune the steps and are dropped. By default 1,000, or 300 for a large model; at least 150 run.
        thin
            Sweeps for each kept draw.
        seed
            One seed gives the same draws on any number of cores.
        cores
            How many chains run at once.
        monitor
            Variables or elements to keep, such as ``["g", "b[2:3]", "deviance"]``. By default, the parameters and
            small derived quantities. ``"*"`` adds every unknown to those.
            Indicators are always kept.
        sampler
            ``general`` turns the selection engine off.
        link_map
            How coefficients follow a change of link: by tangents at the ``mean`` response or at a number, not at all
            (``off``), or in the way that mixes best (``auto``).
        sum_out
            Whether latent states and normal effects are summed or integrated out where that is cheap. The posterior is
            the same either way.
        dic
            Keep each datum's log-likelihood, for DIC and LOO.
        evidence
            Estimate the marginal likelihood, for ``Fit.evidence`` and `bayes_factor`.
        progress
            Called with a stage, the work done and the total. A total of 0 marks a note.
        out
            A folder in which the run is saved as it goes, for `resume`, and the result is stored.
        overwrite
            Whether ``out`` may replace an earlier result.
        until_mcse
            Go on past ``draws`` until the chains have converged and the Monte Carlo errors are this small: those of
            the probabilities if the model has indicators, and otherwise those of the monitored nodes' means.
        max_seconds
            Stop with a warning after this long. With ``until_mcse``, 600 by default.
        client
            A Dask ``Client`` or a scheduler's address. The draws are those of a local run.
        """
        from bugsvs.running.runner import sample_job

        for name, value in {"draws": draws, "chains": chains, "thin": thin, "cores": cores}.items():
            _whole(name, value, 1)
        _whole("burn_in", burn_in, 0)
        _whole("seed", seed, 0)
        _check_sampler(sampler)
        settings = Settings(
            chains=int(chains or max(4, len(self._inputs.inits))),
            burn_in=None if burn_in is None else int(burn_in),
            thin=int(thin),
            seed=secrets.randbits(31) if seed is None else int(seed),
            monitor=self._monitored(monitor),
            sampler=sampler,
            sum_out=bool(sum_out),
            dic=dic,
            evidence=bool(evidence),
            link_map=_link_map(link_map),
        )
        with noting_compilation(progress, cores):
            job = tried_job(self._inputs, settings, working_copy(self._graph))
            job.compile_seconds += self._build_seconds
            fit = sample_job(
                job,
                int(draws or job.default_draws),
                cores=cores,
                progress=progress,
                out=out,
                overwrite=overwrite,
                until_mcse=until_mcse,
                max_seconds=max_seconds,
                client=client,
                formula=self._formula,
            )
        fit.model = self
        return fit


def load(
    path: str | os.PathLike[str],
    data: Any = None,
    inits: Any = None,
    dialect: Any = None,
    *,
    model: str | int | None = None,
) -> Model:
    """Read and check a BUGS model file.

    Parameters
    ----------
    path
        The model. Files that its header names are found beside it.
    data
        A file, a dict of arrays or a data frame; or a list of these, which are merged.
    inits
        Initial values in the same forms, or a list with one for each chain.
    dialect
        ``classic``, ``openbugs``, ``jags`` or ``nimble``, if the files leave it open.
    model
        In a file with several: an R variable, the file that the model is written to, or a position from 1.
        By default, the only one that the data fit.

    Raises
    ------
    BugsError
        With the file, the line and the cause.
    """
    began = time.perf_counter()
    return Model(read_inputs(path, data, inits, dialect, choice=model), began=began)


def loads(
    text: str, data: Any = None, inits: Any = None, dialect: Any = None, *, model: str | int | None = None
) -> Model:
    """As `load`, from the model's text."""
    began = time.perf_counter()
    return Model(read_inputs(Source("<model>", text), data, inits, dialect, choice=model), began=began)
