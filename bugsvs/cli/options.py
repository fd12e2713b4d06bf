"""Options that several commands share."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_type_hints

from typer import Argument, Option

from bugsvs import process
from bugsvs.cli.terminal import note
from bugsvs.errors import BugsError


class Dialect(StrEnum):
    classic = "classic"
    openbugs = "openbugs"
    jags = "jags"
    nimble = "nimble"


class Sampler(StrEnum):
    auto = "auto"
    general = "general"


class CodaLayout(StrEnum):
    openbugs = "openbugs"
    winbugs = "winbugs"
    classic = "classic"
    jags = "jags"
    none = "none"


ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file with a BUGS, JAGS or NIMBLE model.")]
DataFiles = Annotated[list[Path] | None, Option("--data", metavar="FILE", help="A data file. May be repeated.")]
InitsFiles = Annotated[
    list[Path] | None,
    Option("--inits", metavar="FILE", help="Initial values. The n-th file serves chain n, and the last the rest."),
]
DialectChoice = Annotated[Dialect | None, Option(help="By default, worked out from the files.")]
ModelChoice = Annotated[
    str | None,
    Option("--model", metavar="NAME|N", help="Which of the file's models. By default, the only one that the data fit."),
]
SamplerChoice = Annotated[Sampler, Option(help="'general' turns the selection engine off.")]
SumOut = Annotated[bool, Option("--sum-out/--no-sum-out", help="Sum out latent states where that is cheap.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object in place of the tables.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The same seed gives the same draws.")]
Cores = Annotated[int | None, Option(min=1, metavar="N", help="Chains to run at once.")]
UntilMcse = Annotated[float | None, Option(metavar="X", help="Go on until Monte Carlo errors are this small.")]
MaxSeconds = Annotated[
    float | None, Option(metavar="S", help="Stop sampling after this long. With --until-mcse, 600 by default.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Sample on the Dask cluster with this scheduler.")]
Coda = Annotated[CodaLayout | None, Option(help="The layout of the CODA files in the result folder.")]
StoredDraws = Annotated[Path, Argument(metavar="DIR", help="A result folder or a CODA index file.")]
Indicators = Annotated[
    list[str] | None,
    Option(metavar="a,b", help="The nodes that choose the model. In CODA files, by default those that are 0 or 1."),
]


@dataclass(frozen=True)
class RunOptions:
    """How to sample, and what to do with the result."""

    monitor: Annotated[
        list[str] | None, Option(metavar="a,b", help="Nodes to report, separated by commas. May be repeated.")
    ] = None
    chains: Annotated[int | None, Option(min=1, metavar="N", help="Number of chains.")] = None
    draws: Annotated[int | None, Option(min=1, metavar="N", help="Draws to keep from each chain.")] = None
    burn_in: Annotated[int | None, Option(min=0, metavar="N", help="Iterations to discard first.")] = None
    thin: Annotated[int, Option(min=1, metavar="N", help="Keep every N-th iteration.")] = 1
    until_mcse: UntilMcse = None
    max_seconds: MaxSeconds = None
    seed: Seed = None
    cores: Cores = None
    scheduler: Scheduler = None
    sampler: SamplerChoice = Sampler.auto
    sum_out: SumOut = True
    link_map: Annotated[
        str,
        Option(metavar="auto|mean|off|X", help="Where a link jump matches the links: at the mean response, or at X."),
    ] = "auto"
    dic: Annotated[bool, Option("--dic", help="Report DIC, and keep pointwise log-likelihoods.")] = False
    evidence: Annotated[bool, Option("--evidence", help="Estimate the marginal likelihood, for bayes-factor.")] = False
    out: Annotated[Path | None, Option(metavar="DIR", help="Save the run here as it goes, with a report.")] = None
    coda: Coda = None
    overwrite: Overwrite = False
    as_json: AsJson = False

    def __post_init__(self) -> None:
        if self.coda not in (None, CodaLayout.none) and self.out is None:
            raise BugsError("--coda needs a folder to write in", hint="Add --out DIR.")

    def for_sampling(self) -> dict[str, Any]:
        """The keywords of ``Model.sample``."""
        same = vars(self).keys() - {"scheduler", "coda", "as_json"}
        others = {"monitor": split_names(self.monitor), "sampler": self.sampler.value, "client": self.scheduler}
        return {name: getattr(self, name) for name in same} | others


def split_names(given: list[str] | None) -> list[str] | None:
    """The names in an option such as ``--monitor``. A comma between brackets, as in ``b[1,2]``, separates nothing."""
    names = [name for text in given or [] for name in re.split(r",(?![^\[]*\])", "".join(text.split()))]
    return [name for name in names if name] or None


def with_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every option of ``RunOptions``, gathered into its parameter ``options``."""
    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "options"]
    hints = get_type_hints(RunOptions, include_extras=True)
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=getattr(RunOptions, name), annotation=hint)
        for name, hint in hints.items()
    ]

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        from bugsvs.compiling.helper import noting_compilation

        options = RunOptions(**{name: given.pop(name) for name in hints})
        # Compiling in the middle of sampling would use up the time allowed for it.
        on_demand = process.is_ours and options.max_seconds is None
        with noting_compilation(lambda text, done, total: note(text), options.cores, on_demand):
            command(options=options, **given)

    vars(gathering)["__signature__"] = inspect.Signature([*own, *shared])
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *shared]}
    return gathering
