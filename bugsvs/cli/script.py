"""``bugsvs script``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bugsvs.cli.options import Cores, Overwrite, Sampler, SamplerChoice, Seed
from bugsvs.cli.terminal import note, progress_display, show


def script(
    file: Annotated[Path, Argument(metavar="FILE", help="A script for OpenBUGS, WinBUGS, classic BUGS or JAGS.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Write here, and not in the current folder.")] = None,
    overwrite: Overwrite = False,
    seed: Seed = None,
    cores: Cores = None,
    sampler: SamplerChoice = Sampler.auto,
) -> None:
    """Run another program's script, and write the files that it would."""
    from bugsvs.script import run_script

    with progress_display() as progress:
        run_script(
            file,
            out=out,
            overwrite=overwrite,
            seed=seed,
            cores=cores,
            sampler=sampler.value,
            log=show,
            note=note,
            progress=progress,
        )
