"""A plain command line means what it would to Typer."""

import shlex

import pytest
import typer

from bugsvs.cli.plain import plain_arguments
from bugsvs.cli.run import run


def by_typer(words):
    given = {}

    def command(**values):
        given.update(values)

    command.__signature__, command.__annotations__ = run.__signature__, run.__annotations__
    app = typer.Typer(add_completion=False)
    app.command()(command)
    app(words, standalone_mode=False)
    return given


@pytest.mark.parametrize(
    "line",
    [
        "m.bug",
        "--data a.txt m.bug --data b.txt --inits i.R --chains 2 --chains 03 --burn-in 0 --seed 0 --json --dic",
        "m.bug --monitor 'a,b[1, 2]' --monitor * --model 2 --dialect jags --sampler general --link-map 0.5",
        "m.bug --out . --coda none --overwrite --evidence --thin 5 --cores 1 --scheduler here",
    ],
)
def test_the_values_are_typers(line):
    ours, theirs = plain_arguments(run, shlex.split(line)), by_typer(shlex.split(line))
    assert ours == theirs
    assert {name: type(value) for name, value in ours.items()} == {name: type(value) for name, value in theirs.items()}


@pytest.mark.parametrize(
    "line",
    [
        "",
        "a b",
        "--help",
        "m --draws",
        "m --draws 0",
        "m --draws 1e3",
        "m --draws=5",
        "m --dialect x",
        "m --no-sum-out",
    ],
)
def test_anything_else_is_left_to_typer(line):
    assert plain_arguments(run, line.split()) is None
