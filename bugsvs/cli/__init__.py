"""The command line: a thin layer over the public API.

Commands import what they need when they run, so that ``--help`` and ``check`` start quickly.
"""

from __future__ import annotations

import copy
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from bugsvs.cli import batch, bayes_factor, check, compare, examples, report, resume, run, script, select, summary
from bugsvs.cli.compile import compile_kernels
from bugsvs.cli.plain import plain_arguments
from bugsvs.cli.terminal import note, typed_arguments
from bugsvs.cli.translate import translate
from bugsvs.errors import BugsError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(run.run)
app.command()(check.check)
app.command()(translate)
app.command()(select.select)
app.command()(select.predict)
app.command()(examples.examples)
app.command()(script.script)
app.command()(resume.resume)
app.command()(batch.batch)
app.command()(summary.summary)
app.command()(compare.compare)
app.command()(bayes_factor.bayes_factor)
app.command()(report.report)
app.command("compile")(compile_kernels)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bugsvs {version('bugsvs')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Run BUGS models, with Bayesian variable, link and model selection. Try: bugsvs examples"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0 when done, 2 for bad input and 1 for anything else."""
    arguments = typed_arguments() if arguments is None else arguments
    try:
        _dispatch(arguments)
    except BugsError as error:
        note(str(error))
        sys.exit(2)
    except Exception as error:
        if os.environ.get("BUGSVS_TRACEBACK"):
            raise
        note(_failure(error))
        sys.exit(1)


def _dispatch(arguments: Sequence[str]) -> None:
    values = plain_arguments(run.run, arguments[1:]) if list(arguments[:1]) == ["run"] else None
    if values is None:
        _narrowed_to(arguments[:1])(arguments, prog_name="bugsvs")
        return
    # Typer still deals with Ctrl-C, a closed pipe and the exit status.
    bare = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    bare.command("run", add_help_option=False)(lambda: run.run(**values))
    bare([], prog_name="bugsvs")


def _narrowed_to(names: Sequence[str]) -> typer.Typer:
    """Typer would set up the options of every command to run one."""
    named = [
        command
        for command in app.registered_commands
        if (command.name or getattr(command.callback, "__name__", "").replace("_", "-")) in names
    ]
    narrowed = copy.copy(app)
    narrowed.registered_commands = named or app.registered_commands
    return narrowed


def _failure(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "error: out of memory. Monitor fewer nodes, or keep fewer draws."
    if isinstance(error, OSError) and error.strerror:
        return f"error: {error.strerror}" + (f": {error.filename}" if error.filename else "")
    cause = str(error).strip().partition("\n")[0][:300]
    return f"error: {type(error).__name__}: {cause}\n  Set BUGSVS_TRACEBACK=1 to see where it happened."
