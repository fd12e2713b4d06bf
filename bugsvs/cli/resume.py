"""``bugsvs resume``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bugsvs.cli.options import AsJson, Coda, Cores, MaxSeconds, RunOptions, Scheduler, UntilMcse
from bugsvs.cli.run import present, sampling_into


def resume(
    folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of an earlier run.")],
    draws: Annotated[int | None, Option(min=1, metavar="N", help="Draws that each chain is to have in all.")] = None,
    until_mcse: UntilMcse = None,
    max_seconds: MaxSeconds = None,
    cores: Cores = None,
    scheduler: Scheduler = None,
    coda: Coda = None,
    as_json: AsJson = False,
) -> None:
    """Finish a broken run, or extend a finished one."""
    from bugsvs.running import runner

    with sampling_into(folder) as progress:
        fit = runner.resume(
            folder,
            draws,
            until_mcse=until_mcse,
            max_seconds=max_seconds,
            cores=cores,
            client=scheduler,
            progress=progress,
        )
    present(fit, RunOptions(out=folder, coda=coda, overwrite=True, as_json=as_json))
